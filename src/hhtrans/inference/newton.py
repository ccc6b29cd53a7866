"""Newton's method, which finds a maximum of the likelihood or the mode of a posterior."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import StudyError
from .compiling import Compiled, jit, routine, step
from .density import Target, log_density, log_density_and_slopes, new_target
from .likelihood import Kernel, KernelCall, Likelihood
from .progress import Stop, interruptible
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


class Surface(NamedTuple):
    """A log density, and room for a point."""

    target: Target
    held: int
    nearby: Reals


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


# The information is minus the Hessian. Both ways of finding it say whether it is finite. A held
# coordinate gets no gradient, and a curvature of 1 of its own, so a search leaves it alone.

# Of the central differences, with errors near 1e-7 from rounding and from truncation.
_STEP_OF_HEIGHTS, _STEP_OF_SLOPES = 5e-4, 1e-4


@routine
def height_at(z: Reals, kernel: KernelCall, surface: Surface, gradient: Reals | None) -> float:
    """The log density. Given room for the `gradient`, the kernel must be one that fills it in.

    numba compiles only the branch that a search takes, since `None` has a type of its own.
    """
    if gradient is None:
        return log_density(z, kernel, surface.target)
    return log_density_and_slopes(z, kernel, surface.target, gradient)


@step
def _from_heights(
    z: Reals, kernel: KernelCall, surface: Surface, slopes: Reals, information: RealTable
) -> bool:
    """This takes about as many evaluations as the square of the number of coordinates."""
    nearby, size = surface.nearby, _STEP_OF_HEIGHTS
    total = height = height_at(z, kernel, surface, None)
    for i in range(len(z)):
        for j in range(i, -1, -1):
            if i == surface.held or j == surface.held:
                continue
            nearby[i], nearby[j] = z[i] + size, z[j] + size
            up = height_at(nearby, kernel, surface, None)
            nearby[i], nearby[j] = z[i] - size, z[j] - size
            down = height_at(nearby, kernel, surface, None)
            nearby[i], nearby[j] = z[i], z[j]
            bend = (2 * height - up - down) / size**2
            total += bend
            if i == j:
                slopes[i], information[i, i] = (up - down) / (2 * size), bend
            else:
                information[i, j] = (bend - information[i, i] - information[j, j]) / 2
                information[j, i] = information[i, j]
    return math.isfinite(total)


@step
def _from_slopes(
    z: Reals,
    kernel: KernelCall,
    surface: Surface,
    gradient: Reals,
    slopes: Reals,
    information: RealTable,
) -> bool:
    """This takes two gradients for each coordinate."""
    nearby, size, total = surface.nearby, _STEP_OF_SLOPES, height_at(z, kernel, surface, gradient)
    for i in range(len(z)):
        slopes[i] = 0.0 if i == surface.held else gradient[i]
    for i in range(len(z)):
        if i == surface.held:
            continue
        for side in (-1, 1):
            nearby[i] = z[i] + side * size
            total += height_at(nearby, kernel, surface, gradient)
            for j in range(len(z)):
                if j != surface.held:
                    half = side * gradient[j] / (4 * size)
                    information[i, j] -= half
                    information[j, i] -= half
                    total += half
        nearby[i] = z[i]
    return math.isfinite(total)


@routine
def differentiate(
    z: Reals,
    kernel: KernelCall,
    surface: Surface,
    gradient: Reals | None,
    slopes: Reals,
    information: RealTable,
) -> bool:
    """Fill in `slopes` and `information`."""
    for i in range(len(z)):
        surface.nearby[i], slopes[i] = z[i], 0.0
        for j in range(len(z)):
            information[i, j] = i == j == surface.held
    if gradient is None:
        return _from_heights(z, kernel, surface, slopes, information)
    return _from_slopes(z, kernel, surface, gradient, slopes, information)


# A search that starts from a known covariance, and corrects it as it goes by the BFGS rule.

_MOST_BFGS_STEPS = 300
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
    for _ in range(_MOST_BFGS_STEPS):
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
