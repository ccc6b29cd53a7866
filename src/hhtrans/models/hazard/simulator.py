"""The transmission hazard model run forwards, a household at a time.

A person falls ill once their summed hazard passes an exponential threshold, and the source is
drawn in proportion to that day's hazards. If the lags begin at 0, each day's new cases go on to
expose their housemates that same day. While nobody at home is infectious, the days are not visited:
the next onset is found from the community's running total.
"""

from typing import NamedTuple

import numpy as np

from ...inference.compiling import jit, step
from ...inference.records import Ints, IntTable, Reals, RealTable
from ...regression.rates import Mixing, dilutions, has_terms, pair_weight
from ...study.line_list import Members
from ...study.timeline import NEVER, Timeline
from .exposure import Exposure
from .kernel import SCALE, SHAPE, hazard_factors, lag_weights


class Dynamics(NamedTuple):
    """The model at one theta.

    The tables are `kernel.Factors` and the `mixing`'s profiles, as (person, vaccinated). Each
    person's dilution is part of their `household`.
    """

    community: RealTable
    household: RealTable
    infectivity: RealTable
    profile: IntTable
    mixing: Mixing
    weights: Reals
    first_lag: int
    curve: Reals
    origin: int

    @classmethod
    def of(
        cls, exposure: Exposure, theta: np.ndarray, effectiveness: float | None = None
    ) -> "Dynamics":
        """An `effectiveness` replaces the vaccine's effect on susceptibility."""
        factors = hazard_factors(theta, exposure.effects.predictors)
        of_risk, of_infectivity, profile = exposure.patterns
        community, household = factors.community[of_risk], factors.household[of_risk]
        if exposure.effects.pairing.dilution:
            circles, circle = exposure.circles
            household *= dilutions(factors.mixing, circles)[circle, None]
        if effectiveness is not None:
            community = community[:, :1] * [1, 1 - effectiveness]
            household = household[:, :1] * [1, 1 - effectiveness]
        return cls(
            community=community,
            household=household,
            infectivity=factors.infectivity[of_infectivity],
            profile=profile,
            mixing=factors.mixing,
            weights=lag_weights(theta[SHAPE], theta[SCALE], exposure.window),
            first_lag=exposure.lags[0],
            curve=exposure.curve,
            origin=exposure.origin,
        )


class Outbreak(NamedTuple):
    """Each person's onset and generation, which are NEVER and 0 if they stay well.

    A case who is given, or infected by the community, is of generation 1.
    """

    onset: Ints
    generation: Ints


class _Work(NamedTuple):
    resistance: Reals  # the hazard that each person can still take
    cases: Ints  # those of the household in hand, in the order in which they fell ill
    strength: Reals  # each one's f w m, on the person in hand
    curve_before: Reals  # [k]: the sum of the curve's first k values


def outbreak(exposure: Exposure, dynamics: Dynamics, rng: np.random.Generator) -> Outbreak:
    """A new season for the same people. The given cases stay as they are."""
    days = exposure.days
    season = Outbreak(np.where(days.given, days.onset, NEVER), days.given.astype(np.int64))
    _simulate(exposure.study.members, days, dynamics, season, rng)
    return season


@step
def infectiousness(case: int, onset: int, day: int, days: Timeline, dynamics: Dynamics) -> float:
    """f w(t − onset), for a case on a day."""
    lag = day - onset
    if not dynamics.first_lag <= lag < len(dynamics.weights):
        return 0.0
    return dynamics.infectivity[case, int(onset >= days.protected[case])] * dynamics.weights[lag]


@step
def closeness(
    case: int, onset: int, person: int, day: int, days: Timeline, dynamics: Dynamics
) -> float:
    """m, from a case to a person on a day."""
    source = dynamics.profile[case, int(onset >= days.protected[case])]
    recipient = dynamics.profile[person, int(day >= days.protected[person])]
    return pair_weight(dynamics.mixing, source, recipient)


@step
def _force_on(
    person: int, day: int, cases: Ints, onset: Ints, days: Timeline, dynamics: Dynamics, out: Reals
) -> float:
    """Put each case's f w m on one person in `out`, and return their sum."""
    force = 0.0
    for c in range(len(cases)):
        case = cases[c]
        out[c] = infectiousness(case, onset[case], day, days, dynamics)
        out[c] *= closeness(case, onset[case], person, day, days, dynamics)
        force += out[c]
    return force


