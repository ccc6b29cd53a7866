"""What the unknowns probably were: averages over completions, and over rows of theta.

A household's completions are all visited if they are few enough. Otherwise they are drawn, and at
each draw every member's own possibilities are visited with the others held.
"""

import math
from typing import NamedTuple

import numpy as np

from ....arrays import running_totals
from ....inference.compiling import jit, step
from ....inference.progress import counted
from ....inference.records import Ints, Reals
from ....study import limits
from ....study.timeline import NEVER
from ..kernel import Statistics
from .completion import (
    Incomplete,
    Scene,
    chance_of,
    dilution_for,
    list_sources,
    log_of,
    own_chance,
    row_chance,
    rows_of,
    scene_at,
)
from .households import IncompleteHouseholds
from .kernel import move_on, rewind, sum_over
from .sampler import redraw

DRAWS = 500  # of theta
_MOST_VISITS = 1e6  # to one household's completions, over all the rows of theta
_SWEEPS = 20  # between one draw of a completion and the next


class Averages(NamedTuple):
    """Probabilities, for each of `IncompleteHouseholds.members`.

    Those of member j's possible days of onset begin at ``by_day[first[j]]``. `at_home` is that of
    being infected by a housemate.
    """

    first: Ints
    by_day: Reals
    at_home: Reals


def averages(homes: IncompleteHouseholds, complete: Statistics, thetas: np.ndarray) -> Averages:
    """Draws come from a fixed seed, so the same rows of theta always give the same answer."""
    distinct, counts = np.unique(thetas, axis=0, return_counts=True)
    summed = homes.completions <= min(limits.COMPLETIONS, _MOST_VISITS / len(distinct))
    data = homes.record(complete, summed, distinct[0])
    people, rng = data.households.people, np.random.default_rng(0)
    first = running_totals(people.latest - people.earliest + 1)
    found = Averages(first, np.zeros(first[-1]), np.zeros(len(people.start)))
    with counted(zip(distinct, counts, strict=True), "Averaging", len(distinct)) as each:
        for theta, count in each:
            _add(theta, data, True, count / len(thetas), found)
            for _ in range(0 if summed.all() else count):
                redraw(theta, data, _SWEEPS, 0.0, rng)
                _add(theta, data, False, 1 / len(thetas), found)
    return found


@step
def _share_at_home(home: int, person: int, cases: int, scene: Scene) -> float:
    """The chance that a housemate infected a case, over the case's rows."""
    whole, total = log_of(own_chance(home, person, cases, scene, 0.0, None)), 0.0
    diluted, (first, stop) = dilution_for(home, person, cases, scene), rows_of(person, scene)
    for row in range(first, stop):
        part, at_home = row_chance(person, row, diluted, cases, scene, 0.0, None)
        total += at_home * math.exp(log_of(part) - whole)
    return total


@step
def _add_members(
    home: int, first: int, last: int, weight: float, scene: Scene, found: Averages
) -> None:
    """Add the probabilities of the members from `first` up to `last`, given the others'."""
    people, completion = scene.households.people, scene.completion
    total, more = sum_over(home, first, last, scene), True
    rewind(first, last, people, completion)
    while more:
        chance = weight * math.exp(log_of(chance_of(home, scene, 0.0, None)) - total)
        cases = list_sources(home, scene)
        for j in range(first, last):
            onset = completion.onset[j]
            if onset < NEVER and chance != 0:
                found.by_day[found.first[j] + onset - people.earliest[j]] += chance
                found.at_home[j] += chance * _share_at_home(home, j, cases, scene)
        more = move_on(first, last, people, completion)


@jit
def _add(theta: Reals, data: Incomplete, summed: bool, weight: float, found: Averages) -> None:
    """Add the households that are `summed`, or else those that are not."""
    households, (onset, kind, _) = data.households, data.households.held
    scene = scene_at(theta, data, households.held, 0.0)
    for home in range(len(households.cell)):
        if (households.summed[home] != 0) != summed:
            continue
        first, last = households.members[home], households.members[home + 1]
        together = last - first if summed else 1
        for j in range(first, last, together):
            held = onset[j], kind[j]
            _add_members(home, j, j + together, weight, scene, found)
            onset[j], kind[j] = held
