"""The likelihood and simulator of the transmission hazard model."""

import math
from typing import Any

import numpy as np

from ..inference.compiling import compiled, jit
from ..inference.likelihood import KERNEL

WITHIN_WINDOW = 0.8  # the least share of the serial interval that the prior allows in the window
SHAPE, SCALE = 2.0, 4.0  # a serial interval like influenza's


@jit
def lag_weights(shape: float, scale: float, window: int) -> np.ndarray:
    """S(τ) − S(τ + 1) for τ from 0 to `window`, where S is the Weibull survival function."""
    weights, before = np.zeros(window + 1), 0.0
    for lag in range(window + 1):
        after = ((lag + 1) / scale) ** shape
        weights[lag] = -math.exp(-before) * math.expm1(before - after)
        if after > 745:
            break
        before = after
    return weights


@jit
def _linear(matrix: np.ndarray, row: int, theta: np.ndarray, first: int) -> float:
    total = 0.0
    for j in range(matrix.shape[1]):
        total += matrix[row, j] * theta[first + j]
    return total


@jit
def _exponentials(matrix: np.ndarray, theta: np.ndarray, first: int, offset: float) -> np.ndarray:
    values = np.empty(len(matrix))
    for p in range(len(matrix)):
        values[p] = math.exp(min(offset + _linear(matrix, p, theta, first), 300.0))
    return values


