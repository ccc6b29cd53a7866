"""The likelihood of the transmission hazard model, and its gradient.

In the notation page's symbols, person j meets on day t the hazards

    C = ψ s_j p(t)    from the community, and
    H = r_ij w(t − t_i)    from each housemate i, who fell ill on day t_i,

where r is the rate of `regression.rates`. A day on which they escape adds −C − Σ H to the
log-likelihood, and their day of onset adds log(1 − exp(−C − Σ H)). The escapes are linear in the
hazards, so they come already summed, and an evaluation costs no more for a longer study.
"""

import math
from typing import NamedTuple

import numpy as np

from ...inference.compiling import jit, routine, step
from ...inference.likelihood import Kernel
from ...inference.records import Ints, Reals
from ...regression.rates import (
    Factors,
    Pairs,
    Predictors,
    add_to_gradient,
    add_to_pairs,
    factors_at,
    new_adjoint,
    pair_rates,
)

SHAPE, SCALE, FIRST_TERM = 2, 3, 4  # places in theta, after the two rates
USUAL_SHAPE, USUAL_SCALE = 2.0, 4.0  # a serial interval like influenza's
_WITHIN_WINDOW = 0.8  # the least share of the serial interval that the prior allows in the window


class CommunityEscapes(NamedTuple):
    """For each cell and pattern of susceptibility, p(t) summed over the days escaped."""

    cell: Ints
    pattern: Ints
    curve: Reals


class HouseholdEscapes(NamedTuple):
    """Spells of escape from one ill housemate, with the number of `people` alike.

    A spell runs from `first` to `last`, in days after that housemate's onset.
    """

    cell: Ints
    pair: Ints
    first: Ints
    last: Ints
    people: Reals


class Onsets(NamedTuple):
    """Each kind of case, with p(t) on their day of onset and the number who are alike.

    The housemates who could have infected kind k run from ``links[k]`` to ``links[k + 1]`` in
    `pair` and `lag`.
    """

    cell: Ints
    pattern: Ints
    curve: Reals
    cases: Reals
    links: Ints
    pair: Ints
    lag: Ints


class IntervalRules(NamedTuple):
    """Whether to apply the prior's constraint, and to put the usual values in place of theta's."""

    constrained: bool = False
    usual_shape: bool = False
    usual_scale: bool = False


class Statistics(NamedTuple):
    """All that the likelihood needs to know of a study."""

    community_escapes: CommunityEscapes
    household_escapes: HouseholdEscapes
    onsets: Onsets
    pairs: Pairs
    predictors: Predictors
    window: int
    rules: IntervalRules


class Rates(NamedTuple):
    """The model at one theta: its factors, w(τ), and the sum of w from each lag on."""

    factors: Factors
    weights: Reals
    remaining: Reals


class Adjoint(NamedTuple):
    """The log-likelihood's derivatives in those. w enters through S(τ), so theirs are in that."""

    factors: Factors
    survival: Reals


@step
def fits_window(shape: float, scale: float, window: int) -> bool:
    """The prior's constraint: whether enough of the serial interval lies within the window."""
    return (window / scale) ** shape >= -math.log(1 - _WITHIN_WINDOW)


@jit
def lag_weights(shape: float, scale: float, window: int) -> Reals:
    """w(τ) = S(τ) − S(τ + 1) for τ from 0 to `window`, where S is Weibull's survival function."""
    weights, before = np.zeros(window + 1), 0.0
    for lag in range(window + 1):
        after = ((lag + 1) / scale) ** shape
        weights[lag] = -math.exp(-before) * math.expm1(before - after)
        if after > 745:  # S is zero from here on
            break
        before = after
    return weights


@step
def _shape_and_scale(theta: Reals, rules: IntervalRules) -> tuple[float, float]:
    shape = USUAL_SHAPE if rules.usual_shape else theta[SHAPE]
    scale = USUAL_SCALE if rules.usual_scale else theta[SCALE]
    return shape, scale


@step
def forbidden(theta: Reals, data: Statistics) -> bool:
    """Whether the prior's constraint applies, and theta breaks it."""
    return data.rules.constrained and not fits_window(theta[SHAPE], theta[SCALE], data.window)


@routine
def rates_at(theta: Reals, data: Statistics) -> Rates:
    """The sums of w run back from the window, since sums from lag 0 would lose the tail."""
    shape, scale = _shape_and_scale(theta, data.rules)
    weights, remaining = lag_weights(shape, scale, data.window), np.zeros(data.window + 2)
    for lag in range(data.window, -1, -1):
        remaining[lag] = remaining[lag + 1] + weights[lag]
    return Rates(factors_at(theta, data.predictors), weights, remaining)


@routine
def adjoint_of(rates: Rates) -> Adjoint:
    """All zero."""
    return Adjoint(new_adjoint(rates.factors), np.zeros(len(rates.remaining)))


