"""The slopes of the log density at a point, and its information, which is minus its Hessian.

Both ways of finding them say whether they are finite. A `held` coordinate gets no slope, and a
curvature of 1 that is all its own, so that a search leaves it alone.
"""

import math
from typing import NamedTuple

from .compiling import routine, step
from .density import Target, log_density, log_density_and_slopes
from .likelihood import KernelCall
from .records import Reals, RealTable

# Of the central differences, with errors near 1e-7 from rounding and from truncation.
_STEP_OF_HEIGHTS, _STEP_OF_SLOPES = 5e-4, 1e-4


class Surface(NamedTuple):
    """A log density, and room for a point."""

    target: Target
    held: int
    nearby: Reals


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
