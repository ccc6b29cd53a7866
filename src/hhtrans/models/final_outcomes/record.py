"""What the likelihood of final outcomes reads: a study's households, and a model's hazards."""

from typing import NamedTuple

from ...inference.records import Ints, Reals, RealTable
from ...regression.rates import Mixing


class Hazards(NamedTuple):
    """c, s, f and the `mixing`'s profile by type, and the household rate by level."""

    community: Reals
    susceptibility: Reals
    infectivity: Reals
    profile: Ints
    rate: Reals
    mixing: Mixing


class Groups(NamedTuple):
    """The people of one type in one configuration, counted by status.

    `circle` is the first group of the study with the same type and the same types of housemate.
    """

    type: Ints
    people: Ints
    escaped: Ints
    infected: Ints
    unknown: Ints
    index_cases: Ints
    circle: Ints


class Configurations(NamedTuple):
    """Households in which everyone's type is settled.

    Configuration k is the groups from ``groups[k]`` to ``groups[k + 1]``. The first `kinds` of
    them have someone infected or unknown, and the first `sources` have that or an index case.
    Unless it is `fresh`, it has the last one's A, dilution aside.
    """

    level: Ints
    groups: Ints
    kinds: Ints
    sources: Ints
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
