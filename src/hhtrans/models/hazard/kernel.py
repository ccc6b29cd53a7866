"""The likelihood of the transmission hazard model.

In the notation page's symbols, person j meets on day t the hazards

    C = ψ p(t) s_j    from the community, and
    H = λ f_i s_j w(t − t_i)    from each housemate i, who fell ill on day t_i,

where H is also multiplied by the factors of `mixing`.

A day on which they escape adds −C − Σ H to the log-likelihood, and their day of onset adds
log(1 − exp(−C − Σ H)). The escapes are linear in the hazards, so they come already summed, and an
evaluation costs no more for a longer study. A *pattern* is a distinct set of covariates.
"""

import math
from typing import NamedTuple

import numpy as np

from ...inference.compiling import jit, routine, step
from ...inference.likelihood import Kernel
from ...inference.records import Ints, Reals
from ...regression.rates import (
    Circles,
    Mixing,
    Predictors,
    circle_total,
    diluted,
    exponentiate,
    exponentiate_both,
    linear,
    mixing_at,
    patterns,
)

# The places in theta of log ψ, log λ, the Weibull's shape and scale, and the first coefficient.
COMMUNITY, HOUSEHOLD, SHAPE, SCALE, FIRST_TERM = range(5)
USUAL_SHAPE, USUAL_SCALE = 2.0, 4.0  # a serial interval like influenza's
_WITHIN_WINDOW = 0.8  # the least share of the serial interval that the prior allows in the window
_LARGEST = 300.0  # of a log hazard, so that the product of two, and of `mixing`'s, is finite


class CommunityEscapes(NamedTuple):
    """For each cell and pattern of susceptibility, p(t) summed over the days escaped."""

    cell: Ints
    pattern: Ints
    curve: Reals


class Ties(NamedTuple):
    """A *tie* is all that H takes from a source and a household.

    That is the source's pattern of infectivity, the pattern of the pair, and the recipient's
    circle. Ties with one circle lie together.
    """

    source_pattern: Ints
    pair_pattern: Ints
    circle: Ints
    circles: Circles


class HouseholdEscapes(NamedTuple):
    """Spells of escape from one ill housemate, with the number of `people` alike.

    A spell runs from `first` to `last`, in days after that housemate's onset. Those with the same
    days lie together.
    """

    cell: Ints
    pattern: Ints
    tie: Ints
    first: Ints
    last: Ints
    people: Reals


class Onsets(NamedTuple):
    """Each kind of case, with p(t) on their day of onset and the number who are alike.

    The housemates who could have infected kind k run from ``links[k]`` to ``links[k + 1]`` in
    `tie` and `lag`.
    """

    cell: Ints
    pattern: Ints
    curve: Reals
    cases: Reals
    links: Ints
    tie: Ints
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
    ties: Ties
    predictors: Predictors
    window: int
    rules: IntervalRules


class Factors(NamedTuple):
    """By pattern: ψ s, λ s, f and m."""

    community: Reals
    household: Reals
    infectivity: Reals
    mixing: Mixing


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


@routine
def weights_from(weights: Reals) -> Reals:
    """For each lag, the sum of w from there on. Sums from lag 0 would lose the tail in rounding."""
    remaining = np.zeros(len(weights) + 1)
    for lag in range(len(weights) - 1, -1, -1):
        remaining[lag] = remaining[lag + 1] + weights[lag]
    return remaining


@jit
def hazard_factors(theta: Reals, predictors: Predictors) -> Factors:
    """Infectivity is relative to the first pattern's, since that at zero may be out of range."""
    infectivity = predictors.infectivity
    factors = Factors(
        np.empty(patterns(predictors.community)),
        np.empty(patterns(predictors.household)),
        np.empty(patterns(infectivity)),
        mixing_at(theta, predictors.pairs),
    )
    reference = linear(infectivity, 0, theta)
    log_rates = theta[COMMUNITY], theta[HOUSEHOLD] + reference + factors.mixing.log_scale
    exponentiate_both(predictors, theta, log_rates, _LARGEST, factors.community, factors.household)
    exponentiate(infectivity, theta, -reference, _LARGEST, factors.infectivity)
    return factors


