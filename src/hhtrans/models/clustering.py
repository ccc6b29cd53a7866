"""`maximize(clustered=True)`: errors that allow for households differing more than modelled."""

import numpy as np

from ..errors import StudyError
from ..inference.likelihood import Likelihood
from ..inference.maximiser import Maximum
from ..inference.sandwich import Sandwich
from .core import Core

_FEW = 30  # households with a case
_STEP = 1e-4  # on the unconstrained scale
_SD_STEP = 0.01  # in standard errors, for a second difference


def cluster_by_household(core: Core, maximum: Maximum) -> list[str]:
    """Give the maximum its clustered errors, and return what a reader should be told."""
    study, messages = core.study, []
    with_cases = len(np.unique(study.household[core.counted & (study.infected == 1)]))
    if with_cases <= len(maximum.z):
        raise StudyError(
            "Clustered errors need more households with a case than there are parameters, and "
            f"this fit has {with_cases} against {len(maximum.z)}. Use the model's own errors."
        )
    if with_cases < _FEW:
        messages.append(
            f"Only {with_cases} households have a case, index cases aside, so the clustered "
            "intervals may be too narrow. Compare them with those of maximize()."
        )
    maximum.use(_sandwich(maximum, core.statistics(study.household), study.n_households))
    return messages


def _sandwich(maximum: Maximum, by_household: Likelihood, count: int) -> Sandwich:
    """By differences. A coordinate on a bound is taken as fixed."""

    def around(step: np.ndarray) -> np.ndarray:
        return by_household.terms(maximum.space.theta(maximum.z + np.outer([1, -1], step)), count)

    def information(direction: np.ndarray) -> np.ndarray:
        return (2 * at_maximum - around(_SD_STEP * direction).sum(axis=0)) / _SD_STEP**2

    at_maximum, size = by_household.terms(maximum.theta, count)[0], len(maximum.z)
    inside = np.flatnonzero(~maximum.open.any(axis=1))
    scores, bread, block = np.zeros((count, size)), np.zeros((size, size)), np.ix_(inside, inside)
    for j in inside:
        scores[:, j] = np.subtract(*around(_STEP * np.eye(size)[j])) / (2 * _STEP)
    bread[block] = np.linalg.inv(np.linalg.inv(maximum.covariance)[block])
    return Sandwich(bread, scores, information, count / (count - 1))
