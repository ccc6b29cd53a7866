"""The likelihood of `Digraph`.

In the notation page's symbols, person j meets the hazard ψ s_j from the community, and λ f_i s_j
from each infected housemate i, times the factors of `mixing`. A type is a distinct set of the
covariates behind all of those.
"""

import math
from typing import NamedTuple

import numpy as np

from ...inference.compiling import jit, routine, step
from ...inference.likelihood import Gradient, Kernel, Likelihood
from ...inference.records import Ints, Reals
from ...regression.rates import (
    Predictors,
    add_to_terms,
    exponentiate,
    exponentiate_both,
    linear,
    mixing_at,
    new_slopes,
)
from ..final_outcomes.gradient import GRADIENT_COST, add_slopes
from ..final_outcomes.kernel import add_mixtures, log_chances
from ..final_outcomes.record import Hazards, Households
from ..final_outcomes.statistics import recursion_cost

# The places in theta of log ψ, and of the first level's log λ. The coefficients follow the last's.
COMMUNITY, FIRST_RATE = 0, 1
_LARGEST = 200.0  # of a log hazard, so that the product of three, and of `mixing`'s, is finite


class TypePredictors(NamedTuple):
    """Predictors whose patterns are the types, and each type's profile in `pairs`."""

    of_type: Predictors
    profile: Ints

    def select(self, types: np.ndarray) -> "TypePredictors":
        """The same, with these as its types."""
        return TypePredictors(self.of_type.select(types, types), self.profile[types])


class Statistics(NamedTuple):
    """The households, and the predictors by type.

    A type that is not `exposed` meets no community hazard, which is how `sources` asks where
    infections came from.
    """

    households: Households
    predictors: TypePredictors
    exposed: Ints


@step
def rate_levels(predictors: TypePredictors) -> int:
    """The number of household rates."""
    return predictors.of_type.community.first - FIRST_RATE


@jit
def hazards_of(theta: Reals, predictors: TypePredictors) -> Hazards:
    """s and f are relative to the first type's, since their values at zero may be out of range."""
    types, levels = len(predictors.profile), rate_levels(predictors)
    of_type = predictors.of_type
    hazards = Hazards(
        community=np.empty(types),
        susceptibility=np.empty(types),
        infectivity=np.empty(types),
        profile=predictors.profile,
        rate=np.empty(levels),
        mixing=mixing_at(theta, of_type.pairs),
    )
    log_s, log_f = linear(of_type.household, 0, theta), linear(of_type.infectivity, 0, theta)
    offsets = theta[COMMUNITY], -log_s
    exponentiate_both(of_type, theta, offsets, _LARGEST, hazards.community, hazards.susceptibility)
    exponentiate(of_type.infectivity, theta, -log_f, _LARGEST, hazards.infectivity)
    for level in range(levels):
        log_rate = theta[FIRST_RATE + level] + log_s + log_f + hazards.mixing.log_scale
        hazards.rate[level] = math.exp(min(log_rate, _LARGEST))
    return hazards


@routine
def _hazards_met(theta: Reals, data: Statistics) -> Hazards:
    hazards = hazards_of(theta, data.predictors)
    for kind in range(len(data.exposed)):
        hazards.community[kind] *= data.exposed[kind]
    return hazards


@Kernel
def log_likelihood(theta: Reals, data: Statistics, out: Reals) -> None:
    """Add each household's log probability to its cell."""
    log_p = log_chances(data.households, _hazards_met(theta, data))
    add_mixtures(data.households.mixtures, log_p, out)


@Kernel
def gradient(theta: Reals, data: Statistics, out: Reals) -> None:
    """The same, with its slopes."""
    predictors, by_theta = data.predictors.of_type, out[1:]
    slopes = new_slopes(predictors)
    log_p = add_slopes(data.households, _hazards_met(theta, data), slopes, by_theta[FIRST_RATE:])
    add_mixtures(data.households.mixtures, log_p, out)
    by_theta[COMMUNITY], _ = add_to_terms(theta, predictors, slopes, by_theta)


def likelihood_of(
    households: Households, predictors: TypePredictors, exposed: np.ndarray | None = None
) -> Likelihood:
    """The kernel, with these households. By default every type is exposed."""
    if exposed is None:
        exposed = np.ones(len(predictors.profile), dtype=np.int64)
    data = Statistics(households, predictors, exposed)
    return Likelihood(
        log_likelihood, data, recursion_cost(households), Gradient(gradient, GRADIENT_COST)
    )
