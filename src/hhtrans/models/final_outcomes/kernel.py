"""The likelihood of final outcomes, and its gradient.

The probability that exactly the set B of a household is infected is

    A(B) × P(everyone else escapes the community, the index cases and B),

with A from `recursion`. What is unseen is summed over: each way of settling missing covariates,
which is a *configuration*, and within that each number of cases among the unknown outcomes. If the
test can miss a case, a negative result is unknown too, and each case has the chance of its record.

The people of one type who may have been infected are a *kind*. All that a configuration takes from
the model is its table of forces of infection: ``force[u, t]`` is the hazard from one case of kind u
to one person of kind t. One more row has the community and the index cases together, and one more
column has all who are known to have escaped.
"""

import math
from typing import NamedTuple

import numpy as np

from ...inference.compiling import routine, step
from ...inference.records import Ints, Reals, RealTable
from ...regression.rates import Factors, Pairs, add_to_pairs, pair_rates
from .recursion import (
    Extent,
    Recursion,
    RecursionAdjoint,
    all_infected,
    new_recursion,
    new_recursion_adjoint,
    reverse,
)


class Forces(NamedTuple):
    """Configuration k has the entries from ``bounds[k]`` to ``bounds[k + 1]``.

    Each adds `weight` times one of the model's hazards to ``force[source, recipient]``.
    """

    bounds: Ints
    source: Ints
    recipient: Ints
    hazard: Ints
    weight: Reals


class Configurations(NamedTuple):
    """Configuration k has the kinds from ``kinds[k]`` to ``kinds[k + 1]``, counted by status.

    `found` and `missed` are the places in ``Factors.recorded`` for a case among the `infected` and
    among the `unknown`. Unless it is the `last` of a run, the next configuration has the same A. A
    hazard of `community` is a pattern of susceptibility, and one of `household` is a kind of pair.
    """

    kinds: Ints
    infected: Ints
    unknown: Ints
    found: Ints
    missed: Ints
    last: Ints
    community: Forces
    household: Forces


class Mixtures(NamedTuple):
    """Each distinct household, with its cell and the number that are like it.

    Household h is one of the configurations listed from ``bounds[h]`` to ``bounds[h + 1]``.
    """

    cell: Ints
    repeats: Reals
    bounds: Ints
    configuration: Ints
    log_share: Reals


class Households(NamedTuple):
    """All that the likelihood needs to know of a study."""

    mixtures: Mixtures
    configurations: Configurations
    pairs: Pairs
    extent: Extent


class _Workspace(NamedTuple):
    """What a configuration is worked out in. `ill` and `well` count each kind in one outcome.

    `missed` is the log chance of the record, for a case among the unknown of each kind.
    """

    force: RealTable
    ill: Ints
    well: Ints
    missed: Reals
    recursion: Recursion


class _Adjoint(NamedTuple):
    """The derivatives in the factors, in each pair's log rate, and in a `_Workspace`."""

    factors: Factors
    rates: Reals
    force: RealTable
    missed: Reals
    recursion: RecursionAdjoint


@step
def _clear(table: RealTable, kinds: int) -> None:
    for u in range(kinds + 1):
        for t in range(kinds + 1):
            table[u, t] = 0.0


@step
def _add_forces(k: int, forces: Forces, hazards: Reals, force: RealTable) -> None:
    for e in range(forces.bounds[k], forces.bounds[k + 1]):
        force[forces.source[e], forces.recipient[e]] += forces.weight[e] * hazards[forces.hazard[e]]


@step
def _add_to_hazards(
    k: int, forces: Forces, hazards: Reals, by_force: RealTable, out: Reals
) -> None:
    """The reverse of `_add_forces`."""
    for e in range(forces.bounds[k], forces.bounds[k + 1]):
        derivative, hazard = by_force[forces.source[e], forces.recipient[e]], forces.hazard[e]
        out[hazard] += derivative * forces.weight[e] * hazards[hazard]


@step
def _outcome(unknown: Ints, choose: RealTable, room: _Workspace) -> tuple[int, float, float]:
    """The set that is ``room.ill``, and its probability as a factor and an exponent."""
    (force, ill, well, missed, work), kinds = room, len(unknown)
    number, ways, exponent = 0, 1.0, 0.0
    for t in range(kinds):
        number += ill[t] * work.stride[t]
        ways *= choose[unknown[t], well[t]]
        exponent += ill[t] * work.log_scale[t] + (unknown[t] - well[t]) * missed[t]
    for t in range(kinds + 1):
        for u in range(kinds + 1 if well[t] else 0):
            exponent -= ill[u] * well[t] * force[u, t]
    return number, ways * work.alone[number], exponent


@step
def _next_outcome(unknown: Ints, room: _Workspace) -> bool:
    """Count on, as an odometer would. After the last it is at the first again, and gives False."""
    for t in range(len(unknown)):
        change = 1 if room.well[t] else -unknown[t]
        room.ill[t] += change
        room.well[t] -= change
        if change > 0:
            return True
    return False


@step
def _sum_over_unknown(unknown: Ints, choose: RealTable, room: _Workspace) -> float:
    """The logarithm of the sum of every `_outcome`."""
    top, total, more = -np.inf, 0.0, True  # the sum so far is total × exp(top)
    while more:
        _, factor, exponent = _outcome(unknown, choose, room)
        if factor > 0 and exponent > top:
            total = factor + (total * math.exp(top - exponent) if total else 0.0)
            top = exponent
        elif factor > 0:
            total += factor * math.exp(exponent - top)
        more = _next_outcome(unknown, room)
    return top + math.log(total) if total > 0 else -np.inf


