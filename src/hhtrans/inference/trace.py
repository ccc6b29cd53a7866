"""Draws as an ArviZ tree. Imported on first use, because xarray is slow to load."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core import indexing


class _Deferred(xr.backends.BackendArray):
    """Log-likelihoods, as (draw, household), that are computed when they are first read."""

    def __init__(self, shape: tuple[int, ...], compute: Callable[[], np.ndarray]) -> None:
        self.shape, self.dtype, self._compute = shape, np.dtype(float), compute
        self._values: np.ndarray | None = None

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Deferred":
        """Nothing can write to the values, so copies share them and compute them only once."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the values, and not the fit that computes them."""
        return indexing.NumpyIndexingAdapter, (self._read(()),)

    def _read(self, key: tuple) -> np.ndarray:
        if self._values is None:
            terms = self._compute()
            # az.loo fails on a household whose term never varies, such as a lone index case.
            terms[:, np.ptp(terms, axis=0) < 1e-12] -= np.linspace(0, 1e-11, len(terms))[:, None]
            self._values = terms.reshape(self.shape)
        return self._values[key].copy()


def build_trace(
    names: list[str],
    draws: np.ndarray,
    pointwise: tuple[pd.Index, Callable[[], np.ndarray]] | None,
    attributes: dict[str, Any],
    diverged: np.ndarray | None = None,
    kept: np.ndarray | None = None,
    thin: bool = False,
) -> xr.DataTree:
    """The posterior, any divergences, and any log-likelihoods, which cost nothing until read.

    `pointwise` has the households' labels and the function that gives their log-likelihoods. Those
    are for the draws of each chain that are `kept`: by default, all. With `thin`, so is the rest.
    """
    chains, length, _ = draws.shape
    coordinates = {"chain": np.arange(chains), "draw": np.arange(length)}
    attributes = attributes | {"sample_dims": ["chain", "draw"]}
    # A slash would start a subgroup, in the tree and in its netCDF file.
    variables = {
        n.replace("/", "∕"): (("chain", "draw"), draws[..., j]) for j, n in enumerate(names)
    }
    groups = {"posterior": xr.Dataset(variables, coordinates, attributes)}
    if diverged is not None:
        statistics = {"diverging": (("chain", "draw"), diverged)}
        groups["sample_stats"] = xr.Dataset(statistics, coordinates, attributes)
    if thin:
        groups = {name: group.isel(draw=kept) for name, group in groups.items()}
    if pointwise is not None:
        (households, compute), kept = pointwise, np.arange(length) if kept is None else kept
        shape = chains, len(kept), len(households)
        terms = indexing.LazilyIndexedArray(_Deferred(shape, compute))
        labels = np.asarray(households, dtype=None if households.dtype.kind in "if" else str)
        groups["log_likelihood"] = xr.Dataset(
            {"outcomes": xr.Variable(("chain", "draw", "household"), terms)},
            coordinates | {"draw": kept, "household": labels},
            attributes,
        )
    return xr.DataTree.from_dict(groups)
