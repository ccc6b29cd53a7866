"""Numbered weeks: the CDC's MMWR weeks start on Sunday, and ISO's on Monday."""

import datetime as dt
import re
from typing import Any

import numpy as np

from .cells import spelling
from .cells.parser import Parser
from .days import day_number

FIRST_WEEKDAY = {"mmwr": 6, "iso": 0}  # as date.weekday() counts
_YEAR_AND_WEEK = re.compile(r"((?:19|20)\d\d)(?:[-_/ ]?[Ww]|[-_/ ]|(?=\d\d$))(\d\d?)")


def week_one(year: int, convention: str) -> int:
    """The first day of the first week with four days in the year, which is that of 4 January."""
    fourth = dt.date(year, 1, 4)
    return day_number(fourth) - (fourth.weekday() - FIRST_WEEKDAY[convention]) % 7


def year_and_week(cell: Any) -> int | None:
    """202053, from that or from 2020-W53."""
    found = _YEAR_AND_WEEK.fullmatch(spelling.label(cell))
    return 100 * int(found[1]) + int(found[2]) if found else None


def first_days(parser: Parser, convention: str) -> np.ndarray:
    """Each row's first day, from the columns ``year`` and ``week``, or from ``week`` alone."""
    if "year" in parser.columns:
        years = parser["year"].parse(
            lambda cell: _whole(cell, 1900, 2099), lambda _: "must be a calendar year, such as 2025"
        )
        weeks = parser["week"].parse(
            lambda cell: _whole(cell, 1, 53), lambda _: "must be a week's number, from 1 to 53"
        )
    else:
        expected = (
            "must be a year and week such as 2025-W03; or name a column of years with columns=; "
            "or, for dates, pass week='starting' or week='ending'"
        )
        years, weeks = np.divmod(parser["week"].parse(year_and_week, lambda _: expected), 100)
    days = np.full(len(years), np.nan)
    for year in np.unique(years[~np.isnan(years)]).astype(int):
        first = week_one(year, convention)
        count = (week_one(year + 1, convention) - first) // 7
        exists = (years == year) & (weeks >= 1) & (weeks <= count)
        days[exists] = first + 7 * (weeks[exists] - 1)
        parser["week"].fault(
            (years == year) & ~exists & ~np.isnan(weeks),
            f"{year} has the {convention.upper()} weeks 1 to {count}. Is the convention right?",
        )
    return days


def _whole(cell: Any, least: int, most: int) -> float | None:
    value = spelling.number(cell)
    return value if value is not None and value.is_integer() and least <= value <= most else None
