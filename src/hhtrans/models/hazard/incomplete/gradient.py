"""The gradient of the likelihood of a study that has incomplete households.

The slope of the log of a sum is the mean of its parts' log slopes, each weighted by its share of
the sum. That holds for a household's completions, and again for a person's rows.
"""

import math
from typing import NamedTuple

import numpy as np

from ....inference.compiling import step
from ....inference.likelihood import Kernel
from ....inference.records import Reals
from ....regression.rates import Slopes, add_to_pair, new_slopes, pair_weight, through_dilution
from ..gradient import add_complete, add_to_theta
from ..kernel import forbidden
from .completion import (
    Recipient,
    Scene,
    Spell,
    chance_of,
    curve_within,
    dilution_of,
    follow_up,
    housemates_total,
    known_spell,
    lags_within,
    lengthen,
    list_sources,
    log_of,
    move_on,
    onset_days,
    onset_hazards,
    own_chance,
    profile_of,
    rewind,
    row_chance,
    rows_of,
    scene_at,
    strength,
    sum_over,
)
from .record import Incomplete

_NOBODY = -1


class _Sums(NamedTuple):
    """The slopes so far: in the factors, and in S(t)."""

    slopes: Slopes
    by_survival: Reals


@step
def _add_hazards(
    spell: Spell, own: int, slope: float, cases: int, scene: Scene, sums: _Sums
) -> float:
    """From the slope in a spell's Σ H, over all cases but one's `own`. Returns that in its log."""
    recipient, sources, (factors, _, remaining) = spell.recipient, scene.sources, scene.rates
    by_force, total = slope * factors.household[recipient.pattern] * recipient.dilution, 0.0
    for c in range(cases):
        begun, ended = lags_within(spell.first, spell.last, c, scene)
        if begun == ended or sources.person[c] == own:
            continue
        by_weight = by_force * strength(c, recipient, scene)
        sums.by_survival[begun] += by_weight
        sums.by_survival[ended] -= by_weight
        by_log = by_weight * (remaining[begun] - remaining[ended])
        sums.slopes.infectivity[sources.pattern[c]] += by_log
        add_to_pair(by_log, factors.mixing, sources.profile[c], recipient.profile, sums.slopes)
        total += by_log
    sums.slopes.household[recipient.pattern] += total
    return total


@step
def _add_escapes(spell: Spell, weight: float, cases: int, scene: Scene, sums: _Sums) -> float:
    """Add the slopes of −Σ (C + Σ H). Like `_add_onset`, this returns that in the log of Σ H."""
    if spell.first > spell.last:
        return 0.0
    pattern, curve = (
        spell.recipient.pattern,
        curve_within(spell.first, spell.last, scene.households),
    )
    sums.slopes.community[pattern] -= weight * scene.rates.factors.community[pattern] * curve
    return _add_hazards(spell, _NOBODY, -weight, cases, scene, sums)


@step
def _add_onset(
    person: int, recipient: Recipient, weight: float, cases: int, scene: Scene, sums: _Sums
) -> float:
    """Add the slopes of log(1 − exp(−C − Σ H))."""
    outside, inside = onset_hazards(person, recipient, cases, scene)
    (first, last), by_hazard = (
        onset_days(person, scene.completion),
        weight / math.expm1(outside + inside),
    )
    sums.slopes.community[recipient.pattern] += by_hazard * outside
    if inside == 0:
        return 0.0
    return _add_hazards(Spell(first, last, recipient), person, by_hazard, cases, scene, sums)


@step
def _add_dilution(home: int, person: int, slope: float, scene: Scene, slopes: Slopes) -> None:
    """From the slope in the log of a person's 1 / (Σ m)^δ."""
    members, mixing = scene.households.members, scene.rates.factors.mixing
    by_total = through_dilution(slope, mixing, housemates_total(home, person, scene), slopes)
    own = profile_of(person, scene)
    for other in range(members[home], members[home + 1]):
        if other != person:
            theirs = profile_of(other, scene)
            add_to_pair(by_total * pair_weight(mixing, theirs, own), mixing, theirs, own, slopes)


@step
def _add_person(
    home: int, person: int, weight: float, cases: int, scene: Scene, sums: _Sums
) -> None:
    """Add the slopes of the log of `own_chance`."""
    first_row, end_row = rows_of(person, scene)
    several, dilution = end_row - first_row > 1, dilution_of(home, person, cases, scene)
    whole = log_of(own_chance(home, person, cases, scene, False)) if several else 0.0
    at_home = 0.0
    for row in range(first_row, end_row):
        days, share = follow_up(person, row, dilution, scene), weight
        if several:
            share *= math.exp(log_of(row_chance(person, row, days, cases, scene, False)) - whole)
        for spell in (days.before, days.after):
            at_home += _add_escapes(spell, share, cases, scene, sums)
        if days.falls_ill and share > 0:
            at_home += _add_onset(person, days.at_onset, share, cases, scene, sums)
    if len(sums.slopes.dilution):
        _add_dilution(home, person, at_home, scene, sums.slopes)


@step
def _add_completion(home: int, weight: float, scene: Scene, sums: _Sums) -> None:
    """Add the slopes of the log of `chance_of`."""
    members, spells = scene.households.members, scene.households.spells
    cases = list_sources(home, scene)
    for k in range(spells.of_home[home], spells.of_home[home + 1]):
        _add_escapes(known_spell(k, spells), weight * spells.people[k], cases, scene, sums)
    for person in range(members[home], members[home + 1]):
        _add_person(home, person, weight, cases, scene, sums)


@step
def _add_household(home: int, scene: Scene, sums: _Sums) -> float:
    """Add the slopes of its term, and return the term."""
    households = scene.households
    first, repeats, summed = households.members[home], households.repeats[home], households.summed
    last = households.members[home + 1] if summed[home] else first
    whole = log_of(sum_over(home, first, last, scene))
    rewind(first, last, households.people, scene.completion)
    more = whole > -np.inf
    while more:
        share = 1.0
        if summed[home]:
            lengthen(home, first, scene)
            share = math.exp(log_of(chance_of(home, scene)) - whole)
        if share > 0:
            _add_completion(home, repeats * share, scene, sums)
        more = move_on(first, last, households.people, scene.completion)
    return repeats * whole


@Kernel
def gradient(theta: Reals, data: Incomplete, out: Reals) -> None:
    """Add the complete households' slopes, and then each other household's."""
    if forbidden(theta, data.complete):
        out[0] = -np.inf
        return
    scene = scene_at(theta, data)
    factors, weights, remaining = scene.rates
    sums = _Sums(new_slopes(data.complete.predictors), np.zeros(len(remaining)))
    out[0] += add_complete(data.complete, factors, weights, sums.slopes, sums.by_survival)
    for home in range(len(data.households.cell)):
        if data.households.repeats[home]:
            out[0] += _add_household(home, scene, sums)
    add_to_theta(theta, data.complete, sums.slopes, sums.by_survival, out[1:])
