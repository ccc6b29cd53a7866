"""The chance of one completion of a household, and the way from each completion to the next.

The chance is the product of the terms in `hazard.kernel`, worked out person by person. A person's
susceptibility touches no term but their own, so a missing one is summed within that term, and
does not multiply the completions.
"""

import math
from typing import NamedTuple

import numpy as np

from ....inference.compiling import jit, step
from ....inference.records import Ints, IntTable, Reals
from ....study.timeline import NEVER
from ..kernel import Factors, Statistics, hazard_factors, interval_at, lag_weights


class People(NamedTuple):
    """Follow-up and `PossibleDays`. Person j has the kinds ``kinds[j]`` to ``kinds[j + 1]``."""

    start: Ints
    end: Ints
    earliest: Ints
    latest: Ints
    may_escape: Ints
    kinds: Ints


class Rows(NamedTuple):
    """People's variants, with their patterns before the day `protected` and from it on.

    A *kind* is those of a person's variants that have the same infectivity. Kind k has the rows
    from ``of_kind[k]`` to ``of_kind[k + 1]``. `share` is a row's probability, which for a given
    case is divided among their possible days.
    """

    of_kind: Ints
    share: Reals
    susceptibility: IntTable
    infectivity: IntTable
    protected: Ints


class Spells(NamedTuple):
    """Days escaped by those who are known to have escaped, with the number of `people` alike.

    Household h has the spells from ``of_home[h]`` to ``of_home[h + 1]``.
    """

    of_home: Ints
    first: Ints
    last: Ints
    pattern: Ints
    people: Reals


class Completion(NamedTuple):
    """Each person's onset, which is NEVER for an escape, and their kind if they are a case."""

    onset: Ints
    kind: Ints


class Households(NamedTuple):
    """Household h is the people from ``members[h]`` to ``members[h + 1]``, and its `spells`.

    One that is not `summed` is taken at its completion in `held`. `curve` has p(t) from the day
    `origin`, and ``curve_before[k]`` is the sum of its first k values. The likelihood counts a
    household `repeats` times, which is zero if an earlier one stands for it.
    """

    members: Ints
    cell: Ints
    summed: Ints
    repeats: Ints
    people: People
    rows: Rows
    spells: Spells
    held: Completion
    curve: Reals
    curve_before: Reals
    origin: int
    first_lag: int


class Incomplete(NamedTuple):
    """A whole study: the households that lack nothing, and the rest."""

    complete: Statistics
    households: Households


class Rates(NamedTuple):
    """The model at one theta. ``weights_before[k]`` is the sum of w(τ) over τ < k."""

    factors: Factors
    weights: Reals
    weights_before: Reals


class Sources(NamedTuple):
    """Room to list a household's cases, with each one's onset and infectivity."""

    person: Ints
    onset: Ints
    infectivity: Reals


class Scene(NamedTuple):
    """All that a chance is worked out from. No onset has a chance below `least`."""

    households: Households
    rates: Rates
    completion: Completion
    sources: Sources
    least: float


class Chance(NamedTuple):
    """The number factor × exp(−hazard). In this form a product needs no exp and no log."""

    factor: float
    hazard: float


@jit
def rates_at(theta: Reals, data: Incomplete) -> Rates:
    """A lag that the model does not use has no weight."""
    shape, scale = interval_at(theta, data.complete.rules)
    weights = lag_weights(shape, scale, data.complete.window)
    before = np.zeros(len(weights) + 1)
    for lag in range(len(weights)):
        if lag < data.households.first_lag:
            weights[lag] = 0.0
        before[lag + 1] = before[lag] + weights[lag]
    return Rates(hazard_factors(theta, data.complete.predictors), weights, before)


@jit
def new_sources(count: int) -> Sources:
    """Room for this many."""
    return Sources(np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count))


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
            pattern = rows.infectivity[row, int(onset >= rows.protected[row])]
            sources.person[count], sources.onset[count] = j, onset
            sources.infectivity[count] = scene.rates.factors.infectivity[pattern]
            count += 1
    return count


