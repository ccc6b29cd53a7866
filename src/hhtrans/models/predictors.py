"""Linear predictors, as compiled code reads them. `effects.Effects` makes them from formulas."""

import math
from typing import NamedTuple

import numpy as np

from ..inference.compiling import step
from ..inference.records import Reals, RealTable


class Predictor(NamedTuple):
    """A row for each pattern of covariates. Column j has the coefficient ``theta[first + j]``."""

    matrix: RealTable
    first: int

    def select(self, rows: np.ndarray) -> "Predictor":
        """The same predictor, with these rows as its patterns."""
        return Predictor(np.ascontiguousarray(self.matrix[rows]), self.first)


class Predictors(NamedTuple):
    """The logs of relative susceptibility to each source, and of relative infectivity."""

    community: Predictor
    household: Predictor
    infectivity: Predictor


@step
def linear(predictor: Predictor, pattern: int, theta: Reals) -> float:
    """The predictor's value for one pattern."""
    total = 0.0
    for j in range(predictor.matrix.shape[1]):
        total += predictor.matrix[pattern, j] * theta[predictor.first + j]
    return total


@step
def exponentiate(
    predictor: Predictor, theta: Reals, offset: float, largest: float, out: Reals
) -> None:
    """Fill `out` with exp(offset + predictor) for each pattern, up to exp(largest)."""
    for pattern in range(len(out)):
        out[pattern] = math.exp(min(offset + linear(predictor, pattern, theta), largest))
