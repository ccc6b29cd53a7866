"""The chance of one completion of a household, and the way from each completion to the next.

The chance is the product of the terms in `hazard.kernel`, worked out person by person. A person's
susceptibility touches no term but their own, so a missing one is summed within that term, and
does not multiply the completions. With dilution, a missing covariate of `pairs` is in every
housemate's divisor, so a completion settles it even for someone who escapes.

In a long study most of an uncertain person's days are all the same to their housemates. A sum takes
each run of such days as one completion, whose chance is that of falling ill at any time in the run.
"""

import math
from typing import NamedTuple

import numpy as np

from ....inference.compiling import routine, step
from ....inference.records import Ints, Reals
from ....regression.rates import diluted, pair_weight
from ....study.timeline import NEVER
from ..kernel import Factors, hazard_factors, interval_at, lag_weights, weights_from
from .record import Completion, Households, Incomplete, People, Spells


class Rates(NamedTuple):
    """The model at one theta. ``remaining[k]`` is the sum of w(τ) over τ ≥ k."""

    factors: Factors
    weights: Reals
    remaining: Reals


class Sources(NamedTuple):
    """Room to list a household's cases, with each one's onset, f, pattern of f and profile."""

    person: Ints
    onset: Ints
    infectivity: Reals
    pattern: Ints
    profile: Ints


class Scene(NamedTuple):
    """All that a chance is worked out from. No onset has a chance below `least`."""

    households: Households
    rates: Rates
    completion: Completion
    sources: Sources
    least: float


class Recipient(NamedTuple):
    """Someone on some days: their pattern, their profile and their 1 / (Σ m)^δ."""

    pattern: int
    profile: int
    dilution: float


class Spell(NamedTuple):
    """Days on which someone escaped. There are none if `first` is after `last`."""

    first: int
    last: int
    recipient: Recipient


class FollowUp(NamedTuple):
    """Someone's escapes before their vaccination took effect and after, and their infection."""

    before: Spell
    after: Spell
    falls_ill: bool
    at_onset: Recipient


class Chance(NamedTuple):
    """The number factor × exp(−hazard). In this form a product needs no exp and no log."""

    factor: float
    hazard: float


@routine
def rates_at(theta: Reals, data: Incomplete) -> Rates:
    """A lag that the model does not use has no weight."""
    shape, scale = interval_at(theta, data.complete.rules)
    weights = lag_weights(shape, scale, data.complete.window)
    for lag in range(data.households.first_lag):
        weights[lag] = 0.0
    return Rates(hazard_factors(theta, data.complete.predictors), weights, weights_from(weights))


@routine
def new_sources(count: int) -> Sources:
    """Room for this many."""
    room = np.empty((4, count), np.int64)
    return Sources(
        person=room[0], onset=room[1], infectivity=np.empty(count), pattern=room[2], profile=room[3]
    )


@routine
def scene_at(theta: Reals, data: Incomplete) -> Scene:
    """One with a copy of the held completions, as a kernel must not write to its record."""
    held = data.households.held
    completion = Completion(held.onset.copy(), held.kind.copy(), held.days.copy())
    sources = new_sources(len(held.onset))
    return Scene(data.households, rates_at(theta, data), completion, sources, 0.0)


@step
def plus(a: Chance, b: Chance) -> Chance:
    """Their sum."""
    if a.factor == 0 or b.factor == 0:
        return b if a.factor == 0 else a
    if a.hazard <= b.hazard:
        return Chance(a.factor + b.factor * math.exp(a.hazard - b.hazard), a.hazard)
    return Chance(b.factor + a.factor * math.exp(b.hazard - a.hazard), b.hazard)


@step
def times(a: Chance, b: Chance) -> Chance:
    """Their product. A factor that might soon underflow moves into the hazard."""
    factor, hazard = a.factor * b.factor, a.hazard + b.hazard
    if 0 < factor < 1e-100:
        return Chance(1.0, hazard - math.log(factor))
    return Chance(factor, hazard)


@step
def log_of(chance: Chance) -> float:
    """Its logarithm, which is −∞ for what cannot be."""
    return math.log(chance.factor) - chance.hazard if chance.factor > 0 else -np.inf


@step
def list_sources(home: int, scene: Scene) -> int:
    """Put a household's cases in ``scene.sources``, and return their number."""
    households, sources, count = scene.households, scene.sources, 0
    rows = households.rows
    for j in range(households.members[home], households.members[home + 1]):
        onset = scene.completion.onset[j]
        if onset < NEVER:
            row = rows.of_kind[scene.completion.kind[j]]
            vaccinated = int(onset >= rows.protected[row])
            pattern = rows.infectivity[row, vaccinated]
            sources.person[count], sources.onset[count] = j, onset
            sources.infectivity[count] = scene.rates.factors.infectivity[pattern]
            sources.pattern[count] = pattern
            sources.profile[count] = rows.profile[row, vaccinated]
            count += 1
    return count


