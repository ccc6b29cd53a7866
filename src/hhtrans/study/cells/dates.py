"""The forms in which one cell can be a date. Anything else is not one."""

import datetime as dt
import re
from typing import Any, NamedTuple

from ..table import EXCEL_EPOCH
from .spelling import Ambiguous

EXAMPLES = "2025-01-31, 31/01/2025, 1/31/25, 31 Jan 2025, Jan 31 2025, 31JAN2025, 20250131"
STORED, SERIAL = "stored as dates", "Excel serial numbers"
YEAR_FIRST, DAY_FIRST, MONTH_FIRST, NAMED = "year first", "day first", "month first", "named month"

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEKDAY = rf"(?:(?P<weekday>{'|'.join(_WEEKDAYS)})[a-z]{{0,6}}\.?,? +)?"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_MONTH = rf"(?P<month>sept|{'|'.join(f'{name[:3]}(?:{name[3:]})?' for name in _MONTHS)})\.?"
_GAP = r"(?:[-/]|[.,]? *)"
_SHORT_YEAR = r",?(?:(?P=gap) ?| )'?(?P<year>\d\d)"
_CLOCK = r"\d{1,2}(?:[:.h]\d\d(?::\d\d(?:[.,:]\d+)?)?(?: *[ap]\.?m\.?)?| *[ap]\.?m\.?)"
_ZONE = r"(?: *(?-i:Z|[A-Z]{2,5}|[A-Z][a-z]+/[\w/]+))?(?: *[+-]\d\d?(?::?\d\d)?)?(?: \([\w ]+\))?"
_TIME = rf"(?:(?:T|,? (?:at |- (?=\d+:))?){_CLOCK}{_ZONE})?"


def _form(*parts: str) -> re.Pattern[str]:
    return re.compile(_WEEKDAY + "".join(parts), re.IGNORECASE)


# A year of two digits needs like separators, or 10-12/02 and Feb 16-18 would be single days.
_YEAR_FIRST = _form(
    r"(?P<year>\d{4})[-/.年] ?(?P<month>\d{1,2})[-/.月] ?(?P<day>\d{1,2})[.日]?", _TIME
)
_YEAR_LAST = [
    _form(r"(?P<one>\d{1,2})[-/. ] ?(?P<two>\d{1,2})[-/. ] ?(?P<year>\d{4})", _TIME),
    _form(
        r"(?P<one>\d{1,2})(?P<gap>[-/. ]) ?(?P<two>\d{1,2})(?:(?P=gap) ?| )(?P<year>\d\d)", _TIME
    ),
]
_NAMED = [
    _form("(?:the )?", _DAY, rf"(?: of |{_GAP})", _MONTH, _GAP, r"(?P<year>\d{4})", _TIME),
    _form(_DAY, r"(?P<gap>[-/., ]?) ?", _MONTH, _SHORT_YEAR, _TIME),
    _form(_MONTH, _GAP, _DAY, r"(?:[-/., ] *)(?P<year>\d{4})", _TIME),
    _form(_MONTH, r"(?P<gap>[-/., ]) ?", _DAY, _SHORT_YEAR, _TIME),
    _form(r"(?P<year>\d{4})", _GAP, _MONTH, _GAP, _DAY, _TIME),
    _form(_DAY, _MONTH, r"(?P<year>\d{4}|\d\d):", _CLOCK),  # SAS
    _form(_MONTH, " +", _DAY, " ", _CLOCK, _ZONE, r" (?P<year>\d{4})"),  # Unix
]


class Dated(NamedTuple):
    """A date, and the form that it was in."""

    date: dt.date
    form: str


def read(cell: Any, dayfirst: bool | None) -> Dated | None:
    """The day as it is written. Any time of day or time zone is ignored."""
    if isinstance(cell, dt.date):
        return Dated(dt.date(cell.year, cell.month, cell.day), STORED)
    if not isinstance(cell, str):
        return None
    if found := _first_match([_YEAR_FIRST], cell):
        return _checked(found, int(found["month"]), int(found["day"]), YEAR_FIRST)
    if found := _first_match(_YEAR_LAST, cell):
        one, two = int(found["one"]), int(found["two"])
        if dayfirst is None and one != two and max(one, two) <= 12:
            raise Ambiguous("day and month could be either way round; pass dayfirst=True or False")
        if dayfirst or (dayfirst is None and two <= 12):
            return _checked(found, two, one, DAY_FIRST)
        return _checked(found, one, two, MONTH_FIRST)
    if found := _first_match(_NAMED, cell):
        month = [name[:3] for name in _MONTHS].index(found["month"][:3].casefold()) + 1
        return _checked(found, month, int(found["day"]), NAMED)
    return None


def read_number(value: float, epoch: dt.date) -> Dated | None:
    """The date behind a serial number of 1970 to 2099, or behind 20110131."""
    if 25_569 <= value + (epoch - EXCEL_EPOCH).days < 73_051:
        return Dated(epoch + dt.timedelta(int(value)), SERIAL)
    if 19_000_101 <= value <= 29_991_231:
        return read(f"{int(value) // 10_000}-{int(value) // 100 % 100}-{int(value) % 100}", None)
    return None


def read_as(text: str, date_format: str) -> Dated | None:
    """A date in a format of strptime's. A number gets back any zero that it lost in front."""
    if text.isdecimal():
        width = len(dt.date(2011, 11, 11).strftime(date_format))
        if not width - 2 <= len(text) <= width:
            return None
        text = text.zfill(width)
    try:
        return Dated(dt.datetime.strptime(text, date_format).date(), date_format)
    except ValueError:
        return None


def needs_order(cell: Any) -> bool:
    """Whether a cell gives its day and month as numbers, before its year."""
    return isinstance(cell, str) and bool(_first_match(_YEAR_LAST, cell))


def dayfirst_shown(cell: Any) -> bool | None:
    """Whether this cell proves that its file puts the day first, or that it does not."""
    found = _first_match(_YEAR_LAST, cell) if isinstance(cell, str) else None
    if not found or (int(found["one"]) > 12) == (int(found["two"]) > 12):
        return None
    return int(found["one"]) > 12


def short_ends(cell: Any) -> tuple[int, int] | None:
    """The first and last numbers of a date such as 25-01-30, either of which could be its year."""
    found = re.match(r"(\d\d)([-/. ])(?:\d\d?|[A-Za-z]{3})\2(\d\d)(?!\d)", str(cell))
    return (int(found[1]), int(found[3])) if found else None


def _first_match(forms: list[re.Pattern[str]], cell: str) -> re.Match[str] | None:
    cell = " ".join(cell.split())
    return next(filter(None, (form.fullmatch(cell) for form in forms)), None)


def _checked(found: re.Match[str], month: int, day: int, form: str) -> Dated | None:
    year = int(found["year"])
    if len(found["year"]) == 2:
        year += 2000 if year < 69 else 1900
    try:
        date = dt.date(year, month, day)
    except ValueError:
        return None
    if found["weekday"] and found["weekday"].casefold() != _WEEKDAYS[date.weekday()]:
        raise Ambiguous("that date is not on that day of the week; mend one of them")
    return Dated(date, form)
