"""What the papers' tables share."""

from collections.abc import Callable, Mapping

import pandas as pd

ENDS = ["estimate", "lower", "upper"]


def with_numbers(text: pd.DataFrame, parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A table of text whose link for downloading gives its numbers, unrounded.

    Each part, such as ``lower``, has one of the numbers in a cell, under the text's own labels.
    The ``estimate`` keeps a column's heading, and the other parts add their names to it.
    """
    columns = {
        heading if part == "estimate" else f"{heading}, {part}": numbers[heading]
        for heading in text
        for part, numbers in parts.items()
        if heading in numbers
    }
    text.attrs["numbers"] = pd.DataFrame(columns).reindex(text.index)
    return text


def laid_out(
    cells: pd.Series, numbers: pd.DataFrame, arrange: Callable[[pd.Series], pd.DataFrame]
) -> pd.DataFrame:
    """Arrange cells of text as a paper does, and with them each column of their numbers."""
    parts = {str(part): arrange(column) for part, column in numbers.items()}
    return with_numbers(arrange(cells).fillna(""), parts)
