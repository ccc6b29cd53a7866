"""Telling an unknown dose from no dose, when both leave ``vaccinated_on`` without a day."""

import numpy as np

from ..errors import listed, warn
from .cells.column import Column

FROM_DOSES = "(from vaccinated_on)"  # the header of a column vaccinated that the reader made


def unknown_doses(column: Column) -> np.ndarray:
    """The rows whose vaccination is unknown, in a study with no column ``vaccinated``.

    An empty cell is no dose, and so is NA, which is how R writes one. A word such as "unknown"
    is unknown. So is one of the user's or the file's missing codes, unless nothing else in the
    column is empty: then that code is presumably how the unvaccinated are written.
    """
    lacking = np.array([cell is None for cell in column.known()])
    unknown = lacking & column.said_unknown()
    coded = lacking & ~unknown & column.marked & np.array([cell != "" for cell in column.written])
    empty = lacking & ~unknown & ~coded
    if empty.any():
        unknown |= coded
    no_dose = np.flatnonzero(lacking & ~unknown).tolist()
    assumed = {column.written[place] for place in no_dose if not column.recoded[place]}
    if (coded.any() and not empty.any()) or len(assumed) > 1:
        example = max(assumed, key=str)
        warn(
            f"In {column.name!r}, {listed(dict.fromkeys(map(column.shown, no_dose)))} is read as "
            f"no dose. Confirm that with values={{{column.name!r}: {{{example!r}: ''}}}}, or put "
            "None in place of '' if it means unknown."
        )
    for place in np.flatnonzero(lacking).tolist():
        column.reading.codes[column.shown(place)] = "unknown" if unknown[place] else "no dose"
    return unknown[column.rows]
