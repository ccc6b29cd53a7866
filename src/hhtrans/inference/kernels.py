"""The compiled loops of the maximiser and the sampler."""

import math
from typing import Any

import numpy as np
from numba import types

from .compiling import compiled, jit
from .interrupts import STOP
from .likelihood import GENERATOR, LIKELIHOOD, MATRIX, VECTOR

SPACE = (MATRIX, MATRIX, VECTOR, MATRIX)
PRIOR = types.float64(VECTOR, MATRIX, MATRIX, VECTOR)
_STEP = 5e-4  # of the central differences: errors near 1e-7 from rounding and from truncation
_FREEDOM = 5.0  # of the t proposal, whose tails must outweigh the target's
_WIDE_SHARE, _WIDER = 0.1, 2.5  # some proposals are wider, for tails that the warm-up missed


@jit
def _place(z: np.ndarray, frame: np.ndarray, table: np.ndarray, own: np.ndarray) -> float:
    total, knots = 0.0, table.shape[1]
    for j in range(len(z)):
        lower, upper = frame[j, 1], frame[j, 2]
        if lower > -np.inf and upper < np.inf:
            x = lower + (upper - lower) / (1 + math.exp(-z[j]))
        elif lower > -np.inf:
            x = lower + math.exp(z[j])
        elif upper < np.inf:
            x = upper - math.exp(-z[j])
        else:
            x = z[j] * frame[j, 3]
        own[int(frame[j, 0])] = np.log(x) if frame[j, 8] else x
        if knots == 0:
            continue
        centre, spread, first, gap = frame[j, 4], frame[j, 5], frame[j, 6], frame[j, 7]
        u = (math.asinh((z[j] - centre) / spread) - first) / gap
        if 0 <= u <= knots - 1:
            k = min(max(int(u), 1), knots - 3)
            t = u - k
            total += t * (t - 1) * ((t + 1) * table[j, k + 2] - (t - 2) * table[j, k - 1]) / 6
            total += (t + 1) * (t - 2) * ((t - 1) * table[j, k] - t * table[j, k + 1]) / 2
        else:  # beyond the table the tail goes on in a straight line
            k, inner = (0, 1) if u < 0 else (knots - 1, knots - 2)
            edge = centre + spread * math.sinh(first + gap * k)
            run = edge - centre - spread * math.sinh(first + gap * inner)
            total += table[j, k] - abs((table[j, k] - table[j, inner]) * (z[j] - edge) / run)
    return total


@compiled(PRIOR)
def place(z: np.ndarray, frame: np.ndarray, table: np.ndarray, own: np.ndarray) -> float:
    """Write the free coordinates into `own`; return the log prior density of z."""
    return _place(z, frame, table, own)


@jit
def _workspace(
    frame: np.ndarray, table: np.ndarray, base: np.ndarray, mix: np.ndarray, stop: np.ndarray
) -> Any:
    """What `_density` needs. Most of `mix` is zero, so its other entries are listed."""
    rows, columns = np.nonzero(mix)
    return frame, table, mix, rows, columns, base.copy(), base.copy(), np.zeros(1), stop


@jit
def _density(z: np.ndarray, kernel: Any, ints: Any, reals: Any, work: Any) -> float:
    frame, table, mix, rows, columns, own, theta, out, stop = work
    if stop[0]:  # every loop then runs out quickly
        return -np.inf
    out[0] = _place(z, frame, table, own)
    theta.fill(0.0)
    for k in range(len(rows)):
        theta[rows[k]] += mix[rows[k], columns[k]] * own[columns[k]]
    kernel(theta, ints, reals, out)
    return out[0] if out[0] < np.inf else -np.inf


