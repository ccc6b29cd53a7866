"""Households by their size and their number of cases."""

import numpy as np
import pandas as pd

from .core import Core


class SizeTable:
    """The `cells` (size, cases) of a model's study. Both count the model's `counted` members."""

    def __init__(self, core: Core) -> None:
        self._counted = core.counted
        self._household = core.study.household[self._counted]
        self._sizes = np.bincount(self._household)
        kinds = np.unique(self._sizes[self._sizes > 0])
        cells = [(int(size), cases) for size in kinds for cases in range(size + 1)]
        self.cells = pd.MultiIndex.from_tuples(cells, names=["size", "cases"])
        first_of_kind = np.cumsum(kinds + 1) - kinds - 1
        self._first_cell = first_of_kind[np.searchsorted(kinds, self._sizes)]

    def count(self, infected: np.ndarray) -> np.ndarray:
        """The households in each cell, given everyone's outcome."""
        cases = np.bincount(self._household, infected[self._counted]).astype(int)
        return np.bincount((self._first_cell + cases)[self._sizes > 0], minlength=len(self.cells))
