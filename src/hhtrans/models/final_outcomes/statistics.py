"""From a roster to the kernel's record, with like households counted together."""

import functools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from ...arrays import distinct
from ...errors import StudyError
from ...study.line_list import LineList
from .households import Household, households_of, settled
from .record import Configurations, Groups, Households, Mixtures
from .roster import ESCAPED, INDEX, INFECTED, UNKNOWN, UNREACHED_INDEX, Roster

_MOST_DISTINCT = 12
_MOST_STEPS = 4**_MOST_DISTINCT


class Row(NamedTuple):
    """A household, the cell that its term goes to, and the number that are like it."""

    household: Household
    cell: int = 0
    repeats: float = 1.0


class _Group(NamedTuple):
    """One element of `record.Groups`."""

    type: int
    people: int
    escaped: int
    infected: int
    unknown: int
    index_cases: int

    @property
    def candidates(self) -> int:
        """The people who may have been infected during the study."""
        return self.infected + self.unknown


class _Problem(NamedTuple):
    """All that the recursion depends on. The people are pairs of a type and a count."""

    level: int
    candidates: tuple[tuple[int, int], ...]
    index_cases: tuple[tuple[int, int], ...]


class _Configuration(NamedTuple):
    """A household with its types settled. Sorting puts those with one problem side by side."""

    problem: _Problem
    groups: tuple[_Group, ...]


def study_rows(roster: Roster, study: LineList, cell: np.ndarray, advice: str) -> list[Row]:
    """A study's distinct households. One that is too large is refused, with the `advice`."""
    cell = cell[roster.order[roster.bounds[:-1]]]
    homes, repeats = _examples(roster, cell)
    counts: Counter[tuple[Household, int]] = Counter()
    for home, household, number in zip(homes, households_of(roster, homes), repeats, strict=True):
        counts[household, int(cell[home])] += int(number)
        try:
            _variants(household)
        except StudyError as error:
            label = study.household_labels[home]
            raise StudyError(f"Household {label} is too large: {error} {advice}") from None
    return [Row(*key, number) for key, number in sorted(counts.items())]


def tabulate(rows: Sequence[Row]) -> Households:
    """The kernel's record. Its mixtures are in the order of the rows."""
    mixtures = [_variants(row.household) for row in rows]
    ordered = sorted({configuration for mixture in mixtures for configuration in mixture})
    number = {configuration: k for k, configuration in enumerate(ordered)}
    problems = [configuration.problem for configuration in ordered]
    groups = [group for configuration in ordered for group in configuration.groups]
    sizes = [[count for _, count in problem.candidates] for problem in set(problems)]
    counts = np.arange(max(max(each, default=1) for each in sizes) + 1)
    return Households(
        mixtures=Mixtures(
            cell=np.array([row.cell for row in rows]),
            repeats=np.array([row.repeats for row in rows]),
            variants=np.cumsum([0, *map(len, mixtures)]),
            configuration=np.array([number[each] for mixture in mixtures for each in mixture]),
            log_share=np.log([share for mixture in mixtures for share in mixture.values()]),
        ),
        configurations=Configurations(
            level=np.array([problem.level for problem in problems]),
            groups=np.cumsum([0, *(len(configuration.groups) for configuration in ordered)]),
            kinds=np.array([len(problem.candidates) for problem in problems]),
            sources=np.array([len(dict(x.candidates + x.index_cases)) for x in problems]),
            fresh=np.array([k == 0 or x != problems[k - 1] for k, x in enumerate(problems)]),
        ),
        groups=Groups(
            type=np.array([group.type for group in groups]),
            people=np.array([group.people for group in groups]),
            escaped=np.array([group.escaped for group in groups]),
            infected=np.array([group.infected for group in groups]),
            unknown=np.array([group.unknown for group in groups]),
            index_cases=np.array([group.index_cases for group in groups]),
            circle=_circles(ordered),
        ),
        choose=comb(counts[:, None], counts),
        most_kinds=max(1, *map(len, sizes)),
        most_sets=max(math.prod(n + 1 for n in each) for each in sizes),
        most_pairs_of_sets=max(math.prod(math.comb(n + 2, 2) for n in each) for each in sizes),
    )


def recursion_cost(households: Households) -> int:
    """A bound on the steps of arithmetic that one evaluation spends in the recursion."""
    configurations = len(households.configurations.level)
    return configurations * households.most_pairs_of_sets * households.most_kinds


def _circles(configurations: list[_Configuration]) -> np.ndarray:
    """For each group, the first with the same type in a household of the same types."""
    first: dict[tuple[int, frozenset[tuple[int, int]]], int] = {}
    circles: list[int] = []
    for _, groups in configurations:
        everyone = frozenset([(group.type, group.people) for group in groups])
        for group in groups:
            circles.append(first.setdefault((group.type, everyone), len(circles)))
    return np.array(circles)


def _examples(roster: Roster, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of plainly like households in a cell, and the size of that set.

    A table of counts can hold millions of households, too many to make an object for each.
    """
    code = 4 * roster.types[roster.options[:-1]] + roster.status
    unsure = np.flatnonzero(np.diff(roster.options) > 1)
    code[unsure] = -1 - unsure  # like nobody else
    sizes, examples, counts = np.diff(roster.bounds), [], []
    for size in np.unique(sizes):
        homes = np.flatnonzero(sizes == size)
        members = np.sort(code[roster.bounds[homes, None] + np.arange(size)], axis=1)
        _, kind = distinct(np.column_stack([roster.level[homes], cell[homes], members]))
        _, first, count = np.unique(kind, return_index=True, return_counts=True)
        examples.append(homes[first])
        counts.append(count)
    return np.concatenate(examples), np.concatenate(counts)


@functools.lru_cache(maxsize=20_000)
def _variants(household: Household) -> dict[_Configuration, float]:
    """The configurations that a household may have, with their probabilities."""
    members = household.members
    if all(member.status in (UNKNOWN, INDEX) for member in members):
        members = ()  # nothing was observed, which is certain
    variants, total_steps = {}, 0
    for way, share in settled(members).items():
        configuration = _configuration(household.level, Counter(way))
        sizes = [count for _, count in configuration.problem.candidates]
        steps = math.prod(math.comb(n + 3, 3) for n in sizes)
        total_steps += steps
        if steps > _MOST_STEPS or total_steps > 100 * _MOST_STEPS:
            raise StudyError(
                f"it has {sum(sizes)} members infected or unknown, in {len(sizes)} patterns of "
                f"covariates, which is too many for the exact sum. The limit is {_MOST_DISTINCT} "
                "such members if all differ, 54 in two equal groups or 463 in one; fewer if many "
                "of their covariates are missing."
            )
        variants[configuration] = share
    return variants


def _configuration(level: int, people: Counter[tuple[int, int]]) -> _Configuration:
    """From the number of people of each type and status."""
    groups = [
        _Group(
            type=t,
            people=sum(people[t, status] for status in range(UNREACHED_INDEX + 1)),
            escaped=people[t, ESCAPED] + people[t, UNREACHED_INDEX],
            infected=people[t, INFECTED],
            unknown=people[t, UNKNOWN],
            index_cases=people[t, INDEX] + people[t, UNREACHED_INDEX],
        )
        for t in sorted({t for t, _ in people})
    ]
    problem = _Problem(
        level,
        candidates=tuple((g.type, g.candidates) for g in groups if g.candidates),
        index_cases=tuple((g.type, g.index_cases) for g in groups if g.index_cases),
    )
    groups.sort(key=lambda g: (g.candidates == 0, g.candidates + g.index_cases == 0))
    return _Configuration(problem, tuple(groups))
