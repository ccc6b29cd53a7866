"""The columns of one table, each read as its role or its cells say, with every fault collected."""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import StudyError, choose, listed, warn
from ..days import as_days
from ..table import Table
from . import spelling, titres
from .calendar import Calendar
from .column import Codes, Column
from .flags import are_flags, read_flags
from .labels import compact, padded_are_labels, read_categories, read_labels

type Missing = Iterable[Any] | Mapping[str, Any] | str | float | None


class Parser:
    """The arguments are those of `read_study`. `needed` names the columns that have a role."""

    def __init__(
        self,
        table: Table,
        needed: Collection[str],
        *,
        values: Mapping[str, Codes] | None = None,
        missing: Missing = None,
        dayfirst: bool | None = None,
        date_format: str | None = None,
        decimal: str | None = None,
    ) -> None:
        choose("decimal mark", decimal, [None, ".", ","])
        self.problems = list(table.problems)
        self._delimiter, self._decimal = table.delimiter, decimal
        codes, marks = _codes_by_column(table, values), marks_by_column(table, missing)
        self.columns = {
            name: Column(
                raw, table.variable(name), marks.get(name, []), codes.get(name, {}), self.problems
            )
            for name, raw in table.cells.items()
        }
        for name, column in self.columns.items():
            column.check_saved(name in needed)
        self.calendar = Calendar(self.columns, table.epoch, dayfirst, date_format, decimal)

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    def sound(self, name: str) -> np.ndarray:
        """The rows in which a column has no fault yet."""
        faulty = [problem.row for problem in self.problems if problem.column == name]
        return ~self[name].raw.index.isin(faulty)

    def numbers(self, name: str) -> np.ndarray:
        """Floats, NaN where empty."""
        column, decimal = self[name], self._decimal_in(self[name])
        column.note("number")
        values = column.parse(
            lambda cell: spelling.number(cell, decimal),
            lambda _: "must be a number; if it marks a missing value, pass missing=",
        )
        by_cell = np.full(len(column.written), np.nan)
        by_cell[column.rows] = values
        return np.array(spelling.as_typed(by_cell.tolist()), dtype=float)[column.rows]

    def covariate(self, name: str) -> Any:
        """A column of any kind: categories, titres, numbers, flags, dates or else text."""
        column = self[name]
        if isinstance(column.raw.dtype, pd.CategoricalDtype) and not any(column.recoded):
            column.note("category", words=True)
            known = np.array([cell is not None for cell in column.known(words=True)], dtype=bool)
            return column.raw.where(known[column.rows]).array
        labelled = _use_value_labels(column)
        cells = column.present()
        if not cells and column.present(words=True):
            return read_labels(column)
        numeric = all(spelling.number(cell) is not None for cell in cells)
        if (not numeric or titres.named_as_titres(name)) and titres.are_titres(name, cells):
            return compact(self._titres(column))
        if numeric:
            padded = any(isinstance(cell, str) and re.fullmatch(r"0\d+", cell) for cell in cells)
            if padded and padded_are_labels(column):
                return read_labels(column)
            _doubt_none(column)
            return compact(self.numbers(name))
        if are_flags(cells):
            return compact(read_flags(column))
        if (days := self.calendar.covariate(column)) is not None:
            return as_days(days, dated=True)
        return read_categories(column) if labelled else read_labels(column)

    def _titres(self, column: Column) -> np.ndarray:
        thousands = self._decimal is None and titres.marks_are_thousands(column.present())
        titre = partial(titres.titre, decimal=self._decimal_in(column), thousands=thousands)
        values = column.parse(titre, lambda _: "must be a titre")
        if self._decimal is None:
            column.fault(titres.lost_thousands(values), titres.LOST_THOUSANDS)
        if self.sound(column.name).all():
            column.note("titre", titre)
        return values

    @cached_property
    def _marks_in_file(self) -> set[str]:
        columns = (column for name, column in self.columns.items() if name != "household")
        return set().union(*map(_decimal_marks, columns))

    def _decimal_in(self, column: Column) -> str | None:
        """The decimal mark by the user's word, else the column's cells, else the file's."""
        if self._decimal:
            return self._decimal
        if shown := _decimal_marks(column) or self._marks_in_file:
            return next(iter(shown)) if len(shown) == 1 else None
        commas = any(isinstance(cell, str) and "," in cell for cell in column.cells)
        return None if commas or self._delimiter == ";" else "."


def _codes_by_column(table: Table, values: Mapping[str, Codes] | None) -> dict[str, Codes]:
    if values is None:
        return {}
    if not isinstance(values, Mapping) or not all(isinstance(x, Mapping) for x in values.values()):
        raise StudyError("values is a dict of dicts, such as {'infected': {'P': 1, 'N': 0}}.")
    return {table.find(name): codes for name, codes in values.items()}


def marks_by_column(table: Table, missing: Missing) -> dict[str, list[Any]]:
    """The user's marks of a missing value, for each column that has any."""

    def as_list(marks: Any) -> list[Any]:
        return [] if marks is None else [marks] if pd.api.types.is_scalar(marks) else list(marks)

    if isinstance(missing, Mapping):
        return {table.find(name): as_list(marks) for name, marks in missing.items()}
    return dict.fromkeys(set(table.cells) - {"household"}, as_list(missing))


def _decimal_marks(column: Column) -> set[str]:
    texts = (cell for cell in column.cells if isinstance(cell, str))
    return set(filter(None, map(spelling.decimal_shown, texts)))


def _use_value_labels(column: Column) -> bool:
    """Read a covariate by its labels if every value has one, and say whether it was."""
    labelled = column.labelled()
    if not labelled:
        return False
    known = (place for place, cell in enumerate(column.known()) if cell is not None)
    if all(column.labels[place] or column.recoded[place] for place in known):
        column.use_labels()
        return True
    column.reading.doubt = (
        f"Only some values of {column.name!r} have labels, so it is read by its codes, among them "
        f"{listed(map(column.shown, labelled))}. If any is not a real value, pass missing=. "
        f"Write I({column.name}) to confirm numbers, or C({column.name}) for categories."
    )
    return False


def _doubt_none(column: Column) -> None:
    """Among counts of 1, 2 and 3, "none" is likelier to be zero than to be missing."""
    nones = column.spelt_as({"none"})
    if nones and min((spelling.number(cell) or 0 for cell in column.present()), default=0) == 1:
        warn(
            f"{nones[0]!r} is read as missing in {column.name!r}, which has no zero. If it means "
            f"zero, pass values={{{column.name!r}: {{{nones[0]!r}: 0}}}}."
        )
