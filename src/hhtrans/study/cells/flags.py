"""Columns of yes and no."""

from typing import Any

import numpy as np

from ...errors import Shared, warn
from . import spelling
from .column import Column

_MOST_CODES = 12
_ENOUGH_ROWS = 10  # for it to be odd that nobody is negative


def read_flags(column: Column) -> np.ndarray:
    """1, 0 or NaN for each row."""
    if any(column.labels) and not _codes_will_do(column):
        column.use_labels()
    present = column.present()
    unclear = _unclear_dashes(present)

    def flag(cell: Any) -> float | None:
        return None if cell in unclear else spelling.flag(cell)

    if any(flag(cell) is None for cell in present):
        message = _how_to_map(column, [None if x is None else flag(x) for x in column.known()])
        return column.parse(flag, lambda _: message)
    if 0 not in map(flag, present) and len(column.rows) >= _ENOUGH_ROWS:
        _point_out_lost_negatives(column)
    column.note("flag", flag)
    return column.each(flag)


def are_flags(cells: list[Any]) -> bool:
    """Whether these are all flags, and cannot be something else."""
    if any(spelling.flag(cell) is None for cell in cells):
        return False
    initials = {str(cell).lower() for cell in cells} == {"f"}  # as likely female as false
    return not initials and not _unclear_dashes(cells)


def _unclear_dashes(cells: list[Any]) -> set[str]:
    """Beside another word for negative, a dash may as well mark a missing result."""
    negatives = [cell for cell in cells if spelling.flag(cell) == 0]
    dashes = spelling.DASHES.intersection(negatives)
    return dashes if len(negatives) > len(dashes) else set()


def _codes_will_do(column: Column) -> bool:
    """Whether labelled codes are 0 and 1, with no label that says the opposite."""
    return all(
        spelling.flag(cell) is not None and spelling.flag(label) in (None, spelling.flag(cell))
        for cell, label in zip(column.known(), column.labels, strict=True)
        if cell is not None and label is not None
    )


def _how_to_map(column: Column, flags: list[float | None]) -> Shared:
    """The call that maps the codes found. It leaves open those that we would have to guess."""
    settled = {0.0, 1.0} <= set(flags)  # among 1, 2 and 3, even 1 may mean no
    entries = {}
    for place, cell in enumerate(column.known()):
        code = column.labels[place] or column.written[place]
        value = spelling.number(code)
        if value is not None and value.is_integer() and not isinstance(code, bool):
            code = int(value)
        flag = flags[place]
        if cell is None:
            if column.recoded[place]:
                entries[repr(code)] = "None"
        elif flag is not None and (settled or column.recoded[place] or isinstance(code, str)):
            entries[repr(code)] = f"{flag:g}"
        else:
            entries[repr(code if isinstance(code, str | int | float) else str(code))] = "..."
    pairs = [f"{code}: {meaning}" for code, meaning in sorted(entries.items())]
    call = f"values={{{column.name!r}: {{{', '.join(pairs[:_MOST_CODES])}}}}}"
    if len(pairs) > _MOST_CODES:
        call += f", and {len(pairs) - _MOST_CODES:,} more. Is this the right column?"
    else:
        call += "."
    return Shared(
        "must be 1 or 0, yes or no, true or false, or positive or negative. Give each code found "
        f"its meaning, as 1, 0 or None for unknown: {call} "
        "For a mark that many columns share, pass missing=."
    )


def _point_out_lost_negatives(column: Column) -> None:
    if column.name == "index_case":  # there, a missing cell is a no already
        return
    for cell in column.spelt_as({"none", *spelling.DASHES}):
        warn(
            f"Nobody is negative in {column.name!r}, where {cell!r} is read as missing. If it "
            f"means no, pass values={{{column.name!r}: {{{cell!r}: 0}}}}."
        )
