"""The serial interval of a `Hazard`: where to start it, and whether its window suits the data."""

from dataclasses import replace

import numpy as np

from ...inference.compiling import jit
from ...inference.likelihood import Likelihood
from ...inference.maximum import Maximum
from ...inference.newton import climb
from ...inference.result import Result
from ...inference.space import Space
from ...study import limits
from ..core import Core
from .evidence import Evidence
from .kernel import FIRST_TERM, SCALE, SHAPE, USUAL_SHAPE, lag_weights

_WIDER = 3  # times the window, to try
_GAIN = 3.0  # in log-likelihood: the data are then twenty times as likely
_BEYOND = 0.1  # of a fitted serial interval, past the window
_COLLAPSED = 0.25  # of the draws, with most of their serial interval at lag 0


def is_fixed(core: Core) -> bool:
    """Whether the user gave both the shape and the scale."""
    return {"shape", "scale"} <= set(core.parameters.fixed)


@jit
def weights(thetas: np.ndarray, window: int) -> np.ndarray:
    """A row of w(τ) from τ = 0, for each row of theta."""
    table = np.empty((len(thetas), window + 1))
    for row in range(len(thetas)):
        own = lag_weights(thetas[row, SHAPE], thetas[row, SCALE], window)
        for lag in range(window + 1):
            table[row, lag] = own[lag]
    return table


def best_start(likelihood: Likelihood, space: Space, window: int) -> Space:
    """The space, starting from the likeliest of its own serial interval and some others.

    A likelihood can have a peak at a short serial interval and another at a long one.
    """
    shapes, scales = np.repeat([USUAL_SHAPE, 5.0], 4), window * np.tile([0.1, 0.25, 0.45, 0.7], 2)
    thetas = np.tile(space.theta(space.start), (1 + len(shapes), 1))
    bases = np.tile(space.base, (len(thetas), 1))
    for c in space.free:
        if c.place in (SHAPE, SCALE):  # no other coordinate is mixed with these
            tried = shapes if c.place == SHAPE else scales
            inside = np.flatnonzero((c.range.lower < tried) & (tried < c.range.upper))
            thetas[1 + inside, c.place] = bases[1 + inside, c.place] = tried[inside]
    return replace(space, base=bases[np.argmax(likelihood.terms(thetas, 1))])


def window_warnings(core: Core, evidence: Evidence, result: Result) -> list[str]:
    """A warning if the serial interval is cut short by the window."""
    window, theta = evidence.complete.window, result.theta
    wider = min(_WIDER * window, limits.WINDOW_DAYS)
    gain = 0.0 if is_fixed(core) else _gain(core, evidence, theta, wider)
    if gain > _GAIN:
        return [
            f"The window of {window} days binds: with window={wider} the log-likelihood is "
            f"{gain:.1f} higher. Cases that follow a housemate's by more than {window} days are "
            "being put down to the community, so do not rely on this fit. Widen window=, or, if "
            "such serial intervals cannot be, look for a community curve that explains those cases."
        ]
    rate_on_bound = isinstance(result, Maximum) and any(result.open_ends("household"))
    informed = evidence.links() > 0 and not rate_on_bound
    with np.errstate(over="ignore", divide="ignore"):
        beyond = np.exp(-(((window + 1) / theta[SCALE]) ** theta[SHAPE]))
    if informed and beyond > _BEYOND:
        return [
            f"The window of {window} days binds: {beyond:.0%} of the serial interval lies beyond "
            "it, where the model allows no transmission. Widen window=."
        ]
    return []


def collapse_warnings(core: Core, lags: range, result: Result) -> list[str]:
    """A warning if the serial interval has moved to lag 0, where it excuses any household rate."""
    if 0 in lags or is_fixed(core):
        return []
    thetas = result.thetas(1 if isinstance(result, Maximum) else 200)
    if np.mean(weights(thetas, lags[-1])[:, 0] > 0.5) < _COLLAPSED:
        return []
    return [
        "The serial interval has slipped below one day in much of this fit. The model does not use "
        "that lag, so household is overstated by a factor that the data cannot check. Use sample() "
        "with the default priors, or fix shape and scale."
    ]


def _gain(core: Core, whole: Evidence, theta: np.ndarray, wider: int) -> float:
    """The rise in the maximum log-likelihood with a wider window, the terms being held."""
    evidence = whole.cheap_part()
    window, wide = evidence.complete.window, evidence.widened(wider)
    if wide.links() == evidence.links():  # no case could have a new source
        return 0.0
    terms = dict(zip(core.parameters.names[FIRST_TERM:], theta[FIRST_TERM:], strict=True))
    space = core.search_space(core.parameters.fixed | terms)
    narrow = core.likelihood if whole.is_cheap else evidence.likelihood()
    wide_height = _height(wide.likelihood(), _stretched(space, wider / window), wider)
    return wide_height - max(_height(narrow, space, window), narrow(theta))


def _height(likelihood: Likelihood, space: Space, window: int) -> float:
    space = best_start(likelihood, space, window)
    return climb(likelihood, space, space.start).height


def _stretched(space: Space, factor: float) -> Space:
    """The space, with the longest scale to try made longer."""
    free = list(space.free)
    for j, c in enumerate(free):
        if c.place == SCALE:
            free[j] = c._replace(range=c.range._replace(upper=c.range.upper * factor))
    return replace(space, free=free)
