"""The contract between a model and the engine: a compiled kernel, and the arrays that it reads.

A kernel is ``kernel(theta, ints, reals, out)``. It adds each of its log-likelihood terms to one
cell of ``out``. A model that sends every term to cell 0 gets the total; one that sends each to
its household's cell gets the pointwise values, from the same code.
"""

import math
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numba import types

from .compiling import Compiled, compiled
from .interrupts import STOP, Task, interruptible, new_flag

_SLOTS = 6
_BRIEF_SECONDS = 1.0  # Ctrl-C can wait for this, which saves starting a thread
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
    """A kernel with its data. Each array becomes a matrix; a vector becomes its only row."""

    def __init__(self, kernel: Compiled, ints: Sequence[Any], reals: Sequence[Any]) -> None:
        self.kernel, self.ints, self.reals = kernel, _pack(ints, np.int64), _pack(reals, np.float64)
        self._seconds = math.inf  # for one evaluation, once that is known

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.kernel, self.ints, self.reals

    def run[T](self, task: Task[T], evaluations: int) -> T:
        """Run compiled code that evaluates this at most so often, in a way that Ctrl-C can stop."""
        brief = self._seconds * evaluations < _BRIEF_SECONDS
        return task(new_flag()) if brief else interruptible(task)

    def terms(self, thetas: np.ndarray, cells: int) -> np.ndarray:
        """The log-likelihood in each cell (columns) at each parameter vector (rows)."""
        thetas = np.array(thetas, dtype=float, order="C", ndmin=2)
        out = np.zeros((len(thetas), cells))
        began = time.perf_counter()
        self.run(partial(_evaluate, *self.arguments, thetas, out), len(thetas))
        self._seconds = (time.perf_counter() - began) / max(len(thetas), 1)
        return out

    def __call__(self, theta: np.ndarray) -> float:
        return float(self.terms(theta, 1)[0, 0])
