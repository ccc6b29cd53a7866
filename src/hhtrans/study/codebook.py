"""The table of how a study's columns were understood."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..errors import listed
from .cells.column import Reading
from .roles import DAYS, FLAGS, PERSON_LABELS
from .table import plain_name

_ROLES = {
    "household": "household",
    "infected": "outcome",
    "index_case": "index case",
    "onset": "onset",
    "onset_earliest": "earliest possible onset",
    "onset_latest": "latest possible onset",
    "start": "start of follow-up",
    "end": "end of follow-up",
    "vaccinated": "vaccination",
    "vaccinated_on": "day of vaccination",
}
_MOST_LEVELS = 8


def codebook(people: pd.DataFrame, readings: Mapping[str, Reading]) -> pd.DataFrame:
    """See `Study.codebook`. A column that was made, and not read, has no header or codes."""
    rows = {}
    for name, column in people.items():
        reading = readings.get(name, Reading(""))
        other = "person" if plain_name(name) in PERSON_LABELS else "covariate"
        missing = column.isna()
        if name == "vaccinated_on":
            missing &= people["vaccinated"].isna() if "vaccinated" in people else False
        rows[name] = {
            "header": reading.header,
            "role": _ROLES.get(name, other),
            "type": "label" if name == "household" else reading.kind or _kind(column),
            "codes": listed(f"{code} = {value}" for code, value in sorted(reading.codes.items())),
            "date_order": ", ".join(reading.date_forms),
            "range": _range(column.dropna()),
            "missing": int(missing.sum()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("column")


def _kind(column: pd.Series) -> str:
    if column.dtype.kind == "M":
        return "date"
    if column.name in DAYS:
        return "day number"
    if column.name in FLAGS:
        return "flag"
    return "number" if column.dtype.kind in "if" else "text"


def _range(known: pd.Series) -> str:
    """The ends of numbers and days, or else the levels, with a formula's reference first."""
    if known.empty:
        return ""
    if known.dtype.kind in "ifM":
        return " to ".join(dict.fromkeys(map(_shown, [known.min(), known.max()])))
    return listed(known.factorize(sort=True)[1], _MOST_LEVELS)


def _shown(value: Any) -> str:
    return str(value.date()) if isinstance(value, pd.Timestamp) else f"{value:.12g}"
