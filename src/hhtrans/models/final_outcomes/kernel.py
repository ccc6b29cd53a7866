"""The likelihood of final outcomes.

The probability that exactly the set B of a household is infected is

    A(B) × P(everyone else escapes the community, the index cases and B),

with A from `recursion`. Unknown outcomes are summed over, and so are the ways of filling in
missing covariates.
"""

import math
from typing import NamedTuple

import numpy as np

from ...inference.compiling import jit, step
from ...inference.records import Ints, Reals, RealTable
from .recursion import Recursion, all_infected, new_recursion


class Hazards(NamedTuple):
    """c, s and f by type, and the household rate by level."""

    community: Reals
    susceptibility: Reals
    infectivity: Reals
    rate: Reals


class Groups(NamedTuple):
    """The people of one type in one configuration, counted by status."""

    type: Ints
    escaped: Ints
    infected: Ints
    unknown: Ints
    index_cases: Ints


class Configurations(NamedTuple):
    """Households in which everyone's type is settled.

    Configuration k is the groups from ``groups[k]`` to ``groups[k + 1]``. The first `kinds` of
    them have someone infected or unknown. Unless it is `fresh`, it has the last one's A.
    """

    level: Ints
    groups: Ints
    kinds: Ints
    fresh: Ints


class Mixtures(NamedTuple):
    """Each distinct household, with its cell and the number that are like it.

    Household h is one of the configurations listed from ``variants[h]`` to ``variants[h + 1]``.
    """

    cell: Ints
    repeats: Reals
    variants: Ints
    configuration: Ints
    log_share: Reals


class Households(NamedTuple):
    """All that the likelihood needs to know of a study. The numbers size the recursion."""

    mixtures: Mixtures
    configurations: Configurations
    groups: Groups
    choose: RealTable
    most_kinds: int
    most_sets: int
    most_pairs_of_sets: int


class _Home(NamedTuple):
    """One configuration at one theta."""

    first_group: int
    kinds: int
    rate: float
    index_infectivity: float  # Σ f over the index cases
    escaped_community: float  # Σ c over those known to have escaped
    escaped_susceptibility: float  # Σ s over the same people


@step
def _home(k: int, households: Households, hazards: Hazards) -> _Home:
    configurations, groups = households.configurations, households.groups
    infectivity = community = susceptibility = 0.0
    for g in range(configurations.groups[k], configurations.groups[k + 1]):
        t = groups.type[g]
        infectivity += groups.index_cases[g] * hazards.infectivity[t]
        community += groups.escaped[g] * hazards.community[t]
        susceptibility += groups.escaped[g] * hazards.susceptibility[t]
    return _Home(
        first_group=configurations.groups[k],
        kinds=configurations.kinds[k],
        rate=hazards.rate[configurations.level[k]],
        index_infectivity=infectivity,
        escaped_community=community,
        escaped_susceptibility=susceptibility,
    )


@step
def _set_chances(home: _Home, groups: Groups, hazards: Hazards, work: Recursion) -> None:
    """Give the recursion the people who may be infected, and each one's chances of it."""
    first, most_force = home.first_group, home.index_infectivity
    for t in range(home.kinds):
        work.sizes[t] = groups.infected[first + t] + groups.unknown[first + t]
        most_force += work.sizes[t] * hazards.infectivity[groups.type[first + t]]
    for t in range(home.kinds):
        community = hazards.community[groups.type[first + t]]
        rate = hazards.susceptibility[groups.type[first + t]] * home.rate
        work.chance[0, t] = -math.expm1(-community - rate * home.index_infectivity)
        work.scale[t] = min(max(community + rate * most_force, 1e-300), 1.0)
        work.log_scale[t] = math.log(work.scale[t])
        for u in range(home.kinds):
            if u == t and work.sizes[t] == 1:  # nobody infects themselves
                work.pair[u, t] = 0.0
            else:
                work.pair[u, t] = -math.expm1(-(rate * hazards.infectivity[groups.type[first + u]]))


@step
def _outcome(
    home: _Home, households: Households, hazards: Hazards, work: Recursion, hidden: Ints
) -> tuple[float, float]:
    """The probability that, of each kind, the known cases and `hidden` more are infected.

    It is given as a factor and an exponent, either of which a float can hold.
    """
    groups, number, ways = households.groups, 0, 1.0
    exponent = -home.escaped_community
    force, exposed = home.index_infectivity, home.escaped_susceptibility
    for t in range(home.kinds):
        g = home.first_group + t
        ill, well = groups.infected[g] + hidden[t], groups.unknown[g] - hidden[t]
        number += ill * work.stride[t]
        ways *= households.choose[groups.unknown[g], hidden[t]]
        exponent += ill * work.log_scale[t] - well * hazards.community[groups.type[g]]
        force += ill * hazards.infectivity[groups.type[g]]
        exposed += well * hazards.susceptibility[groups.type[g]]
    return ways * work.alone[number], exponent - exposed * home.rate * force


@step
def _sum_over_unknown(
    home: _Home, households: Households, hazards: Hazards, work: Recursion, hidden: Ints
) -> float:
    """The log of `_outcome` summed over the number infected among the unknown of each kind."""
    top, total = -np.inf, 0.0  # the sum so far is total × exp(top)
    for t in range(home.kinds):
        hidden[t] = 0
    while True:
        factor, exponent = _outcome(home, households, hazards, work, hidden)
        if factor > 0 and exponent > top:
            total = factor + (total * math.exp(top - exponent) if total else 0.0)
            top = exponent
        elif factor > 0:
            total += factor * math.exp(exponent - top)
        t = 0
        while t < home.kinds and hidden[t] == households.groups.unknown[home.first_group + t]:
            hidden[t] = 0
            t += 1
        if t == home.kinds:
            return top + math.log(total) if total > 0 else -np.inf
        hidden[t] += 1


@step
def _add_mixtures(mixtures: Mixtures, log_p: Reals, out: Reals) -> None:
    """From each configuration's log probability to each household's."""
    for h in range(len(mixtures.cell)):
        if not mixtures.repeats[h]:
            continue
        first = mixtures.variants[h]
        total = mixtures.log_share[first] + log_p[mixtures.configuration[first]]
        for v in range(first + 1, mixtures.variants[h + 1]):
            total = np.logaddexp(total, mixtures.log_share[v] + log_p[mixtures.configuration[v]])
        out[mixtures.cell[h]] += mixtures.repeats[h] * total if total > -1e200 else -np.inf


@jit
def add_households(households: Households, hazards: Hazards, out: Reals) -> None:
    """Add each household's log probability to its cell."""
    kinds, choose = households.most_kinds, households.choose
    work = new_recursion(
        kinds, len(choose) - 1, households.most_sets, households.most_pairs_of_sets
    )
    hidden = np.empty(kinds, dtype=np.int64)
    log_p = np.empty(len(households.configurations.level))
    for k in range(len(log_p)):
        home = _home(k, households, hazards)
        if home.kinds == 0:
            from_index_cases = home.escaped_susceptibility * home.rate * home.index_infectivity
            log_p[k] = -home.escaped_community - from_index_cases
            continue
        if households.configurations.fresh[k]:
            _set_chances(home, households.groups, hazards, work)
            all_infected(home.kinds, choose, work)
        log_p[k] = _sum_over_unknown(home, households, hazards, work, hidden)
    _add_mixtures(households.mixtures, log_p, out)
