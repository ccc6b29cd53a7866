"""The likelihood of `FinalSize`. Theta is each group's cpi, then each group's sap.

A group is a type, with c = −log(1 − cpi) and s = −log(1 − sap). Infectivity and the rate are 1.
"""

import math

import numpy as np

from ...inference.compiling import jit
from ...inference.likelihood import Gradient, Kernel, Likelihood
from ...inference.records import Reals
from ...regression.rates import Meetings, Mixing, Slopes
from ..final_outcomes.gradient import GRADIENT_COST, add_slopes
from ..final_outcomes.kernel import add_mixtures, log_chances
from ..final_outcomes.record import Hazards, Households
from ..final_outcomes.statistics import recursion_cost

_CERTAIN = 1e250  # stands for an infinite hazard, so that zero times it is still zero


@jit
def hazards_of(theta: Reals) -> Hazards:
    """From probabilities to hazards."""
    groups = len(theta) // 2
    hazards, ones = np.empty(len(theta)), np.ones(groups)
    profile = np.zeros(groups, dtype=np.int64)
    none = profile[:0]
    for i in range(len(theta)):
        hazards[i] = -math.log1p(-theta[i]) if theta[i] < 1 else _CERTAIN
    return Hazards(
        community=hazards[:groups],
        susceptibility=hazards[groups:],
        infectivity=ones,
        profile=profile,
        rate=ones,
        mixing=Mixing(Meetings(none, none, none), weights=ones, dilution=0.0, log_scale=0.0),
    )


@Kernel
def log_likelihood(theta: Reals, data: Households, out: Reals) -> None:
    """Add each household's log probability to its cell."""
    add_mixtures(data.mixtures, log_chances(data, hazards_of(theta)), out)


@Kernel
def gradient(theta: Reals, data: Households, out: Reals) -> None:
    """The same, with its slopes. A probability of 0 or 1 can only be fixed, and is given none."""
    groups, by_theta, unused = len(theta) // 2, out[1:], np.zeros(len(theta))
    slopes = Slopes(by_theta[:groups], by_theta[groups:], unused, pairs=unused, dilution=unused[:0])
    add_mixtures(data.mixtures, add_slopes(data, hazards_of(theta), slopes, unused), out)
    for i in range(len(theta)):  # from the log of a hazard to its probability
        escape = 1 - theta[i]
        by_theta[i] = by_theta[i] / (-math.log1p(-theta[i]) * escape) if 0 < theta[i] < 1 else 0.0


def likelihood_of(households: Households) -> Likelihood:
    """The kernel, with these households."""
    return Likelihood(
        log_likelihood, households, recursion_cost(households), Gradient(gradient, GRADIENT_COST)
    )
