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
from .priors import is_term

type Scenario = Fit | Mapping[str, float] | pd.DataFrame


_OTHER_MODEL = (
    "Pass a fit of this model, from its sample() or maximize(). For other people, make the model "
    "with fit.model.with_study(study); they can have no level that the fit lacks."
)


def own_result(core: Core, fit: Fit) -> Result:
    """The estimates of a fit whose parameters are this model's, in this study or another."""
    if not isinstance(fit, Fit) or fit.internal_model.parameters.names != core.parameters.names:
        raise StudyError(_OTHER_MODEL)
    _warn_of_transforms(core, fit)
    return fit.internal


def _own_thetas(core: Core, fit: Fit, count: int) -> np.ndarray:
    """A fit's, as this model takes them. Either study may lack levels that it can do without."""
    theirs, ours = fit.internal_model.parameters, core.parameters
    of_groups = [p.name for p in theirs.every if "[" in p.name and not is_term(p)]
    unused = set(theirs.names).difference(ours.names, theirs.absent, of_groups)
    if unused or set(ours.names).difference(theirs.names, ours.absent):
        raise StudyError(_OTHER_MODEL)
    _warn_of_transforms(core, fit)
    thetas = pd.DataFrame(fit.internal.thetas(count), columns=theirs.names)
    return np.array(thetas.reindex(columns=ours.names, fill_value=0.0), order="C")


def _warn_of_transforms(core: Core, fit: Fit) -> None:
    if _transforms(core) != _transforms(fit.internal_model):
        warn(
            "This model and the fit's have each fitted their own transforms or levels, so their "
            "parameters can differ in meaning. Make this one with fit.model.with_study(study)."
        )


def fitted_to_same_outcomes(core: Core, fit: Fit) -> bool:
    """Whether a fit was made from the outcomes that this model explains."""
    theirs = fit.internal_model
    return isinstance(theirs, Core) and theirs.explains() == core.explains()


def scenario_thetas(core: Core, scenario: Scenario, count: int) -> np.ndarray:
    """Rows of theta to predict from: posterior draws, or one point again and again."""
    if not (isinstance(scenario, Fit) and isinstance(scenario.internal, Posterior)):
        count = whole_number("The number of simulations", count)
    if isinstance(scenario, Fit):
        return _own_thetas(core, scenario, count)
    if isinstance(scenario, pd.DataFrame):
        thetas = np.array([core.parameters.theta(row) for _, row in scenario.iterrows()])
        return thetas[np.arange(count) * len(thetas) // count]
    return np.tile(core.parameters.theta(scenario), (count, 1))


def _transforms(analysis: Analysis) -> bytes:
    return b"".join(map(memory, analysis.formulas))
