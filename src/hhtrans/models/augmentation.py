"""Tsang's own sampler, in which the digraph and any missing covariates are part of the state.

Potential edges end at people who are infected or unknown, and start at the community, an index
case or another such person. Every one carries its Bernoulli probability, even while its source
is uninfected: an edge left in the state with no weight would favour that source's escape. Edges
to people known to have escaped are absent if their source is infected, and otherwise sum out.

An iteration updates each parameter, proposes one addition or deletion in each household, and
proposes a new value for each missing covariate.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numba import types

from ..errors import StudyError
from ..inference import kernels
from ..inference.compiling import compiled, jit
from ..inference.interrupts import STOP
from ..inference.likelihood import GENERATOR, MATRIX, VECTOR
from ..inference.sampler import Run
from ..inference.space import Space
from .households import Roster
from .households_kernel import ESCAPED, INDEX, INFECTED

_THIN = 10
_MOST_TYPES = 200
_WHOLE = types.int64[::1]


def sample_by_augmentation(
    roster: Roster, matrices: list[np.ndarray], space: Space, run: Run
) -> np.ndarray:
    """Draws as (chain, draw, parameter): every tenth iteration, after a burn-in as long."""
    if len(matrices[0]) > _MOST_TYPES:
        raise StudyError(f"The paper's sampler takes at most {_MOST_TYPES} patterns of covariates.")
    edges, ends = [], [0]
    for first, last in pairwise(roster.bounds.tolist()):
        sources = [-1] + [i for i in range(first, last) if roster.status[i] != ESCAPED]
        targets = [j for j in sources[1:] if roster.status[j] != INDEX]
        edges += [(i, j) for j in targets for i in sources if i != j]
        ends.append(len(edges))
    tails, heads = np.array(edges, dtype=np.int64).reshape(-1, 2).T
    arrays = (
        roster.bounds,
        roster.status,
        roster.level,
        ends,
        tails,
        heads,
        roster.span,
        roster.types,
    )
    graph = tuple(np.array(array, dtype=np.int64) for array in arrays)
    designs = tuple(np.ascontiguousarray(matrix) for matrix in matrices)

    rngs, d = run.generators(), len(space.names)
    states = [
        (
            space.start + rng.normal(size=d) / 2,
            np.full(d, 0.3),
            np.ones(len(edges), dtype=np.int64),  # the full digraph, as in the paper
            roster.types[roster.span[:-1]],
        )
        for rng in rngs
    ]

    def step(chain: int, count: int, stop: np.ndarray) -> np.ndarray:
        draws = np.empty((count, d))
        _advance(
            kernels.place, *space.arguments, graph, roster.shares, designs, *states[chain], adapt,
            rngs[chain], draws, stop,
        )  # fmt: skip
        return draws

    adapt = True
    run.go(step, run.draws, "Burning in")
    adapt = False
    return space.theta(run.go(step, run.draws, "Sampling"))


@jit
def _fill_hazards(theta: np.ndarray, designs: Any, logs: np.ndarray, hazard: np.ndarray) -> None:
    """hazard[level, source type, target type]; the last source is the community."""
    levels, kinds = hazard.shape[0], hazard.shape[2]
    for part in range(3):
        matrix = designs[part]
        first = 1 + levels + (designs[0].shape[1] if part == 2 else 0)
        for t in range(kinds):
            total = 0.0
            for j in range(matrix.shape[1]):
                total += matrix[t, j] * theta[first + j]
            logs[part, t] = total
    for level in range(levels):
        for t in range(kinds):
            hazard[level, kinds, t] = math.exp(theta[0] + logs[0, t])
            for u in range(kinds):
                hazard[level, u, t] = math.exp(theta[1 + level] + logs[2, u] + logs[1, t])


@jit
def _log_weight(hazard: np.ndarray, counts: np.ndarray) -> float:
    """counts[0] and counts[1] are the numbers of absent and present edges, shaped as `hazard`."""
    total = 0.0
    for level in range(hazard.shape[0]):
        for u in range(hazard.shape[1]):
            for t in range(hazard.shape[2]):
                total -= counts[0, level, u, t] * hazard[level, u, t]
                if counts[1, level, u, t]:
                    total += counts[1, level, u, t] * np.log(-math.expm1(-hazard[level, u, t]))
    return total


@compiled(
    types.void(
        types.FunctionType(kernels.PRIOR), *kernels.SPACE, types.UniTuple(_WHOLE, 8), VECTOR,
        types.UniTuple(MATRIX, 3), VECTOR, VECTOR, _WHOLE, _WHOLE, types.boolean, GENERATOR, MATRIX,
        STOP,
    )
)  # fmt: skip
def _advance(
    place: Any, frame: np.ndarray, table: np.ndarray, base: np.ndarray, mix: np.ndarray,
    graph: Any, shares: np.ndarray, designs: Any, z: np.ndarray, steps: np.ndarray,
    present: np.ndarray, kind: np.ndarray, adapt: bool, rng: np.random.Generator,
    draws: np.ndarray, stop: np.ndarray,
) -> None:  # fmt: skip
    bounds, status, level, ends, tails, heads, span, options = graph
    own, theta, kinds = base.copy(), base.copy(), len(designs[0])
    levels = len(theta) - 1 - designs[0].shape[1] - designs[2].shape[1]
    logs, hazard = np.empty((3, kinds)), np.empty((levels, kinds + 1, kinds))
    counts = np.zeros((2, levels, kinds + 1, kinds), dtype=np.int64)
    infected, reached = np.zeros(len(status), np.bool_), np.zeros(len(status), np.bool_)

    def reach(h: int) -> bool:
        """Find whom the digraph infects, and whether that includes every known case."""
        for i in range(bounds[h], bounds[h + 1]):
            reached[i] = status[i] == INDEX
        growing = True
        while growing:
            growing = False
            for e in range(ends[h], ends[h + 1]):
                if present[e] and not reached[heads[e]] and (tails[e] < 0 or reached[tails[e]]):
                    reached[heads[e]] = growing = True
        missed = 0
        for i in range(bounds[h], bounds[h + 1]):
            missed += status[i] == INFECTED and not reached[i]
        return missed == 0

    def count(h: int, sign: int) -> None:
        """Add a household's edges to the counts, or take them off."""
        for e in range(ends[h], ends[h + 1]):
            source = kinds if tails[e] < 0 else kind[tails[e]]
            counts[present[e], level[h], source, kind[heads[e]]] += sign
        for j in range(bounds[h], bounds[h + 1]):
            if status[j] == ESCAPED:
                counts[0, level[h], kinds, kind[j]] += sign
                for i in range(bounds[h], bounds[h + 1]):
                    counts[0, level[h], kind[i], kind[j]] += sign * infected[i]

    def density() -> float:
        prior = place(z, frame, table, own)
        for i in range(len(theta)):
            theta[i] = 0.0
            for k in range(len(own)):
                theta[i] += mix[i, k] * own[k] if mix[i, k] else 0.0
        _fill_hazards(theta, designs, logs, hazard)
        return prior + _log_weight(hazard, counts)

    for h in range(len(level)):
        reach(h)
        for i in range(bounds[h], bounds[h + 1]):
            infected[i] = reached[i]
        count(h, 1)
    home = np.searchsorted(bounds, np.arange(len(status)), side="right") - 1
    incomplete: Any = np.flatnonzero(span[1:] - span[:-1] > 1)
    active: Any = np.flatnonzero(ends[1:] > ends[:-1])

    for iteration in range(len(draws) * _THIN):
        if stop[0]:
            break
        value = density()
        for j in range(len(z)):
            old = z[j]
            z[j] += steps[j] * rng.standard_normal()
            trial = density()
            accepted = trial - value > -rng.standard_exponential()
            if accepted:
                value = trial
            else:
                z[j] = old
            if adapt:
                steps[j] *= math.exp(0.02 * (accepted - 0.44))
        density()

        for h in active:
            new, potential, pool = int(rng.random() < 0.5), ends[h + 1] - ends[h], 0
            for e in range(ends[h], ends[h + 1]):
                pool += present[e] != new
            if pool == 0:
                continue
            e, skip = ends[h], int(rng.random() * pool)
            while present[e] == new or skip:
                skip -= present[e] != new
                e += 1
            source = kinds if tails[e] < 0 else kind[tails[e]]
            odds = math.expm1(hazard[level[h], source, kind[heads[e]]])
            ratio = (odds if new else 1 / odds) * pool / (potential - pool + 1)
            present[e] = new
            consistent, exposure = reach(h), 0.0
            for i in range(bounds[h], bounds[h + 1]):
                if reached[i] != infected[i]:
                    for j in range(bounds[h], bounds[h + 1]):
                        exposure += (status[j] == ESCAPED) * hazard[level[h], kind[i], kind[j]]
            present[e] = 1 - new
            if exposure:
                ratio *= math.exp(-exposure if new else exposure)
            if consistent and rng.random() < ratio:
                count(h, -1)
                present[e] = new
                for i in range(bounds[h], bounds[h + 1]):
                    infected[i] = reached[i]
                count(h, 1)

        # A missing covariate is proposed from its observed distribution, which is its prior.
        value = _log_weight(hazard, counts)
        for i in incomplete:
            row, left, was = span[i], rng.random(), kind[i]
            while row < span[i + 1] - 1 and left >= shares[row]:
                left -= shares[row]
                row += 1
            if options[row] == was:
                continue
            count(home[i], -1)
            kind[i] = options[row]
            count(home[i], 1)
            trial = _log_weight(hazard, counts)
            if trial - value > -rng.standard_exponential():
                value = trial
            else:
                count(home[i], -1)
                kind[i] = was
                count(home[i], 1)

        for j in range(len(z)):
            draws[iteration // _THIN, j] = z[j]
