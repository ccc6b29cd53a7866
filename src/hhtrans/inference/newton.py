"""Newton's method, which finds a maximum of the likelihood or the mode of a posterior."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import StudyError
from .compiling import jit, step
from .curvature import Surface, differentiate, height_at
from .density import new_target
from .interrupts import Stop, interruptible
from .likelihood import KernelCall, Likelihood
from .records import Packed, Reals, RealTable
from .space import Space

NONE_HELD = -1
_NO_GAIN = 1e-10
_HALVINGS = 20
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


def climb(likelihood: Likelihood, space: Space, start: np.ndarray, held: int = NONE_HELD) -> Peak:
    """The peak that lies uphill from `start`, with any `held` coordinate left as it is."""
    z, information = start.copy(), np.zeros((len(start), len(start)))
    gradient = likelihood.gradient_for(len(z))
    kernel, room = (gradient.kernel, np.zeros(len(z))) if gradient else (likelihood.kernel, None)
    evaluations = _USUAL_ITERATIONS * (len(z) + 1) * (4 if gradient else len(z) + 1)
    model = kernel.call.address, room, likelihood.packed, space.packed
    height, promise = interruptible(
        partial(_climb, *model, held, z, information), evaluations * (likelihood.cost + len(z))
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
def _choose_move(
    gradient: Reals, held: int, curvatures: Reals, axes: RealTable, move: Reals
) -> float:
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
            move[i] += 0.0 if i == held else distance * axes[i, k]
    return promise


@step
def _take_move(
    z: Reals,
    height: float,
    move: Reals,
    tries: int,
    kernel: KernelCall,
    surface: Surface,
    gradient: Reals | None,
) -> float:
    """Halve the move until it gains, and take it if it does. Returns the height at z."""
    for halving in range(tries):
        for i in range(len(z)):
            surface.nearby[i] = z[i] + move[i] / 2**halving
        trial = height_at(surface.nearby, kernel, surface, gradient)
        if trial > height:
            for i in range(len(z)):
                z[i] = surface.nearby[i]
            return trial
    return height


@jit
def _climb(
    kernel: KernelCall,
    gradient: Reals | None,
    data: Packed,
    space: Packed,
    held: int,
    z: Reals,
    information: RealTable,
    stop: Stop,
) -> tuple[float, float]:
    """Move z to the peak, and fill in `information`. Returns the height and the promise."""
    surface = Surface(new_target(data, space, stop), held, z.copy())
    slopes, move = np.zeros(len(z)), np.zeros(len(z))
    height, promise = height_at(z, kernel, surface, gradient), 0.0
    for _ in range(_MOST_ITERATIONS):
        if not differentiate(z, kernel, surface, gradient, slopes, information):
            information[0, 0] = np.nan
            return height, np.inf
        curvatures, axes = np.linalg.eigh(information)
        promise = _choose_move(slopes, held, curvatures, axes, move)
        before, last = height, promise < _NO_GAIN
        height = _take_move(z, height, move, 1 if last else _HALVINGS, kernel, surface, gradient)
        if last or height - before < _NO_GAIN:
            break
    return height, promise