@step
def _from_community(
    person: int, first: int, stop: int, days: Timeline, dynamics: Dynamics, work: _Work
) -> float:
    """A person's hazard from it, summed from the day `first` to the day before `stop`."""
    first, stop = max(first, days.start[person]), min(stop, days.end[person] + 1)
    if first >= stop:
        return 0.0
    change, origin = min(max(days.protected[person], first), stop), dynamics.origin
    before = work.curve_before[change - origin] - work.curve_before[first - origin]
    after = work.curve_before[stop - origin] - work.curve_before[change - origin]
    return dynamics.community[person, 0] * before + dynamics.community[person, 1] * after


@step
def _pass_quiet_days(
    people: Ints,
    day: int,
    stop: int,
    days: Timeline,
    dynamics: Dynamics,
    season: Outbreak,
    work: _Work,
) -> int:
    """Go from `day` to the next on which anyone is infectious or falls ill, or else to `stop`."""
    for i in people:
        if season.generation[i] and day < season.onset[i] + len(dynamics.weights):
            stop = min(stop, season.onset[i])
    if stop <= day:
        return day
    for i in people:
        if season.generation[i]:
            continue
        well, trial = day, stop  # bisect for the first day that is too much, if there is one
        while well < stop:
            if _from_community(i, day, trial, days, dynamics, work) <= work.resistance[i]:
                well = trial
            else:
                stop = trial - 1
            trial = (well + stop + 1) // 2
    for i in people:
        work.resistance[i] -= _from_community(i, day, stop, days, dynamics, work)
    return stop


@step
def _expose(
    people: Ints,
    day: int,
    curve: float,
    acted: int,
    ill: int,
    days: Timeline,
    dynamics: Dynamics,
    season: Outbreak,
    work: _Work,
    rng: np.random.Generator,
) -> int:
    """Expose a household to the community and to ``work.cases[acted:ill]``, for one day.

    New cases join that list, and its new length is returned.
    """
    cases, strength = work.cases[acted:ill], work.strength[acted:ill]
    now_ill, force = ill, -1.0
    for j in people:
        if season.generation[j] or day < days.start[j] or day > days.end[j]:
            continue
        if force < 0 or has_terms(dynamics.mixing):  # with no terms it is the same for everyone
            force = _force_on(j, day, cases, season.onset, days, dynamics, strength)
        vaccinated = int(day >= days.protected[j])
        rate = dynamics.household[j, vaccinated]
        outside, inside = dynamics.community[j, vaccinated] * curve, rate * force
        work.resistance[j] -= outside + inside
        if work.resistance[j] >= 0:
            continue
        season.onset[j], season.generation[j] = day, 1
        share = rng.random() * (outside + inside) - outside  # below zero for the community
        for c in range(len(cases)):
            if share >= 0 and strength[c] > 0:
                season.generation[j] = season.generation[cases[c]] + 1
                share -= rate * strength[c]
        work.cases[now_ill] = j
        now_ill += 1
    return now_ill


@step
def _fill_households(
    members: Members,
    days: Timeline,
    dynamics: Dynamics,
    season: Outbreak,
    work: _Work,
    rng: np.random.Generator,
) -> None:
    for h in range(len(members.bounds) - 1):
        people = members.order[members.bounds[h] : members.bounds[h + 1]]
        ill, day, stop = 0, dynamics.origin + len(dynamics.curve), dynamics.origin
        for i in people:
            day, stop = min(day, days.start[i]), max(stop, days.end[i] + 1)
            if season.generation[i]:
                work.cases[ill] = i
                ill += 1
        day = _pass_quiet_days(people, day, stop, days, dynamics, season, work)
        while day < stop:
            acted, curve = 0, dynamics.curve[day - dynamics.origin]
            while True:
                before = ill
                ill = _expose(people, day, curve, acted, ill, days, dynamics, season, work, rng)
                if dynamics.first_lag > 0 or ill == before:
                    break
                acted, curve = before, 0.0
            day = _pass_quiet_days(people, day + 1, stop, days, dynamics, season, work)


@jit
def _simulate(
    members: Members, days: Timeline, dynamics: Dynamics, season: Outbreak, rng: np.random.Generator
) -> None:
    size = len(members.order)
    work = _Work(
        resistance=rng.standard_exponential(size),
        cases=np.empty(size, dtype=np.int64),
        strength=np.empty(size),
        curve_before=np.zeros(len(dynamics.curve) + 1),
    )
    for day in range(len(dynamics.curve)):
        work.curve_before[day + 1] = work.curve_before[day] + dynamics.curve[day]
    _fill_households(members, days, dynamics, season, work, rng)
