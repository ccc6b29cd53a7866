"""What a prediction starts from: a fit, one set of parameters, or one set a row."""

from collections.abc import Iterable, Mapping
from itertools import compress

import numpy as np
import pandas as pd

from ..errors import StudyError, warn, whole_number
from ..formulas.evaluation import memory
from ..inference.posterior import Posterior
from ..inference.result import Result
from .core import Analysis, Core
from .fit import Fit
from .priors import is_term

type Scenario = Fit | Mapping[str, float] | pd.DataFrame


def own_result(core: Core, fit: Fit, used: Iterable[bool] | None = None) -> Result:
    """The estimates of a fit whose `used` parameters are this model's, in this study or another."""
    theirs = fit.internal_model.parameters.names if isinstance(fit, Fit) else []
    if list(compress(theirs, used or theirs)) != core.parameters.names:
        raise StudyError(
            "Pass a fit of this model, from its sample() or maximize(). For other people, make the "
            "model with fit.model.with_study(study); they can have no level that the fit lacks."
        )
    if _transforms(core) != _transforms(fit.internal_model):
        warn(
            "This model and the fit's have each fitted their own transforms or levels, so their "
            "parameters can differ in meaning. Make this one with fit.model.with_study(study)."
        )
    return fit.internal


def fitted_to_same_outcomes(core: Core, fit: Fit) -> bool:
    """Whether a fit was made from the outcomes that this model explains."""
    theirs = fit.internal_model
    return isinstance(theirs, Core) and theirs.explains() == core.explains()


def scenario_thetas(core: Core, scenario: Scenario, count: int) -> np.ndarray:
    """Rows of theta to predict from: posterior draws, or one point again and again."""
    if not (isinstance(scenario, Fit) and isinstance(scenario.internal, Posterior)):
        count = whole_number("The number of simulations", count)
    if isinstance(scenario, Fit):
        # These people may lack a group of the fit's. Each has its own rates, so the rest stand.
        theirs, ours = scenario.internal_model.parameters.every, core.parameters.names
        used = [p.name in ours or is_term(p) or "[" not in p.name for p in theirs]
        return np.ascontiguousarray(own_result(core, scenario, used).thetas(count)[:, used])
    if isinstance(scenario, pd.DataFrame):
        thetas = np.array([core.parameters.theta(row) for _, row in scenario.iterrows()])
        return thetas[np.arange(count) * len(thetas) // count]
    return np.tile(core.parameters.theta(scenario), (count, 1))


def _transforms(analysis: Analysis) -> bytes:
    return b"".join(map(memory, analysis.formulas))
