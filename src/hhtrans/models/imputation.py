"""Klick's own sampler: Metropolis within Gibbs, with Bernoulli imputation of unknown outcomes.

An unknown outcome is drawn as infected with probability 1 − (1 − cpi)(1 − sap)^z, where z is
the number of other members now infected. That ignores what the person's infection would explain
about the others, so it is not the full conditional, and the chain's target is not quite the
posterior. It is here to measure that difference.
"""

import math
from collections import Counter
from itertools import product
from typing import Any

import numpy as np
from numba import types

from ..inference import kernels
from ..inference.compiling import compiled
from ..inference.interrupts import STOP
from ..inference.likelihood import GENERATOR, LIKELIHOOD, MATRIX, VECTOR
from ..inference.sampler import Run
from ..inference.space import Space
from .households import Household, Roster, pack, with_cases
from .households_kernel import ESCAPED, UNKNOWN, final_size

_HALF_WIDTH = 0.05
_TABLE = types.int64[:, ::1]


def sample_by_imputation(roster: Roster, space: Space, run: Run) -> np.ndarray:
    """Draws as (chain, draw, parameter), after a burn-in of half their number.

    The likelihood has a row for every way of completing each household. Imputation moves the
    household's count of one from row to row.
    """
    rows: list[tuple[Household, int, float]] = []
    homes: list[list[int]] = []
    people = []
    for (level, members), count in sorted(Counter(roster.households()).items()):
        unknown = Counter(kinds[0][0] for status, kinds in members if status == UNKNOWN)
        known = [member for member in members if member[0] != UNKNOWN]
        sizes = list(unknown.values())
        for _ in range(count if unknown else 0):
            for g, (kind, size) in enumerate(unknown.items()):
                stride = math.prod(n + 1 for n in sizes[g + 1 :])
                people += [[len(homes), kind, stride, 0]] * size
            homes.append([len(rows), sum(status != ESCAPED for status, _ in known)])
        for cases in product(*(range(n + 1) for n in sizes)):
            filled = [
                m for group in zip(unknown, sizes, cases, strict=True) for m in with_cases(*group)
            ]
            rows.append(((level, (*known, *filled)), 0, 0 if any(cases) else count))

    rngs = run.generators()
    states: list[tuple[Any, ...]] = []
    for rng in rngs:
        start = space.theta(space.start + rng.normal(size=len(space.names)))
        tables = (np.array(x, dtype=np.int64).reshape(-1, n) for x, n in [(homes, 2), (people, 4)])
        states.append((pack(final_size, rows), *tables, start))

    def step(chain: int, count: int, stop: np.ndarray) -> np.ndarray:
        likelihood, *state = states[chain]
        draws = np.empty((count, len(space.base)))
        _advance(
            *likelihood.arguments,
            kernels.place,
            space.frame,
            space.table,
            *state,
            rngs[chain],
            draws,
            stop,
        )
        return draws

    run.go(step, run.draws // 2, "Burning in")
    return run.go(step, run.draws, "Sampling")


@compiled(
    types.void(
        *LIKELIHOOD, types.FunctionType(kernels.PRIOR), MATRIX, MATRIX, _TABLE, _TABLE, VECTOR,
        GENERATOR, MATRIX, STOP,
    )
)  # fmt: skip
def _advance(
    kernel: Any, ints: Any, reals: Any, place: Any, frame: np.ndarray, table: np.ndarray,
    homes: np.ndarray, people: np.ndarray, theta: np.ndarray, rng: np.random.Generator,
    draws: np.ndarray, stop: np.ndarray,
) -> None:  # fmt: skip
    """`homes` holds a row and a number infected; `people` a home, group, stride and outcome."""
    counts, groups = reals[1][0], len(theta) // 2
    z, out, unused = np.empty(len(frame)), np.empty(1), theta.copy()

    def density() -> float:
        out[0] = 0.0
        for j in range(len(frame)):
            share = (theta[int(frame[j, 0])] - frame[j, 1]) / (frame[j, 2] - frame[j, 1])
            if not 0 < share < 1:
                return -np.inf
            z[j] = math.log(share / (1 - share))
            out[0] -= math.log(share * (1 - share))  # the steps are on the natural scale
        kernel(theta, ints, reals, out)
        return out[0] + place(z, frame, table, unused)

    for draw in range(len(draws)):
        value = density()
        for j in range(len(frame)):
            if stop[0]:
                return
            at = int(frame[j, 0])
            old = theta[at]
            theta[at] += _HALF_WIDTH * (2 * rng.random() - 1)
            trial = density()
            if trial - value > -rng.standard_exponential():
                value = trial
            else:
                theta[at] = old
        for i in range(len(people)):
            home, group, was = people[i, 0], people[i, 1], people[i, 3]
            escape = (1 - theta[group]) * (1 - theta[groups + group]) ** (homes[home, 1] - was)
            people[i, 3] = rng.random() >= escape
            counts[homes[home, 0]] -= 1
            homes[home, 0] += (people[i, 3] - was) * people[i, 2]
            homes[home, 1] += people[i, 3] - was
            counts[homes[home, 0]] += 1
        for j in range(len(theta)):
            draws[draw, j] = theta[j]
