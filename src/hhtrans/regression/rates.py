"""Linear predictors, as compiled code reads them. `effects.Effects` makes them from formulas."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..inference.compiling import jit, routine, step
from ..inference.records import Ints, Reals, RealTable
from .exponential import exp

_NEAR = 50.0  # two log rates so close that one can be had from the other, with no overflow
NO_DILUTION = -1  # as its place in theta
NO_PAIR = -1  # as a pattern
_LARGEST = 50.0  # of the logarithm of either factor


class Predictor(NamedTuple):
    """Term j has the coefficient ``theta[first + j]``, and its value by pattern in ``terms[j]``.

    A *pattern* is a distinct set of covariates. There can be thousands, so the loop over them is
    the inner one.
    """

    terms: RealTable
    first: int

    @classmethod
    def of(cls, matrix: np.ndarray, first: int) -> "Predictor":
        """From a row for each pattern."""
        return cls(np.ascontiguousarray(matrix.T), first)

    @property
    def matrix(self) -> np.ndarray:
        """A row for each pattern."""
        return self.terms.T

    def select(self, rows: np.ndarray) -> "Predictor":
        """The same predictor, with these rows as its patterns."""
        return Predictor.of(self.matrix[rows], self.first)


class Meetings(NamedTuple):
    """A recipient of profile r meets the sources from ``bounds[r]`` to ``bounds[r + 1]``.

    Those are in order of profile, each with the `pattern` of that pair. With no terms of `pairs`
    there are none.
    """

    bounds: Ints
    source: Ints
    pattern: Ints


class Pairs(NamedTuple):
    """The terms of `pairs` by pattern, and the place of `dilution` in theta."""

    predictor: Predictor
    meetings: Meetings
    dilution: int


class Predictors(NamedTuple):
    """The logs of relative susceptibility to each source, of relative infectivity, and of m.

    The first two are `alike` unless some term acts on one source alone.
    """

    community: Predictor
    household: Predictor
    infectivity: Predictor
    pairs: Pairs
    alike: bool

    def select(self, at_risk: np.ndarray, sources: np.ndarray) -> "Predictors":
        """The same, with only these patterns of susceptibility and of infectivity."""
        return self._replace(
            community=self.community.select(at_risk),
            household=self.household.select(at_risk),
            infectivity=self.infectivity.select(sources),
        )


@step
def patterns(predictor: Predictor) -> int:
    """Their number."""
    return predictor.terms.shape[1]


@step
def linear(predictor: Predictor, pattern: int, theta: Reals) -> float:
    """The predictor's value for one pattern."""
    total = 0.0
    for j in range(len(predictor.terms)):
        total += predictor.terms[j, pattern] * theta[predictor.first + j]
    return total


@step
def exponentiate(
    predictor: Predictor, theta: Reals, offset: float, largest: float, out: Reals
) -> None:
    """Fill `out` with exp(offset + predictor) for each pattern, up to exp(largest)."""
    for pattern in range(len(out)):
        out[pattern] = 0.0
    for j in range(len(predictor.terms)):
        coefficient = theta[predictor.first + j]
        for pattern in range(len(out)):
            out[pattern] += predictor.terms[j, pattern] * coefficient
    for pattern in range(len(out)):
        out[pattern] = exp(min(offset + out[pattern], largest))


@step
def exponentiate_both(
    predictors: Predictors,
    theta: Reals,
    offsets: tuple[float, float],
    largest: float,
    community: Reals,
    household: Reals,
) -> None:
    """`exponentiate` each source's susceptibility, at the cost of one if they are alike."""
    exponentiate(predictors.community, theta, offsets[0], largest, community)
    if predictors.alike and abs(offsets[1] - offsets[0]) < _NEAR:
        ratio, most = math.exp(offsets[1] - offsets[0]), math.exp(largest)
        for pattern in range(len(household)):
            household[pattern] = min(community[pattern] * ratio, most)
    else:
        exponentiate(predictors.household, theta, offsets[1], largest, household)


class Mixing(NamedTuple):
    """The model at one theta: m for each pattern of `pairs`, and δ.

    m is relative to the first pattern's, since its own value may be out of range. What that takes
    from every rate is in `log_scale`.
    """

    meetings: Meetings
    weights: Reals
    dilution: float
    log_scale: float


class Circles(NamedTuple):
    """A *circle* is all of one person's housemates, by the pattern of each one's pair with them.

    Circle c has the entries from ``bounds[c]`` to ``bounds[c + 1]``.
    """

    bounds: Ints
    pattern: Ints
    people: Reals


@routine
def mixing_at(theta: Reals, pairs: Pairs) -> Mixing:
    """With no formula and no dilution, every factor is 1."""
    weights, reference = np.empty(patterns(pairs.predictor)), linear(pairs.predictor, 0, theta)
    exponentiate(pairs.predictor, theta, -reference, _LARGEST, weights)
    dilution = 0.0 if pairs.dilution == NO_DILUTION else theta[pairs.dilution]
    return Mixing(pairs.meetings, weights, dilution, (1 - dilution) * reference)