@step
def add_to_theta(theta: Reals, data: Statistics, adjoint: Adjoint, gradient: Reals) -> None:
    """The reverse of `rates_at`, where S(τ) = exp(−(τ / scale)^shape)."""
    add_to_gradient(theta, data.predictors, adjoint.factors, gradient)
    shape, scale = _shape_and_scale(theta, data.rules)
    for lag in range(1, len(adjoint.survival)):
        log_ratio = math.log(lag / scale)
        power = math.exp(shape * log_ratio)
        if power > 745:  # S is zero from here on
            break
        by_log_power = -adjoint.survival[lag] * math.exp(-power) * power
        if not data.rules.usual_shape:
            gradient[SHAPE] += by_log_power * log_ratio
        if not data.rules.usual_scale:
            gradient[SCALE] -= by_log_power * shape / scale


# The three parts of the log-likelihood. Given an adjoint, each adds its derivatives to that, and
# those in the log of each pair's rate to `by_pair`.


@step
def _add_community_escapes(
    escapes: CommunityEscapes, rates: Rates, out: Reals, adjoint: Adjoint | None
) -> None:
    """−Σ C."""
    for k in range(len(escapes.cell)):
        hazard = escapes.curve[k] * rates.factors.community[escapes.pattern[k]]
        out[escapes.cell[k]] -= hazard
        if adjoint is not None:
            adjoint.factors.community[escapes.pattern[k]] -= hazard


@step
def _add_household_escapes(
    escapes: HouseholdEscapes,
    rates: Rates,
    of_pair: Reals,
    out: Reals,
    adjoint: Adjoint | None,
    by_pair: Reals,
) -> None:
    """−Σ H."""
    for k in range(len(escapes.cell)):
        first, stop = escapes.first[k], escapes.last[k] + 1
        rate = escapes.people[k] * of_pair[escapes.pair[k]]
        hazard = rate * (rates.remaining[first] - rates.remaining[stop])
        out[escapes.cell[k]] -= hazard
        if adjoint is not None:
            by_pair[escapes.pair[k]] -= hazard
            adjoint.survival[first] -= rate
            adjoint.survival[stop] += rate


@step
def _onset_hazards(k: int, onsets: Onsets, rates: Rates, of_pair: Reals) -> tuple[float, float]:
    """C and Σ H, for one kind of case."""
    inside = 0.0
    for link in range(onsets.links[k], onsets.links[k + 1]):
        inside += of_pair[onsets.pair[link]] * rates.weights[onsets.lag[link]]
    return onsets.curve[k] * rates.factors.community[onsets.pattern[k]], inside


@step
def _add_onsets(
    onsets: Onsets,
    rates: Rates,
    of_pair: Reals,
    out: Reals,
    adjoint: Adjoint | None,
    by_pair: Reals,
) -> None:
    """Σ log(1 − exp(−C − Σ H))."""
    for k in range(len(onsets.cell)):
        outside, inside = _onset_hazards(k, onsets, rates, of_pair)
        chance = -math.expm1(-outside - inside)
        out[onsets.cell[k]] += onsets.cases[k] * np.log(chance)
        if adjoint is not None:
            by_hazard = onsets.cases[k] * (1 - chance) / chance
            adjoint.factors.community[onsets.pattern[k]] += by_hazard * outside
            for link in range(onsets.links[k], onsets.links[k + 1]):
                pair, lag = onsets.pair[link], onsets.lag[link]
                by_weight = by_hazard * of_pair[pair]
                by_pair[pair] += by_weight * rates.weights[lag]
                adjoint.survival[lag] += by_weight
                adjoint.survival[lag + 1] -= by_weight


@routine
def add_terms(data: Statistics, rates: Rates, out: Reals, adjoint: Adjoint | None) -> None:
    """Add each term to its cell of `out`, and its derivatives to any adjoint."""
    of_pair = pair_rates(data.pairs, rates.factors)
    by_pair = of_pair if adjoint is None else np.zeros(len(of_pair))
    _add_community_escapes(data.community_escapes, rates, out, adjoint)
    _add_household_escapes(data.household_escapes, rates, of_pair, out, adjoint, by_pair)
    _add_onsets(data.onsets, rates, of_pair, out, adjoint, by_pair)
    if adjoint is not None:
        add_to_pairs(by_pair, data.pairs, rates.factors, adjoint.factors)


@Kernel
def log_likelihood(theta: Reals, data: Statistics, out: Reals, gradient: Reals | None) -> None:
    """That of a study in which every household is complete."""
    if forbidden(theta, data):
        out[0] = -np.inf
    elif gradient is None:
        add_terms(data, rates_at(theta, data), out, None)
    else:
        rates = rates_at(theta, data)
        adjoint = adjoint_of(rates)
        add_terms(data, rates, out, adjoint)
        add_to_theta(theta, data, adjoint, gradient)
