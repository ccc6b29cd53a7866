"""The recursion run backwards: from the slopes in each A(B) to those in the hazards.

Each F(R, S) is a sum of earlier ones, so it hands its slope on to them, and to the chances that
weight them. The scales cancel in the likelihood, and are taken as constants.
"""

from typing import NamedTuple

import numpy as np

from ...inference.compiling import routine, step
from ...inference.records import Reals, RealTable
from .pressures import Pressures
from .recursion import Recursion, fill_binomial, fill_stages, first_kind, first_stage, next_subset


class Reversal(NamedTuple):
    """The log-likelihood's slopes in those parts of a `Recursion`."""

    alone: Reals
    onward: Reals
    chance: RealTable


@routine
def reversal_of(work: Recursion) -> Reversal:
    """Every slope is zero, and `reverse` leaves it so."""
    return Reversal(
        alone=np.zeros(len(work.alone)),
        onward=np.zeros(len(work.onward)),
        chance=np.zeros(work.chance.shape),
    )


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
        t = first_kind(remaining, work)
        back.chance[newest, t] += slope / work.scale[t]
        return
    terms, by_term, length = work.onward, back.onward, 1
    end = fill_stages(remaining, newest, kinds, choose, work)
    by_term[end] = slope
    for t in range(kinds - 1, -1, -1):
        people = work.digits[remaining, t]
        if people == 0:
            continue
        per_chance, miss = 1 / work.scale[t], 1 - work.chance[newest, t]
        hit, at = work.chance[newest, t] * per_chance, end - length * (people + 1)
        if end == first_stage(work):
            at = work.block[remaining]
        by_chance = 0.0
        if people == 1:
            for rest in range(length):
                weight, k = by_term[end + rest], at + 2 * rest
                by_term[end + rest] = 0.0
                by_term[k] += miss * weight
                by_term[k + 1] += hit * weight
                by_chance += weight * (terms[k + 1] * per_chance - terms[k])
        else:
            fill_binomial(people - 1, hit, miss, choose, work.binomial)
            for rest in range(length):
                first = at + rest * (people + 1)
                for infected in range(people):
                    weight, k = work.binomial[infected] * by_term[end + rest], first + infected
                    by_term[k] += miss * weight
                    by_term[k + 1] += hit * weight
                    by_chance += weight * (terms[k + 1] * per_chance - terms[k])
                by_term[end + rest] = 0.0
        back.chance[newest, t] += people * by_chance
        end, length = at, length * (people + 1)


@step
def reverse(
    kinds: int, choose: RealTable, work: Recursion, back: Reversal, by_pressure: Pressures
) -> None:
    """Add to `by_pressure`, from ``back.alone`` and the `work` that `all_infected` left."""
    sets = work.stride[kinds - 1] * (work.sizes[kinds - 1] + 1)
    for whole in range(sets - 1, 0, -1):
        for t in range(kinds):
            work.newest[t] = 0
        newest = 0
        for at in range(work.block[whole], work.block[whole + 1] - 1):
            slope = back.onward[at] if newest else back.alone[whole]
            if slope != 0:
                _hand_on(slope, whole - newest, newest, kinds, choose, work, back)
            newest = next_subset(whole, newest, kinds, work)
    for number in range(sets - 1, -1, -1):
        back.alone[number], added = 0.0, first_kind(number, work) if number else 0
        without = number - work.stride[added]
        for t in range(kinds):  # a chance is 1 − exp(−hazard), and the hazards from S add up
            slope, back.chance[number, t] = back.chance[number, t], 0.0
            by_hazard = slope * (1 - work.chance[number, t])
            if number == 0:
                by_pressure.outside[t] += by_hazard
                continue
            by_pressure.between[added, t] += by_hazard
            if without:
                back.chance[without, t] += slope * (1 - work.pair[added, t])
    for at in range(work.block[sets]):
        back.onward[at] = 0.0
