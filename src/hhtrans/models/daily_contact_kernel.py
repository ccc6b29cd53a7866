"""The likelihood, dummy persons and simulator of the daily contact model.

theta is β for the unvaccinated and the vaccinated, then γ likewise.
"""

import math
from typing import Any

import numpy as np

from ..inference.compiling import compiled, jit
from ..inference.likelihood import KERNEL

EITHER, COMMUNITY, HOUSEHOLD, GIVEN = 0, 1, 2, 3  # what is known of a case's source
_MOST_M = 1 << 16  # more infectious housemates than any household can hold


@compiled(KERNEL)
def daily_contact(theta: np.ndarray, ints: Any, reals: Any, out: np.ndarray) -> None:
    """The rows are household contacts escaped, community days escaped, and cases.

    Each begins with its cell and vaccination. If both sources would have infected a person on
    one day, either is the recorded source with equal probability.
    """
    inside, outside, cases = ints[0], ints[1], ints[2]
    escape = (np.log1p(-theta[0]), np.log1p(-theta[1]))
    for r in range(reals[0].shape[1]):
        out[inside[r, 0]] += reals[0][0, r] * escape[inside[r, 1]]
    for r in range(reals[1].shape[1]):
        out[outside[r, 0]] += reals[1][1, r] * np.log1p(-theta[2 + outside[r, 1]] * reals[1][0, r])
    for r in range(reals[2].shape[1]):
        v, m, source = cases[r, 1], cases[r, 2], cases[r, 3]
        home = theta[v] * m if m < 2 else -math.expm1(m * escape[v])
        away = theta[2 + v] * reals[2][0, r]
        if source == EITHER:
            chance = home + away * (1 - home)
        else:
            chance = home * (1 - away / 2) if source == HOUSEHOLD else away * (1 - home / 2)
        out[cases[r, 0]] += reals[2][1, r] * np.log(chance)


@jit
def infectious_housemates(
    members: Any, onset: np.ndarray, first: np.ndarray, last: np.ndarray, infectious: int
) -> np.ndarray:
    """Rows of a person, a day from their first to their last, and m, wherever m is not zero."""
    order, bounds = members
    latest, size = last.max(), 0
    for h in range(len(bounds) - 1):
        for k in range(bounds[h], bounds[h + 1]):
            size += (onset[order[k]] <= latest) * (bounds[h + 1] - bounds[h] - 1) * infectious
    rows, count = np.empty((size, 3), dtype=np.int64), 0
    days, by_onset = np.empty(len(onset), dtype=np.int64), np.empty(len(onset), dtype=np.int64)
    for h in range(len(bounds) - 1):
        cases = 0
        for k in range(bounds[h], bounds[h + 1]):
            if onset[order[k]] <= latest:
                at = cases
                while at and days[at - 1] > onset[order[k]]:
                    days[at], by_onset[at] = days[at - 1], by_onset[at - 1]
                    at -= 1
                days[at], by_onset[at] = onset[order[k]], order[k]
                cases += 1
        for k in range(bounds[h], bounds[h + 1]):
            j = order[k]
            begin, day = count, first[j]
            for c in range(cases):
                if by_onset[c] == j:
                    continue
                at = count - 1
                while at >= begin and rows[at, 1] >= days[c]:  # days shared with an earlier case
                    rows[at, 2] += 1
                    at -= 1
                day = max(day, days[c])
                while day < days[c] + infectious and day <= last[j]:
                    rows[count, 0], rows[count, 1], rows[count, 2] = j, day, 1
                    count += 1
                    day += 1
    return rows[:count]