@jit
def factors(theta: np.ndarray, designs: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By pattern: the peak community hazard, the household rate, and relative infectivity.

    Infectivity is relative to the first pattern's, since that at zero may be out of range.
    """
    community, household, infectivity = designs
    first = 4 + community.shape[1]
    reference = _linear(infectivity, 0, theta, first)
    return (
        _exponentials(community, theta, 4, theta[0]),
        _exponentials(household, theta, 4, theta[1] + reference),
        _exponentials(infectivity, theta, first, -reference),
    )


@compiled(KERNEL)
def hazard(theta: np.ndarray, ints: Any, reals: Any, out: np.ndarray) -> None:
    """theta is the logs of the two rates, the shape and scale, then the coefficients.

    Escapes are linear in the hazard, so they come summed: community exposure by pattern, and
    days of household exposure by the two people's patterns and the lag. Only cases need a log.
    ints[4] says whether to apply the prior's constraint, and to hold the shape and the scale.
    """
    outside, inside, cases, links = ints[0], ints[1], ints[2], ints[3]
    window = ints[5][0, 0]
    if ints[4][0, 0] and (window / theta[3]) ** theta[2] < -math.log(1 - WITHIN_WINDOW):
        out[0] = -np.inf
        return
    weights = lag_weights(
        SHAPE if ints[4][0, 1] else theta[2], SCALE if ints[4][0, 2] else theta[3], window
    )
    community, household, infectivity = factors(theta, (reals[3], reals[4], reals[5]))
    for r in range(reals[0].shape[1]):
        out[outside[r, 0]] -= reals[0][0, r] * community[outside[r, 1]]
    for r in range(reals[1].shape[1]):
        pair = household[inside[r, 1]] * infectivity[inside[r, 2]]
        out[inside[r, 0]] -= reals[1][0, r] * pair * weights[inside[r, 3]]
    for r in range(reals[2].shape[1]):
        force = 0.0
        for k in range(cases[r, 2], cases[r, 3]):
            force += infectivity[links[k, 0]] * weights[links[k, 1]]
        total = reals[2][0, r] * community[cases[r, 1]] + force * household[cases[r, 1]]
        out[cases[r, 0]] += reals[2][1, r] * np.log(-math.expm1(-total))


@jit
def simulate(
    members: Any, days: Any, onset: np.ndarray, origin: int, curve: np.ndarray, hazards: Any,
    weights: np.ndarray, first_lag: int, rng: np.random.Generator,
) -> np.ndarray:  # fmt: skip
    """Fill in `onset`, which starts with the given cases, and return each case's generation.

    A person falls ill once their summed hazard passes an exponential threshold, and the source
    is drawn in proportion to that day's hazards. Generation 1 is given or from the community.
    `hazards` are the `factors` by person, unvaccinated and vaccinated. If `first_lag` is 0, each
    day's new cases go on to expose their housemates that same day.
    """
    order, bounds = members
    start, end, protected = days
    community, household, infectivity = hazards
    generation = (onset < start).astype(np.int64)
    left = rng.standard_exponential(len(onset))
    ill, strength = np.empty(len(onset), dtype=np.int64), np.empty(len(onset))
    summed = np.zeros(len(curve) + 1)
    for day in range(len(curve)):
        summed[day + 1] = summed[day] + curve[day]
    for h in range(len(bounds) - 1):
        count, first, last, quiet = 0, origin + len(curve), origin, True
        for k in range(bounds[h], bounds[h + 1]):
            i = order[k]
            first, last = min(first, start[i]), max(last, end[i])
            if generation[i]:
                ill[count] = i
                count += 1
            elif start[i] <= end[i]:
                season = summed[end[i] + 1 - origin] - summed[start[i] - origin]
                quiet &= max(community[i, 0], community[i, 1]) * season < left[i]
        if quiet and count == 0:  # the community cannot reach anyone here, which is the usual case
            continue
        for day in range(first, last + 1):
            begin, level = 0, curve[day - origin]
            while True:  # the cases from `begin` to `stop` have yet to act today
                stop, force = count, 0.0
                for c in range(begin, stop):
                    i, lag = ill[c], day - onset[ill[c]]
                    strength[c] = weights[lag] if first_lag <= lag < len(weights) else 0.0
                    strength[c] *= infectivity[i, int(onset[i] >= protected[i])]
                    force += strength[c]
                for k in range(bounds[h], bounds[h + 1]):
                    j = order[k]
                    if generation[j] or day < start[j] or day > end[j]:
                        continue
                    v = int(day >= protected[j])
                    outside, inside = community[j, v] * level, household[j, v] * force
                    left[j] -= outside + inside
                    if left[j] >= 0:
                        continue
                    onset[j], generation[j] = day, 1
                    share = rng.random() * (outside + inside) - outside
                    for c in range(begin, stop):
                        if share >= 0 and strength[c] > 0:
                            generation[j] = generation[ill[c]] + 1
                            share -= household[j, v] * strength[c]
                    ill[count] = j
                    count += 1
                if first_lag > 0 or count == stop:
                    break
                begin, level = stop, 0.0
    return generation


@jit
def cases_by_cell(
    members: Any, days: Any, onset: np.ndarray, origin: int, curve: np.ndarray, hazards: Any,
    weights: np.ndarray, first_lag: int, cells: Any, counts: np.ndarray,
) -> None:  # fmt: skip
    """Add each day at risk to `counts`, which is (observed or expected, group, situation).

    The expected cases are the day's chance of infection, given the onsets before it. `cells` has
    each person's group when unvaccinated and vaccinated, and the situation in three tables: by
    day, if no housemate has been ill; by days since the latest housemate's onset, if one has;
    and the same if several have. A longer time takes a table's last entry.
    """
    order, bounds = members
    start, end, protected = days
    community, household, infectivity = hazards
    group, by_day, after_one, after_several = cells
    ill = np.empty(len(onset), dtype=np.int64)
    for h in range(len(bounds) - 1):
        count = 0
        for i in order[bounds[h] : bounds[h + 1]]:
            if onset[i] < origin + len(curve):
                ill[count] = i
                count += 1
        for j in order[bounds[h] : bounds[h + 1]]:
            for day in range(start[j], min(end[j], onset[j]) + 1):
                force, earlier, latest = 0.0, 0, len(after_one) - 1
                for c in range(count):
                    i, lag = ill[c], day - onset[ill[c]]
                    if i == j or lag < 0:
                        continue
                    earlier, latest = earlier + 1, min(latest, lag)
                    if first_lag <= lag < len(weights):
                        force += infectivity[i, int(onset[i] >= protected[i])] * weights[lag]
                v, situation = int(day >= protected[j]), by_day[day - origin]
                if earlier:
                    situation = after_one[latest] if earlier == 1 else after_several[latest]
                total = community[j, v] * curve[day - origin] + household[j, v] * force
                chance = total * (1 - total / 2) if total < 0.01 else -math.expm1(-total)
                counts[0, group[j, v], situation] += day == onset[j]
                counts[1, group[j, v], situation] += chance
