"""Tsang's own sampler, in which the digraph and any missing covariates are part of the state.

Potential edges end at people who are infected or unknown, and start at the community, an index
case or another such person. Every one carries its Bernoulli probability, even while its source
is uninfected: an edge left in the state with no weight would favour that source's escape. Edges
to people known to have escaped are absent if their source is infected, and otherwise sum out.

An iteration updates each parameter, proposes one addition or deletion in each household, and
proposes a new value for each missing covariate.
"""

import math
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...errors import StudyError
from ...inference.compiling import jit, routine, step
from ...inference.density import Point, SpaceData, log_prior, move_to, new_point
from ...inference.progress import Stop
from ...inference.records import Ints, Packed, Reals, RealTable, unpack
from ...inference.sampling.chain import accept, accept_and_tune
from ...inference.sampling.sampler import Run
from ...inference.space import Space
from ...regression.effects import Regression
from ...regression.missing import draw_row
from ...regression.rates import Pair, Predictors, factors_at, pair_rate
from ..final_outcomes.roster import ESCAPED, INDEX, INFECTED, Roster

_THIN = 10
_MOST_TYPES = 200
_OUTSIDE = -1  # the community, as the tail of an edge
_ABSENT, _PRESENT = 0, 1


class _Graph(NamedTuple):
    """The potential edges. Household h has those from ``edges[h]`` to ``edges[h + 1]``."""

    roster: Roster
    home: Ints  # of each person
    edges: Ints
    tail: Ints
    head: Ints


class _State(NamedTuple):
    """What a chain carries from one iteration to the next."""

    z: Reals
    step_sizes: Reals
    present: Ints  # each edge
    type: Ints  # each person's


class _Work(NamedTuple):
    """What follows from the state."""

    point: Point
    hazard: RealTable  # by pattern, as (infectivity, susceptibility). Last row: the community.
    counts: np.ndarray  # of edges, as (absent or present, and then likewise)
    infected: np.ndarray  # each person, under the present digraph
    reached: np.ndarray  # the same, under a proposed one


def sample_by_augmentation(
    roster: Roster, regression: Regression, space: Space, run: Run
) -> np.ndarray:
    """Draws as (chain, draw, parameter): every tenth iteration, after a burn-in as long."""
    predictors = regression.predictors
    if not (regression.is_even and regression.formulas.sensitivity.is_perfect):
        raise StudyError(
            "The paper's sampler is for the paper's model, which has no pairs and no dilution, and "
            "assumes that no case is missed. Use the default method, which samples the exact "
            "likelihood."
        )
    if max(*np.diff(predictors.levels), len(predictors.infectivity.matrix)) > _MOST_TYPES:
        raise StudyError(f"The paper's sampler takes at most {_MOST_TYPES} patterns of covariates.")
    graph, rngs, size = _graph(roster), run.generators(), len(space.free)
    states = [
        _State(
            z=space.start + rng.normal(size=size) / 2,
            step_sizes=np.full(size, 0.3),
            present=np.full(len(graph.tail), _PRESENT),  # the full digraph, as in the paper
            type=roster.types[roster.rows[:-1]],
        )
        for rng in rngs
    ]

    def extend(adapt: bool, chain: int, count: int, stop: Stop) -> np.ndarray:
        draws = np.empty((count, size))
        _advance(space.packed, predictors, graph, states[chain], adapt, rngs[chain], draws, stop)
        return draws

    run.go(partial(extend, True), run.draws, "Burning in")
    return space.theta(run.go(partial(extend, False), run.draws, "Sampling"))


def _graph(roster: Roster) -> _Graph:
    edges, ends = [], [0]
    for first, last in pairwise(roster.bounds.tolist()):
        sources = [i for i in range(first, last) if roster.status[i] != ESCAPED]
        targets = [j for j in sources if roster.status[j] != INDEX]
        edges += [(i, j) for j in targets for i in [_OUTSIDE, *sources] if i != j]
        ends.append(len(edges))
    tail, head = np.array(edges, dtype=np.int64).reshape(-1, 2).T
    home = np.repeat(np.arange(len(roster.bounds) - 1), np.diff(roster.bounds))
    return _Graph(roster, home, np.array(ends), tail.copy(), head.copy())


