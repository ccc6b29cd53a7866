"""The checked line list."""

import html
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import Problem, StudyError, not_found
from .cells.column import Reading
from .codebook import codebook
from .days import as_days, day_numbers
from .roles import DAYS, HOUSEHOLD_SIZE, RECORDS
from .table import plain_name
from .versions import COPY_ON_WRITE

SOURCES = ("community", "household", "inconclusive", "index")


class Study:
    """People in households, with their outcomes. Made by `read_study`, and never changed.

    Attributes
    ----------
    synthetic : bool
        Whether the outcomes were simulated. Displays and methods paragraphs say so.
    vaccination_lag : int
        Days from a dose to its first day of protection.
    """

    synthetic: bool
    vaccination_lag: int
    _people: pd.DataFrame
    _rows: pd.Index
    _readings: Mapping[str, Reading]
    _memo: dict[Hashable, Any]

    def __init__(self, *_: Any) -> None:
        raise StudyError("Make a Study with read_study(path or DataFrame), which checks it.")

    @classmethod
    def _checked(
        cls,
        people: pd.DataFrame,
        rows: pd.Index | None = None,
        lag: int = 14,
        synthetic: bool = False,
        readings: Mapping[str, Reading] | None = None,
    ) -> "Study":
        """Wrap a table that is already in the form that `read_study` gives."""
        study = object.__new__(cls)
        study._people, study._rows = people, people.index if rows is None else rows
        study.vaccination_lag, study.synthetic, study._memo = lag, synthetic, {}
        study._readings = readings or {}
        return study

    @property
    def people(self) -> pd.DataFrame:
        """A copy of the checked table. To change it, pass it to `read_study` again."""
        return self._people.copy(deep=not COPY_ON_WRITE)

    @property
    def n_households(self) -> int:
        """The number of households."""
        return len(self._household_labels)

    def __len__(self) -> int:
        return len(self._people)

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
            attack rate leaves out index cases and unknown outcomes. Anyone with a dose counts
            as vaccinated, whenever it took effect.
        """
        from .describe import describe

        return describe(self, by)

    def codebook(self) -> pd.DataFrame:
        """How each column was understood. Read it before you trust a fit.

        Returns
        -------
        DataFrame
            One row a column: its ``header`` in the file, its ``role`` and ``type``, what its
            ``codes`` were taken to mean, the ``date_order``, the ``range`` of its values or its
            levels, and the number ``missing``. No dose is not missing, but an unknown one is.
        """
        return codebook(self._people, self._readings)

    def __repr__(self) -> str:
        infected = self._infected
        return (
            f"{'Synthetic study' if self.synthetic else 'Study'} of {len(self):,} people in "
            f"{self.n_households:,} households: {np.sum(infected == 1):,} infected, "
            f"{np.isnan(infected).sum():,} unknown"
        )

    def _repr_html_(self) -> str:
        return framed(repr(self), self._people.head().to_html(na_rep="", border=0))

    def _remember[T](self, key: Hashable, make: Callable[[], T]) -> T:
        """Keep what depends on covariates alone; studies simulated from this one share it."""
        if key not in self._memo:
            self._memo[key] = make()
        return self._memo[key]

    def _factorized(self) -> tuple[np.ndarray, pd.Index]:
        return self._remember("households", lambda: self._people["household"].factorize(sort=True))

    @property
    def _household(self) -> np.ndarray:
        """Each person's household as 0, 1, ... in the order of the labels."""
        return self._factorized()[0]

    @property
    def _household_labels(self) -> pd.Index:
        return self._factorized()[1]

    @property
    def _members(self) -> tuple[np.ndarray, np.ndarray]:
        """People in household order, and where each household begins and ends in that order."""

        def make() -> tuple[np.ndarray, np.ndarray]:
            bounds = np.concatenate([[0], np.cumsum(np.bincount(self._household))])
            return np.argsort(self._household, kind="stable"), bounds

        return self._remember("members", make)

    @property
    def _sizes(self) -> np.ndarray:
        """The number of rows in each person's household."""
        return np.bincount(self._household)[self._household]

    @property
    def _infected(self) -> np.ndarray:
        return self._numbers("infected")

    @property
    def _index(self) -> np.ndarray:
        return self._numbers("index_case") == 1

    @property
    def _vaccinated(self) -> np.ndarray:
        """1 for a dose, whenever it took effect, 0 for none, and NaN if that is unknown."""
        dosed = ~np.isnan(self._numbers("vaccinated_on"))
        if "vaccinated" not in self._people:
            return dosed.astype(float)
        return np.where(dosed, 1.0, self._numbers("vaccinated"))

    @property
    def _dated(self) -> bool:
        return any(self._people[name].dtype.kind == "M" for name in DAYS if name in self._people)

    def _numbers(self, name: str) -> np.ndarray:
        """A standard column as floats: all NaN if the study lacks it."""
        if name not in self._people:
            return np.full(len(self), np.nan)
        return day_numbers(self._people[name])

    def _column(self, name: str) -> pd.Series:
        """A column by its name, in any letter case."""
        if isinstance(name, str):
            for own in [name, *self._people.columns]:
                if own in self._people and plain_name(own) == plain_name(name):
                    return self._people[own]
            if plain_name(name) == HOUSEHOLD_SIZE:
                return pd.Series(self._sizes, self._people.index, name=HOUSEHOLD_SIZE)
        message = not_found("column", name, dict.fromkeys([*self._people, HOUSEHOLD_SIZE]))
        if name == "vaccinated" and "vaccinated_on" in self._people:
            message += (
                " This model has no calendar, so it cannot use vaccinated_on: add a column "
                "vaccinated, of 1 or 0 for the whole study."
            )
        raise StudyError(message)

    def _faults(self, where: Any, name: str, message: str) -> list[Problem]:
        """A problem for each person in the mask."""
        at = np.flatnonzero(where)
        if not len(at):
            return []
        cells = self._people[name].iloc[at] if name in self._people else [None] * len(at)
        return [
            Problem(row, name, None if pd.isna(cell) else _shown(cell), message)
            for row, cell in zip(self._rows[at], cells, strict=True)
        ]

    def _with_outcomes(self, outcomes: dict[str, Any], dated: bool = False) -> "Study":
        """The same people with simulated outcomes, and nothing left of the old ones."""
        for name in RECORDS:
            if name in self._people and not self.synthetic:
                held = set(self._people[name].dropna())
                if name == "generation" or not held <= set(SOURCES):
                    raise StudyError(f"The simulator records {name!r}: rename your own column.")
        new = {k: as_days(v, dated) if k in DAYS else v for k, v in outcomes.items()}
        stale = {"onset", *RECORDS} - set(new)
        kept = {name: column.array for name, column in self._people.items() if name not in stale}
        people = pd.DataFrame(kept | new, index=self._people.index, copy=False)
        readings = {name: x for name, x in self._readings.items() if name not in new}
        study = Study._checked(people, self._rows, self.vaccination_lag, True, readings)
        study._memo = self._memo
        return study


def _shown(cell: Any) -> Any:
    if isinstance(cell, pd.Timestamp):
        return cell.date()
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def framed(heading: str, table: str, notes: list[str] | None = None) -> str:
    """A notebook display. The two classes stop MathJax from reading users' text as formulas."""
    below = "".join(f"<p>{html.escape(note)}</p>" for note in notes or [])
    return (
        '<div class="hhtrans tex2jax_ignore mathjax_ignore">'
        f'<p><b>{html.escape(heading)}</b></p><div style="overflow-x:auto">{table}</div>'
        f"{below}</div>"
    )
