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
from ...inference.compiling import jit, step
from ...inference.density import Point, SpaceData, log_prior, move_to, new_point
from ...inference.progress import Stop
from ...inference.records import Ints, Packed, Reals, RealTable, unpack
from ...inference.sampling.chain import accept
from ...inference.sampling.sampler import Run
from ...inference.space import Space
from ...regression.rates import NO_DILUTION, linear
from ..final_outcomes.roster import ESCAPED, INDEX, INFECTED, Roster, draw_type
from .kernel import COMMUNITY, FIRST_RATE, TypePredictors, rate_levels

_THIN = 10
_MOST_TYPES = 200
_OUTSIDE = -1  # the community, as the tail of an edge. As a type of source it is the last.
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
    log_infectivity: Reals  # by type
    hazard: np.ndarray  # as (level, type of source, type of target)
    counts: np.ndarray  # of edges, as (absent or present, and then likewise)
    infected: np.ndarray  # each person, under the present digraph
    reached: np.ndarray  # the same, under a proposed one


def sample_by_augmentation(
    roster: Roster, predictors: TypePredictors, space: Space, run: Run
) -> np.ndarray:
    """Draws as (chain, draw, parameter): every tenth iteration, after a burn-in as long."""
    if (
        len(predictors.of_type.pairs.meetings.source)
        or predictors.of_type.pairs.dilution != NO_DILUTION
    ):
        raise StudyError(
            "The paper's sampler is for the paper's model, which has no pairs and no dilution. "
            "Use the default method, which samples the exact likelihood."
        )
    if len(predictors.profile) > _MOST_TYPES:
        raise StudyError(f"The paper's sampler takes at most {_MOST_TYPES} patterns of covariates.")
    graph, rngs, size = _graph(roster), run.generators(), len(space.free)
    states = [
        _State(
            z=space.start + rng.normal(size=size) / 2,
            step_sizes=np.full(size, 0.3),
            present=np.full(len(graph.tail), _PRESENT),  # the full digraph, as in the paper
            type=roster.types[roster.options[:-1]],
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
    home = np.repeat(np.arange(len(roster.level)), np.diff(roster.bounds))
    return _Graph(roster, home, np.array(ends), tail.copy(), head.copy())


# The digraph's probability depends on it only through the counts of edges by type.


@step
def _source_type(edge: int, graph: _Graph, state: _State, work: _Work) -> int:
    tail = graph.tail[edge]
    return len(work.log_infectivity) if tail == _OUTSIDE else state.type[tail]


@step
def _count_edges(h: int, sign: int, graph: _Graph, state: _State, work: _Work) -> None:
    """Add a household's edges to the counts, or take them off."""
    roster, level, community = graph.roster, graph.roster.level[h], len(work.log_infectivity)
    for edge in range(graph.edges[h], graph.edges[h + 1]):
        source, target = _source_type(edge, graph, state, work), state.type[graph.head[edge]]
        work.counts[state.present[edge], level, source, target] += sign
    for j in range(roster.bounds[h], roster.bounds[h + 1]):
        if roster.status[j] == ESCAPED:
            work.counts[_ABSENT, level, community, state.type[j]] += sign
            for i in range(roster.bounds[h], roster.bounds[h + 1]):
                work.counts[_ABSENT, level, state.type[i], state.type[j]] += sign * work.infected[i]


@step
def _log_weight(work: _Work) -> float:
    """The log probability of the digraph."""
    total = 0.0
    levels, sources, targets = work.hazard.shape
    for level in range(levels):
        for u in range(sources):
            for t in range(targets):
                hazard, present = work.hazard[level, u, t], work.counts[_PRESENT, level, u, t]
                total -= work.counts[_ABSENT, level, u, t] * hazard
                if present:
                    total += present * np.log(-math.expm1(-hazard))
    return total


@step
def _log_posterior(z: Reals, space: SpaceData, predictors: TypePredictors, work: _Work) -> float:
    """Given the digraph. It leaves ``work.hazard`` as it is at z."""
    move_to(z, space, work.point)
    theta, types = work.point.theta, len(work.log_infectivity)
    for u in range(types):
        work.log_infectivity[u] = linear(predictors.of_type.infectivity, u, theta)
    for t in range(types):
        community = math.exp(theta[COMMUNITY] + linear(predictors.of_type.community, t, theta))
        log_susceptibility = linear(predictors.of_type.household, t, theta)
        for level in range(len(work.hazard)):
            work.hazard[level, types, t] = community
            for u in range(types):
                log_rate = theta[FIRST_RATE + level] + work.log_infectivity[u]
                work.hazard[level, u, t] = math.exp(log_rate + log_susceptibility)
    return log_prior(z, space.priors) + _log_weight(work)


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
                    total += work.hazard[roster.level[h], state.type[i], state.type[j]]
    return total


# The three updates of an iteration.


@step
def _update_parameters(
    space: SpaceData,
    predictors: TypePredictors,
    state: _State,
    work: _Work,
    adapt: bool,
    rng: np.random.Generator,
) -> None:
    z = state.z
    height = _log_posterior(z, space, predictors, work)
    for j in range(len(z)):
        old = z[j]
        z[j] += state.step_sizes[j] * rng.standard_normal()
        trial = _log_posterior(z, space, predictors, work)
        accepted = accept(trial - height, rng)
        if accepted:
            height = trial
        else:
            z[j] = old
        if adapt:
            state.step_sizes[j] *= math.exp(0.02 * (accepted - 0.44))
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
    source, target = _source_type(edge, graph, state, work), state.type[graph.head[edge]]
    odds = math.expm1(work.hazard[graph.roster.level[h], source, target])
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
    height = _log_weight(work)
    for person in people:
        old, new = state.type[person], draw_type(graph.roster, person, rng)
        if new == old:
            continue
        _set_type(person, new, graph, state, work)
        trial = _log_weight(work)
        if accept(trial - height, rng):
            height = trial
        else:
            _set_type(person, old, graph, state, work)


@jit
def _advance(
    packed_space: Packed,
    predictors: TypePredictors,
    graph: _Graph,
    state: _State,
    adapt: bool,
    rng: np.random.Generator,
    draws: RealTable,
    stop: Stop,
) -> None:
    space, roster = unpack(packed_space, SpaceData), graph.roster
    levels, types = rate_levels(predictors), len(predictors.profile)
    work = _Work(
        point=new_point(space),
        log_infectivity=np.empty(types),
        hazard=np.empty((levels, types + 1, types)),
        counts=np.zeros((2, levels, types + 1, types), dtype=np.int64),
        infected=np.zeros(len(roster.status), np.bool_),
        reached=np.zeros(len(roster.status), np.bool_),
    )
    for h in range(len(roster.level)):
        _reach(h, graph, state, work.reached)
        _keep_reached(h, graph, state, work)
    with_edges: Any = np.flatnonzero(graph.edges[1:] > graph.edges[:-1])
    incomplete = np.flatnonzero(roster.options[1:] - roster.options[:-1] > 1)

    for iteration in range(len(draws) * _THIN):
        if stop[0]:
            return
        _update_parameters(space, predictors, state, work, adapt, rng)
        for h in with_edges:
            _update_edge(h, graph, state, work, rng)
        _update_types(incomplete, graph, state, work, rng)
        for j in range(len(state.z)):
            draws[iteration // _THIN, j] = state.z[j]