# The digraph's probability depends on it only through the counts of edges by pattern.


@step
def _cell(tail: int, head: int, graph: _Graph, state: _State, work: _Work) -> tuple[int, int]:
    """An edge's place in ``work.hazard``."""
    susceptibility, infectivity, _, _ = graph.roster.patterns
    source = len(work.hazard) - 1 if tail == _OUTSIDE else infectivity[state.type[tail]]
    return source, susceptibility[state.type[head]]


@step
def _count_edges(h: int, sign: int, graph: _Graph, state: _State, work: _Work) -> None:
    """Add a household's edges to the counts, or take them off."""
    roster = graph.roster
    for edge in range(graph.edges[h], graph.edges[h + 1]):
        source, target = _cell(graph.tail[edge], graph.head[edge], graph, state, work)
        work.counts[state.present[edge], source, target] += sign
    for j in range(roster.bounds[h], roster.bounds[h + 1]):
        if roster.status[j] == ESCAPED:
            source, target = _cell(_OUTSIDE, j, graph, state, work)
            work.counts[_ABSENT, source, target] += sign
            for i in range(roster.bounds[h], roster.bounds[h + 1]):
                source, _ = _cell(i, j, graph, state, work)
                work.counts[_ABSENT, source, target] += sign * work.infected[i]


@step
def _log_weight(work: _Work) -> float:
    """The log probability of the digraph."""
    total = 0.0
    for u in range(work.hazard.shape[0]):
        for t in range(work.hazard.shape[1]):
            hazard, present = work.hazard[u, t], work.counts[_PRESENT, u, t]
            total -= work.counts[_ABSENT, u, t] * hazard
            if present:
                total += present * np.log(-math.expm1(-hazard))
    return total


@routine
def _log_posterior(z: Reals, space: SpaceData, predictors: Predictors, work: _Work) -> float:
    """Given the digraph. It leaves ``work.hazard`` as it is at z."""
    move_to(z, space, work.point)
    factors, sources = factors_at(work.point.theta, predictors), len(work.hazard) - 1
    for t in range(len(factors.community)):
        work.hazard[sources, t] = factors.community[t]
        for u in range(sources):
            work.hazard[u, t] = pair_rate(Pair(t, u, 0), 1.0, factors)
    return log_prior(z, space.priors, None) + _log_weight(work)


# Whom a digraph infects.


@step
def _reach(h: int, graph: _Graph, state: _State, reached: np.ndarray) -> bool:
    """Find whom a household's digraph infects, and whether that includes every known case."""
    status, people = graph.roster.status, range(graph.roster.bounds[h], graph.roster.bounds[h + 1])
    for i in people:
        reached[i] = status[i] == INDEX
    growing = True
    while growing:
        growing = False
        for edge in range(graph.edges[h], graph.edges[h + 1]):
            tail, head = graph.tail[edge], graph.head[edge]
            if state.present[edge] and not reached[head] and (tail == _OUTSIDE or reached[tail]):
                reached[head] = growing = True
    missed = 0
    for i in people:
        missed += status[i] == INFECTED and not reached[i]
    return missed == 0


@step
def _keep_reached(h: int, graph: _Graph, state: _State, work: _Work) -> None:
    """Make the people who were reached the household's cases, and count its edges."""
    for i in range(graph.roster.bounds[h], graph.roster.bounds[h + 1]):
        work.infected[i] = work.reached[i]
    _count_edges(h, 1, graph, state, work)


@step
def _changed_exposure(h: int, graph: _Graph, state: _State, work: _Work) -> float:
    """The hazard that those known to have escaped take from anyone whose outcome would change."""
    roster, total = graph.roster, 0.0
    for i in range(roster.bounds[h], roster.bounds[h + 1]):
        if work.reached[i] != work.infected[i]:
            for j in range(roster.bounds[h], roster.bounds[h + 1]):
                if roster.status[j] == ESCAPED:
                    total += work.hazard[_cell(i, j, graph, state, work)]
    return total


# The three updates of an iteration.


