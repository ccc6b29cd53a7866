"""The recursion run backwards: from the slopes in each A(B) to those in the hazards.

Each F(R, S) is a sum of earlier ones, so it hands its slope on to them, and to the chances that
weight them. The scales cancel in the likelihood, and are taken as constants.
"""

from typing import NamedTuple

import numpy as np

from ...inference.compiling import routine, step
from ...inference.records import Reals, RealTable
from .pressures import Pressures
from .recursion import Recursion, fill_binomial, next_set_outside, only_kind, place_of


class Reversal(NamedTuple):
    """The log-likelihood's slopes in those parts of a `Recursion`, and room to work.

    Summing out each kind in turn leaves a shorter list of terms. `stages` has all those lists end
    to end, and `by_stage` the slopes in them.
    """

    alone: Reals
    onward: Reals
    chance: RealTable
    stages: Reals
    by_stage: Reals


@routine
def reversal_of(work: Recursion) -> Reversal:
    """Every slope is zero, and `reverse` leaves it so."""
    sets = len(work.alone)
    return Reversal(
        alone=np.zeros(sets),
        onward=np.zeros(len(work.onward)),
        chance=np.zeros(work.chance.shape),
        stages=np.empty(2 * sets),
        by_stage=np.empty(2 * sets),
    )


@step
def _fill_stages(
    remaining: int, newest: int, kinds: int, choose: RealTable, work: Recursion, stages: Reals
) -> int:
    """Work out F(R, S) again, keeping every stage. Returns the place of the last, which is F."""
    begin, at = work.block[remaining], 0
    length = work.block[remaining + 1] - begin
    for k in range(length):
        stages[k] = work.onward[begin + k]
    for t in range(kinds):
        people = work.digits[remaining, t]
        if people == 0:
            continue
        chance, end = work.chance[newest, t], at + length
        hit, miss = chance / work.scale[t], 1 - chance
        if people == 1:  # the usual case, and much the quickest
            length >>= 1
            for rest in range(length):
                stages[end + rest] = miss * stages[at + 2 * rest] + hit * stages[at + 2 * rest + 1]
            at = end
            continue
        fill_binomial(people, hit, miss, choose, work.binomial)
        length //= people + 1
        for rest in range(length):
            total = 0.0
            for infected in range(people + 1):
                total += work.binomial[infected] * stages[at + rest * (people + 1) + infected]
            stages[end + rest] = total
        at = end
    return at


@step
def _hand_on(
    slope: float,
    remaining: int,
    newest: int,
    kinds: int,
    choose: RealTable,
    work: Recursion,
    back: Reversal,
) -> None:
    """From the slope in F(R, S) to those in the block of R, and in the chances from S.

    A binomial sum is that for one person fewer, with the last person either missed or hit. The
    two cases give the slope in the chance as well.
    """
    if work.block[remaining + 1] - work.block[remaining] == 2:
        t = only_kind(remaining, work)
        back.chance[newest, t] += slope / work.scale[t]
        return
    stages, by_stage, length = back.stages, back.by_stage, 1
    end = _fill_stages(remaining, newest, kinds, choose, work, stages)
    by_stage[end] = slope
    for t in range(kinds - 1, -1, -1):
        people = work.digits[remaining, t]
        if people == 0:
            continue
        per_chance, miss = 1 / work.scale[t], 1 - work.chance[newest, t]
        hit, at = work.chance[newest, t] * per_chance, end - length * (people + 1)
        by_chance = 0.0
        if people == 1:
            for rest in range(length):
                weight, k = by_stage[end + rest], at + 2 * rest
                by_stage[k], by_stage[k + 1] = miss * weight, hit * weight
                by_chance += weight * (stages[k + 1] * per_chance - stages[k])
        else:
            fill_binomial(people - 1, hit, miss, choose, work.binomial)
            for rest in range(length):
                first = at + rest * (people + 1)
                by_stage[first] = 0.0
                for infected in range(people):
                    weight, k = work.binomial[infected] * by_stage[end + rest], first + infected
                    by_stage[k] += miss * weight
                    by_stage[k + 1] = hit * weight
                    by_chance += weight * (stages[k + 1] * per_chance - stages[k])
        back.chance[newest, t] += people * by_chance
        end, length = at, length * (people + 1)
    for k in range(length):
        back.onward[work.block[remaining] + k] += by_stage[k]


@step
def reverse(
    kinds: int, choose: RealTable, work: Recursion, back: Reversal, by_pressure: Pressures
) -> None:
    """Add to `by_pressure`, from ``back.alone`` and the `work` that `all_infected` left."""
    sets = work.stride[kinds - 1] * (work.sizes[kinds - 1] + 1)
    for remaining in range(sets - 1, 0, -1):
        newest, slope = 0, back.alone[remaining]
        while True:
            if slope != 0:
                _hand_on(slope, remaining, newest, kinds, choose, work, back)
            newest = next_set_outside(remaining, newest, kinds, work)
            if newest == 0:
                break
            slope = back.onward[place_of(remaining, newest, kinds, work)]
    for number in range(sets):
        back.alone[number] = 0.0
        for t in range(kinds):  # a chance is 1 − exp(−hazard), and the hazards from S add up
            by_hazard = back.chance[number, t] * (1 - work.chance[number, t])
            back.chance[number, t] = 0.0
            if number == 0:
                by_pressure.outside[t] += by_hazard
            for u in range(kinds):
                by_pressure.between[u, t] += by_hazard * work.digits[number, u]
    for at in range(work.block[sets]):
        back.onward[at] = 0.0
