"""The transmission hazard model run forwards, a household at a time.

A person falls ill once their summed hazard passes an exponential threshold, and the source is
drawn in proportion to that day's hazards. If the lags begin at 0, each day's new cases go on to
expose their housemates that same day. While nobody at home is infectious, the days are not visited:
the next onset is found from the community's running total.
"""

from typing import NamedTuple

import numpy as np

from ...inference.compiling import jit, step
from ...inference.records import Ints, Reals
from ...regression.pairs import Patterns
from ...regression.rates import (
    Factors,
    Mixing,
    Pair,
    dilutions,
    factors_at,
    mixing_pattern,
    pair_rate,
)
from ...study.line_list import Members
from ...study.timeline import NEVER, Timeline
from .exposure import Exposure
from .kernel import SCALE, SHAPE, lag_weights


class Dynamics(NamedTuple):
    """The model at one theta.

    `patterns` and `diluted` are by person. `protection` multiplies the hazards on the unvaccinated
    and on the vaccinated.
    """

    factors: Factors
    mixing: Mixing
    patterns: Patterns
    diluted: Reals
    protection: Reals
    weights: Reals
    first_lag: int
    curve: Reals
    origin: int

    @classmethod
    def of(
        cls, exposure: Exposure, theta: np.ndarray, effectiveness: float | None = None
    ) -> "Dynamics":
        """An `effectiveness` replaces the vaccine's effect on susceptibility."""
        regression, patterns, (circles, circle) = (
            exposure.regression,
            exposure.patterns,
            exposure.circles,
        )
        factors = factors_at(theta, regression.predictors)
        if effectiveness is not None:
            patterns = patterns._replace(susceptibility=patterns.susceptibility[:, :1].repeat(2, 1))
        return cls(
            factors=factors,
            mixing=regression.mixing,
            patterns=patterns,
            diluted=dilutions(circles, factors)[circle],
            protection=np.array([1.0, 1.0 - (effectiveness or 0)]),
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
    hazard: Reals  # each one's H, on the person in hand
    curve_before: Reals  # [k]: the sum of the curve's first k values


def outbreak(exposure: Exposure, dynamics: Dynamics, rng: np.random.Generator) -> Outbreak:
    """A new season for the same people. The given cases stay as they are."""
    days = exposure.days
    season = Outbreak(np.where(days.given, days.onset, NEVER), days.given.astype(np.int64))
    _simulate(exposure.study.members, days, dynamics, season, rng)
    return season


@step
def community_rate(person: int, vaccinated: int, dynamics: Dynamics) -> float:
    """ψ s, which the curve multiplies."""
    pattern = dynamics.patterns.susceptibility[person, vaccinated]
    return dynamics.factors.community[pattern] * dynamics.protection[vaccinated]


@step
def from_case(
    case: int, onset: int, person: int, day: int, days: Timeline, dynamics: Dynamics
) -> float:
    """H, from a case to a housemate on a day."""
    lag, (susceptibility, infectivity, profile) = day - onset, dynamics.patterns
    if not dynamics.first_lag <= lag < len(dynamics.weights):
        return 0.0
    theirs, own = int(onset >= days.protected[case]), int(day >= days.protected[person])
    pattern = mixing_pattern(profile[case, theirs], profile[person, own], dynamics.mixing)
    pair = Pair(susceptibility[person, own], infectivity[case, theirs], pattern)
    rate = pair_rate(pair, dynamics.diluted[person], dynamics.factors)
    return rate * dynamics.protection[own] * dynamics.weights[lag]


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
    return (
        community_rate(person, 0, dynamics) * before + community_rate(person, 1, dynamics) * after
    )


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
    cases, hazard = work.cases[acted:ill], work.hazard[acted:ill]
    now_ill = ill
    for j in people:
        if season.generation[j] or day < days.start[j] or day > days.end[j]:
            continue
        outside, inside = community_rate(j, int(day >= days.protected[j]), dynamics) * curve, 0.0
        for c in range(len(cases)):
            hazard[c] = from_case(cases[c], season.onset[cases[c]], j, day, days, dynamics)
            inside += hazard[c]
        work.resistance[j] -= outside + inside
        if work.resistance[j] >= 0:
            continue
        season.onset[j], season.generation[j] = day, 1
        share = rng.random() * (outside + inside) - outside  # below zero for the community
        for c in range(len(cases)):
            if share >= 0 and hazard[c] > 0:
                season.generation[j] = season.generation[cases[c]] + 1
                share -= hazard[c]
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
        hazard=np.empty(size),
        curve_before=np.zeros(len(dynamics.curve) + 1),
    )
    for day in range(len(dynamics.curve)):
        work.curve_before[day + 1] = work.curve_before[day] + dynamics.curve[day]
    _fill_households(members, days, dynamics, season, work, rng)
