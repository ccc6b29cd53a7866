"""The final-size likelihood and simulator that `FinalSize` and `Digraph` share.

People come in types. Type t has a community hazard c[t], and takes a hazard rate × f[u] × s[t]
from each infected housemate of type u. The probability that exactly the set B is infected is

    A(B) × P(everyone else escapes the community and B),

where A(B) is the probability that all of B would be infected if they lived alone. The usual
recursion gets A as one minus the rest, and cancels badly. Here it is a sum over generations:

    F(R, S) = Σ over X ⊆ R of P(S infects exactly X among R) × F(R − X, X),

the probability that all of R go on to be infected when S is the newest generation. A(B) is the
same sum with the community and any index cases in the place of S. Nothing is subtracted.
"""

import math
from typing import Any

import numpy as np

from ..inference.compiling import compiled, jit
from ..inference.likelihood import KERNEL

ESCAPED, INFECTED, UNKNOWN, INDEX = 0, 1, 2, 3  # a person's status, and a column of `entries`
TYPE = 4  # the last column of `entries`
COMMUNITY, HOUSEHOLD, INCONCLUSIVE, GIVEN = 1, 2, 3, 4  # simulated sources; 0 is no infection
_CERTAIN = 1e250  # stands for an infinite hazard, so that zero times it is still zero


@jit
def _all_infected(
    kinds: int, n: np.ndarray, p: np.ndarray, pair: np.ndarray, scale: np.ndarray,
    choose: np.ndarray, work: Any,
) -> None:  # fmt: skip
    """Fill `alone` with A(B) / Π scale, for each count vector B up to n, in mixed radix.

    p[0] holds the chances of infection from outside, and pair[u, t] those from one person.
    Dividing each person's chance by `scale` keeps a large household from underflowing.
    """
    alone, table, scratch, weights, digits, offset, stride, s = work
    total = 1
    for t in range(kinds):
        stride[t], digits[0, t] = total, 0
        total *= n[t] + 1
    offset[0], offset[1] = 0, 1
    for i in range(1, total):
        u = 0
        while digits[i - 1, u] == n[u]:
            u += 1
        size = 1
        for t in range(kinds):
            digits[i, t] = 0 if t < u else digits[i - 1, t] + (t == u)
            size *= digits[i, t] + 1
            before = p[i - stride[u], t] if i > stride[u] else 0.0
            p[i, t] = before + (1 - before) * pair[u, t]
        offset[i + 1] = offset[i] + size

    # F(R, S) is stored in the block of R + S, so the terms of one sum lie side by side.
    alone[0] = 1.0
    for i in range(total):
        table[offset[i + 1] - 1] = 1.0  # nobody is left to infect
    for r in range(1, total):
        begin, source = offset[r], 0
        table[begin] = 0.0  # nobody is left to do it
        for t in range(kinds):
            s[t] = 0
        while True:
            length = offset[r + 1] - begin
            for at in range(length):
                scratch[at] = table[begin + at]
            for t in range(kinds):
                m = digits[r, t]
                if m == 0:
                    continue
                hit, miss = p[source, t] / scale[t], 1 - p[source, t]
                if m == 1:  # the usual case, and much the quickest
                    length >>= 1
                    for rest in range(length):
                        scratch[rest] = miss * scratch[2 * rest] + hit * scratch[2 * rest + 1]
                    continue
                power = 1.0
                for x in range(m + 1):
                    weights[x] = choose[m, x] * power
                    power *= hit
                power = 1.0
                for x in range(m, -1, -1):
                    weights[x] *= power
                    power *= miss
                length //= m + 1
                for rest in range(length):
                    value = 0.0
                    for x in range(m + 1):
                        value += weights[x] * scratch[rest * (m + 1) + x]
                    scratch[rest] = value
            value = scratch[0]
            if source == 0:
                alone[r] = value
            else:
                at, step = 0, 1
                for t in range(kinds):
                    at += s[t] * step
                    step *= digits[r, t] + s[t] + 1
                table[offset[r + source] + at] = value
            t = 0
            while t < kinds and s[t] == n[t] - digits[r, t]:
                source -= s[t] * stride[t]
                s[t] = 0
                t += 1
            if t == kinds:
                break
            s[t] += 1
            source += stride[t]


