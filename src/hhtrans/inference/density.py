"""The density that the engine explores, at a point z of the unconstrained scale.

This is the compiled side of `space.Space`, which builds these records and says what they mean.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiling import jit, step
from .interrupts import Stop
from .likelihood import KernelCall
from .records import Ints, Packed, Reals, RealTable, unpack


class Coordinates(NamedTuple):
    """For each free coordinate: its place among them all, its range, and whether it is logged."""

    place: Ints
    lower: Reals
    upper: Reals
    unit: Reals
    logged: Ints


class PriorTables(NamedTuple):
    """Each free coordinate's log prior, at knots. For a maximum there are none.

    Knot k is at z = centre + spread × sinh(first + k × gap).
    """

    centre: Reals
    spread: Reals
    first: Reals
    gap: Reals
    log_density: RealTable


class Mixing(NamedTuple):
    """The entries of `Space.mix` that are not zero."""

    row: Ints
    column: Ints
    weight: Reals


class SpaceData(NamedTuple):
    """A `Space`. `base` has every coordinate, at its fixed or its starting value."""

    free: Coordinates
    priors: PriorTables
    mixing: Mixing
    base: Reals


class Point(NamedTuple):
    """Where `move_to` writes: every coordinate, and the theta that they give."""

    coordinates: Reals
    theta: Reals


class Target(NamedTuple):
    """All that `log_density` needs beside the kernel. Each chain has its own."""

    data: Packed
    space: SpaceData
    point: Point
    out: Reals
    stop: Stop


@jit
def new_target(data: Packed, packed_space: Packed, stop: Stop) -> Target:
    """From a packed likelihood and a packed space."""
    space = unpack(packed_space, SpaceData)
    return Target(data, space, Point(space.base.copy(), space.base.copy()), np.zeros(1), stop)


@step
def move_to(z: Reals, space: SpaceData, point: Point) -> None:
    """Set `point` from z. `space.Range.constrain` is the twin of the first loop."""
    free, mixing = space.free, space.mixing
    for j in range(len(z)):
        lower, upper = free.lower[j], free.upper[j]
        if lower > -np.inf and upper < np.inf:
            x = lower + (upper - lower) / (1 + math.exp(-z[j]))
        elif lower > -np.inf:
            x = lower + math.exp(z[j])
        elif upper < np.inf:
            x = upper - math.exp(-z[j])
        else:
            x = z[j] * free.unit[j]
        point.coordinates[free.place[j]] = np.log(x) if free.logged[j] else x
    for i in range(len(point.theta)):
        point.theta[i] = 0.0
    for k in range(len(mixing.row)):
        point.theta[mixing.row[k]] += mixing.weight[k] * point.coordinates[mixing.column[k]]


@step
def log_prior(z: Reals, priors: PriorTables) -> float:
    """The log prior density of z, by cubic interpolation between the four nearest knots."""
    table = priors.log_density
    total, knots = 0.0, table.shape[1]
    for j in range(len(table)):
        centre, spread = priors.centre[j], priors.spread[j]
        first, gap = priors.first[j], priors.gap[j]
        position = (math.asinh((z[j] - centre) / spread) - first) / gap
        if 0 <= position <= knots - 1:
            k = min(max(int(position), 1), knots - 3)
            t = position - k
            total += t * (t - 1) * ((t + 1) * table[j, k + 2] - (t - 2) * table[j, k - 1]) / 6
            total += (t + 1) * (t - 2) * ((t - 1) * table[j, k] - t * table[j, k + 1]) / 2
        else:  # beyond the table the tail goes on in a straight line
            k, inner = (0, 1) if position < 0 else (knots - 1, knots - 2)
            edge = centre + spread * math.sinh(first + gap * k)
            run = edge - centre - spread * math.sinh(first + gap * inner)
            total += table[j, k] - abs((table[j, k] - table[j, inner]) * (z[j] - edge) / run)
    return total


@step
def log_density(z: Reals, kernel: KernelCall, target: Target) -> float:
    """The log prior plus the log-likelihood. After Ctrl-C it is −∞, so every loop soon ends."""
    if target.stop[0]:
        return -np.inf
    move_to(z, target.space, target.point)
    target.out[0] = log_prior(z, target.space.priors)
    kernel(target.point.theta, target.data, target.out)
    return target.out[0] if target.out[0] < np.inf else -np.inf
