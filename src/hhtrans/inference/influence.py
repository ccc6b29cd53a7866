"""Whether a posterior owes more to its priors than to the data.

Each check reads the draws in the coordinates on which the priors are independent.
"""

import numpy as np

from ..errors import listed
from .space import LARGEST_LOG, Range, Space

_UNMOVED = 0.85  # of a prior, inside the posterior's 95% interval; with no data it would be 0.95
_PULL = 1.0  # posterior sds that a mean moves, for each unit of the prior's weight
_EDGE, _PILED = 0.05, 0.02  # the outer share of a prior's range, and too many draws there
_MOST_DRAWS = 2000


def prior_warnings(space: Space, thetas: np.ndarray) -> list[str]:
    """What the priors decided."""
    draws = space.coordinates(thetas[:: max(len(thetas) // _MOST_DRAWS, 1)])
    names = np.array(space.names)
    unmoved = _prior_shares(space, draws) > _UNMOVED
    pulled = (_pulls(space, draws) > _PULL) & ~unmoved
    messages = []
    if unmoved.any():
        messages.append(
            f"The data add little to the prior of {listed(names[unmoved])}. Report that result "
            "as an assumption, or fix it at a value from elsewhere."
        )
    if pulled.any():
        messages.append(
            f"The priors pull against the data on {listed(names[pulled])}: at half their weight "
            "the estimate would move by over half a standard deviation. Few cases inform it, or "
            "they conflict with a prior. Compare with maximize(), and with other priors."
        )
    for j in np.flatnonzero(~unmoved):
        parameter, (lower, upper, _) = space.free[j].parameter, space.free[j].range
        for bound, own_limit in [(lower, parameter.lower), (upper, parameter.upper)]:
            if bound != own_limit and _piled(draws[:, j], bound, lower, upper):
                messages.append(
                    f"The posterior of {names[j]} runs into its prior's bound at {bound:g}, so "
                    "that bound decides the result. Widen the prior, or use the default."
                )
    return messages


def _prior_shares(space: Space, draws: np.ndarray) -> np.ndarray:
    """How much of each prior lies within the posterior's central 95%."""
    intervals = np.quantile(draws, [0.025, 0.975], axis=0).T
    shares = []
    for c, interval in zip(space.free, intervals, strict=True):
        lower, upper, first, last = c.prior.cdf([*interval, c.range.lower, c.range.upper])
        shares.append((upper - lower) / (last - first))
    return np.array(shares)


def _pulls(space: Space, draws: np.ndarray) -> np.ndarray:
    """How fast each mean moves as the priors are raised to a power (Kallioinen et al. 2024).

    That derivative is the posterior covariance with the log prior, and is given in sds. Rates and
    probabilities are compared as ratios, so they are on the log and logit scales, where a flat
    prior pulls like one extra case.
    """
    scaled, density = np.empty_like(draws), np.zeros(len(draws))
    for j, c in enumerate(space.free):
        whole = Range(c.parameter.lower, c.parameter.upper)
        density += np.clip(c.prior.logpdf(draws[:, j]), -1e9, 1e9)
        scaled[:, j] = whole.unconstrain(draws[:, j])
        if np.isfinite(whole.lower):
            scaled[:, j] = np.clip(scaled[:, j], -LARGEST_LOG, LARGEST_LOG)
            density += whole.log_slope(scaled[:, j])
    covariance = (density - density.mean()) @ (scaled - scaled.mean(axis=0)) / len(draws)
    return np.abs(covariance) / np.maximum(scaled.std(axis=0), 1e-300)


def _piled(draws: np.ndarray, bound: float, lower: float, upper: float) -> bool:
    """Whether many draws lie next to one bound of their prior."""
    if lower > 0:
        draws, bound, lower, upper = np.log(draws), np.log(bound), np.log(lower), np.log(upper)
    width = min(upper - lower, np.ptp(draws))
    return bool(np.mean(np.abs(draws - bound) < _EDGE * width) > _PILED)