@step
def _fill_strengths(ties: Ties, factors: Factors, strengths: Reals) -> None:
    circle, dilution = -1, 1.0
    for tie in range(len(strengths)):
        if ties.circle[tie] != circle:
            circle = ties.circle[tie]
            dilution = diluted(factors.mixing, circle_total(factors.mixing, ties.circles, circle))
        weight = factors.mixing.weights[ties.pair_pattern[tie]] * dilution
        strengths[tie] = factors.infectivity[ties.source_pattern[tie]] * weight


@jit
def tie_strengths(ties: Ties, factors: Factors) -> Reals:
    """f m / (Σ m)^δ for each tie."""
    strengths = np.empty(len(ties.circle))
    _fill_strengths(ties, factors, strengths)
    return strengths


@step
def _add_community_escapes(escapes: CommunityEscapes, factors: Factors, out: Reals) -> None:
    """−Σ C."""
    for k in range(len(escapes.cell)):
        out[escapes.cell[k]] -= escapes.curve[k] * factors.community[escapes.pattern[k]]


@step
def _add_household_escapes(
    escapes: HouseholdEscapes, factors: Factors, strengths: Reals, remaining: Reals, out: Reals
) -> None:
    """−Σ H."""
    for k in range(len(escapes.cell)):
        rate = factors.household[escapes.pattern[k]] * strengths[escapes.tie[k]]
        weight = remaining[escapes.first[k]] - remaining[escapes.last[k] + 1]
        out[escapes.cell[k]] -= escapes.people[k] * rate * weight


@step
def _add_onsets(
    onsets: Onsets, factors: Factors, strengths: Reals, weights: Reals, out: Reals
) -> None:
    """Σ log(1 − exp(−C − Σ H))."""
    for k in range(len(onsets.cell)):
        force = 0.0
        for link in range(onsets.links[k], onsets.links[k + 1]):
            force += strengths[onsets.tie[link]] * weights[onsets.lag[link]]
        pattern = onsets.pattern[k]
        hazard = onsets.curve[k] * factors.community[pattern] + force * factors.household[pattern]
        out[onsets.cell[k]] += onsets.cases[k] * np.log(-math.expm1(-hazard))


@step
def forbidden(theta: Reals, data: Statistics) -> bool:
    """Whether the prior's constraint applies, and theta breaks it."""
    return data.rules.constrained and not fits_window(theta[SHAPE], theta[SCALE], data.window)


@step
def interval_at(theta: Reals, rules: IntervalRules) -> tuple[float, float]:
    """The shape and the scale: theta's, or the usual ones."""
    shape = USUAL_SHAPE if rules.usual_shape else theta[SHAPE]
    scale = USUAL_SCALE if rules.usual_scale else theta[SCALE]
    return shape, scale


@routine
def add_terms(data: Statistics, factors: Factors, weights: Reals, out: Reals) -> None:
    """Add the three parts of the log-likelihood, each term to its cell of `out`."""
    strengths = tie_strengths(data.ties, factors)
    _add_community_escapes(data.community_escapes, factors, out)
    _add_household_escapes(data.household_escapes, factors, strengths, weights_from(weights), out)
    _add_onsets(data.onsets, factors, strengths, weights, out)


@Kernel
def log_likelihood(theta: Reals, data: Statistics, out: Reals) -> None:
    """That of a study in which every household is complete."""
    if forbidden(theta, data):
        out[0] = -np.inf
        return
    shape, scale = interval_at(theta, data.rules)
    weights = lag_weights(shape, scale, data.window)
    add_terms(data, hazard_factors(theta, data.predictors), weights, out)