@jit
def statistics(
    cell: np.ndarray, days: Any, exposures: np.ndarray, cases: Any, prevalence: np.ndarray,
    origin: int,
) -> Any:  # fmt: skip
    """The arrays of `daily_contact`, with like rows merged.

    `days` are each person's first contact day, last day escaped and first day of protection.
    `cases` are the people, and their contact days, m and sources. A slot is a cell and a status.
    """
    first, last, protected = days
    slots, length = 2 * cell.max() + 2, len(prevalence)
    escaped, at_risk = np.zeros(slots), np.zeros((slots, length + 1))
    for r in range(len(exposures)):
        i, day = exposures[r, 0], exposures[r, 1]
        if day <= last[i]:
            escaped[2 * cell[i] + (day >= protected[i])] += exposures[r, 2]
    for i in range(len(cell)):
        if first[i] <= last[i]:
            switch = min(max(protected[i], first[i]), last[i] + 1) - origin
            at_risk[2 * cell[i], first[i] - origin] += 1
            at_risk[2 * cell[i], switch] -= 1
            at_risk[2 * cell[i] + 1, switch] += 1
            at_risk[2 * cell[i] + 1, last[i] + 1 - origin] -= 1

    inside = np.empty((slots, 2), dtype=np.int64)
    outside, levels = np.empty((at_risk.size, 2), dtype=np.int64), np.empty((2, at_risk.size))
    used = count = 0
    for slot in range(slots):
        if escaped[slot]:
            inside[used, 0], inside[used, 1], escaped[used] = slot // 2, slot % 2, escaped[slot]
            used += 1
        people, begin = 0.0, count
        for day in range(length):
            people += at_risk[slot, day]
            if people and count > begin and levels[0, count - 1] == prevalence[day]:
                levels[1, count - 1] += people
            elif people:
                outside[count, 0], outside[count, 1] = slot // 2, slot % 2
                levels[0, count], levels[1, count] = prevalence[day], people
                count += 1

    who, contact, m, source = cases
    keys = np.empty(len(who), dtype=np.int64)
    for c in range(len(who)):
        slot = 2 * cell[who[c]] + (contact[c] >= protected[who[c]])
        keys[c] = ((slot * _MOST_M + m[c]) * 4 + source[c]) * length + contact[c] - origin
    keys.sort()
    kinds, numbers, kept = np.empty((len(who), 4), dtype=np.int64), np.zeros((2, len(who))), 0
    for c in range(len(keys)):
        if c == 0 or keys[c] != keys[c - 1]:
            rest = keys[c] // length
            slot = rest // (4 * _MOST_M)
            kinds[kept, 0], kinds[kept, 1] = slot // 2, slot % 2
            kinds[kept, 2], kinds[kept, 3] = rest // 4 % _MOST_M, rest % 4
            numbers[0, kept] = prevalence[keys[c] % length]
            kept += 1
        numbers[1, kept - 1] += 1
    ints = inside[:used], outside[:count], kinds[:kept]
    return ints, (escaped[:used], levels[:, :count], numbers[:, :kept])


@jit
def dummy_spans(first: np.ndarray, stop: np.ndarray, exposures: np.ndarray, origin: int) -> Any:
    """The spans, weights and rows of `dummy_risks`.

    Each person with an infectious housemate has a span. The rest share one with the person
    before them, where their days are the same.
    """
    spans, weights = np.zeros((len(first), 4), dtype=np.int64), np.zeros(len(first))
    rows, exposed = np.empty((len(exposures), 2), dtype=np.int64), np.zeros(len(first), np.bool_)
    count = 0
    for r in range(len(exposures)):
        i = exposures[r, 0]
        if not exposed[i]:
            spans[count, 0], spans[count, 1], spans[count, 2] = first[i], stop[i], r
            exposed[i], weights[count] = True, 1.0
            count += 1
        spans[count - 1, 3] = r + 1
        rows[r, 0], rows[r, 1] = exposures[r, 1] - origin, exposures[r, 2]
    own = count
    for i in range(len(first)):
        if not exposed[i] and first[i] < stop[i]:
            if count == own or spans[count - 1, 0] != first[i] or spans[count - 1, 1] != stop[i]:
                spans[count, 0], spans[count, 1] = first[i], stop[i]
                count += 1
            weights[count - 1] += 1
    return spans[:count], weights[:count], rows


