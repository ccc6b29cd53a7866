"""What the papers' tables and figures share."""

from collections.abc import Callable, Mapping

import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from hhtrans.report import page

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


def side_by_side(tables: Mapping[str, pd.DataFrame], digits: int) -> pd.DataFrame:
    """Tables of estimates and intervals with the same rows, as a column each."""
    numbers, rows = pd.concat(tables), next(iter(tables.values())).index
    cells = numbers.apply(page.interval, axis=1, digits=digits)
    blank = [None] * rows.nlevels
    return laid_out(
        cells, numbers, lambda x: x.unstack(0).loc[rows, list(tables)].rename_axis(blank)
    )


def ratio_axis(ax: Axes, lowest: float, highest: float) -> None:
    """Make the horizontal axis logarithmic, with round numbers for its ticks."""
    ax.set(xscale="log", xlim=(lowest, highest))
    wide = highest / lowest > 4
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if wide else ticker.MaxNLocator(5))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
