"""Klick's own sampler: Metropolis within Gibbs, with Bernoulli imputation of unknown outcomes.

An unknown outcome is drawn as infected with probability 1 − (1 − cpi)(1 − sap)^z, where z is
the number of other members now infected. That ignores what the person's infection would explain
about the others, so it is not the full conditional, and the chain's target is not quite the
posterior. It is here to measure that difference.
"""

import math
from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np

from ...inference.compiling import Compiled, step
from ...inference.density import SpaceData, log_prior
from ...inference.likelihood import KernelCall
from ...inference.progress import Stop
from ...inference.records import Ints, Packed, Reals, RealTable, pack, unpack
from ...inference.sampling.chain import accept
from ...inference.sampling.sampler import Run
from ...inference.space import Space
from ...regression.pairs import EVEN
from ..final_outcomes.kernel import Households
from ..final_outcomes.roster import ESCAPED, UNKNOWN, Roster, with_cases
from ..final_outcomes.statistics import Row, tabulate
from .kernel import log_likelihood

_HALF_WIDTH = 0.05


class _Imputed(NamedTuple):
    """A chain's unknown outcomes.

    The likelihood has a row for every way of completing each household. Imputation moves the
    household's count of one from row to row.
    """

    # For each household with an unknown outcome.
    row: Ints
    cases: Ints
    # For each person with one.
    home: Ints
    group: Ints
    stride: Ints  # the rows that their infection moves the household on
    infected: Ints


def sample_by_imputation(roster: Roster, space: Space, run: Run) -> np.ndarray:
    """Draws as (chain, draw, parameter), after a burn-in of half their number."""
    households, start = _completions(roster)
    rngs = run.generators()
    thetas = [space.theta(space.start + rng.normal(size=len(space.free))) for rng in rngs]
    data = [pack(households) for _ in rngs]
    imputed = [pack(start) for _ in rngs]

    def extend(chain: int, count: int, stop: Stop) -> np.ndarray:
        draws = np.empty((count, len(space.base)))
        state = data[chain], imputed[chain], thetas[chain]
        _advance(log_likelihood.call, space.packed, *state, rngs[chain], draws, stop)
        return draws

    run.go(extend, run.draws // 2, "Burning in")
    return run.go(extend, run.draws, "Sampling")


def _completions(roster: Roster) -> tuple[Households, _Imputed]:
    """Every way of completing each household, and the state in which no unknown is infected."""
    rows: list[Row] = []
    first_rows: list[int] = []
    known_cases, homes, groups, strides = [], [], [], []
    for members, repeats in sorted(Counter(roster.households()).items()):
        unknown = Counter(member.type for member in members if member.status == UNKNOWN)
        known = [member for member in members if member.status != UNKNOWN]
        choices = [size + 1 for size in unknown.values()]
        for _ in range(repeats if unknown else 0):
            for number, (group, size) in enumerate(unknown.items()):
                homes += [len(first_rows)] * size
                groups += [group] * size
                strides += [math.prod(choices[number + 1 :])] * size
            first_rows.append(len(rows))
            known_cases.append(sum(member.status != ESCAPED for member in known))
        for cases in product(*map(range, choices)):
            completed = (*known, *with_cases(unknown, cases))
            rows.append(Row(completed, repeats=0 if any(cases) else repeats))
    start = _Imputed(
        row=np.array(first_rows),
        cases=np.array(known_cases),
        home=np.array(homes),
        group=np.array(groups),
        stride=np.array(strides),
        infected=np.zeros(len(homes), dtype=np.int64),
    )
    return tabulate(rows, roster.patterns, EVEN), start


@step
def _log_posterior(
    theta: Reals, kernel: KernelCall, data: Packed, space: SpaceData, z: Reals, out: Reals
) -> float:
    """On the natural scale, where the paper takes its steps. The priors' tables are on z's."""
    free = space.free
    out[0] = 0.0
    for j in range(len(z)):
        share = (theta[free.place[j]] - free.lower[j]) / (free.upper[j] - free.lower[j])
        if not 0 < share < 1:
            return -np.inf
        z[j] = math.log(share / (1 - share))
        out[0] -= math.log(share * (1 - share))
    kernel(theta, data, out)
    return out[0] + log_prior(z, space.priors, None)


@step
def _impute(theta: Reals, imputed: _Imputed, repeats: Reals, rng: np.random.Generator) -> None:
    """Draw each unknown outcome afresh."""
    groups = len(theta) // 2
    cpi, sap = theta[:groups], theta[groups:]
    for i in range(len(imputed.home)):
        home, group, was = imputed.home[i], imputed.group[i], imputed.infected[i]
        escape = (1 - cpi[group]) * (1 - sap[group]) ** (imputed.cases[home] - was)
        imputed.infected[i] = rng.random() >= escape
        change = imputed.infected[i] - was
        repeats[imputed.row[home]] -= 1
        imputed.row[home] += change * imputed.stride[i]
        imputed.cases[home] += change
        repeats[imputed.row[home]] += 1


@Compiled
def _advance(
    kernel: KernelCall,
    packed_space: Packed,
    data: Packed,
    packed_imputed: Packed,
    theta: Reals,
    rng: np.random.Generator,
    draws: RealTable,
    stop: Stop,
) -> None:
    """Move a chain on. Its state is `theta`, its imputed outcomes, and its own copy of `data`."""
    space, imputed = unpack(packed_space, SpaceData), unpack(packed_imputed, _Imputed)
    repeats = unpack(data, Households).mixtures.repeats
    z, out = np.empty(len(space.free.place)), np.empty(1)
    for draw in range(len(draws)):
        log_density = _log_posterior(theta, kernel, data, space, z, out)
        for place in space.free.place:
            if stop[0]:
                return
            old = theta[place]
            theta[place] += _HALF_WIDTH * (2 * rng.random() - 1)
            trial = _log_posterior(theta, kernel, data, space, z, out)
            if accept(trial - log_density, rng):
                log_density = trial
            else:
                theta[place] = old
        _impute(theta, imputed, repeats, rng)
        for place in range(len(theta)):
            draws[draw, place] = theta[place]
