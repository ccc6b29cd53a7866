"""Households as values that can be compared and counted."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import spread
from ...errors import StudyError
from .roster import ESCAPED, INFECTED, Roster

_MOST_VARIANTS = 20_000


class Member(NamedTuple):
    """A status, and the types that the person may be, each with its probability."""

    status: int
    options: tuple[tuple[int, float], ...]

    @property
    def type(self) -> int:
        """That of a person who can have only one."""
        [(only, _)] = self.options
        return only


class Household(NamedTuple):
    """The level of a household's rate, and its members."""

    level: int
    members: tuple[Member, ...]


def alike(status: int, kind: int, count: int = 1) -> list[Member]:
    """Members whose type is known."""
    return [Member(status, ((kind, 1.0),))] * count


def with_cases(sizes: dict[int, int], cases: Sequence[int]) -> list[Member]:
    """Groups of these sizes by type, in which these numbers were infected and the rest escaped."""
    members = []
    for (kind, size), infected in zip(sizes.items(), cases, strict=True):
        members += alike(INFECTED, kind, infected) + alike(ESCAPED, kind, size - infected)
    return members


def members_of(roster: Roster, people: np.ndarray | None = None) -> list[Member]:
    """Everyone, or just these people."""
    people = np.arange(len(roster.status)) if people is None else people
    counts = roster.options[people + 1] - roster.options[people]
    owner, place = spread(counts)
    rows = roster.options[people][owner] + place
    options = list(zip(roster.types[rows].tolist(), roster.shares[rows].tolist(), strict=True))
    by_person = (tuple(options[first:last]) for first, last in _spans(counts))
    return list(map(Member, roster.status[people].tolist(), by_person))


def households_of(roster: Roster, homes: np.ndarray | None = None) -> list[Household]:
    """Every household, or those with these numbers. Members are sorted."""
    homes = np.arange(len(roster.level)) if homes is None else homes
    sizes = roster.bounds[homes + 1] - roster.bounds[homes]
    owner, place = spread(sizes)
    members = members_of(roster, roster.bounds[homes][owner] + place)
    by_home = (tuple(sorted(members[first:last])) for first, last in _spans(sizes))
    return list(map(Household, roster.level[homes].tolist(), by_home))


def settled(members: Sequence[Member]) -> dict[tuple[tuple[int, int], ...], float]:
    """Each way of settling the members' types, as sorted (type, status) pairs, with its chance."""
    sure = [(member.type, member.status) for member in members if len(member.options) == 1]
    ways = {tuple(sorted(sure)): 1.0}
    for member in members:
        if len(member.options) == 1:
            continue
        grown: dict[tuple[tuple[int, int], ...], float] = defaultdict(float)
        for way, share in ways.items():
            for kind, chance in member.options:
                grown[tuple(sorted([*way, (kind, member.status)]))] += share * chance
        ways = grown
        if len(ways) > _MOST_VARIANTS:
            raise StudyError(
                f"its missing covariates can be filled in over {_MOST_VARIANTS:,} ways."
            )
    return ways


def _spans(counts: np.ndarray) -> Iterator[tuple[int, int]]:
    return pairwise([0, *np.cumsum(counts).tolist()])