@step
def has_terms(mixing: Mixing) -> bool:
    """Whether m can differ from 1."""
    return len(mixing.meetings.source) > 0


@step
def pair_pattern(mixing: Mixing, source: int, recipient: int) -> int:
    """That of people with these profiles, or NO_PAIR if no two such people live together."""
    if not has_terms(mixing):
        return 0
    bounds, sources, pattern = mixing.meetings
    low, high = bounds[recipient], bounds[recipient + 1]
    if low + source < high and sources[low + source] == source:  # as when all profiles meet
        return pattern[low + source]
    while low < high:
        middle = (low + high) >> 1
        if sources[middle] == source:
            return pattern[middle]
        if sources[middle] < source:
            low = middle + 1
        else:
            high = middle
    return NO_PAIR


@step
def pair_weight(mixing: Mixing, source: int, recipient: int) -> float:
    """m, for people with these profiles. It is zero if no two such people live together."""
    if not has_terms(mixing):
        return 1.0
    pattern = pair_pattern(mixing, source, recipient)
    return 0.0 if pattern == NO_PAIR else mixing.weights[pattern]


@step
def diluted(mixing: Mixing, total: float) -> float:
    """1 / total^δ, where the total is Σ m over someone's housemates."""
    if mixing.dilution == 0 or total == 0:
        return 1.0
    return math.exp(min(-mixing.dilution * math.log(total), _LARGEST))


@step
def circle_total(mixing: Mixing, circles: Circles, circle: int) -> float:
    """Σ m over one circle."""
    total = 0.0
    for k in range(circles.bounds[circle], circles.bounds[circle + 1]):
        total += circles.people[k] * mixing.weights[circles.pattern[k]]
    return total


@jit
def dilutions(mixing: Mixing, circles: Circles) -> Reals:
    """`diluted`, for every circle."""
    factors = np.empty(len(circles.bounds) - 1)
    for circle in range(len(factors)):
        factors[circle] = diluted(mixing, circle_total(mixing, circles, circle))
    return factors


class Slopes(NamedTuple):
    """The log-likelihood's slope in the log of each factor, by pattern, and its slope in δ.

    `dilution` has one element if the model has a δ, and otherwise none.
    """

    community: Reals
    household: Reals
    infectivity: Reals
    pairs: Reals
    dilution: Reals


@routine
def new_slopes(predictors: Predictors) -> Slopes:
    """All zero."""
    return Slopes(
        community=np.zeros(patterns(predictors.community)),
        household=np.zeros(patterns(predictors.household)),
        infectivity=np.zeros(patterns(predictors.infectivity)),
        pairs=np.zeros(patterns(predictors.pairs.predictor)),
        dilution=np.zeros(int(predictors.pairs.dilution != NO_DILUTION)),
    )


@step
def add_to_pair(slope: float, mixing: Mixing, source: int, recipient: int, slopes: Slopes) -> None:
    """Add to the slope in log m, for people with these profiles."""
    pattern = pair_pattern(mixing, source, recipient)
    if pattern != NO_PAIR:
        slopes.pairs[pattern] += slope


@step
def through_dilution(slope: float, mixing: Mixing, total: float, slopes: Slopes) -> float:
    """From the slope in log(1 / total^δ), add to that in δ and return that in the total."""
    if total == 0:
        return 0.0
    slopes.dilution[0] -= slope * math.log(total)
    return -slope * mixing.dilution / total


@partial(step, any_order=True)
def add_to_coefficients(predictor: Predictor, by_pattern: Reals, gradient: Reals) -> None:
    """From the slope in a predictor's value for each pattern."""
    for j in range(len(predictor.terms)):
        total = 0.0
        for pattern in range(len(by_pattern)):
            total += predictor.terms[j, pattern] * by_pattern[pattern]
        gradient[predictor.first + j] += total


@partial(step, any_order=True)
def _sum(values: Reals) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@routine
def add_to_terms(
    theta: Reals, predictors: Predictors, slopes: Slopes, gradient: Reals
) -> tuple[float, float]:
    """Add the slopes in the coefficients and in δ, and return those in log ψ and log λ.

    This uses up `slopes`. A kernel takes its factors relative to the first pattern's, which cancels
    in every hazard. Only δ needs it put back, since its slope has log Σ m in it.
    """
    community, household, pairs = _sum(slopes.community), _sum(slopes.household), predictors.pairs
    if predictors.alike:
        for pattern in range(len(slopes.community)):
            slopes.community[pattern] += slopes.household[pattern]
    else:
        add_to_coefficients(predictors.household, slopes.household, gradient)
    add_to_coefficients(predictors.community, slopes.community, gradient)
    add_to_coefficients(predictors.infectivity, slopes.infectivity, gradient)
    add_to_coefficients(pairs.predictor, slopes.pairs, gradient)
    if len(slopes.dilution):
        reference = linear(pairs.predictor, 0, theta)
        gradient[pairs.dilution] += slopes.dilution[0] - household * reference
    return community, household
