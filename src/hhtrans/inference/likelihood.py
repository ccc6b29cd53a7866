"""The contract between a model and the engine: a compiled kernel, and the arrays that it reads.

A kernel is ``kernel(theta, ints, reals, out)``. It adds each of its log-likelihood terms to one
cell of ``out``. A model that sends every term to cell 0 gets the total; one that sends each to
its household's cell gets the pointwise values, from the same code.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numba import types

from .compiling import Compiled, compiled
from .interrupts import STOP, interruptible

_SLOTS = 6
VECTOR, MATRIX = types.float64[::1], types.float64[:, ::1]
INTS, REALS = types.UniTuple(types.int64[:, ::1], _SLOTS), types.UniTuple(MATRIX, _SLOTS)
KERNEL = types.void(VECTOR, INTS, REALS, VECTOR)
GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
LIKELIHOOD = (types.FunctionType(KERNEL), INTS, REALS)


def _pack(arrays: Sequence[Any], dtype: type) -> tuple[np.ndarray, ...]:
    padded = [*arrays, *[[]] * (_SLOTS - len(arrays))]
    return tuple(np.array(array, dtype=dtype, order="C", ndmin=2) for array in padded)


@compiled(types.void(*LIKELIHOOD, MATRIX, MATRIX, STOP))
def _evaluate(
    kernel: Any, ints: Any, reals: Any, thetas: np.ndarray, out: np.ndarray, stop: np.ndarray
) -> None:
    for i in range(len(thetas)):
        if stop[0]:
            return
        kernel(thetas[i], ints, reals, out[i])


class Likelihood:
    """A kernel with its data. Each array becomes a matrix; a vector becomes its only row.

    `steps` is the rough cost of one evaluation: one for each number in the data, and any `extra`.
    """

    def __init__(
        self, kernel: Compiled, ints: Sequence[Any], reals: Sequence[Any], extra: float = 0
    ) -> None:
        self.kernel, self.ints, self.reals = kernel, _pack(ints, np.int64), _pack(reals, np.float64)
        self.steps = sum(array.size for array in self.ints + self.reals) + extra

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.kernel, self.ints, self.reals

    def terms(self, thetas: np.ndarray, cells: int) -> np.ndarray:
        """The log-likelihood in each cell (columns) at each parameter vector (rows)."""
        thetas = np.array(thetas, dtype=float, order="C", ndmin=2)
        out = np.zeros((len(thetas), cells))
        interruptible(partial(_evaluate, *self.arguments, thetas, out), len(thetas) * self.steps)
        return out

    def __call__(self, theta: np.ndarray) -> float:
        return float(self.terms(theta, 1)[0, 0])