@step
def strength(source: int, recipient: Recipient, scene: Scene) -> float:
    """f m, from one of the listed sources."""
    sources, mixing = scene.sources, scene.rates.factors.mixing
    weight = pair_weight(mixing, sources.profile[source], recipient.profile)
    return sources.infectivity[source] * weight


@step
def profile_of(person: int, scene: Scene) -> int:
    """For the divisor. With dilution, nobody's profile changes with their vaccination."""
    rows = scene.households.rows
    return rows.profile[rows.of_kind[scene.completion.kind[person]], 0]


@step
def housemates_total(home: int, person: int, scene: Scene) -> float:
    """Σ m over someone's housemates."""
    members, mixing, total = scene.households.members, scene.rates.factors.mixing, 0.0
    for other in range(members[home], members[home + 1]):
        if other != person:
            total += pair_weight(mixing, profile_of(other, scene), profile_of(person, scene))
    return total


@step
def dilution_of(home: int, person: int, cases: int, scene: Scene) -> float:
    """1 / (Σ m)^δ, which matters only if the household has cases."""
    mixing = scene.rates.factors.mixing
    if mixing.dilution == 0 or not cases:
        return 1.0
    return diluted(mixing, housemates_total(home, person, scene))


@step
def lags_within(first: int, last: int, source: int, scene: Scene) -> tuple[int, int]:
    """The lag of the day `first` and of the day after `last`, kept within those that infect."""
    onset, shortest = scene.sources.onset[source], scene.households.first_lag
    longest = len(scene.rates.weights)
    return min(max(first - onset, shortest), longest), min(max(last + 1 - onset, shortest), longest)


@step
def curve_within(first: int, last: int, households: Households) -> float:
    """Σ p(t) over those days."""
    before, origin = households.curve_before, households.origin
    return before[last + 1 - origin] - before[first - origin]


@step
def _escaped(spell: Spell, cases: int, scene: Scene) -> float:
    """Σ (C + Σ H) over its days."""
    first, last, recipient = spell
    if first > last:
        return 0.0
    force, remaining = 0.0, scene.rates.remaining
    for c in range(cases):
        begun, ended = lags_within(first, last, c, scene)
        force += strength(c, recipient, scene) * (remaining[begun] - remaining[ended])
    curve = curve_within(first, last, scene.households)
    factors, (pattern, _, dilution) = scene.rates.factors, recipient
    return factors.community[pattern] * curve + factors.household[pattern] * dilution * force


@step
def onset_days(person: int, completion: Completion) -> tuple[int, int]:
    """The first and the last."""
    return completion.onset[person], completion.onset[person] + completion.days[person] - 1


@step
def onset_hazards(
    person: int, recipient: Recipient, cases: int, scene: Scene
) -> tuple[float, float]:
    """C and Σ H over the days of onset. A household's first cases have no H, even at lag 0."""
    households, sources, rates = scene.households, scene.sources, scene.rates
    first, last = onset_days(person, scene.completion)
    curve, force, follows = 0.0, 0.0, False
    for day in range(first, last + 1):  # a difference of running totals would lose a tiny value
        curve += households.curve[day - households.origin]
    for c in range(cases):
        follows |= first > sources.onset[c]
        begun, ended = lags_within(first, last, c, scene)
        for lag in range(begun, ended if sources.person[c] != person else 0):
            force += strength(c, recipient, scene) * rates.weights[lag]
    pattern, _, dilution = recipient
    inside = rates.factors.household[pattern] * dilution * force if follows else 0.0
    return rates.factors.community[pattern] * curve, inside


@step
def _infected(person: int, recipient: Recipient, cases: int, scene: Scene, at_home: bool) -> float:
    """1 − exp(−C − Σ H) over the days of onset."""
    outside, inside = onset_hazards(person, recipient, cases, scene)
    chance = max(-math.expm1(-outside - inside), scene.least)
    if at_home:
        return chance * inside / (outside + inside) if inside > 0 else 0.0
    return chance


@step
def rows_of(person: int, scene: Scene) -> tuple[int, int]:
    """The bounds of the rows that a person's term sums over, in the present completion."""
    people, of_kind = scene.households.people, scene.households.rows.of_kind
    if scene.completion.onset[person] < NEVER or people.dilutes[person]:
        kind = scene.completion.kind[person]
        return of_kind[kind], of_kind[kind + 1]
    return of_kind[people.kinds[person]], of_kind[people.kinds[person + 1]]


@step
def follow_up(person: int, row: int, dilution: float, scene: Scene) -> FollowUp:
    """That of one of a person's rows, in the present completion."""
    people, rows = scene.households.people, scene.households.rows
    start, onset = people.start[person], scene.completion.onset[person]
    last, protected = min(people.end[person], onset - 1), rows.protected[row]
    before = Recipient(rows.susceptibility[row, 0], rows.profile[row, 0], dilution)
    after = Recipient(rows.susceptibility[row, 1], rows.profile[row, 1], dilution)
    return FollowUp(
        before=Spell(start, min(last, protected - 1), before),
        after=Spell(max(start, protected), last, after),
        falls_ill=start <= onset < NEVER,
        at_onset=after if onset >= protected else before,
    )