@jit
def _add_terms(
    c: np.ndarray, s: np.ndarray, f: np.ndarray, rates: np.ndarray, ints: Any, reals: Any,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Add each household's log probability, given the arrays of `households.pack`."""
    configurations, entries, variants, households = ints[0], ints[1], ints[2][0], ints[3]
    log_shares, counts, choose = reals[0][0], reals[1][0], reals[2]
    widest, subsets, states = ints[4][0, 0], ints[4][0, 1], ints[4][0, 2]
    alone = np.empty(subsets)
    small = np.empty((4, widest), dtype=np.int64)
    n, stride, extra = small[0], small[1], small[2]
    work = (
        alone, np.empty(states), np.empty(subsets), np.empty(len(choose)),
        np.empty((subsets, widest), dtype=np.int64), np.empty(subsets + 1, dtype=np.int64),
        stride, small[3],
    )  # fmt: skip
    p, pair = np.empty((subsets, widest)), np.empty((widest, widest))
    scale, log_scale = np.empty(widest), np.empty(widest)
    log_p = np.empty(len(configurations))

    for k in range(len(configurations)):
        first, kinds, last = configurations[k, 1], configurations[k, 2], configurations[k, 3]
        rate = rates[configurations[k, 0]]
        given = outside = inside = 0.0
        for e in range(first, last):
            kind = entries[e, TYPE]
            given += entries[e, INDEX] * f[kind]
            outside += entries[e, ESCAPED] * c[kind]
            inside += entries[e, ESCAPED] * s[kind]
        if kinds == 0:
            log_p[k] = -outside - inside * rate * given
            continue
        if configurations[k, 4]:  # otherwise the last configuration's A serves this one too
            force = given
            for t in range(kinds):
                n[t] = entries[first + t, INFECTED] + entries[first + t, UNKNOWN]
                force += n[t] * f[entries[first + t, TYPE]]
            for t in range(kinds):
                kind = entries[first + t, TYPE]
                p[0, t] = -math.expm1(-c[kind] - s[kind] * rate * given)
                scale[t] = min(max(c[kind] + s[kind] * rate * force, 1e-300), 1.0)
                log_scale[t] = math.log(scale[t])
                for u in range(kinds):
                    hazard = s[kind] * rate * f[entries[first + u, TYPE]]
                    pair[u, t] = 0.0 if u == t and n[t] == 1 else -math.expm1(-hazard)
            _all_infected(kinds, n, p, pair, scale, choose, work)

        # Sum over the number infected among the unknown of each type, as total × exp(top).
        top, total = -np.inf, 0.0
        for t in range(kinds):
            extra[t] = 0
        while True:
            at, ways, exponent, force, exposed = 0, 1.0, -outside, given, inside
            for t in range(kinds):
                kind, unknown = entries[first + t, TYPE], entries[first + t, UNKNOWN]
                ill = entries[first + t, INFECTED] + extra[t]
                at += ill * stride[t]
                ways *= choose[unknown, extra[t]]
                exponent += ill * log_scale[t] - (unknown - extra[t]) * c[kind]
                force += ill * f[kind]
                exposed += (unknown - extra[t]) * s[kind]
            exponent -= exposed * rate * force
            term = ways * alone[at]
            if term > 0 and exponent > top:
                total = term + (total * math.exp(top - exponent) if total else 0.0)
                top = exponent
            elif term > 0:
                total += term * math.exp(exponent - top)
            t = 0
            while t < kinds and extra[t] == entries[first + t, UNKNOWN]:
                extra[t] = 0
                t += 1
            if t == kinds:
                break
            extra[t] += 1
        log_p[k] = top + math.log(total) if total > 0 else -np.inf

    for h in range(len(counts)):
        first, last = households[h, 0], households[h, 1]
        value = log_shares[first] + log_p[variants[first]]
        for v in range(first + 1, last):
            value = np.logaddexp(value, log_shares[v] + log_p[variants[v]])
        if counts[h]:
            out[households[h, 2]] += counts[h] * value if value > -1e200 else -np.inf


@compiled(KERNEL)
def final_size(theta: np.ndarray, ints: Any, reals: Any, out: np.ndarray) -> None:
    """theta is each group's cpi, then each group's sap."""
    groups = len(theta) // 2
    hazards = np.empty(len(theta))
    for i in range(len(theta)):
        hazards[i] = -math.log1p(-theta[i]) if theta[i] < 1 else _CERTAIN
    ones = np.ones(groups)
    _add_terms(hazards[:groups], hazards[groups:], ones, ones, ints, reals, out)


@jit
def digraph_hazards(theta: np.ndarray, designs: Any) -> tuple[np.ndarray, np.ndarray]:
    """c, s and f by type (as rows), and the household rates, from the three designs by type.

    theta is the logs of the community hazard and the household rates, then the coefficients.
    s and f are relative to the first type's, since their values at zero may be out of range.
    """
    terms = designs[0].shape[1]
    levels = len(theta) - 1 - terms - designs[2].shape[1]
    factors, reference = np.empty((3, len(designs[0]))), np.zeros(3)
    for part in range(3):
        matrix = designs[part]
        first = 1 + levels + (terms if part == 2 else 0)
        for t in range(len(matrix)):
            total = 0.0
            for j in range(matrix.shape[1]):
                total += matrix[t, j] * theta[first + j]
            if t == 0:
                reference[part] = total if part else -theta[0]
            factors[part, t] = math.exp(min(total - reference[part], 200.0))
    rates = np.empty(levels)
    for level in range(levels):
        rates[level] = math.exp(min(theta[1 + level] + reference[1] + reference[2], 200.0))
    return factors, rates


@compiled(KERNEL)
def digraph(theta: np.ndarray, ints: Any, reals: Any, out: np.ndarray) -> None:
    """reals[3:6] are the designs of `digraph_hazards`.

    ints[5] can switch off a type's community exposure, which is how `protection` asks about
    sources.
    """
    factors, rates = digraph_hazards(theta, (reals[3], reals[4], reals[5]))
    for t in range(factors.shape[1]):
        factors[0, t] *= ints[5][0, t]
    _add_terms(factors[0], factors[1], factors[2], rates, ints, reals, out)


@jit
def simulate(
    homes: np.ndarray, bounds: np.ndarray, given: np.ndarray, choices: Any, c: np.ndarray,
    s: np.ndarray, f: np.ndarray, rates: np.ndarray, rng: np.random.Generator,
) -> np.ndarray:  # fmt: skip
    """Draw a digraph for each of `homes`, and return their members' sources, one after another.

    People are in household order. `choices` gives each one's possible types, as the range of
    rows that are theirs, and each row's type and share. Sources follow Tsang's four rules.
    """
    span, types, shares = choices
    total = largest = 0
    for h in homes:
        total += bounds[h + 1] - bounds[h]
        largest = max(largest, bounds[h + 1] - bounds[h])
    sources = np.zeros(total, dtype=np.int8)
    kind, queue = np.empty(largest, dtype=np.int64), np.empty(largest, dtype=np.int64)
    at = 0
    for h in homes:
        size, ill = bounds[h + 1] - bounds[h], 0
        for i in range(size):
            row, last = span[bounds[h] + i], span[bounds[h] + i + 1] - 1
            left = rng.random() if row < last else 0.0
            while row < last and left >= shares[row]:
                left -= shares[row]
                row += 1
            kind[i] = types[row]
            if given[bounds[h] + i] or rng.standard_exponential() < c[kind[i]]:
                sources[at + i] = GIVEN if given[bounds[h] + i] else COMMUNITY
                queue[ill] = i
                ill += 1
        introductions, done = ill, 0
        while done < ill:
            i = queue[done]
            done += 1
            for j in range(size):
                if j != i and rng.standard_exponential() < rates[h] * f[kind[i]] * s[kind[j]]:
                    if sources[at + j] == 0:
                        sources[at + j] = HOUSEHOLD
                        queue[ill] = j
                        ill += 1
                    elif sources[at + j] == COMMUNITY and introductions > 1:
                        sources[at + j] = INCONCLUSIVE
        at += size
    return sources


@jit
def add_matches(
    sources: np.ndarray, status: np.ndarray, bounds: np.ndarray, accuracy: float, total: np.ndarray
) -> None:
    """Add, by household, the chance that each simulated study is diagnosed as the observed one."""
    for at in range(0, len(sources), len(status)):
        for h in range(len(total)):
            chance = 1.0
            for i in range(bounds[h], bounds[h + 1]):
                if status[i] < UNKNOWN:
                    chance *= accuracy if (sources[at + i] > 0) == status[i] else 1 - accuracy
            total[h] += chance
