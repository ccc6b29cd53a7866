"""The checked line list, as users hold it."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from ..display import framed
from ..errors import StudyError, choose, whole_number
from .assumptions import warn_of_recruitment
from .describe import codebook, describe
from .line_list import LineList


class Study:
    """People in households, with their outcomes. Made by `read_study`, and never changed."""

    def __init__(self, internal: LineList | None = None, *_: Any) -> None:
        if not isinstance(internal, LineList):
            raise StudyError("Make a Study with read_study(path or DataFrame), which checks it.")
        self.internal = internal

    @property
    def people(self) -> pd.DataFrame:
        """A copy of the checked table. To change it, pass it to `read_study` again."""
        return self.internal.people

    @property
    def n_households(self) -> int:
        """The number of households."""
        return self.internal.n_households

    @property
    def synthetic(self) -> bool:
        """Whether the outcomes were simulated. Displays and methods paragraphs say so."""
        return self.internal.synthetic

    @synthetic.setter
    def synthetic(self, value: bool) -> None:
        choose("value of synthetic", value, [True, False])
        self.internal.synthetic = bool(value)

    @property
    def vaccination_lag(self) -> int:
        """Days from a dose to its first day of protection. An existing model keeps its own."""
        return self.internal.vaccination_lag

    @vaccination_lag.setter
    def vaccination_lag(self, days: int) -> None:
        lag = whole_number("vaccination_lag", days, 0)
        self.internal = copy.copy(self.internal)
        self.internal.vaccination_lag, self.internal.memo = lag, {}

    def __len__(self) -> int:
        return len(self.internal)

    def describe(self, by: str | list[str] | None = None) -> pd.DataFrame:
        """The usual Table 1: people, vaccination and crude attack rates.

        Parameters
        ----------
        by : str or list, optional
            The characteristics to tabulate. By default, household size and every covariate
            that is numeric or has at most 12 levels.

        Returns
        -------
        DataFrame
            One row for each level; numbers with many values are cut at their quartiles. The
            attack rate leaves out index cases and unknown outcomes. ``lower`` to ``upper`` is its
            95% interval, by Korn and Graubard's method, which allows for clustering in households.
            Anyone with a dose counts as vaccinated, whenever it took effect.
        """
        warn_of_recruitment(self.internal, timed=False)
        return describe(self.internal, by)

    def codebook(self) -> pd.DataFrame:
        """How each column was understood. Read it before you trust a fit.

        Returns
        -------
        DataFrame
            One row a column: its ``header`` in the file, its ``role`` and ``type``, what its
            ``codes`` were taken to mean, the ``date_order``, the ``range`` of its values or its
            levels, and the number ``missing``. No dose is not missing, but an unknown one is.
        """
        return codebook(self.internal.table, self.internal.readings)

    def __repr__(self) -> str:
        infected = self.internal.infected
        return (
            f"{'Synthetic study' if self.synthetic else 'Study'} of {len(self):,} people in "
            f"{self.n_households:,} households: {np.sum(infected == 1):,} infected, "
            f"{np.isnan(infected).sum():,} unknown"
        )

    def _repr_html_(self) -> str:
        return framed(repr(self), self.internal.table.head().to_html(na_rep="", border=0))


def line_list(study: Any) -> LineList:
    """The inside of a user's study. Refuse anything that is not a Study."""
    if not isinstance(study, Study):
        raise StudyError(f"Expected a Study, not a {type(study).__name__}: call read_study first.")
    return study.internal