@step
def _add_to_outcomes(
    weight: float,
    log_p: float,
    unknown: Ints,
    choose: RealTable,
    room: _Workspace,
    adjoint: _Adjoint,
) -> None:
    """The reverse of that sum, in which each outcome counts by its share of it."""
    (_, ill, well, _, work), more = room, True
    while more:
        number, factor, exponent = _outcome(unknown, choose, room)
        if factor > 0:
            share = weight * factor * math.exp(exponent - log_p)
            adjoint.recursion.alone[number] += share / work.alone[number]
            for t in range(len(unknown)):
                adjoint.missed[t] += share * (unknown[t] - well[t])
            for t in range(len(unknown) + 1):
                for u in range(len(unknown) + 1 if well[t] else 0):
                    adjoint.force[u, t] -= share * ill[u] * well[t]
        more = _next_outcome(unknown, room)


@step
def _fill_configurations(
    data: Households,
    factors: Factors,
    rates: Reals,
    weights: Reals,
    room: _Workspace,
    log_p: Reals,
    adjoint: _Adjoint | None,
) -> None:
    """Work out each one's log probability, and add `weights` times its derivatives to any adjoint.

    Those that share a recursion pool their derivatives in it, and the last one reverses it.
    """
    configurations = data.configurations
    choose = data.extent.choose
    work = room.recursion
    community, recorded = factors.community, factors.recorded
    stale = True
    for k in range(len(log_p)):
        first = configurations.kinds[k]
        kinds = configurations.kinds[k + 1] - configurations.kinds[k]
        unknown, last = configurations.unknown[first : first + kinds], configurations.last[k] != 0
        if weights[k] or adjoint is not None:
            _clear(room.force, kinds)
            _add_forces(k, configurations.community, community, room.force)
            _add_forces(k, configurations.household, rates, room.force)
            room.ill[kinds] = room.well[kinds] = 1
            every = not last  # else only the whole set matters, if all is known
            log_found = 0.0
            for t in range(kinds):
                room.ill[t], room.well[t] = configurations.infected[first + t], unknown[t]
                work.sizes[t], every = room.ill[t] + unknown[t], every or unknown[t] > 0
                log_found += room.ill[t] * recorded[configurations.found[first + t]]
                room.missed[t] = recorded[configurations.missed[first + t]]
            if stale and kinds:
                all_infected(kinds, room.force, choose, work, every)
            log_sum, stale = _sum_over_unknown(unknown, choose, room), False
            log_p[k] = log_sum + log_found
        if adjoint is not None:
            by_community, by_record = adjoint.factors.community, adjoint.factors.recorded
            _clear(adjoint.force, kinds)
            _add_to_outcomes(weights[k], log_sum, unknown, choose, room, adjoint)
            for t in range(kinds):
                by_record[configurations.found[first + t]] += weights[k] * room.ill[t]
                by_record[configurations.missed[first + t]] += adjoint.missed[t]
                adjoint.missed[t] = 0.0
            if last and kinds:
                reverse(kinds, choose, work, adjoint.recursion, adjoint.force)
            _add_to_hazards(k, configurations.community, community, adjoint.force, by_community)
            _add_to_hazards(k, configurations.household, rates, adjoint.force, adjoint.rates)
        stale |= last


@step
def _log_mixture(h: int, mixtures: Mixtures, log_p: Reals) -> float:
    """From each configuration's log probability to one household's."""
    first = mixtures.bounds[h]
    total = mixtures.log_share[first] + log_p[mixtures.configuration[first]]
    for v in range(first + 1, mixtures.bounds[h + 1]):
        total = np.logaddexp(total, mixtures.log_share[v] + log_p[mixtures.configuration[v]])
    return total if total > -1e200 else -np.inf


@routine
def _weights(mixtures: Mixtures, count: int, log_p: Reals | None) -> Reals:
    """The households that may be in each configuration or, given `log_p`, that are expected to."""
    weights = np.zeros(count)
    for h in range(len(mixtures.cell)):
        if log_p is not None:
            whole = _log_mixture(h, mixtures, log_p)
        for v in range(mixtures.bounds[h], mixtures.bounds[h + 1]):
            k, share = mixtures.configuration[v], 1.0
            if log_p is not None:
                share = math.exp(mixtures.log_share[v] + log_p[k] - whole)
            weights[k] += mixtures.repeats[h] * share
    return weights


@routine
def add_households(data: Households, factors: Factors, out: Reals, adjoint: Factors | None) -> None:
    """Add each household's log probability to its cell, and its derivatives to any adjoint."""
    mixtures, size, count = data.mixtures, data.extent.kinds + 1, len(data.configurations.last)
    counts, work = np.empty((2, size), dtype=np.int64), new_recursion(data.extent)
    room = _Workspace(np.empty((size, size)), counts[0], counts[1], np.empty(size), work)
    rates = pair_rates(data.pairs, factors)
    weights, log_p = _weights(mixtures, count, None), np.zeros(count)
    any_missing = len(mixtures.configuration) > len(mixtures.cell)
    if adjoint is None or any_missing:
        _fill_configurations(data, factors, rates, weights, room, log_p, None)
    if adjoint is not None:
        if any_missing:
            weights = _weights(mixtures, count, log_p)
        by_rate, by_force = np.zeros(len(rates)), np.empty((size, size))
        own = _Adjoint(adjoint, by_rate, by_force, np.zeros(size), new_recursion_adjoint(work))
        _fill_configurations(data, factors, rates, weights, room, log_p, own)
        add_to_pairs(by_rate, data.pairs, factors, adjoint)
    for h in range(len(mixtures.cell)):
        if mixtures.repeats[h]:
            out[mixtures.cell[h]] += mixtures.repeats[h] * _log_mixture(h, mixtures, log_p)
