"""The hazards between the groups of one household: λ f s m / (Σ m)^δ, and the community's."""

from typing import NamedTuple

import numpy as np

from ...inference.compiling import routine, step
from ...inference.records import Reals, RealTable
from ...regression.rates import diluted, has_terms, pair_weight
from .record import Groups, Hazards, Households


class Pressures(NamedTuple):
    """The hazards within one configuration, by kind and by group."""

    outside: Reals  # on one person, from the community and the index cases
    between: RealTable  # [u, t]: on one person of kind t, from one case of kind u
    resisted: Reals  # on all who are known to have escaped, from one case
    reception: Reals  # by group: λ s / (Σ m)^δ
    divided: Reals  # by circle: 1 / (Σ m)^δ, or zero until that is needed


class Home(NamedTuple):
    """One configuration at one theta."""

    first_group: int
    kinds: int
    resisted: float  # the hazard from outside on all who are known to have escaped
    pressures: Pressures


@routine
def new_pressures(households: Households) -> Pressures:
    """Room for any of these households."""
    kinds, by_group = households.most_kinds, np.zeros((2, len(households.groups.type)))
    room = np.zeros((kinds + 2, kinds))
    return Pressures(room[0], room[2:], room[1], reception=by_group[0], divided=by_group[1])


@step
def group_weight(source: int, recipient: int, groups: Groups, hazards: Hazards) -> float:
    """m, from a member of one group to a member of another, or to another of the same."""
    if source == recipient and groups.people[source] == 1:
        return 0.0
    profile = hazards.profile
    return pair_weight(
        hazards.mixing, profile[groups.type[source]], profile[groups.type[recipient]]
    )


@step
def housemates_total(g: int, k: int, households: Households, hazards: Hazards) -> float:
    """Σ m over the housemates of a member of group g in configuration k."""
    bounds, groups, total = households.configurations.groups, households.groups, 0.0
    for other in range(bounds[k], bounds[k + 1]):
        total += (groups.people[other] - (other == g)) * group_weight(other, g, groups, hazards)
    return total


@step
def _reception(g: int, k: int, households: Households, hazards: Hazards, kept: Pressures) -> float:
    """λ s / (Σ m)^δ, for such a member."""
    level, kind = households.configurations.level[k], households.groups.type[g]
    kept.reception[g] = hazards.rate[level] * hazards.susceptibility[kind]
    if hazards.mixing.dilution != 0:
        circle = households.groups.circle[g]
        if kept.divided[circle] == 0:
            total = housemates_total(g, k, households, hazards)
            kept.divided[circle] = diluted(hazards.mixing, total)
        kept.reception[g] *= kept.divided[circle]
    return kept.reception[g]


@step
def _expose_group(
    g: int, k: int, households: Households, hazards: Hazards, pressures: Pressures
) -> float:
    """Put the hazards on group g in `pressures`, and return that from outside on one member."""
    configurations, groups = households.configurations, households.groups
    first, kinds = configurations.groups[k], configurations.kinds[k]
    outside, reception = (
        hazards.community[groups.type[g]],
        _reception(g, k, households, hazards, pressures),
    )
    for u in range(configurations.sources[k]):
        infectivity = hazards.infectivity[groups.type[first + u]]
        hazard = reception * infectivity * group_weight(first + u, g, groups, hazards)
        outside += groups.index_cases[first + u] * hazard
        if u < kinds:
            pressures.resisted[u] += groups.escaped[g] * hazard
            if g - first < kinds:
                pressures.between[u, g - first] = hazard
    if g - first < kinds:
        pressures.outside[g - first] = outside
    return outside


@step
def home_at(k: int, households: Households, hazards: Hazards, pressures: Pressures) -> Home:
    """Where m is 1, the groups that infect nobody are taken together, by their total λ s."""
    configurations, groups = households.configurations, households.groups
    first, last = configurations.groups[k], configurations.groups[k + 1]
    kinds, sources = configurations.kinds[k], configurations.sources[k]
    together = last if sources and has_terms(hazards.mixing) else first + sources
    resisted = reception = 0.0
    for g in range(together, last):
        resisted += groups.escaped[g] * hazards.community[groups.type[g]]
        if sources:
            reception += groups.escaped[g] * _reception(g, k, households, hazards, pressures)
    for u in range(sources):
        hazard = reception * hazards.infectivity[groups.type[first + u]]
        resisted += groups.index_cases[first + u] * hazard
        if u < kinds:
            pressures.resisted[u] = hazard
    for g in range(first, together):
        if g - first < kinds or groups.escaped[g]:
            resisted += groups.escaped[g] * _expose_group(g, k, households, hazards, pressures)
    return Home(first, kinds, resisted, pressures)
