"""What the likelihood of a study with incomplete households reads."""

from typing import NamedTuple

from ....inference.records import Ints, IntTable, Reals
from ..kernel import Statistics


class People(NamedTuple):
    """Follow-up and `PossibleDays`. Person j has the kinds ``kinds[j]`` to ``kinds[j + 1]``.

    The kind of someone who `dilutes` matters to their housemates even if they escape.
    """

    start: Ints
    end: Ints
    earliest: Ints
    latest: Ints
    may_escape: Ints
    dilutes: Ints
    kinds: Ints


class Rows(NamedTuple):
    """People's variants, with their patterns before the day `protected` and from it on.

    A *kind* is those of a person's variants that have the same infectivity and profile. Kind k
    has the rows from ``of_kind[k]`` to ``of_kind[k + 1]``. `share` is a row's probability, which
    for a given case is divided among their possible days.
    """

    of_kind: Ints
    share: Reals
    susceptibility: IntTable
    infectivity: IntTable
    profile: IntTable
    protected: Ints


class Spells(NamedTuple):
    """Days escaped by those who are known to have escaped, with the number of `people` alike.

    Household h has the spells from ``of_home[h]`` to ``of_home[h + 1]``. A model with `pairs` or
    `dilution` has none, as it must know who everyone is.
    """

    of_home: Ints
    first: Ints
    last: Ints
    pattern: Ints
    people: Reals


class Completion(NamedTuple):
    """Each person's onset, which is NEVER for an escape, and their kind if they are a case.

    An onset stands for a run of so many `days`, which is one but for `completion.lengthen`.
    """

    onset: Ints
    kind: Ints
    days: Ints


class Households(NamedTuple):
    """Household h is the people from ``members[h]`` to ``members[h + 1]``, and its `spells`.

    One that is not `summed` is taken at its completion in `held`. `curve` has p(t) from the day
    `origin`, and ``curve_before[k]`` is the sum of its first k values. The likelihood counts a
    household `repeats` times, which is zero if an earlier one stands for it.
    """

    members: Ints
    cell: Ints
    summed: Ints
    repeats: Ints
    people: People
    rows: Rows
    spells: Spells
    held: Completion
    curve: Reals
    curve_before: Reals
    origin: int
    first_lag: int


class Incomplete(NamedTuple):
    """A whole study: the households that lack nothing, and the rest."""

    complete: Statistics
    households: Households
