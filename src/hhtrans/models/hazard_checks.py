"""Whether a fitted `Hazard` suits its data: the window, and goodness of fit."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..errors import whole_number
from ..inference.fit import Fit, Maximum
from ..inference.likelihood import Likelihood
from ..inference.sampler import climb, find_mode
from ..inference.space import Space
from ..study import limits
from . import hazard_kernel as kernel
from .base import Scenario
from .covariates import VACCINATED, check_vaccination, covariate, levels_of

if TYPE_CHECKING:
    from .hazard import Hazard

_WIDER = 3  # times the window, to try
_GAIN = 3.0  # in log-likelihood: the data are then twenty times as likely
_BEYOND = 0.1  # of a fitted serial interval, past the window
_COLLAPSED = 0.25  # of the draws, with most of their serial interval at lag 0
_PERIODS = 5
_LAG_BANDS = [0, 1, 2, 3, 5, 8, 15, 29]  # the first day of each


def best_start(likelihood: Likelihood, space: Space, window: int) -> Space:
    """The space, starting from the likeliest of its own serial interval and some others."""
    spaces = [space]
    for shape in (kernel.SHAPE, 5.0):
        for scale in window * np.array([0.1, 0.25, 0.45, 0.7]):
            base = space.base.copy()
            for place, lower, upper in space.frame[np.isin(space.places, [2, 3]), :3]:
                value = shape if place == 2 else scale
                if lower < value < upper:
                    base[int(place)] = value
            spaces.append(replace(space, base=base))
    heights = likelihood.terms(np.array([each.theta(each.start) for each in spaces]), 1)
    return spaces[int(np.argmax(heights))]


def window_warnings(model: "Hazard", fit: Fit) -> list[str]:
    """A warning if the serial interval is cut short by the window."""
    window, (shape, scale) = model._lags[-1], fit._theta[2:4]
    if model.fixed.get("household") == 0:
        return []
    wider = min(_WIDER * window, limits.WINDOW_DAYS)
    if not model._interval_fixed and (gain := _gain(model, fit._theta, wider)) > _GAIN:
        return [
            f"The window of {window} days binds: with window={wider} the log-likelihood is "
            f"{gain:.1f} higher. Cases that follow a housemate's by more than {window} days are "
            "being put down to the community, so do not rely on this fit. Widen window=, or, if "
            "such serial intervals cannot be, look for a community curve that explains those cases."
        ]
    informed = len(model._exposure.links) and not (
        isinstance(fit, Maximum) and fit._optimum.open[fit._space.places == 1].any()
    )
    with np.errstate(over="ignore", divide="ignore"):
        beyond = np.exp(-(((window + 1) / scale) ** shape))
    if informed and beyond > _BEYOND:
        return [
            f"The window of {window} days binds: {beyond:.0%} of the serial interval lies beyond "
            "it, where the model allows no transmission. Widen window=."
        ]
    return []


def collapse_warnings(model: "Hazard", fit: Fit) -> list[str]:
    """A warning if the serial interval has moved to lag 0, where it excuses any household rate."""
    if model._lags[0] == 0 or model._interval_fixed or model.fixed.get("household") == 0:
        return []
    thetas = fit._theta[None] if isinstance(fit, Maximum) else fit._thetas(200)
    if np.mean(model._weights(thetas)[:, 0] > 0.5) < _COLLAPSED:
        return []
    return [
        "The serial interval has slipped below one day in much of this fit. The model does not use "
        "that lag, so household is overstated by a factor that the data cannot check. Use sample() "
        "with the default priors, or fix shape and scale."
    ]


def _gain(model: "Hazard", theta: np.ndarray, wider: int) -> float:
    """The rise in the maximum log-likelihood with a wider window, the terms being held."""
    lags = range(model._lags[0], wider + 1)
    wide = model._exposure_of(model.study, model._days, lags)
    if len(wide.links) == len(model._exposure.links):  # no case could have a new source
        return 0.0
    terms = dict(zip(model._names[4:], theta[4:], strict=True))
    space, heights = model._search_space(model.fixed | terms), []
    for exposure in (model._exposure, wide):
        likelihood, window = model._likelihood_of(exposure), exposure.lags[-1]
        frame = space.frame.copy()
        frame[space.places == 3, 2] *= window / model._lags[-1]  # the longest scale to try
        best = best_start(likelihood, replace(space, frame=frame), window)
        heights.append(climb(likelihood, best, best.start)[1])
    return heights[1] - max(heights[0], model._likelihood(theta))


def goodness_of_fit(
    model: "Hazard", fit: Scenario, by: str, simulations: int, rng: np.random.Generator
) -> pd.Series:
    """See `Hazard.goodness_of_fit`."""
    days, cells = model._days, _cells(model, by)
    shape = (2, cells[0].max() + 1, max(table.max() for table in cells[1:]) + 1)

    def statistic(onset: np.ndarray, theta: np.ndarray) -> float:
        counts, spans = np.zeros(shape), (days.start, days.end, days.protected)
        members = model.study._members
        kernel.cases_by_cell(members, spans, onset, *model._dynamics(theta), cells, counts)
        observed, expected = counts
        # The half keeps a cell that expects next to nothing from drowning the rest.
        return float(np.sum((observed - expected) ** 2 / (expected + 0.5)))

    rounds = range(whole_number("simulations", simulations))
    if isinstance(fit, Fit) and model._own(fit).model._explains() == model._explains():
        space = fit._space
        constrained = bool(space.priors)

        def mode(onset: np.ndarray, near: np.ndarray) -> np.ndarray:
            exposure = model._exposure_of(model.study, replace(days, onset=onset), model._lags)
            return find_mode(model._likelihood_of(exposure, constrained), space, near)[0]

        if isinstance(fit, Maximum):
            centre = fit._optimum.z
        else:
            centre = mode(days.onset, space.point(fit._theta))
        theta = space.theta(centre)
        # On a bound of the search there is no slope to follow.
        near = centre if constrained else np.clip(centre, -12, 4)
        observed, simulated = np.array([statistic(days.onset, theta)]), []
        for _ in tqdm(rounds, "Refitting", leave=False, delay=2):
            onset = model._outbreak(theta, rng)[0]
            simulated.append(statistic(onset, space.theta(mode(onset, near))))
    else:
        thetas = model._scenarios(fit, simulations)
        observed = np.array([statistic(days.onset, theta) for theta in thetas])
        simulated = [statistic(model._outbreak(theta, rng)[0], theta) for theta in thetas]
    p = (1 + np.sum(np.array(simulated) >= observed)) / (1 + simulations)
    return pd.Series({"chi_square": observed.mean(), "p_simulated": p})


def _cells(model: "Hazard", by: str) -> tuple[np.ndarray, ...]:
    """The tables that `cases_by_cell` takes."""
    group, length = np.zeros((len(model.study), 2), dtype=np.int64), len(model._curve)
    if by == "source":
        by_day = np.arange(length) * _PERIODS // length
        lags = np.arange(max(_LAG_BANDS[-1], model._lags[-1] + 1) + 1)
        after_one = _PERIODS - 1 + np.searchsorted(_LAG_BANDS, lags, side="right")
        after_several = np.where(np.isin(lags, model._lags), after_one.max() + 1, after_one)
        return group, by_day, after_one, after_several
    if by == VACCINATED:
        check_vaccination(model.study, model._days.at_risk)
        group[:, 1] = 1
    else:
        codes, _ = levels_of(covariate(model.study, by, model._days.at_risk))
        group[:] = np.maximum(codes, 0)[:, None]
    infectious = np.isin(np.arange(model._lags[-1] + 2), model._lags).astype(np.int64)
    return group, np.zeros(length, dtype=np.int64), infectious, infectious