@jit
def dummy_risks(
    thetas: np.ndarray, prevalence: np.ndarray, spans: np.ndarray, weights: np.ndarray,
    rows: np.ndarray, interrupted: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Dummy persons' summed risks, as (theta, estimand, vaccination, household or community).

    Each span is a first day, the day after the last, and a range of `rows` of (day, m). A risk
    is that of infection by one source and not the other. Estimand 0 sums it over the days as it
    stands; estimand 1 weights it by the chance of being still uninfected.
    """
    risks = np.zeros((len(thetas), 2, 2, 2))
    summed, log_escape = np.zeros(len(prevalence) + 1), np.zeros(len(prevalence) + 1)
    for k in range(len(thetas)):
        if interrupted[0]:
            break
        for v in range(2):
            beta, gamma = thetas[k, v], thetas[k, 2 + v]
            for day in range(len(prevalence)):
                away = min(gamma * prevalence[day], 1 - 1e-15)
                summed[day + 1] = summed[day] + away
                log_escape[day + 1] = log_escape[day] + math.log1p(-away)
            for r in range(len(spans)):
                day, stop, well = spans[r, 0], spans[r, 1], weights[r]
                risks[k, 0, v, 1] += weights[r] * (summed[stop] - summed[day])
                for e in range(spans[r, 2], spans[r, 3] + 1):
                    until = rows[e, 0] if e < spans[r, 3] else stop
                    if until > day:
                        lost = -well * math.expm1(log_escape[until] - log_escape[day])
                        risks[k, 1, v, 1] += lost
                        well -= lost
                    if e == spans[r, 3]:
                        break
                    home = beta if rows[e, 1] == 1 else 1 - (1 - beta) ** rows[e, 1]
                    away = gamma * prevalence[until]
                    risks[k, 0, v, 0] += weights[r] * home * (1 - away)
                    risks[k, 0, v, 1] -= weights[r] * home * away
                    risks[k, 1, v, 0] += well * home * (1 - away)
                    risks[k, 1, v, 1] += well * away * (1 - home)
                    well *= (1 - home) * (1 - away)
                    day = until + 1
    return risks


@jit
def simulate(
    theta: np.ndarray, household: np.ndarray, days: Any, periods: Any, onset: np.ndarray,
    prevalence: np.ndarray, contacts: int, rng: np.random.Generator,
) -> np.ndarray:  # fmt: skip
    """Fill in `onset`, which starts with the given cases, and return each person's source.

    `days` are each person's first and last contact day and first day of protection; `periods`
    their latent and infectious periods. `prevalence` runs from the earliest contact day; if it
    is empty, the outbreak makes its own. With `contacts` at 0 the community risk is the
    likelihood's γ p(d), where p(d) is at least 1/N. Otherwise a person meets that many others at
    random each day, and each infectious one infects them with probability γ / contacts.
    """
    first, last, protected = days
    latent, infectious = periods
    n, origin, stop = len(onset), first.min(), last.max()
    source = np.zeros(n, dtype=np.int64)
    well, ill = np.empty(n, dtype=np.int64), np.empty(n, dtype=np.int64)
    healthy = active = 0
    for i in range(n):
        if onset[i] <= stop + latent[i] + 1:
            source[i], ill[active] = GIVEN, i
            active += 1
        else:
            well[healthy] = i
            healthy += 1
    m, away = np.zeros(household.max() + 1, dtype=np.int64), np.empty(2)
    left = rng.standard_exponential()  # community hazard until its next case, over everyone in turn
    for day in range(origin, stop + 1):
        m.fill(0)
        total = kept = 0
        for k in range(active):
            i = ill[k]
            if day < onset[i] + infectious[i]:
                ill[kept] = i
                kept += 1
                m[household[i]] += day >= onset[i]
                total += day >= onset[i]
        active = kept
        for v in range(2):
            if len(prevalence):
                away[v] = theta[2 + v] * prevalence[day - origin]
            elif contacts:
                away[v] = 1 - (1 - theta[2 + v] / contacts * total / (n - 1)) ** contacts
            else:
                away[v] = theta[2 + v] * max(total, 1) / n
            away[v] = -np.log1p(-away[v])
        kept = 0
        for k in range(healthy):
            i = well[k]
            if first[i] <= day <= last[i]:
                v, exposed = int(day >= protected[i]), m[household[i]]
                left -= away[v]
                outside = left < 0
                if outside:
                    left = rng.standard_exponential()
                inside = exposed > 0 and rng.random() >= (1 - theta[v]) ** exposed
                if inside or outside:
                    at_home = inside and (not outside or rng.random() < 0.5)
                    source[i] = HOUSEHOLD if at_home else COMMUNITY
                    onset[i], ill[active] = day + latent[i] + 1, i
                    active += 1
                    continue
            well[kept] = i
            kept += 1
        healthy = kept
    return source
