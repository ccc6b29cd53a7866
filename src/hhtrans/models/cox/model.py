"""`cox` as users meet it."""

from dataclasses import dataclass, field

from ...errors import whole_number
from ...inference.maximum import Maximum
from ...study.study import Study, line_list
from ..fit import Fit
from .core import CoxCore, sandwich


@dataclass(eq=False)
class Cox:
    """The ``model`` of a fit from `cox`."""

    study: Study
    internal: CoxCore = field(repr=False)
    fixed: dict[str, float] = field(default_factory=dict, repr=False)


def cox(study: Study, formula: str, *, source: str | None = None, window: int = 7) -> Fit:
    """A Cox model with time-varying vaccination and household-clustered sandwich errors.

    Time is the calendar, and ties are Breslow's. Cases from before their own start are left
    out. Each ``susceptibility[term]`` is a log hazard ratio. Its ``se`` is that of R's survival
    package, and its interval has the small-sample correction of ``maximize(clustered=True)``.

    Parameters
    ----------
    study : Study
    formula : str
        As for `Hazard`'s susceptibility.
    source : {"community", "household"}, optional
        Count only cases from this source, by `classify_cases`. For the community, secondary
        cases are censored at their onset. For the household, only the contacts of each
        introduction are at risk, for `window` days, and time runs from the introduction.
    window : int
    """
    core = CoxCore(line_list(study), formula, source, whole_number("window", window))
    maximum, messages = Maximum(core.likelihood(), core.search_space()), core.data_warnings()
    if clustered := sandwich(core, maximum):
        maximum.use(clustered)
    else:
        messages.append(
            "The terms predict the cases perfectly, so there are no clustered errors. Any interval "
            "here ignores the households."
        )
    return Fit(Cox(study, core), maximum, messages + maximum.warnings())
