"""What the plots share: colours, axes, legends and labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ..errors import StudyError

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
GREY = "#BBBBBB"
MARKERS = "osD^v<>P"
ABOVE: dict[str, Any] = {
    "frameon": False,
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "borderaxespad": 0,
}


def own_axes(ax: Axes | None, height: float = 3.4) -> Axes:
    """The user's axes, or new ones."""
    return ax or plt.subplots(figsize=(7, height), layout="constrained")[1]


def grid_of(axes: Sequence[Axes] | None, count: int, columns: int, height: float) -> np.ndarray:
    """The user's axes, or `count` new ones in rows of this height."""
    if axes is not None:
        if np.size(np.asarray(axes)) != count:
            raise StudyError(f"This plot needs {count} axes, one for each parameter.")
        return np.ravel(np.asarray(axes))
    rows = -(-count // columns)
    figure = plt.figure(figsize=(7.5, 0.4 + height * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])


def colour(k: int) -> str:
    """That of the k-th series."""
    return PALETTE[k % 7]  # the yellow is too pale for lines


def plain(label: Any) -> str:
    """A user's label, kept from being read as a formula."""
    return (", ".join(map(str, label)) if isinstance(label, tuple) else str(label)).replace(
        "$", r"\$"
    )


def legend(ax: Axes, artists: Mapping[Any, Any], title: str | None = None) -> None:
    """From each series' artist, by its label."""
    ax.legend(artists.values(), map(plain, artists), title=title and plain(title), frameon=False)


def day_axis(ax: Axes, dated: bool, of: str) -> None:
    """Label the x axis as the day or date `of` something."""
    if dated:
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_xlabel(f"{'Date' if dated else 'Day'} of {of}")