@step
def _escaped(first: int, last: int, pattern: int, cases: int, scene: Scene) -> float:
    """Σ (C + Σ H) over the days from `first` to `last`."""
    if first > last:
        return 0.0
    households, sources, before = scene.households, scene.sources, scene.rates.weights_before
    force, longest = 0.0, len(before) - 1
    for c in range(cases):
        begun = min(max(first - sources.onset[c], 0), longest)
        ended = min(max(last + 1 - sources.onset[c], 0), longest)
        force += sources.infectivity[c] * (before[ended] - before[begun])
    curve = households.curve_before[last + 1 - households.origin]
    curve -= households.curve_before[first - households.origin]
    factors = scene.rates.factors
    return factors.community[pattern] * curve + factors.household[pattern] * force


@step
def _infected(person: int, pattern: int, cases: int, scene: Scene, at_home: bool) -> float:
    """1 − exp(−C − Σ H) on the day of onset. A household's first cases have no H, even at lag 0."""
    households, sources, rates = scene.households, scene.sources, scene.rates
    day, force, follows = scene.completion.onset[person], 0.0, False
    for c in range(cases):
        lag = day - sources.onset[c]
        follows |= lag > 0
        if 0 <= lag < len(rates.weights) and sources.person[c] != person:
            force += sources.infectivity[c] * rates.weights[lag]
    inside = rates.factors.household[pattern] * force if follows else 0.0
    hazard = rates.factors.community[pattern] * households.curve[day - households.origin] + inside
    chance = max(-math.expm1(-hazard), scene.least)
    if at_home:
        return chance * inside / hazard if inside > 0 else 0.0
    return chance


@step
def own_chance(person: int, cases: int, scene: Scene, at_home: bool) -> Chance:
    """One person's term, once the household's `cases` are listed.

    With `at_home`, it is the part of a case's term in which a housemate infected them.
    """
    people, rows = scene.households.people, scene.households.rows
    start, onset = people.start[person], scene.completion.onset[person]
    first_kind, last_kind = people.kinds[person], people.kinds[person + 1]
    if onset < NEVER:
        first_kind = scene.completion.kind[person]
        last_kind = first_kind + 1
    last, total = min(people.end[person], onset - 1), Chance(0.0, 0.0)
    for row in range(rows.of_kind[first_kind], rows.of_kind[last_kind]):
        protected, patterns = rows.protected[row], rows.susceptibility
        hazard = _escaped(start, min(last, protected - 1), patterns[row, 0], cases, scene)
        hazard += _escaped(max(start, protected), last, patterns[row, 1], cases, scene)
        factor = rows.share[row]
        if start <= onset < NEVER:
            pattern = patterns[row, int(onset >= protected)]
            factor *= _infected(person, pattern, cases, scene, at_home)
        total = plus(total, Chance(factor, hazard))
    return total


@step
def chance_of(home: int, scene: Scene) -> Chance:
    """That of the household's present completion."""
    members, spells = scene.households.members, scene.households.spells
    cases, hazard = list_sources(home, scene), 0.0
    for k in range(spells.of_home[home], spells.of_home[home + 1]):
        each = _escaped(spells.first[k], spells.last[k], spells.pattern[k], cases, scene)
        hazard += spells.people[k] * each
    total = Chance(1.0, hazard)
    for person in range(members[home], members[home + 1]):
        total = times(total, own_chance(person, cases, scene, False))
    return total


@step
def rewind(first: int, last: int, people: People, completion: Completion) -> None:
    """Put the people from `first` up to `last` in their first completion."""
    for j in range(first, last):
        completion.onset[j], completion.kind[j] = people.earliest[j], people.kinds[j]


@step
def move_on(first: int, last: int, people: People, completion: Completion) -> bool:
    """Go to those people's next completion, as an odometer would. False if that was their last."""
    for j in range(first, last):
        onset = completion.onset[j]
        if onset < people.latest[j]:
            completion.onset[j] += 1
            return True
        if onset < NEVER and completion.kind[j] + 1 < people.kinds[j + 1]:
            completion.onset[j] = people.earliest[j]
            completion.kind[j] += 1
            return True
        if onset < NEVER and people.may_escape[j]:
            completion.onset[j] = NEVER
            return True
        rewind(j, j + 1, people, completion)
    return False


@step
def sum_over(home: int, first: int, last: int, scene: Scene) -> Chance:
    """The household's chance, summed over those members' completions, with the rest as they are."""
    people, total, more = scene.households.people, Chance(0.0, 0.0), True
    rewind(first, last, people, scene.completion)
    while more:
        total = plus(total, chance_of(home, scene))
        more = move_on(first, last, people, scene.completion)
    return total
