"""The gradient of `kernel.log_likelihood`, with a function for each of its parts.

Each part returns its sum of terms, and adds their slopes as `slopes` explains. The serial interval
enters only through its survival function, so its slopes are kept in S(t), for each day t.
"""

import math
from typing import NamedTuple

import numpy as np

from ...inference.compiling import routine, step
from ...inference.likelihood import Kernel
from ...inference.records import Reals
from ...regression.rates import (
    Slopes,
    add_to_terms,
    circle_total,
    has_terms,
    new_slopes,
    through_dilution,
)
from .kernel import (
    COMMUNITY,
    HOUSEHOLD,
    SCALE,
    SHAPE,
    CommunityEscapes,
    Factors,
    HouseholdEscapes,
    Onsets,
    Statistics,
    Ties,
    forbidden,
    hazard_factors,
    interval_at,
    lag_weights,
    tie_strengths,
    weights_from,
)


class _Sources(NamedTuple):
    """What H takes from a source: its tie's strength, and w. Then the slopes in those."""

    strengths: Reals
    weights: Reals
    remaining: Reals
    by_tie: Reals  # in the log of the strength
    by_survival: Reals


@step
def _community_escapes(escapes: CommunityEscapes, factors: Factors, slopes: Slopes) -> float:
    total = 0.0
    for k in range(len(escapes.cell)):
        term = -escapes.curve[k] * factors.community[escapes.pattern[k]]
        slopes.community[escapes.pattern[k]] += term
        total += term
    return total


@step
def _household_escapes(
    escapes: HouseholdEscapes, factors: Factors, sources: _Sources, slopes: Slopes
) -> float:
    total, k, count = 0.0, 0, len(escapes.cell)
    while k < count:  # the spells with the same days are taken together
        first, last, rates = escapes.first[k], escapes.last[k], 0.0
        weight = sources.remaining[first] - sources.remaining[last + 1]
        while k < count and escapes.first[k] == first and escapes.last[k] == last:
            pattern, tie = escapes.pattern[k], escapes.tie[k]
            rate = escapes.people[k] * factors.household[pattern] * sources.strengths[tie]
            slopes.household[pattern] -= rate * weight
            sources.by_tie[tie] -= rate * weight
            rates += rate
            k += 1
        sources.by_survival[first] -= rates
        sources.by_survival[last + 1] += rates
        total -= rates * weight
    return total


@step
def _onsets(onsets: Onsets, factors: Factors, sources: _Sources, slopes: Slopes) -> float:
    total = 0.0
    for k in range(len(onsets.cell)):
        pattern, force = onsets.pattern[k], 0.0
        for link in range(onsets.links[k], onsets.links[k + 1]):
            force += sources.strengths[onsets.tie[link]] * sources.weights[onsets.lag[link]]
        outside = onsets.curve[k] * factors.community[pattern]
        inside = force * factors.household[pattern]
        chance = -math.expm1(-outside - inside)
        total += onsets.cases[k] * np.log(chance)

        by_hazard = onsets.cases[k] * (1 - chance) / chance
        slopes.community[pattern] += by_hazard * outside
        slopes.household[pattern] += by_hazard * inside
        for link in range(onsets.links[k], onsets.links[k + 1]):
            tie, lag = onsets.tie[link], onsets.lag[link]
            by_weight = by_hazard * factors.household[pattern] * sources.strengths[tie]
            sources.by_tie[tie] += by_weight * sources.weights[lag]
            sources.by_survival[lag] += by_weight
            sources.by_survival[lag + 1] -= by_weight
    return total


@step
def _through_ties(ties: Ties, factors: Factors, by_tie: Reals, slopes: Slopes) -> None:
    """From each tie's slope to those of its f, its m and its circle's dilution."""
    mixing, circles, in_circle = factors.mixing, ties.circles, 0.0
    for tie in range(len(by_tie)):
        slopes.infectivity[ties.source_pattern[tie]] += by_tie[tie]
        if has_terms(mixing):
            slopes.pairs[ties.pair_pattern[tie]] += by_tie[tie]
    for tie in range(len(by_tie) if len(slopes.dilution) else 0):
        circle = ties.circle[tie]
        in_circle += by_tie[tie]
        if tie + 1 < len(by_tie) and ties.circle[tie + 1] == circle:
            continue
        total = circle_total(mixing, circles, circle)
        by_total, in_circle = through_dilution(in_circle, mixing, total, slopes), 0.0
        for k in range(circles.bounds[circle], circles.bounds[circle + 1]):
            pattern = circles.pattern[k]
            slopes.pairs[pattern] += by_total * circles.people[k] * mixing.weights[pattern]


@routine
def add_complete(
    data: Statistics, factors: Factors, weights: Reals, slopes: Slopes, by_survival: Reals
) -> float:
    """Add the slopes of the three parts, and return the log-likelihood."""
    strengths = tie_strengths(data.ties, factors)
    by_tie = np.zeros(len(strengths))
    sources = _Sources(strengths, weights, weights_from(weights), by_tie, by_survival)
    total = _community_escapes(data.community_escapes, factors, slopes)
    total += _household_escapes(data.household_escapes, factors, sources, slopes)
    total += _onsets(data.onsets, factors, sources, slopes)
    _through_ties(data.ties, factors, by_tie, slopes)
    return total


@step
def add_to_theta(
    theta: Reals, data: Statistics, slopes: Slopes, by_survival: Reals, out: Reals
) -> None:
    """Fill in the gradient, where S(t) = exp(−(t / scale)^shape)."""
    out[COMMUNITY], out[HOUSEHOLD] = add_to_terms(theta, data.predictors, slopes, out)
    shape, scale = interval_at(theta, data.rules)
    for day in range(1, len(by_survival)):
        log_ratio = math.log(day / scale)
        power = math.exp(shape * log_ratio)
        if power > 745:  # S is zero from here on
            break
        by_log_power = -by_survival[day] * math.exp(-power) * power
        if not data.rules.usual_shape:
            out[SHAPE] += by_log_power * log_ratio
        if not data.rules.usual_scale:
            out[SCALE] -= by_log_power * shape / scale


@Kernel
def gradient(theta: Reals, data: Statistics, out: Reals) -> None:
    """That of a study in which every household is complete."""
    if forbidden(theta, data):
        out[0] = -np.inf
        return
    shape, scale = interval_at(theta, data.rules)
    weights, factors = (
        lag_weights(shape, scale, data.window),
        hazard_factors(theta, data.predictors),
    )
    slopes, by_survival = new_slopes(data.predictors), np.zeros(len(weights) + 1)
    out[0] += add_complete(data, factors, weights, slopes, by_survival)
    add_to_theta(theta, data, slopes, by_survival, out[1:])
