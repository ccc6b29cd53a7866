"""A search that starts from a known covariance, and corrects it as it goes by the BFGS rule.

A profile likelihood needs hundreds of searches near one maximum, and so does a bootstrap. A new
Hessian at each of their steps would take most of the time.
"""

import math
from functools import partial

import numpy as np

from .compiling import Compiled, step
from .density import log_density_and_slopes, new_target
from .interrupts import Stop, interruptible
from .likelihood import Kernel, KernelCall, Likelihood
from .records import Packed, Reals, RealTable
from .space import Space

_MOST_ITERATIONS = 300
_SETTLED = 1e-9  # the gain that one more step promises
_LONGEST_MOVE = 2.0  # in any one coordinate


def approach(
    likelihood: Likelihood, gradient: Kernel, space: Space, z: np.ndarray, covariance: np.ndarray
) -> float:
    """Move z to the peak and return its height, or NaN if the search stalls on the way.

    This overwrites `covariance`. A coordinate with no variance in it stays as it is.
    """
    task = partial(_approach, gradient.call, likelihood.packed, space.packed, z, covariance)
    return interruptible(task, 30 * (likelihood.cost + covariance.size))


@partial(step, any_order=True)
def _multiply(matrix: RealTable, vector: Reals, out: Reals) -> float:
    """Fill in the product, and return its product with the vector."""
    form = 0.0
    for i in range(len(vector)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        out[i] = total
        form += total * vector[i]
    return form


@step
def _correct(covariance: RealTable, move: Reals, fall: Reals, expected: Reals) -> None:
    """Make the covariance agree with the `fall` in the slopes over a move, if that curved down."""
    bend = 0.0
    for i in range(len(move)):
        bend += move[i] * fall[i]
    if not bend > 0:
        return
    weight = 1 + _multiply(covariance, fall, expected) / bend
    for i in range(len(move)):
        first, second = (weight * move[i] - expected[i]) / bend, move[i] / bend
        for j in range(len(move)):
            covariance[i, j] += first * move[j] - second * expected[j]


@Compiled
def _approach(
    gradient: KernelCall, data: Packed, space: Packed, z: Reals, covariance: RealTable, stop: Stop
) -> float:
    target, size = new_target(data, space, stop), len(z)
    slopes, move, nearby = np.zeros(size), np.zeros(size), np.zeros(size)
    new_slopes, fall = np.zeros(size), np.zeros(size)
    height = log_density_and_slopes(z, gradient, target, slopes)
    for _ in range(_MOST_ITERATIONS):
        promise = _multiply(covariance, slopes, move) / 2
        if not (math.isfinite(height) and _SETTLED <= promise < np.inf):
            return height if math.isfinite(height) and abs(promise) < _SETTLED else np.nan
        shrink = 1.0
        for i in range(size):
            shrink = min(shrink, _LONGEST_MOVE / abs(move[i]))
        trial = -np.inf
        for _ in range(20):
            for i in range(size):
                move[i] *= shrink
                nearby[i] = z[i] + move[i]
            trial, shrink = log_density_and_slopes(nearby, gradient, target, new_slopes), 0.5
            if trial > height:
                break
        if not trial > height:
            break
        for i in range(size):
            z[i], fall[i], slopes[i] = nearby[i], slopes[i] - new_slopes[i], new_slopes[i]
        height = trial
        _correct(covariance, move, fall, nearby)
    return np.nan
