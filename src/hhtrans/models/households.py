"""Final outcomes by household, in the form that the final-size kernel reads."""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import comb

from ..errors import StudyError
from ..inference.compiling import Compiled
from ..inference.likelihood import Likelihood
from ..study.study import Study
from . import households_kernel as kernel
from .households_kernel import ESCAPED, INDEX, INFECTED, UNKNOWN
from .tally import distinct, spread

# A member is a status and the types that they may be, each with its probability.
type Member = tuple[int, tuple[tuple[int, float], ...]]
# A household is the level of its transmission rate, and its members in order.
type Household = tuple[int, tuple[Member, ...]]

MOST_DISTINCT = 12
_MOST_STEPS = 4**MOST_DISTINCT
_MOST_VARIANTS = 20_000


@dataclass(frozen=True)
class Roster:
    """A study's people in household order, with the types that each may be.

    Person i's possible types are `types[span[i]:span[i + 1]]`, with those `shares`.
    """

    order: np.ndarray
    bounds: np.ndarray
    status: np.ndarray
    span: np.ndarray
    types: np.ndarray
    shares: np.ndarray
    level: np.ndarray  # of each household

    @classmethod
    def of(
        cls, study: Study, types: np.ndarray, level: np.ndarray | None = None,
        person: np.ndarray | None = None, shares: np.ndarray | None = None,
    ) -> "Roster":  # fmt: skip
        """From a type for each person or, with `person` and `shares`, for each possibility."""
        order, bounds = study._members
        status = np.where(study._index, INDEX, np.nan_to_num(study._infected, nan=UNKNOWN))
        position = np.argsort(order)[np.arange(len(study)) if person is None else person]
        rows = np.argsort(position, kind="stable")
        return cls(
            order,
            bounds,
            status.astype(np.int64)[order],
            np.concatenate([[0], np.cumsum(np.bincount(position))]),
            types[rows].astype(np.int64),
            np.ones(len(rows)) if shares is None else shares[rows],
            np.zeros(len(bounds) - 1, dtype=np.int64) if level is None else level,
        )

    def ordinary(self) -> "Roster":
        """The same people, with no outcome known and no index case."""
        return replace(self, status=np.full(len(self.status), UNKNOWN))

    def members(self, people: np.ndarray | None = None) -> list[Member]:
        """Everyone, or the people at these places in household order."""
        people = np.arange(len(self.status)) if people is None else people
        counts = self.span[people + 1] - self.span[people]
        owner, place = spread(counts)
        rows = self.span[people][owner] + place
        options = list(zip(self.types[rows].tolist(), self.shares[rows].tolist(), strict=True))
        spans = pairwise([0, *np.cumsum(counts).tolist()])
        statuses = zip(self.status[people].tolist(), spans, strict=True)
        return [(status, tuple(options[first:last])) for status, (first, last) in statuses]

    def households(self, homes: np.ndarray | None = None) -> list[Household]:
        """Every household, or those with these numbers."""
        homes = np.arange(len(self.level)) if homes is None else homes
        sizes = self.bounds[homes + 1] - self.bounds[homes]
        owner, place = spread(sizes)
        members = self.members(self.bounds[homes][owner] + place)
        spans = pairwise([0, *np.cumsum(sizes).tolist()])
        levels = zip(self.level[homes].tolist(), spans, strict=True)
        return [(level, tuple(sorted(members[first:last]))) for level, (first, last) in levels]

    def _examples(self, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first of each set of plainly like households in a cell, and the size of that set.

        A table of counts can hold millions of households, too many to make an object for each.
        """
        code = 4 * self.types[self.span[:-1]] + self.status
        unsure = np.flatnonzero(np.diff(self.span) > 1)
        code[unsure] = -1 - unsure  # like nobody else
        sizes, examples, counts = np.diff(self.bounds), [], []
        for size in np.unique(sizes):
            homes = np.flatnonzero(sizes == size)
            members = np.sort(code[self.bounds[homes, None] + np.arange(size)], axis=1)
            _, kind = distinct(np.column_stack([self.level[homes], cell[homes], members]))
            _, first, count = np.unique(kind, return_index=True, return_counts=True)
            examples.append(homes[first])
            counts.append(count)
        return np.concatenate(examples), np.concatenate(counts)

    def likelihood(
        self, function: Compiled, study: Study, cell: np.ndarray, advice: str,
        ints: Sequence[Any] = (), reals: Sequence[Any] = (),
    ) -> Likelihood:  # fmt: skip
        """The study's likelihood, with like households counted together."""
        cell = cell[self.order[self.bounds[:-1]]]
        homes, numbers = self._examples(cell)
        counts: Counter[tuple[Household, int]] = Counter()
        for home, household, number in zip(homes, self.households(homes), numbers, strict=True):
            counts[household, int(cell[home])] += int(number)
            try:
                _variants(household)
            except StudyError as error:
                label = study._household_labels[home]
                raise StudyError(f"Household {label} is too large: {error} {advice}") from None
        return pack(function, [(*key, n) for key, n in sorted(counts.items())], ints, reals)

    def simulate(
        self, hazards: Sequence[np.ndarray], rng: np.random.Generator,
        homes: np.ndarray | None = None,
    ) -> np.ndarray:  # fmt: skip
        """Sources for the members of `homes` in turn, or else for the study in its own order.

        `hazards` are c, s and f by type, and the rates by level.
        """
        c, s, f, rates = (np.ascontiguousarray(each, dtype=float) for each in hazards)
        sources = kernel.simulate(
            np.arange(len(self.level)) if homes is None else homes, self.bounds,
            self.status == INDEX, (self.span, self.types, self.shares), c, s, f, rates[self.level],
            rng,
        )  # fmt: skip
        return sources[self._position] if homes is None else sources

    @functools.cached_property
    def _position(self) -> np.ndarray:
        return np.argsort(self.order)


def targets(study: Study) -> np.ndarray:
    """The people whose risk matters: all but index cases, in households with a known outcome."""
    counted = ~np.isnan(study._infected) & ~study._index
    return ~study._index & (np.bincount(study._household, counted) > 0)[study._household]


def pack(
    function: Compiled, rows: Iterable[tuple[Household, int, float]], ints: Sequence[Any] = (),
    reals: Sequence[Any] = (),
) -> Likelihood:  # fmt: skip
    """A likelihood from rows of a household, its cell and its count, which keep their order.

    A household with missing covariates is a mixture of variants. Each variant is a
    configuration: a level, and a count by status for each type. Configurations with the same
    people infected or unknown are put side by side, as they share the costly part.
    """
    rows = list(rows)
    mixtures = [_variants(household) for household, _, _ in rows]
    ordered = sorted({configuration for mixture in mixtures for configuration, _ in mixture})
    number = {configuration: k for k, configuration in enumerate(ordered)}
    entries: list[tuple[int, ...]] = []
    configurations, last = [], None
    widest = subsets = states = most = 1
    for block, counts in ordered:
        level, candidates, _ = block
        where = [len(entries), len(candidates), len(entries) + len(counts)]
        configurations.append([level, *where, block != last])
        entries += counts
        if block != last and candidates:
            sizes = [n for _, n in candidates]
            widest, most = max(widest, len(sizes)), max(most, *sizes)
            subsets = max(subsets, math.prod(n + 1 for n in sizes))
            states = max(states, math.prod(math.comb(n + 2, 2) for n in sizes))
        last = block
    ends = np.cumsum([len(mixture) for mixture in mixtures]).tolist()
    households = [[*span, row[1]] for span, row in zip(pairwise([0, *ends]), rows, strict=True)]
    variants = [number[configuration] for mixture in mixtures for configuration, _ in mixture]
    log_shares = np.log([share for mixture in mixtures for _, share in mixture])
    choose = comb(*np.ogrid[: most + 1, : most + 1])
    return Likelihood(
        function,
        [configurations, entries, variants, households, [widest, subsets, states], *ints],
        [log_shares, [count for _, _, count in rows], choose, *reals],
        extra=len(configurations) * states * widest,
    )


def settled(members: Sequence[Member]) -> dict[tuple[tuple[int, int], ...], float]:
    """Each way of settling the members' types, as sorted (type, status) pairs, with its chance."""
    sure = [(options[0][0], status) for status, options in members if len(options) == 1]
    ways = {tuple(sorted(sure)): 1.0}
    for status, options in (member for member in members if len(member[1]) > 1):
        grown: dict[tuple[tuple[int, int], ...], float] = defaultdict(float)
        for way, share in ways.items():
            for kind, chance in options:
                grown[tuple(sorted([*way, (kind, status)]))] += share * chance
        ways = grown
        if len(ways) > _MOST_VARIANTS:
            raise StudyError(
                f"its missing covariates can be filled in over {_MOST_VARIANTS:,} ways."
            )
    return ways


@functools.lru_cache(maxsize=20_000)
def _variants(household: Household) -> list[tuple[Any, float]]:
    """A household's configurations, with their probabilities."""
    level, members = household
    if all(status in (UNKNOWN, INDEX) for status, _ in members):
        members = ()  # nothing was observed, which is certain
    variants, total = [], 0
    for way, share in settled(members).items():
        counts: dict[int, list[int]] = defaultdict(lambda: [0, 0, 0, 0])
        for kind, status in way:
            counts[kind][status] += 1
        kinds = sorted(counts, key=lambda t: (not counts[t][INFECTED] + counts[t][UNKNOWN], t))
        candidates = tuple((t, n) for t in kinds if (n := counts[t][INFECTED] + counts[t][UNKNOWN]))
        steps = math.prod(math.comb(n + 3, 3) for _, n in candidates)
        total += steps
        if steps > _MOST_STEPS or total > 100 * _MOST_STEPS:
            raise StudyError(
                f"it has {sum(n for _, n in candidates)} members infected or unknown, in "
                f"{len(candidates)} patterns of covariates, which is too many for the exact sum. "
                f"The limit is {MOST_DISTINCT} such members if all differ, 54 in two equal groups "
                "or 463 in one; fewer if many of their covariates are missing."
            )
        given = tuple((t, counts[t][INDEX]) for t in sorted(counts) if counts[t][INDEX])
        entries = tuple((*counts[t], t) for t in kinds)
        variants.append((((level, candidates, given), entries), share))
    return variants


def alike(status: int, kind: int, count: int = 1) -> list[Member]:
    """Members whose type is known."""
    return [(status, ((kind, 1.0),))] * count


def with_cases(kind: int, size: int, cases: int) -> list[Member]:
    """A group of one type, of whom some were infected and the rest escaped."""
    return alike(INFECTED, kind, cases) + alike(ESCAPED, kind, size - cases)
