"""What the two kinds of chain share: a normal picture of the target, and any unseen data."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np
from numba import types

from .compiling import Compiled, step
from .linking import Procedure
from .records import Packed, Reals, RealTable, numba_type
from .skew import Skew

# From theta and a chain's own record: draw the unseen data in that record afresh, and return the
# change in the log-likelihood.
Redraw = Annotated[
    Callable[[Reals, Packed, np.random.Generator], float],
    Procedure(types.float64(*map(numba_type, (Reals, Packed, np.random.Generator)))),
]


class Normal(NamedTuple):
    """The target's mean, the Cholesky root of its covariance, and that root's inverse."""

    centre: Reals
    root: RealTable
    inverse: RealTable

    @classmethod
    def of(cls, centre: np.ndarray, covariance: np.ndarray) -> "Normal":
        root = np.linalg.cholesky(covariance)
        return cls(centre, root, np.linalg.inv(root))

    @property
    def covariance(self) -> np.ndarray:
        return self.root @ self.root.T


class Tuning(NamedTuple):
    """How a chain moves. It keeps one move in `thin`.

    A Hamiltonian chain takes at least so many `steps` for a quarter turn, and a trajectory has up
    to so many `quarters`. Its `normal` is on the scale of `skew`. A Metropolis chain has no steps.
    """

    normal: Normal
    skew: Skew
    thin: int = 1
    steps: int = 0
    quarters: float = 1.0


@Compiled
def nothing_unseen(theta: Reals, data: Packed, rng: np.random.Generator) -> float:
    """The `Redraw` of a record that has no unseen data."""
    return 0.0


@step
def accept(log_odds: float, rng: np.random.Generator) -> bool:
    """Metropolis's rule."""
    return log_odds > -rng.standard_exponential()
