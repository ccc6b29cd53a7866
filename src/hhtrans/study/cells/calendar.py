"""Columns of days, whose forms are judged together."""

import datetime as dt
import functools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...errors import StudyError, choose, listed, warn
from ..columns import day_number
from . import dates, spelling
from .column import Column

_EXAMPLES = 3  # rows of each column that are named for a fault of them all
_HINT = "if it marks a missing value, pass missing="
# Dates with no separators, which would pass for day numbers or for serial numbers.
_PACKED = ("%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y", "%Y%j")
_SWAPPED = (
    "may have its day and month swapped: a spreadsheet that expects the other order turns the "
    "dates that it can into wrong ones, and leaves the rest as text. Import the dates again as "
    "text, or check them and write them all in one form"
)


class _Swappable(NamedTuple):
    """Converted dates that would also be dates with day and month exchanged."""

    cells: set[Any]
    full_sign: bool


class Calendar:
    """Reads days. The order of day and month may be settled by any column of the table."""

    def __init__(
        self,
        columns: Mapping[str, Column],
        epoch: dt.date,
        dayfirst: bool | None,
        date_format: str | None,
        decimal: str | None,
    ) -> None:
        choose("dayfirst", dayfirst, [None, True, False])
        if date_format is not None:
            _check_format(date_format)
        self._columns, self._epoch, self._dayfirst = columns, epoch, dayfirst
        self._format, self._decimal = date_format, decimal or "."
        self._read_text = functools.cache(self._read)  # several checks ask about each cell

    def days(self, names: list[str]) -> tuple[dict[str, np.ndarray], bool]:
        """Day numbers for several columns, and whether they are dates. They cannot be mixed."""
        columns = [self._columns[name] for name in names]
        if self._format is None and self._refuse_misleading_forms(columns):
            return {column.name: np.full(len(column.rows), np.nan) for column in columns}, True
        numbers = {column.name: column.parse(self._day, self._expected) for column in columns}
        is_number = {column.name: column.where(self._is_day_number) for column in columns}
        is_date = {name: ~np.isnan(numbers[name]) & ~is_number[name] for name in names}
        dated = sum(map(np.sum, is_date.values())) > sum(map(np.sum, is_number.values()))
        for column in columns:
            odd = (is_number if dated else is_date)[column.name]
            kinds = "day number among dates" if dated else "date among day numbers"
            column.fault(odd, f"is a {kinds}; {_HINT}")
            numbers[column.name][odd] = np.nan
            self._note(column, dated)
            _warn_of_labels(column)
        if dated:
            self._check_half_converted(columns)
        return numbers, bool(dated)

    def covariate(self, column: Column) -> np.ndarray | None:
        """A covariate's day numbers if it is all dates. No model reads them, so none is refused."""
        if not all(self._form(cell) for cell in column.present()):
            return None
        self._note(column, dated=True)
        return column.each(self._day)

    @functools.cached_property
    def _orders_shown(self) -> set[bool | None]:
        cells = (cell for column in self._columns.values() for cell in column.cells)
        return set(map(dates.dayfirst_shown, cells)) - {None}

    @property
    def _order(self) -> bool | None:
        if self._dayfirst is None and len(self._orders_shown) == 1:
            return next(iter(self._orders_shown))
        return self._dayfirst

    def _date(self, cell: Any) -> dates.Dated | None:
        return self._read_text(cell) if isinstance(cell, str) else self._read(cell)

    def _read(self, cell: Any) -> dates.Dated | None:
        if self._format is not None and not isinstance(cell, dt.date):
            found = dates.read_as(spelling.label(cell), self._format)
            unmistakable = isinstance(cell, str) and re.match(r"\d{4}-", cell)
            return found or (dates.read(cell, None) if unmistakable else None)
        value = None if isinstance(cell, dt.date) else spelling.number(cell, self._decimal)
        if value is not None:
            return dates.read_number(value, self._epoch)
        # Only a year at the end leaves the order open, and asking for it reads the whole table.
        return dates.read(cell, self._order if dates.needs_order(cell) else None)

    def _form(self, cell: Any) -> str | None:
        try:
            found = self._date(cell)
        except spelling.Ambiguous:
            return None
        return found.form if found else None

    def _is_day_number(self, cell: Any) -> bool:
        value = None if isinstance(cell, dt.date) else spelling.number(cell, self._decimal)
        if value is None or self._format is not None:
            return False
        return value.is_integer() and abs(value) < 1e7 and not self._form(cell)

    def _day(self, cell: Any) -> float | None:
        if found := self._date(cell):
            return day_number(found.date)
        return spelling.number(cell, self._decimal) if self._is_day_number(cell) else None

    def _expected(self, cell: Any) -> str:
        if not re.search(r"\d", str(cell)):
            return f"must be a date or a whole day number; {_HINT}"
        if self._format is not None:
            return f"is not a date in the format {self._format}"
        return (
            f"must be one whole day number, or one date such as {dates.EXAMPLES}, with any month "
            "named in English; give another form with date_format="
        )

    def _note(self, column: Column, dated: bool) -> None:
        column.note("date" if dated else "day number")
        column.reading.date_forms = sorted(set(filter(None, map(self._form, column.present()))))

    def _refuse_misleading_forms(self, columns: list[Column]) -> bool:
        """Record the faults that only all of the days together can show. True if there are any."""
        cells = [cell for column in columns for cell in column.present()]
        for message, concerns in [
            (_packed_dates(cells), _is_packed),
            (_short_years_first(cells), dates.short_ends),
        ]:
            if message:
                for column in columns:
                    rows = column.where(concerns)
                    column.fault(rows & (np.cumsum(rows) <= _EXAMPLES), message)
                return True
        shown = any(dates.dayfirst_shown(cell) is not None for cell in cells)
        if shown and self._dayfirst is None and len(self._orders_shown) == 2:
            for column in columns:
                _fault_mixed_order(column)
        return False

    def _check_half_converted(self, columns: list[Column]) -> None:
        """Stored dates among text are suspect.

        The full sign is that no stored day is over 12, and every day that was left as text is.
        Within a column it is refused. Across columns, or after a spell as CSV, it may be chance.
        """
        stored = (dates.STORED, dates.SERIAL)
        everywhere = self._swappable(columns, (*stored, dates.YEAR_FIRST))
        for column in columns:
            own = self._swappable([column], stored)
            if own.cells and own.full_sign:
                column.fault(column.where(own.cells.__contains__), _SWAPPED)
                continue
            doubtful = own.cells | (everywhere.cells if everywhere.full_sign else set())
            rows = column.where(doubtful.__contains__)
            if rows.any():
                warn(f"In rows {column.rows_named(rows)}, {column.name!r} {_SWAPPED}.")

    def _swappable(self, columns: list[Column], converted_forms: tuple[str, ...]) -> _Swappable:
        forms = {cell: self._form(cell) for column in columns for cell in column.present()}
        left = [cell for cell in forms if forms[cell] in (dates.DAY_FIRST, dates.MONTH_FIRST)]
        if not left:
            return _Swappable(set(), False)
        converted = (cell for cell in forms if forms[cell] in converted_forms)
        days = {cell: found.date for cell in converted if (found := self._date(cell))}
        return _Swappable(
            {cell for cell, date in days.items() if date.month != date.day <= 12},
            all(date.day <= 12 for date in days.values())
            and all(dates.dayfirst_shown(cell) is not None for cell in left),
        )


