"""A(B): the probability that all of a set B of housemates would be infected, if they lived alone.

The usual recursion gets A as one minus the rest, and cancels badly. Here it is a sum over
generations of infection. With S the newest generation, all of R go on to be infected with
probability

    F(R, S) = Σ over X ⊆ R of P(S infects exactly X among R) × F(R − X, X).

A(B) is the same sum, with the community and any index cases in the place of S. Nothing is
subtracted.

People of one kind are interchangeable, so a set is a count for each kind. Its *number* has those
counts as digits, and so the number of R + S is the sum of their numbers.
"""

from typing import NamedTuple

import numpy as np

from ...inference.compiling import routine, step
from ...inference.records import Ints, IntTable, Reals, RealTable
from .record import Households


class Recursion(NamedTuple):
    """The arrays of `all_infected`, large enough for any household of a study."""

    # What the caller fills in.
    sizes: Ints  # the people of each kind
    chance: RealTable  # [S, t]: that S infects one person of kind t. Row 0 is for the outside.
    pair: RealTable  # [u, t]: the same, from one person of kind u
    scale: Reals  # by kind. Each chance is divided by it, so a large household cannot underflow.
    log_scale: Reals
    # What it gets back.
    alone: Reals  # [B]: A(B), over the product of its members' scales
    stride: Ints  # what one person of each kind adds to a set's number
    # The working.
    digits: IntTable  # [set, kind]
    onward: Reals  # F(R, S), in the block of R + S, so that the terms of one sum lie side by side
    block: Ints  # where each set's block begins
    newest: Ints  # the digits of S
    terms: Reals
    binomial: Reals


@routine
def recursion_for(households: Households) -> Recursion:
    """Room for any of these households."""
    kinds, sets = households.most_kinds, households.most_sets
    by_kind = np.empty((3, kinds), dtype=np.int64)
    return Recursion(
        sizes=by_kind[0],
        chance=np.empty((sets, kinds)),
        pair=np.empty((kinds, kinds)),
        scale=np.empty(kinds),
        log_scale=np.empty(kinds),
        alone=np.empty(sets),
        stride=by_kind[1],
        digits=np.empty((sets, kinds), dtype=np.int64),
        onward=np.empty(households.most_pairs_of_sets),
        block=np.empty(sets + 1, dtype=np.int64),
        newest=by_kind[2],
        terms=np.empty(sets),
        binomial=np.empty(len(households.choose)),
    )


@step
def _list_sets(kinds: int, work: Recursion) -> int:
    """Fill in each set's digits, block and chances of infecting, and return the count of sets."""
    sets = 1
    for t in range(kinds):
        work.stride[t], work.digits[0, t] = sets, 0
        sets *= work.sizes[t] + 1
    work.block[0], work.block[1] = 0, 1
    for number in range(1, sets):
        added = 0  # the kind whose digit goes up
        while work.digits[number - 1, added] == work.sizes[added]:
            added += 1
        without, subsets = number - work.stride[added], 1
        for t in range(kinds):
            work.digits[number, t] = 0 if t < added else work.digits[number - 1, t] + (t == added)
            subsets *= work.digits[number, t] + 1
            before = work.chance[without, t] if without else 0.0
            work.chance[number, t] = before + (1 - before) * work.pair[added, t]
        work.block[number + 1] = work.block[number] + subsets
    return sets


@step
def fill_binomial(people: int, hit: float, miss: float, choose: RealTable, out: Reals) -> None:
    """The weight of each number being infected among some people."""
    power = 1.0
    for infected in range(people + 1):
        out[infected] = choose[people, infected] * power
        power *= hit
    power = 1.0
    for infected in range(people, -1, -1):
        out[infected] *= power
        power *= miss


@step
def only_kind(person: int, work: Recursion) -> int:
    """That of the set of one person that has this number."""
    t = 0
    while work.stride[t] != person:
        t += 1
    return t


@step
def _sum_over_next_generation(
    remaining: int, newest: int, kinds: int, choose: RealTable, work: Recursion
) -> float:
    """F(R, S) from the block of R. S infects each kind independently, so they sum out in turn."""
    begin, terms = work.block[remaining], work.terms
    length = work.block[remaining + 1] - begin
    if length == 2:  # R is one person, as it is for about half of the sums
        t = only_kind(remaining, work)
        return work.chance[newest, t] / work.scale[t]
    for at in range(length):
        terms[at] = work.onward[begin + at]
    for t in range(kinds):
        people = work.digits[remaining, t]
        if people == 0:
            continue
        hit, miss = work.chance[newest, t] / work.scale[t], 1 - work.chance[newest, t]
        if people == 1:  # the usual case, and much the quickest
            length >>= 1
            for rest in range(length):
                terms[rest] = miss * terms[2 * rest] + hit * terms[2 * rest + 1]
            continue
        fill_binomial(people, hit, miss, choose, work.binomial)
        length //= people + 1
        for rest in range(length):
            total = 0.0
            for infected in range(people + 1):
                total += work.binomial[infected] * terms[rest * (people + 1) + infected]
            terms[rest] = total
    return terms[0]


@step
def place_of(remaining: int, newest: int, kinds: int, work: Recursion) -> int:
    """Where F(R, S) is kept in `onward`."""
    at, stride = work.block[remaining + newest], 1
    for t in range(kinds):
        at += work.newest[t] * stride
        stride *= work.digits[remaining, t] + work.newest[t] + 1
    return at


@step
def next_set_outside(remaining: int, newest: int, kinds: int, work: Recursion) -> int:
    """The number of the next S that shares nobody with R, or 0 after the last."""
    for t in range(kinds):
        if work.newest[t] < work.sizes[t] - work.digits[remaining, t]:
            work.newest[t] += 1
            return newest + work.stride[t]
        newest -= work.newest[t] * work.stride[t]
        work.newest[t] = 0
    return 0


@step
def all_infected(kinds: int, choose: RealTable, work: Recursion, every: bool) -> None:
    """Fill ``work.alone`` for `every` set of the first `kinds` kinds, or else for the whole set.

    `choose` is Pascal's table.
    """
    sets = _list_sets(kinds, work)
    work.alone[0] = 1.0
    for number in range(sets):
        work.onward[work.block[number + 1] - 1] = 1.0  # R is empty: nobody is left to infect
    for t in range(kinds):
        work.newest[t] = 0
    for remaining in range(1, sets):
        work.onward[work.block[remaining]] = 0.0  # S is empty: nobody is left to do it
        if every or remaining == sets - 1:  # as S, the set 0 stands for the outside
            work.alone[remaining] = _sum_over_next_generation(remaining, 0, kinds, choose, work)
        newest = next_set_outside(remaining, 0, kinds, work)
        while newest:
            value = _sum_over_next_generation(remaining, newest, kinds, choose, work)
            work.onward[place_of(remaining, newest, kinds, work)] = value
            newest = next_set_outside(remaining, newest, kinds, work)
