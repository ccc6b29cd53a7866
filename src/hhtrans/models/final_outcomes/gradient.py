"""The slopes of the likelihood of final outcomes, in the logs of a model's `Hazards`.

For each configuration this goes forwards as `kernel` does, and then back: from its outcomes to the
recursion and the pressures, and from the pressures to their factors.
"""

import math
from typing import NamedTuple

import numpy as np

from ...inference.compiling import routine, step
from ...inference.records import Ints, Reals
from ...regression.rates import Slopes, add_to_pair, through_dilution
from .kernel import is_last, log_chances, log_mixture, next_hidden, outcome, recur, sum_over_unknown
from .pressures import Home, Pressures, group_weight, home_at, housemates_total, new_pressures
from .record import Hazards, Households
from .recursion import Recursion, recursion_for
from .reversal import Reversal, reversal_of, reverse

GRADIENT_COST = 2.5  # in evaluations of the likelihood


class _Room(NamedTuple):
    """What one configuration is worked out in, forwards and then backwards."""

    pressures: Pressures
    recursion: Recursion
    hidden: Ints
    by_pressure: Pressures
    reversal: Reversal


@step
def _add_outcomes(
    home: Home, log_p: float, weight: float, households: Households, room: _Room
) -> None:
    """Add the slopes of each `outcome`, weighted by its share of the sum."""
    groups, first, work, hidden = households.groups, home.first_group, room.recursion, room.hidden
    by_pressure = room.by_pressure
    while True:
        factor, exponent = outcome(home, households, work, hidden)
        if factor > 0:
            share, number = weight * factor * math.exp(exponent - log_p), 0
            for t in range(home.kinds):
                ill = groups.infected[first + t] + hidden[t]
                well = groups.unknown[first + t] - hidden[t]
                number += ill * work.stride[t]
                by_pressure.resisted[t] -= share * ill
                by_pressure.outside[t] -= share * well
                for u in range(home.kinds if well else 0):
                    cases = groups.infected[first + u] + hidden[u]
                    by_pressure.between[u, t] -= share * well * cases
            room.reversal.alone[number] += share / work.alone[number]
        if not next_hidden(home, groups, hidden):
            return


@step
def _add_dilution(
    g: int, k: int, slope: float, households: Households, hazards: Hazards, slopes: Slopes
) -> None:
    """From the slope in the log of group g's 1 / (Σ m)^δ, to those in δ and each log m."""
    bounds, groups, mixing = households.configurations.groups, households.groups, hazards.mixing
    own = hazards.profile[groups.type[g]]
    by_total = through_dilution(slope, mixing, housemates_total(g, k, households, hazards), slopes)
    for other in range(bounds[k], bounds[k + 1]):
        part = (groups.people[other] - (other == g)) * group_weight(other, g, groups, hazards)
        add_to_pair(by_total * part, mixing, hazards.profile[groups.type[other]], own, slopes)


@step
def _add_group(
    g: int,
    k: int,
    weight: float,
    households: Households,
    hazards: Hazards,
    room: _Room,
    slopes: Slopes,
) -> float:
    """Add the slopes in the hazards on group g, and return that in its log household rate."""
    configurations, groups, profile = households.configurations, households.groups, hazards.profile
    first, kinds, own = configurations.groups[k], configurations.kinds[k], groups.type[g]
    t, escaped, by_pressure = g - first, groups.escaped[g], room.by_pressure
    by_outside = -weight * escaped + (by_pressure.outside[t] if t < kinds else 0.0)
    slopes.community[own] += by_outside * hazards.community[own]
    if configurations.sources[k] == 0 or (t >= kinds and escaped == 0):
        return 0.0
    reception, total = room.pressures.reception[g], 0.0
    for u in range(configurations.sources[k]):
        source, slope = groups.type[first + u], groups.index_cases[first + u] * by_outside
        if u < kinds:
            slope += escaped * by_pressure.resisted[u]
            slope += by_pressure.between[u, t] if t < kinds else 0.0
        hazard = (
            reception * hazards.infectivity[source] * group_weight(first + u, g, groups, hazards)
        )
        slopes.infectivity[source] += slope * hazard
        add_to_pair(slope * hazard, hazards.mixing, profile[source], profile[own], slopes)
        total += slope * hazard
    slopes.household[own] += total
    by_pressure.divided[groups.circle[g]] += total  # in its logarithm
    return total


@step
def _add_configurations(
    households: Households,
    hazards: Hazards,
    weights: Reals,
    room: _Room,
    slopes: Slopes,
    by_rate: Reals,
    log_p: Reals,
) -> None:
    """Those that share a recursion pool their slopes in it, and the last one reverses it."""
    configurations, work, by_pressure = households.configurations, room.recursion, room.by_pressure
    diluting = len(slopes.dilution) > 0
    for k in range(len(log_p)):
        home = home_at(k, households, hazards, room.pressures)
        log_p[k] = -home.resisted
        for t in range(home.kinds):
            by_pressure.outside[t] = by_pressure.resisted[t] = 0.0
            for u in range(home.kinds):
                by_pressure.between[u, t] = 0.0
        if home.kinds:
            last = is_last(k, households, diluting)
            if configurations.fresh[k] or diluting:
                recur(home, households, not last, work)
            log_p[k] = sum_over_unknown(home, households, work, room.hidden)
            _add_outcomes(home, log_p[k], weights[k], households, room)
            if last:
                reverse(home.kinds, households.choose, work, room.reversal, by_pressure)
        total = 0.0
        for g in range(configurations.groups[k], configurations.groups[k + 1]):
            total += _add_group(g, k, weights[k], households, hazards, room, slopes)
        by_rate[configurations.level[k]] += total
    for k in range(len(log_p) if diluting else 0):
        for g in range(configurations.groups[k], configurations.groups[k + 1]):
            if by_pressure.divided[g]:
                _add_dilution(g, k, by_pressure.divided[g], households, hazards, slopes)


@routine
def _weights(households: Households, hazards: Hazards) -> Reals:
    """The number of households in each configuration, or the number expected given the outcomes."""
    mixtures, weights = households.mixtures, np.zeros(len(households.configurations.level))
    if len(mixtures.configuration) == len(mixtures.cell):  # no covariate is missing
        for h in range(len(mixtures.cell)):
            weights[mixtures.configuration[h]] += mixtures.repeats[h]
        return weights
    log_p = log_chances(households, hazards)
    for h in range(len(mixtures.cell)):
        whole = log_mixture(h, mixtures, log_p)
        for v in range(mixtures.variants[h], mixtures.variants[h + 1]):
            k = mixtures.configuration[v]
            weights[k] += mixtures.repeats[h] * math.exp(mixtures.log_share[v] + log_p[k] - whole)
    return weights


@routine
def add_slopes(households: Households, hazards: Hazards, slopes: Slopes, by_rate: Reals) -> Reals:
    """Add to `slopes` and to each level's, and return each configuration's log probability."""
    kinds, work = households.most_kinds, recursion_for(households)
    hidden = np.empty(kinds, dtype=np.int64)
    room = _Room(
        new_pressures(households), work, hidden, new_pressures(households), reversal_of(work)
    )
    weights = _weights(households, hazards)
    log_p = np.empty(len(weights))
    _add_configurations(households, hazards, weights, room, slopes, by_rate, log_p)
    return log_p