def _warn_of_labels(column: Column) -> None:
    """A number with a value label, such as 99 for "no dose", is a code and probably not a day."""
    if labelled := column.labelled():
        codes = listed(map(column.shown, labelled))
        warn(f"In {column.name!r}, {codes} is read as a day. If it is not one, pass missing=.")


def _is_packed(cell: Any) -> bool:
    return bool(re.fullmatch(r"[0-9]{5,8}", spelling.label(cell)))


def _check_format(date_format: Any) -> None:
    example = dt.datetime(2011, 11, 23, tzinfo=dt.UTC)
    try:
        again = dt.datetime.strptime(example.strftime(date_format), date_format).date()
    except (TypeError, ValueError, re.error):
        again = None
    if again != example.date():
        raise StudyError(
            f"date_format must give a year, a month and a day, as '%d%m%y' does: {date_format!r}."
        )


def _fault_mixed_order(column: Column) -> None:
    shown = column.each(dates.dayfirst_shown)
    for first, order in [(True, "day"), (False, "month")]:
        rows = shown == first
        message = f"has the {order} first and other dates do not; mend them or pass dayfirst="
        column.fault(rows & (np.cumsum(rows) <= _EXAMPLES), message)


def _packed_dates(cells: list[Any]) -> str:
    """Why these numbers are dates such as 250130, or weeks such as 202503, if they are."""
    texts = set(map(spelling.label, filter(_is_packed, cells)))
    if not texts or all(len(text) == 8 and dates.read_as(text, "%Y%m%d") for text in texts):
        return ""
    # Smaller numbers are ordinary serial numbers or day numbers, unless they all end in one year.
    one_year = len(texts) > 2 and len({text[-2:] for text in texts}) == 1
    if not one_year and all(text[0] != "0" and int(text) < 50_000 for text in texts):
        return ""
    readings = {form: [dates.read_as(text, form) for text in texts] for form in _PACKED}
    calls = [
        f"date_format={form!r}"
        for form, found in readings.items()
        if all(each and 1900 <= each.date.year < 2070 for each in found)
    ]
    advice = [f"if it is a date, pass {' or '.join(calls)}"] if calls else []
    if all(re.fullmatch(r"(19|20)\d\d([0-4]\d|5[0-3])", text) for text in texts):
        advice.append("a year and week is not a day, and only read_curve takes one, with week=")
    if not advice:
        return ""
    return f"looks like a date, as the others do, and not a day number; {'; '.join(advice)}"


def _short_years_first(cells: list[Any]) -> str:
    """Why dates such as 25-01-30 begin with their year, if they seem to."""
    ends = np.array([pair for pair in map(dates.short_ends, cells) if pair]).reshape(-1, 2)
    if len(ends) and np.ptp(ends[:, 0]) <= 1 and np.ptp(ends[:, 1]) >= 2:
        return "may have its year first or last; say which, as with date_format='%y-%m-%d'"
    return ""