@step
def _update_parameters(
    space: SpaceData,
    predictors: Predictors,
    state: _State,
    work: _Work,
    adapt: bool,
    rng: np.random.Generator,
) -> None:
    z = state.z
    log_density = _log_posterior(z, space, predictors, work)
    for j in range(len(z)):
        old = z[j]
        z[j] += state.step_sizes[j] * rng.standard_normal()
        trial = _log_posterior(z, space, predictors, work)
        if accept_and_tune(trial - log_density, state.step_sizes, j, adapt, rng):
            log_density = trial
        else:
            z[j] = old
    _log_posterior(z, space, predictors, work)  # for its hazards, if the last step was refused


@step
def _update_edge(
    h: int, graph: _Graph, state: _State, work: _Work, rng: np.random.Generator
) -> None:
    """Propose to add an edge to a household's digraph, or to delete one."""
    first, last = graph.edges[h], graph.edges[h + 1]
    new, choices = _PRESENT if rng.random() < 0.5 else _ABSENT, 0
    for edge in range(first, last):
        choices += state.present[edge] != new
    if choices == 0:
        return
    edge, skip = first, int(rng.random() * choices)
    while state.present[edge] == new or skip:
        skip -= state.present[edge] != new
        edge += 1
    odds = math.expm1(work.hazard[_cell(graph.tail[edge], graph.head[edge], graph, state, work)])
    ways_back = last - first - choices + 1
    ratio = (odds if new == _PRESENT else 1 / odds) * choices / ways_back

    state.present[edge] = new
    consistent = _reach(h, graph, state, work.reached)
    state.present[edge] = 1 - new
    exposure = _changed_exposure(h, graph, state, work)
    if exposure:
        ratio *= math.exp(-exposure if new == _PRESENT else exposure)
    if consistent and rng.random() < ratio:
        _count_edges(h, -1, graph, state, work)
        state.present[edge] = new
        _keep_reached(h, graph, state, work)


@step
def _set_type(person: int, kind: int, graph: _Graph, state: _State, work: _Work) -> None:
    _count_edges(graph.home[person], -1, graph, state, work)
    state.type[person] = kind
    _count_edges(graph.home[person], 1, graph, state, work)


@step
def _update_types(
    people: Ints, graph: _Graph, state: _State, work: _Work, rng: np.random.Generator
) -> None:
    """A missing covariate is proposed from its observed distribution, which is its prior."""
    roster, log_density = graph.roster, _log_weight(work)
    for person in people:
        old = state.type[person]
        new = roster.types[draw_row(person, roster.rows, roster.share, rng)]
        if new == old:
            continue
        _set_type(person, new, graph, state, work)
        trial = _log_weight(work)
        if accept(trial - log_density, rng):
            log_density = trial
        else:
            _set_type(person, old, graph, state, work)


@jit
def _advance(
    packed_space: Packed,
    predictors: Predictors,
    graph: _Graph,
    state: _State,
    adapt: bool,
    rng: np.random.Generator,
    draws: RealTable,
    stop: Stop,
) -> None:
    space, roster = unpack(packed_space, SpaceData), graph.roster
    sources, targets = predictors.infectivity.terms.shape[1] + 1, predictors.levels[-1]
    work = _Work(
        point=new_point(space),
        hazard=np.empty((sources, targets)),
        counts=np.zeros((2, sources, targets), dtype=np.int64),
        infected=np.zeros(len(roster.status), np.bool_),
        reached=np.zeros(len(roster.status), np.bool_),
    )
    for h in range(len(roster.bounds) - 1):
        _reach(h, graph, state, work.reached)
        _keep_reached(h, graph, state, work)
    with_edges: Any = np.flatnonzero(graph.edges[1:] > graph.edges[:-1])
    incomplete = np.flatnonzero(roster.rows[1:] - roster.rows[:-1] > 1)

    for iteration in range(len(draws) * _THIN):
        if stop[0]:
            return
        _update_parameters(space, predictors, state, work, adapt, rng)
        for h in with_edges:
            _update_edge(h, graph, state, work, rng)
        _update_types(incomplete, graph, state, work, rng)
        for j in range(len(state.z)):
            draws[iteration // _THIN, j] = state.z[j]