@step
def row_chance(
    person: int, row: int, days: FollowUp, cases: int, scene: Scene, at_home: bool
) -> Chance:
    """One row's part of `own_chance`."""
    factor = scene.households.rows.share[row]
    if days.falls_ill:
        factor *= _infected(person, days.at_onset, cases, scene, at_home)
    return Chance(factor, _escaped(days.before, cases, scene) + _escaped(days.after, cases, scene))


@step
def own_chance(home: int, person: int, cases: int, scene: Scene, at_home: bool) -> Chance:
    """One person's term, once the household's `cases` are listed.

    With `at_home`, it is the part of a case's term in which a housemate infected them.
    """
    dilution, total = dilution_of(home, person, cases, scene), Chance(0.0, 0.0)
    first_row, end_row = rows_of(person, scene)
    for row in range(first_row, end_row):
        days = follow_up(person, row, dilution, scene)
        total = plus(total, row_chance(person, row, days, cases, scene, at_home))
    return total


@step
def known_spell(k: int, spells: Spells) -> Spell:
    """One of those in which someone is known to have escaped."""
    return Spell(spells.first[k], spells.last[k], Recipient(spells.pattern[k], 0, 1.0))


@step
def chance_of(home: int, scene: Scene) -> Chance:
    """That of the household's present completion."""
    members, spells = scene.households.members, scene.households.spells
    cases, hazard = list_sources(home, scene), 0.0
    for k in range(spells.of_home[home], spells.of_home[home + 1]):
        hazard += spells.people[k] * _escaped(known_spell(k, spells), cases, scene)
    total = Chance(1.0, hazard)
    for person in range(members[home], members[home + 1]):
        total = times(total, own_chance(home, person, cases, scene, False))
    return total


@step
def _clear_of(change: int, day: int, last: int, scene: Scene) -> int:
    """Cut short the run from `day` to `last`, before a case would be infectious at a `change`."""
    return last if change < day else min(last, change - len(scene.rates.weights))


@step
def lengthen(home: int, person: int, scene: Scene) -> None:
    """Let a person's onset stand for the days after it too, while no housemate could tell.

    One could if the case were infectious when anyone's follow-up or vaccination began or ended.
    """
    households, onsets = scene.households, scene.completion.onset
    people, rows, spells = households.people, households.rows, households.spells
    day, last = onsets[person], people.latest[person]
    if not people.start[person] <= day < last:
        return
    members = households.members[home], households.members[home + 1]
    for j in range(members[0], members[1]):
        if j != person:
            last = _clear_of(people.start[j], day, last, scene)
            last = _clear_of(
                onsets[j] if onsets[j] < NEVER else people.end[j] + 1, day, last, scene
            )
    for row in range(
        rows.of_kind[people.kinds[members[0]]], rows.of_kind[people.kinds[members[1]]]
    ):
        last = _clear_of(rows.protected[row], day, last, scene)
    for k in range(spells.of_home[home], spells.of_home[home + 1]):
        last = _clear_of(spells.first[k], day, last, scene)
        last = _clear_of(spells.last[k] + 1, day, last, scene)
    scene.completion.days[person] = max(last - day + 1, 1)


@step
def rewind(first: int, last: int, people: People, completion: Completion) -> None:
    """Put the people from `first` up to `last` in their first completion."""
    for j in range(first, last):
        completion.onset[j], completion.kind[j] = people.earliest[j], people.kinds[j]


@step
def move_on(first: int, last: int, people: People, completion: Completion) -> bool:
    """Go to those people's next completion, as an odometer would. False if that was their last."""
    for j in range(first, last):
        _, onset = onset_days(j, completion)
        completion.days[j] = 1
        if onset < people.latest[j]:
            completion.onset[j] = onset + 1
            return True
        if (onset < NEVER or people.dilutes[j]) and completion.kind[j] + 1 < people.kinds[j + 1]:
            completion.onset[j] = people.earliest[j] if onset < NEVER else NEVER
            completion.kind[j] += 1
            return True
        if onset < NEVER and people.may_escape[j]:
            completion.onset[j], completion.kind[j] = NEVER, people.kinds[j]
            return True
        rewind(j, j + 1, people, completion)
    return False


@step
def sum_over(home: int, first: int, last: int, scene: Scene) -> Chance:
    """The household's chance, summed over those members' completions, with the rest as they are."""
    people, total, more = scene.households.people, Chance(0.0, 0.0), True
    rewind(first, last, people, scene.completion)
    while more:
        if first < last:
            lengthen(home, first, scene)
        total = plus(total, chance_of(home, scene))
        more = move_on(first, last, people, scene.completion)
    return total
