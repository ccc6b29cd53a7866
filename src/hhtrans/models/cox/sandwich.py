"""Lin and Wei's covariance, which allows for clustering in households."""

import numpy as np

from ...inference.maximiser import Maximum
from ...inference.sandwich import Sandwich
from .core import CoxCore


def sandwich(core: CoxCore, maximum: Maximum) -> Sandwich | None:
    """From score residuals summed by household.

    There is none if hazard ratios are so extreme that a risk set's total is lost in rounding.
    """
    rows, z = core.rows, maximum.z
    x = core.matrix[rows.pattern] @ maximum.space.theta(np.eye(len(z))).T
    risk, cases = np.exp(x @ z), np.bincount(rows.last[rows.event])

    def in_risk_sets(weights: np.ndarray) -> np.ndarray:
        entering = np.bincount(rows.first, weights, len(cases) + 1)
        leaving = np.bincount(rows.last + 1, weights, len(cases) + 1)
        return np.cumsum(entering - leaving)[:-1]

    def over_spells(values: np.ndarray) -> np.ndarray:
        summed = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values]), axis=0)
        return summed[rows.last + 1] - summed[rows.first]

    total = in_risk_sets(risk)
    if not total.min() > 1e-13 * total.max():
        return None
    mean = np.column_stack([in_risk_sets(risk * column) for column in x.T]) / total[:, None]
    baseline = cases / total
    expected = risk * over_spells(baseline)
    residual = rows.event[:, None] * (x - mean[rows.last]) - expected[:, None] * x
    residual += risk[:, None] * over_spells(baseline[:, None] * mean)
    household = core.study.household[rows.person]
    scores = np.column_stack([np.bincount(household, column) for column in residual.T])
    bread = np.linalg.pinv((x.T * expected) @ x - (mean.T * cases) @ mean)

    def information(direction: np.ndarray) -> np.ndarray:
        own, usual = x @ direction, mean @ direction
        first, second = (risk * over_spells(baseline * usual**power) for power in (1, 2))
        return np.bincount(household, expected * own**2 - 2 * own * first + second)

    return Sandwich(bread, scores, information)
