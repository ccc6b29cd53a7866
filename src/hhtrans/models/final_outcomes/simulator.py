"""Final outcomes run forwards: a random digraph for each household."""

import numpy as np

from ...inference.compiling import jit, step
from ...inference.records import Ints
from .kernel import Hazards
from .roster import INDEX, Roster, draw_type

# The source of an infection, by Tsang's four rules.
NONE, COMMUNITY, HOUSEHOLD, INCONCLUSIVE, GIVEN = range(5)
SOURCE_NAMES = np.array([None, "community", "household", "inconclusive", "index"], dtype=object)


def simulate_study(roster: Roster, hazards: Hazards, rng: np.random.Generator) -> np.ndarray:
    """Each person's source, in the study's own order."""
    return simulate_homes(np.arange(len(roster.level)), roster, hazards, rng)[roster.position]


@step
def _introduce(
    first: int,
    roster: Roster,
    hazards: Hazards,
    rng: np.random.Generator,
    types: Ints,
    cases: Ints,
    sources: np.ndarray,
) -> int:
    """Draw each member's type and edge from the community. Lists and counts the `cases` so far."""
    count = 0
    for i in range(len(sources)):
        types[i] = draw_type(roster, first + i, rng)
        given = roster.status[first + i] == INDEX
        if given or rng.standard_exponential() < hazards.community[types[i]]:
            sources[i] = GIVEN if given else COMMUNITY
            cases[count] = i
            count += 1
    return count


@step
def _transmit(
    introductions: int,
    rate: float,
    hazards: Hazards,
    rng: np.random.Generator,
    types: Ints,
    cases: Ints,
    sources: np.ndarray,
) -> None:
    """Draw the edges out of each case, and out of everyone whom those reach."""
    done, count = 0, introductions
    while done < count:
        i = cases[done]
        done += 1
        for j in range(len(sources)):
            hazard = rate * hazards.infectivity[types[i]] * hazards.susceptibility[types[j]]
            if j != i and rng.standard_exponential() < hazard:
                if sources[j] == NONE:
                    sources[j] = HOUSEHOLD
                    cases[count] = j
                    count += 1
                elif sources[j] == COMMUNITY and introductions > 1:
                    sources[j] = INCONCLUSIVE


@step
def _simulate_each(
    homes: Ints,
    roster: Roster,
    hazards: Hazards,
    rng: np.random.Generator,
    types: Ints,
    cases: Ints,
    sources: np.ndarray,
) -> None:
    at = 0
    for h in homes:
        first, size = roster.bounds[h], roster.bounds[h + 1] - roster.bounds[h]
        own, rate = sources[at : at + size], hazards.rate[roster.level[h]]
        introductions = _introduce(first, roster, hazards, rng, types, cases, own)
        _transmit(introductions, rate, hazards, rng, types, cases, own)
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
    sources = np.zeros(total, dtype=np.int8)
    types, cases = np.empty(largest, dtype=np.int64), np.empty(largest, dtype=np.int64)
    _simulate_each(homes, roster, hazards, rng, types, cases, sources)
    return sources
