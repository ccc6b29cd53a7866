"""The likelihood of `FinalSize`. Theta is each group's cpi, then each group's sap.

A group is a type, whose hazards are −log(1 − cpi) and −log(1 − sap). All are equally infectious.
"""

import math

import numpy as np

from ...inference.compiling import jit
from ...inference.likelihood import Kernel, Likelihood
from ...inference.records import Reals
from ...regression.rates import Factors
from ..final_outcomes.kernel import Households, add_households
from ..final_outcomes.statistics import likelihood_of

_CERTAIN = 1e250  # stands for an infinite hazard, so that zero times it is still zero


@jit
def factors_of(theta: Reals) -> Factors:
    """From probabilities to hazards."""
    groups, hazards, one = len(theta) // 2, np.empty(len(theta)), np.ones(1)
    for i in range(len(theta)):
        hazards[i] = -math.log1p(-theta[i]) if theta[i] < 1 else _CERTAIN
    return Factors(hazards[:groups], hazards[groups:], one, one, one[:0], np.zeros(1))


@Kernel
def log_likelihood(theta: Reals, data: Households, out: Reals, gradient: Reals | None) -> None:
    """A probability of 0 or 1 can only be fixed, and is given no derivative."""
    if gradient is None:
        add_households(data, factors_of(theta), out, None)
        return
    groups, unused = len(theta) // 2, np.zeros(1)
    adjoint = Factors(gradient[:groups], gradient[groups:], unused, unused, unused[:0], unused)
    add_households(data, factors_of(theta), out, adjoint)
    for i in range(len(theta)):  # from the log of a hazard to its probability
        scale = -math.log1p(-theta[i]) * (1 - theta[i])
        gradient[i] = gradient[i] / scale if 0 < theta[i] < 1 else 0.0


def final_size_likelihood(households: Households) -> Likelihood:
    """The kernel, with these households."""
    return likelihood_of(log_likelihood, households, households)
