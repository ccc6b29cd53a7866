"""What a prediction starts from: a fit, one set of parameters, or one set a row."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..errors import StudyError, warn, whole_number
from ..formulas.evaluation import memory
from ..inference.posterior import Posterior
from ..inference.result import Result
from .core import Analysis, Core
from .fit import Fit

type Scenario = Fit | Mapping[str, float] | pd.DataFrame


def own_result(core: Core, fit: Fit) -> Result:
    """The estimates of a fit whose parameters are this model's, in this study or another."""
    if not isinstance(fit, Fit) or fit.model.internal.parameters.names != core.parameters.names:
        raise StudyError("Pass a fit of this model, from its sample() or maximize().")
    if _transforms(core) != _transforms(fit.model.internal):
        warn(
            "This model and the fit's have each fitted their own transforms, so their "
            "parameters can differ in meaning. Make this one with fit.model.with_study(study)."
        )
    return fit.internal


def fitted_to_same_outcomes(core: Core, fit: Fit) -> bool:
    """Whether a fit was made from the outcomes that this model explains."""
    theirs = fit.model.internal
    return isinstance(theirs, Core) and theirs.explains() == core.explains()


def scenario_thetas(core: Core, scenario: Scenario, count: int) -> np.ndarray:
    """Rows of theta to predict from: posterior draws, or one point again and again."""
    if isinstance(scenario, Fit) and isinstance(scenario.internal, Posterior):
        return own_result(core, scenario).thetas(count)
    count = whole_number("The number of simulations", count)
    if isinstance(scenario, Fit):
        return own_result(core, scenario).thetas(count)
    if isinstance(scenario, pd.DataFrame):
        thetas = np.array([core.parameters.theta(row) for _, row in scenario.iterrows()])
        return thetas[np.arange(count) * len(thetas) // count]
    return np.tile(core.parameters.theta(scenario), (count, 1))


def _transforms(analysis: Analysis) -> bytes:
    return b"".join(map(memory, analysis.formulas))
