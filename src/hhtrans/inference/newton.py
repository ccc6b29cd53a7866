"""Newton's method, which finds a maximum of the likelihood or the mode of a posterior."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import StudyError
from .compiling import Compiled, step
from .density import Target, log_density, new_target
from .interrupts import Stop, interruptible
from .likelihood import KernelCall, Likelihood
from .records import Packed, Reals, RealTable
from .space import Space

_STEP = 5e-4  # of the central differences: errors near 1e-7 from rounding and from truncation
_MOST_ITERATIONS = 200
_USUAL_ITERATIONS = 50  # more than a search usually takes


class Peak(NamedTuple):
    """Where a search ended, with the log density there and its curvature."""

    z: np.ndarray
    height: float
    information: np.ndarray
    promise: float  # the gain that one more step was expected to give

    @property
    def settled(self) -> bool:
        """Whether the search converged."""
        return self.promise < 1e-4


def climb(likelihood: Likelihood, space: Space, start: np.ndarray) -> Peak:
    """The peak that lies uphill from `start`."""
    z, information = start.copy(), np.zeros((len(start), len(start)))
    evaluations = _USUAL_ITERATIONS * (len(z) + 1) ** 2
    height, promise = interruptible(
        partial(_climb, likelihood.kernel.call, likelihood.packed, space.packed, z, information),
        evaluations * (likelihood.cost + len(z)),
    )
    return Peak(z, height, information, promise)


def find_mode(likelihood: Likelihood, space: Space, start: np.ndarray | None = None) -> Peak:
    """As `climb`, but refusing data that are impossible."""
    peak = climb(likelihood, space, space.start if start is None else start)
    if not np.isfinite(peak.height):
        raise StudyError(
            "These data are impossible under the model. Look for a fixed value or a prior that "
            "rules out an infection, or an escape, that was observed."
        )
    return peak


@step
def _differentiate(
    z: Reals,
    height: float,
    kernel: KernelCall,
    target: Target,
    nearby: Reals,
    gradient: Reals,
    information: RealTable,
) -> bool:
    """Fill in the gradient and the information at z, and say whether they are finite."""
    for i in range(len(z)):
        nearby[i] = z[i]
    total = 0.0
    for i in range(len(z)):
        for j in range(i, -1, -1):
            nearby[i], nearby[j] = z[i] + _STEP, z[j] + _STEP
            up = log_density(nearby, kernel, target)
            nearby[i], nearby[j] = z[i] - _STEP, z[j] - _STEP
            down = log_density(nearby, kernel, target)
            nearby[i], nearby[j] = z[i], z[j]
            bend = (2 * height - up - down) / _STEP**2
            total += bend
            if i == j:
                gradient[i] = (up - down) / (2 * _STEP)
                information[i, i] = bend
            else:
                information[i, j] = (bend - information[i, i] - information[j, j]) / 2
                information[j, i] = information[i, j]
    return math.isfinite(total)


@step
def _choose_move(gradient: Reals, curvatures: Reals, axes: RealTable, move: Reals) -> float:
    """Fill in Newton's move, and return the gain that it promises.

    Curvatures count by their size, so the move is uphill from anywhere.
    """
    promise = 0.0
    for i in range(len(move)):
        move[i] = 0.0
    for k in range(len(move)):
        slope = 0.0
        for i in range(len(move)):
            slope += gradient[i] * axes[i, k]
        distance = min(max(slope / max(abs(curvatures[k]), 1e-6), -2.0), 2.0)
        promise += slope * distance / 2
        for i in range(len(move)):
            move[i] += distance * axes[i, k]
    return promise


@step
def _take_move(
    z: Reals, height: float, kernel: KernelCall, target: Target, nearby: Reals, move: Reals
) -> float:
    """Halve the move until it gains, and take it if it does. Returns the height at z."""
    for halving in range(20):
        for i in range(len(z)):
            nearby[i] = z[i] + move[i] / 2**halving
        trial = log_density(nearby, kernel, target)
        if trial > height:
            for i in range(len(z)):
                z[i] = nearby[i]
            return trial
    return height


@Compiled
def _climb(
    kernel: KernelCall, data: Packed, space: Packed, z: Reals, information: RealTable, stop: Stop
) -> tuple[float, float]:
    """Move z to the peak, and fill in `information`. Returns the height and the promise."""
    target = new_target(data, space, stop)
    gradient, move, nearby = np.zeros(len(z)), np.zeros(len(z)), np.zeros(len(z))
    height, promise = log_density(z, kernel, target), 0.0
    for _ in range(_MOST_ITERATIONS if len(z) else 0):
        if not _differentiate(z, height, kernel, target, nearby, gradient, information):
            return height, np.inf
        curvatures, axes = np.linalg.eigh(information)
        promise = _choose_move(gradient, curvatures, axes, move)
        if promise < 1e-13:
            break
        before = height
        height = _take_move(z, height, kernel, target, nearby, move)
        if height - before < 1e-10:
            break
    return height, promise
