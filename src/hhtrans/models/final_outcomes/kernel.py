"""The likelihood of final outcomes.

The probability that exactly the set B of a household is infected is

    A(B) × P(everyone else escapes the community, the index cases and B),

with A from `recursion`. Unknown outcomes are summed over, and so are the ways of filling in
missing covariates.
"""

import math

import numpy as np

from ...inference.compiling import routine, step
from ...inference.records import Ints, Reals
from .pressures import Home, Pressures, home_at, new_pressures
from .record import Groups, Hazards, Households, Mixtures
from .recursion import Recursion, all_infected, recursion_for


@step
def _set_chances(home: Home, groups: Groups, work: Recursion) -> None:
    """Give the recursion the people who may be infected, and each one's chances of it."""
    first, pressures = home.first_group, home.pressures
    for t in range(home.kinds):
        work.sizes[t] = groups.infected[first + t] + groups.unknown[first + t]
    for t in range(home.kinds):
        most = pressures.outside[t]
        work.chance[0, t] = -math.expm1(-most)
        for u in range(home.kinds):
            others = work.sizes[u] - (u == t)  # nobody infects themselves
            work.pair[u, t] = -math.expm1(-pressures.between[u, t]) if others else 0.0
            most += others * pressures.between[u, t]
        work.scale[t] = min(max(most, 1e-300), 1.0)
        work.log_scale[t] = math.log(work.scale[t])


@step
def is_last(k: int, households: Households, diluting: bool) -> bool:
    """Whether no later configuration shares the recursion of this one."""
    fresh = households.configurations.fresh
    return diluting or k + 1 == len(fresh) or fresh[k + 1] != 0


@step
def recur(home: Home, households: Households, shared: bool, work: Recursion) -> None:
    """Run the recursion. Only the whole set matters, if it is not `shared` and all is known."""
    groups, unknown = households.groups, 0
    for t in range(home.kinds):
        unknown += groups.unknown[home.first_group + t]
    _set_chances(home, groups, work)
    all_infected(home.kinds, households.choose, work, shared or unknown > 0)


@step
def outcome(
    home: Home, households: Households, work: Recursion, hidden: Ints
) -> tuple[float, float]:
    """The probability that, of each kind, the known cases and `hidden` more are infected.

    It is given as a factor and an exponent, either of which a float can hold.
    """
    groups, first, pressures = households.groups, home.first_group, home.pressures
    number, ways, exponent = 0, 1.0, -home.resisted
    for t in range(home.kinds):
        ill, well = groups.infected[first + t] + hidden[t], groups.unknown[first + t] - hidden[t]
        number += ill * work.stride[t]
        ways *= households.choose[groups.unknown[first + t], hidden[t]]
        exponent += ill * (work.log_scale[t] - pressures.resisted[t])
        if well:
            exponent -= well * pressures.outside[t]
            for u in range(home.kinds):
                cases = groups.infected[first + u] + hidden[u]
                exponent -= well * cases * pressures.between[u, t]
    return ways * work.alone[number], exponent


@step
def next_hidden(home: Home, groups: Groups, hidden: Ints) -> bool:
    """Count on, as an odometer would. After the last, all are zero again and this is False."""
    for t in range(home.kinds):
        if hidden[t] < groups.unknown[home.first_group + t]:
            hidden[t] += 1
            return True
        hidden[t] = 0
    return False


@step
def sum_over_unknown(home: Home, households: Households, work: Recursion, hidden: Ints) -> float:
    """The log of `outcome` summed over the number infected among the unknown of each kind."""
    top, total = -np.inf, 0.0  # the sum so far is total × exp(top)
    for t in range(home.kinds):
        hidden[t] = 0
    while True:
        factor, exponent = outcome(home, households, work, hidden)
        if factor > 0 and exponent > top:
            total = factor + (total * math.exp(top - exponent) if total else 0.0)
            top = exponent
        elif factor > 0:
            total += factor * math.exp(exponent - top)
        if not next_hidden(home, households.groups, hidden):
            return top + math.log(total) if total > 0 else -np.inf


@step
def _fill_configurations(
    households: Households,
    hazards: Hazards,
    pressures: Pressures,
    work: Recursion,
    hidden: Ints,
    log_p: Reals,
) -> None:
    """Work out the log probability of each configuration that has a household."""
    mixtures, stale = households.mixtures, True
    for h in range(len(mixtures.cell)):
        for v in range(
            mixtures.variants[h], mixtures.variants[h + 1] if mixtures.repeats[h] else 0
        ):
            log_p[mixtures.configuration[v]] = 1.0  # as a mark
    for k in range(len(log_p)):
        last = is_last(k, households, hazards.mixing.dilution != 0)
        if log_p[k]:
            home = home_at(k, households, hazards, pressures)
            if home.kinds and stale:
                recur(home, households, not last, work)
                stale = False
            log_p[k] = (
                sum_over_unknown(home, households, work, hidden) if home.kinds else -home.resisted
            )
        stale |= last


@routine
def log_chances(households: Households, hazards: Hazards) -> Reals:
    """The log probability of each configuration, or zero for one that no household has."""
    kinds, log_p = households.most_kinds, np.zeros(len(households.configurations.level))
    work, hidden = recursion_for(households), np.empty(kinds, dtype=np.int64)
    _fill_configurations(households, hazards, new_pressures(households), work, hidden, log_p)
    return log_p


@step
def log_mixture(h: int, mixtures: Mixtures, log_p: Reals) -> float:
    """From each configuration's log probability to one household's."""
    first = mixtures.variants[h]
    total = mixtures.log_share[first] + log_p[mixtures.configuration[first]]
    for v in range(first + 1, mixtures.variants[h + 1]):
        total = np.logaddexp(total, mixtures.log_share[v] + log_p[mixtures.configuration[v]])
    return total if total > -1e200 else -np.inf


@step
def add_mixtures(mixtures: Mixtures, log_p: Reals, out: Reals) -> None:
    """Add each household's log probability to its cell."""
    for h in range(len(mixtures.cell)):
        if mixtures.repeats[h]:
            out[mixtures.cell[h]] += mixtures.repeats[h] * log_mixture(h, mixtures, log_p)
