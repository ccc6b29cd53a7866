"""Final outcomes run forwards: a random digraph for each household."""

from typing import NamedTuple

import numpy as np

from ...inference.compiling import jit, step
from ...inference.records import Ints, Reals
from ...regression.rates import diluted, pair_weight
from .record import Hazards
from .roster import INDEX, Roster, draw_type

# The source of an infection, by Tsang's four rules.
NONE, COMMUNITY, HOUSEHOLD, INCONCLUSIVE, GIVEN = range(5)
SOURCE_NAMES = np.array([None, "community", "household", "inconclusive", "index"], dtype=object)


def simulate_study(roster: Roster, hazards: Hazards, rng: np.random.Generator) -> np.ndarray:
    """Each person's source, in the study's own order."""
    return simulate_homes(np.arange(len(roster.level)), roster, hazards, rng)[roster.position]


class _Home(NamedTuple):
    """The household in hand. Its members are numbered from 0."""

    types: Ints
    sources: np.ndarray
    cases: Ints  # a list, in the order in which they are reached
    dilution: Reals  # each one's 1 / (Σ m)^δ


@step
def _introduce(
    first: int, roster: Roster, hazards: Hazards, home: _Home, rng: np.random.Generator
) -> int:
    """Draw each member's type and edge from the community, and count the cases so far."""
    count = 0
    for i in range(len(home.sources)):
        home.types[i] = draw_type(roster, first + i, rng)
        given = roster.status[first + i] == INDEX
        if given or rng.standard_exponential() < hazards.community[home.types[i]]:
            home.sources[i] = GIVEN if given else COMMUNITY
            home.cases[count] = i
            count += 1
    return count


@step
def _dilute(hazards: Hazards, home: _Home) -> None:
    """Fill in ``home.dilution``, once the types are drawn."""
    profile, types, size = hazards.profile, home.types, len(home.sources)
    for j in range(size):
        total = 0.0
        for k in range(size if hazards.mixing.dilution != 0 else 0):
            if k != j:
                total += pair_weight(hazards.mixing, profile[types[k]], profile[types[j]])
        home.dilution[j] = diluted(hazards.mixing, total)


@step
def _transmit(
    introductions: int, rate: float, hazards: Hazards, home: _Home, rng: np.random.Generator
) -> None:
    """Draw the edges out of each case, and out of everyone whom those reach."""
    (types, sources, cases, dilution), profile = home, hazards.profile
    done, count = 0, introductions
    while done < count:
        i = cases[done]
        done += 1
        for j in range(len(sources)):
            hazard = rate * hazards.infectivity[types[i]] * hazards.susceptibility[types[j]]
            hazard *= (
                pair_weight(hazards.mixing, profile[types[i]], profile[types[j]]) * dilution[j]
            )
            if j != i and rng.standard_exponential() < hazard:
                if sources[j] == NONE:
                    sources[j] = HOUSEHOLD
                    cases[count] = j
                    count += 1
                elif sources[j] == COMMUNITY and introductions > 1:
                    sources[j] = INCONCLUSIVE


@step
def _simulate_each(
    homes: Ints, roster: Roster, hazards: Hazards, room: _Home, rng: np.random.Generator
) -> None:
    """`room` has sources for all the homes, and the rest for any one."""
    at = 0
    for h in homes:
        first, size = roster.bounds[h], roster.bounds[h + 1] - roster.bounds[h]
        home = _Home(room.types, room.sources[at : at + size], room.cases, room.dilution)
        introductions = _introduce(first, roster, hazards, home, rng)
        if introductions:
            _dilute(hazards, home)
            _transmit(introductions, hazards.rate[roster.level[h]], hazards, home, rng)
        at += size


@jit
def simulate_homes(
    homes: Ints, roster: Roster, hazards: Hazards, rng: np.random.Generator
) -> np.ndarray:
    """The sources of these households' members, one household after another."""
    total = largest = 0
    for h in homes:
        size = roster.bounds[h + 1] - roster.bounds[h]
        total, largest = total + size, max(largest, size)
    room = _Home(
        types=np.empty(largest, dtype=np.int64),
        sources=np.zeros(total, dtype=np.int8),
        cases=np.empty(largest, dtype=np.int64),
        dilution=np.empty(largest),
    )
    _simulate_each(homes, roster, hazards, room, rng)
    return room.sources
