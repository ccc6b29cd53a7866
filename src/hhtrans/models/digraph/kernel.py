"""The likelihood of `Digraph`: that of `final_outcomes`, at the rates of `regression.rates`."""

from typing import NamedTuple

import numpy as np

from ...inference.likelihood import Kernel, Likelihood
from ...inference.records import Reals
from ...regression.pairs import Patterns
from ...regression.rates import Predictors, add_to_gradient, factors_at, new_adjoint
from ..final_outcomes.kernel import Households, add_households
from ..final_outcomes.statistics import Row, likelihood_of, tabulate


class Statistics(NamedTuple):
    """All that the likelihood needs to know of a study."""

    households: Households
    predictors: Predictors


@Kernel
def log_likelihood(theta: Reals, data: Statistics, out: Reals, gradient: Reals | None) -> None:
    """Add each household's log probability to its cell."""
    factors = factors_at(theta, data.predictors)
    if gradient is None:
        add_households(data.households, factors, out, None)
        return
    adjoint = new_adjoint(factors)
    add_households(data.households, factors, out, adjoint)
    add_to_gradient(theta, data.predictors, adjoint, gradient)


def digraph_likelihood(
    rows: list[Row], patterns: Patterns, predictors: Predictors, exposed: np.ndarray | None = None
) -> Likelihood:
    """The kernel, with the households that `tabulate` makes of these."""
    households = tabulate(rows, patterns, predictors.mixing, exposed)
    return likelihood_of(log_likelihood, Statistics(households, predictors), households)
