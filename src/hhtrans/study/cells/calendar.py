"""Columns of days, whose forms are judged together."""

import datetime as dt
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import StudyError, choose, warn
from ..days import day_number
from . import dates, spelling
from .column import Column

_HINT = "if it marks a missing value, pass missing="
# Dates with no separators, which would pass for day numbers or for serial numbers.
_PACKED = ("%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y", "%Y%j")
_SWAPPED = (
    "may have its day and month swapped: a spreadsheet that expects the other order turns the "
    "dates that it can into wrong ones, and leaves the rest as text. Import the dates again as "
    "text, or check them and write them all in one form"
)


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
        if self._format is not None and not isinstance(cell, dt.date):
            found = dates.read_as(spelling.label(cell), self._format)
            unmistakable = isinstance(cell, str) and re.match(r"\d{4}-", cell)
            return found or (dates.read(cell, None) if unmistakable else None)
        value = None if isinstance(cell, dt.date) else spelling.number(cell, self._decimal)
        if value is not None:
            return dates.read_number(value, self._epoch)
        return dates.read(cell, self._order if isinstance(cell, str) else None)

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
        message = _packed_dates(cells) or _short_years_first(cells)
        for column in columns if message else []:
            rows = column.where(lambda cell: not isinstance(cell, dt.date))
            column.fault(rows & (np.cumsum(rows) <= 3), message)
        if not message and self._dayfirst is None and len(self._orders_shown) == 2:
            for column in columns:
                _fault_mixed_order(column)
        return bool(message)

    def _check_half_converted(self, columns: list[Column]) -> None:
        """The sign is that no converted day is over 12, and every day left as text is."""
        converted: set[Any] = set()
        left: set[Any] = set()
        for cell in {cell for column in columns for cell in column.present()}:
            form = self._form(cell)
            if form in (dates.STORED, dates.SERIAL, dates.YEAR_FIRST):
                converted.add(cell)
            elif form in (dates.DAY_FIRST, dates.MONTH_FIRST):
                left.add(cell)
        if not left or any(dates.dayfirst_shown(cell) is None for cell in left):
            return
        days = {cell: found.date for cell in converted if (found := self._date(cell))}
        if any(date.day > 12 for date in days.values()):
            return
        doubtful = {cell for cell, date in days.items() if date.day != date.month}
        for column in columns:
            rows = column.where(doubtful.__contains__)
            typed = column.where(lambda cell: self._form(cell) in (dates.STORED, dates.SERIAL))
            if (rows & typed).any() and left.intersection(column.present()):
                column.fault(rows, _SWAPPED)
            elif rows.any():
                warn(f"In rows {column.rows_named(rows)}, {column.name!r} {_SWAPPED}.")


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
        column.fault(rows & (np.cumsum(rows) <= 3), message)


def _packed_dates(cells: list[Any]) -> str:
    """Why these numbers are dates such as 250130, or weeks such as 202503, if they are."""
    texts = {text for text in map(spelling.label, cells) if re.fullmatch(r"[0-9]{5,8}", text)}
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
