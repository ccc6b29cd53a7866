"""Columns of text, and numbers that are really names."""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ...errors import listed, warn
from ..table import words_of
from ..versions import as_text
from . import spelling
from .column import Column

_NAMING_WORDS = {"id", "code", "zip", "zipcode", "postcode", "fips", "person", "member", "pid"}
_NAMING_WORDS |= {"site", "region", "district", "village", "ward", "school", "cluster", "centre"}
_NAMING_WORDS |= {"center", "clinic", "state", "county", "area", "group", "grp", "arm", "type"}
_MEASURING_WORDS = {"age", "years", "months", "weeks", "days", "hours", "size", "doses", "count"}
_MEASURING_WORDS |= {"weight", "height", "bmi", "titre", "titer", "score", "contacts", "rooms"}


def compact(values: np.ndarray) -> np.ndarray:
    """Integers where nothing is lost by it."""
    whole = np.all(np.abs(values) < 2**53) and np.all(values == np.round(values))
    return values.astype(np.int64) if whole else values


def read_labels(column: Column) -> Any:
    """Text as it was written, or integers where they would be written the same way."""
    texts = [None if cell is None else spelling.label(cell) for cell in column.known(words=True)]
    known = {text for text in texts if text is not None}
    column.note("text", words=True)
    if all(re.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.0)?", text) for text in known):
        column.reading.kind = "number"
        return compact(np.array(texts, dtype=float)[column.rows])
    bare = {text: unicodedata.normalize("NFKC", text).lower().rstrip(".") for text in known}
    counts = Counter(bare.values())
    if alike := sorted(text for text in known if counts[bare[text]] > 1):
        warn(
            f"Column {column.name!r} has labels that differ only in case, width or a full stop: "
            f"{listed(alike)}. They count as different."
        )
    return as_text(np.array(texts, dtype=object)[column.rows])


def read_categories(column: Column) -> pd.Categorical:
    """A labelled column, with its levels in the order of their codes."""
    known = column.known(words=True)
    places = [place for place, cell in enumerate(known) if cell is not None]
    places.sort(key=lambda i: (spelling.number(column.written[i]) or 0, str(column.written[i])))
    texts = np.array([None if cell is None else spelling.label(cell) for cell in known], object)
    column.note("category", words=True)
    return pd.Categorical(texts[column.rows], list(dict.fromkeys(texts[places])))


def padded_are_labels(column: Column) -> bool:
    """Whether numbers such as 05 are names, as a site's are, or amounts, as an age is.

    The header decides if it can. If not, codes run on from the first or are long, and the choice
    is pointed out to anyone who uses the column.
    """
    words = set(words_of(column.reading.header)) | set(words_of(column.name))
    if words & _NAMING_WORDS:
        return True
    cells = [str(cell) for cell in column.present()]
    if words & _MEASURING_WORDS or not all(cell.isdecimal() for cell in cells):
        return False
    numbers = sorted(set(map(int, cells)))
    consecutive = numbers[0] <= 1 and numbers[-1] - numbers[0] < len(numbers)
    are_labels = consecutive or len(numbers) < len(cells) or max(map(len, cells)) > 3
    column.reading.doubt = (
        f"{column.name!r} has leading zeros, and is read as {'labels' if are_labels else 'numbers'}"
        f". Say which it is: C({column.name}) for labels, or I({column.name}.astype('float'))."
    )
    return are_labels
