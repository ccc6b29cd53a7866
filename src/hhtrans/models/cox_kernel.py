"""Breslow's partial likelihood."""

import math
from typing import Any

import numpy as np

from ..inference.compiling import compiled
from ..inference.likelihood import KERNEL


@compiled(KERNEL)
def breslow(theta: np.ndarray, ints: Any, reals: Any, out: np.ndarray) -> None:
    """ints[0] has spells at risk: a pattern, and the first and last event day that each covers.

    reals are the spells' counts, the design by pattern, and the events by pattern and by day.
    Risk sets are summed directly; running totals would cancel when a coefficient is large.
    """
    spells, matrix, deaths = ints[0], reals[1], reals[3][0]
    risk, at_risk = np.empty(len(matrix)), np.zeros(len(deaths))
    for p in range(len(matrix)):
        linear = 0.0
        for j in range(len(theta)):
            linear += matrix[p, j] * theta[j]
        risk[p] = math.exp(linear)
        out[0] += reals[2][0, p] * linear
    for r in range(len(spells)):
        weight = reals[0][0, r] * risk[spells[r, 0]]
        for day in range(spells[r, 1], spells[r, 2] + 1):
            at_risk[day] += weight
    for day in range(len(deaths)):
        out[0] -= deaths[day] * np.log(at_risk[day])