@compiled(types.UniTuple(types.float64, 2)(*LIKELIHOOD, *SPACE, VECTOR, MATRIX, STOP))
def climb(
    kernel: Any, ints: Any, reals: Any, frame: np.ndarray, table: np.ndarray, base: np.ndarray,
    mix: np.ndarray, z: np.ndarray, information: np.ndarray, stop: np.ndarray,
) -> tuple[float, float]:  # fmt: skip
    """Newton's method from z, which ends at the maximum, with `information` the curvature there.

    Curvatures count by their size, so a step goes uphill from anywhere. Returns the maximum and
    the gain that a further step still promised.
    """
    work = _workspace(frame, table, base, mix, stop)
    d = len(z)
    gradient, both, step, y = np.zeros(d), np.zeros(d), np.zeros(d), z.copy()
    value, promise = _density(z, kernel, ints, reals, work), 0.0
    for _ in range(200 if d else 0):
        total = 0.0
        for i in range(d):
            for j in range(i, -1, -1):
                y[i], y[j] = z[i] + _STEP, z[j] + _STEP
                up = _density(y, kernel, ints, reals, work)
                y[i], y[j] = z[i] - _STEP, z[j] - _STEP
                down = _density(y, kernel, ints, reals, work)
                y[i], y[j] = z[i], z[j]
                bend = (2 * value - up - down) / _STEP**2
                total += bend
                if i == j:
                    gradient[i], both[i] = (up - down) / (2 * _STEP), bend
                    information[i, i] = bend
                else:
                    information[i, j] = information[j, i] = (bend - both[i] - both[j]) / 2
        if not math.isfinite(total):
            return value, np.inf
        curvatures, axes = np.linalg.eigh(information)
        promise = 0.0
        step.fill(0.0)
        for k in range(d):
            slope = 0.0
            for i in range(d):
                slope += gradient[i] * axes[i, k]
            distance = min(max(slope / max(abs(curvatures[k]), 1e-6), -2.0), 2.0)
            promise += slope * distance / 2
            for i in range(d):
                step[i] += distance * axes[i, k]
        if promise < 1e-13:
            break
        trial = value
        for halving in range(20):
            for i in range(d):
                y[i] = z[i] + step[i] / 2**halving
            trial = _density(y, kernel, ints, reals, work)
            if trial > value:
                break
        if not trial > value:
            break
        gain, value = trial - value, trial
        for i in range(d):
            z[i] = y[i]
        if gain < 1e-10:
            break
    return value, promise


@jit
def _proposal_density(z: np.ndarray, centre: np.ndarray, inverse: np.ndarray) -> float:
    d, distance = len(z), 0.0
    for i in range(d):
        w = 0.0
        for j in range(i + 1):
            w += inverse[i, j] * (z[j] - centre[j])
        distance += w * w
    near = -(_FREEDOM + d) / 2 * math.log1p(distance / _FREEDOM)
    far = -(_FREEDOM + d) / 2 * math.log1p(distance / _FREEDOM / _WIDER**2) - d * math.log(_WIDER)
    return far + math.log(_WIDE_SHARE + (1 - _WIDE_SHARE) * math.exp(near - far))


@compiled(
    types.void(
        *LIKELIHOOD, *SPACE, VECTOR, MATRIX, MATRIX, types.int64, GENERATOR, VECTOR, MATRIX, STOP
    )
)
def advance(
    kernel: Any, ints: Any, reals: Any, frame: np.ndarray, table: np.ndarray, base: np.ndarray,
    mix: np.ndarray, centre: np.ndarray, root: np.ndarray, inverse: np.ndarray, thin: int,
    rng: np.random.Generator, z: np.ndarray, draws: np.ndarray, stop: np.ndarray,
) -> None:  # fmt: skip
    """Move a chain on from z, filling `draws` with every `thin`-th sweep.

    A sweep is two Metropolis–Hastings steps. The first proposes afresh from a t distribution
    fitted to the target, and gives nearly independent draws where that fits. The second is a
    random walk, of all the parameters or of one, which gets into corners where it does not.
    """
    work = _workspace(frame, table, base, mix, stop)
    d = len(z)
    y, noise = np.zeros(d), np.zeros(d)
    value = _density(z, kernel, ints, reals, work)
    for draw in range(len(draws)):
        if stop[0]:
            return
        for move in range(2 * thin):
            afresh = move % 2 == 0
            if afresh or rng.random() < 0.6:
                if afresh:
                    size = math.sqrt(_FREEDOM / rng.chisquare(_FREEDOM))
                    size *= _WIDER if rng.random() < _WIDE_SHARE else 1.0
                else:
                    size = 2.38 / math.sqrt(d) * math.exp(1.5 * rng.random() - 1)
                for i in range(d):
                    noise[i] = size * rng.standard_normal()
                    y[i] = centre[i] if afresh else z[i]
                    for j in range(i + 1):
                        y[i] += root[i, j] * noise[j]
            else:
                for i in range(d):
                    y[i] = z[i]
                i = int(rng.random() * d)
                y[i] += root[i, i] * math.exp(4 * rng.random() - 1.5) * rng.standard_normal()
            trial = _density(y, kernel, ints, reals, work)
            odds = trial - value
            if afresh:
                odds += _proposal_density(z, centre, inverse) - _proposal_density(
                    y, centre, inverse
                )
            if odds > -rng.standard_exponential():
                value = trial
                for i in range(d):
                    z[i] = y[i]
        for i in range(d):
            draws[draw, i] = z[i]
