"""Warnings of what is probably a slip, but could be meant."""

import datetime as dt
import difflib
import re
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from ..errors import listed, warn
from .cells.column import Column
from .cells.parser import Parser
from .strays import FAR, stray_days
from .table import plain_name, words_of

_FILLERS = {"date", "day", "dt", "of", "is", "n", "no", "num", "number", "fu"}
_DATE_LIKE = re.compile(
    r"\d\d?-[A-Z][a-z]{2}|(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)-\d\d"
)


def near_miss(name: str, absent: Collection[str], synonyms: Mapping[str, str]) -> str | None:
    """The absent column that a header was probably meant for."""
    core = "_".join(word for word in words_of(name) if word not in _FILLERS)
    if (meant := synonyms.get(core, core)) in absent:
        return meant
    close = difflib.get_close_matches(plain_name(name), absent, n=1, cutoff=0.8)
    if close and len(name) <= len(close[0]) + 1:  # vaccinated_2009 is no slip
        return close[0]
    return None


def point_out_near_misses(meant: Iterable[tuple[str, str | None]]) -> None:
    """A misnamed optional column becomes a covariate, and would quietly change the analysis."""
    for name, ours in meant:
        if ours is not None:
            warn(
                f"Column {name!r} is read as a covariate. Did you mean {ours!r}? "
                f"If so, pass columns={{{ours!r}: {name!r}}}."
            )


def point_out_stray_days(parser: Parser, days: dict[str, np.ndarray]) -> None:
    """A wrong year takes a case out of the risk set, or adds a year to follow-up."""
    for name, rows in stray_days(days, parser["household"].rows).items():
        if rows.any():
            warn_of_strays(parser[name], rows)


def warn_of_strays(column: Column, rows: np.ndarray) -> None:
    """Name some days that are far from the rest."""
    cells = listed((column.shown(place) for place in np.unique(column.rows[rows])), 5)
    warn(
        f"In rows {column.rows_named(rows)}, {column.name!r} ({cells}) is more than {FAR} days "
        "out of line with the other days. It is used as written. Is the year mistyped?"
    )


def point_out_dates_as_labels(column: Column) -> None:
    """A spreadsheet turns the labels 1-2 and 1/2 alike into a date."""
    rows = column.where(lambda cell: isinstance(cell, dt.date) or _DATE_LIKE.fullmatch(str(cell)))
    if rows.any():
        warn(
            f"In rows {column.rows_named(rows)}, {column.name!r} is a date. If a spreadsheet "
            "spoilt the labels, households may have merged; save them as text."
        )
