"""`cox` and `classify_cases` as users meet them."""

import os
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...arrays import distinct
from ...errors import refuse, whole_number
from ...inference.maximum import Maximum
from ...study.study import Study, line_list
from ...study.timeline import NEVER
from .. import saving
from ..fit import Fit
from .core import CoxCore, classify_by_timing, sandwich


@dataclass(eq=False)
class Cox:
    """The ``model`` of a fit from `cox`."""

    study: Study
    internal: CoxCore = field(repr=False)
    fixed: dict[str, float] = field(default_factory=dict, repr=False)

    def load(self, path: str | os.PathLike[str]) -> Fit:
        """A fit that was saved from this same analysis."""
        result, warnings, methods, _ = saving.load(path, type(self).__name__, self.internal)
        assert isinstance(result, Maximum)
        if clustered := sandwich(self.internal, result):
            result.use(clustered)
        return Fit(self, result, warnings, methods)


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


def classify_cases(study: Study, window: int = 7) -> pd.DataFrame:
    """Class each case by its timing in the household, as Petrie et al. (2017) do.

    The first onset introduces the virus: that case is the ``index``, or a ``co-index`` if the
    day is shared. An onset 1 to `window` days later is ``secondary``. A later one is a new
    introduction.

    Returns
    -------
    DataFrame
        For each case, labelled as in ``study.people``: its ``role``, its ``source`` (household
        for a secondary case, else community), the number of its ``introduction`` within the
        household, and the ``interval`` in days since that.
    """
    people = line_list(study)
    onset, household = people.numbers("onset"), people.household
    message = "a case cannot be classed without its onset; Hazard.infected_at_home can do without"
    refuse(people.faults(people.undated, "onset", message))
    onset = np.nan_to_num(onset, nan=NEVER).astype(np.int64)
    introduced, number = classify_by_timing(household, onset, whole_number("window", window))
    cases = np.flatnonzero(onset < NEVER)
    interval = (onset - introduced)[cases]
    _, group = distinct(np.column_stack([household, number])[cases])
    shared = np.bincount(group, interval == 0)[group] > 1
    columns = {
        "role": np.select([interval > 0, shared], ["secondary", "co-index"], "index"),
        "source": np.where(interval > 0, "household", "community"),
        "introduction": number[cases],
        "interval": interval,
    }
    return pd.DataFrame(columns, people.table.index[cases])
