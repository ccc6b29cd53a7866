"""Our results beside a paper's printed ones, with a verdict for each."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..datasets.tables import published
from ..errors import StudyError, listed
from ..inference.result import INTERVAL

REPRODUCED, CONSISTENT, DIFFERS, NOT_CHECKABLE = VERDICTS = (
    "reproduced",
    "consistent",
    "differs",
    "not checkable",
)
type Cells = pd.Series | Mapping[tuple[str, str], float]


def compare_published(
    name: str,
    ours: pd.DataFrame | Cells | None = None,
    *,
    tolerance: float | Cells | None = None,
    replicates: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Give each printed result of a table its verdict. Every argument is keyed by (row, column).

    A result with a tolerance is *reproduced* if ours is within it. One with replicates is
    *consistent* if it lies in their central 95%. One that fails its rule *differs*, and one with
    no rule is *not checkable*. The rule applies to the estimate; intervals are shown beside it.

    Parameters
    ----------
    name : str
        As for ``datasets.published``.
    ours : Series or DataFrame, optional
        Our values, or a table of ``estimate`` and optionally ``lower`` and ``upper``.
    tolerance : float or Series, optional
        A number covers every result of ours that has no replicates.
    replicates : DataFrame, optional
        A row for each replicate and a column for each result; or, where the central 95% is
        already known, a row for each result and the columns ``lower`` and ``upper``.
    """
    table = published(name).set_axis(["printed", "printed_lower", "printed_upper"], axis=1)

    def aligned(given: Any) -> Any:
        given = pd.Series(given, dtype=float) if isinstance(given, Mapping) else given
        if stray := [key for key in given.index if key not in table.index]:
            raise StudyError(f"{name} has no printed result {listed(stray, 3)}.")
        return given.reindex(table.index)

    mine = aligned({} if ours is None else ours)
    mine = mine.to_frame("estimate") if isinstance(mine, pd.Series) else mine
    table[INTERVAL] = mine.reindex(columns=INTERVAL).astype(float)
    if replicates is None:
        replicates = pd.DataFrame(columns=["lower", "upper"], dtype=float)
    elif list(replicates.columns) != ["lower", "upper"]:
        ends = np.nanquantile(
            replicates.astype(float), [0.025, 0.975], axis=0, method="inverted_cdf"
        )
        replicates = pd.DataFrame(ends.T, replicates.columns, ["lower", "upper"])
    table[["range_lower", "range_upper"]] = aligned(replicates)
    ranged = table.index.isin(replicates.index)
    if tolerance is None or isinstance(tolerance, int | float):
        keys = list(ours) if isinstance(ours, Mapping) else [] if ours is None else list(ours.index)
        covered = ~ranged & table.index.isin(keys)
        table["tolerance"] = np.where(covered, np.nan if tolerance is None else tolerance, np.nan)
    else:
        table["tolerance"] = aligned(tolerance)

    direct = table["tolerance"].notna()
    near = (table["estimate"] - table["printed"]).abs() <= table["tolerance"] + 1e-12
    inside = table["printed"].between(table["range_lower"], table["range_upper"])
    table["verdict"] = np.select(
        [direct & near, direct, inside, ranged],
        [REPRODUCED, DIFFERS, CONSISTENT, DIFFERS],
        NOT_CHECKABLE,
    )
    return table


def overall(verdicts: Iterable[str]) -> str:
    """A table's verdict: the least favourable among its results that could be checked."""
    found = set(verdicts)
    return next((v for v in (DIFFERS, CONSISTENT, REPRODUCED) if v in found), NOT_CHECKABLE)


def compare_simulations(
    name: str, summaries: Mapping[str, pd.DataFrame], replicates: int, allowance: float = 0.0
) -> pd.DataFrame:
    """Compare a simulation study of Ainslie's with ours, from `summarise_outbreaks` by scenario.

    The tolerance is three Monte Carlo errors of the difference between the paper's 200 outbreaks
    and our `replicates`, plus rounding. A true value has only the `allowance`, which a mean
    estimate has in addition.
    """
    three = 3 * np.sqrt(1 / 200 + 1 / replicates)
    ours, tolerance = {}, {}
    for (row, column), printed in published(name)["estimate"].items():
        scenario, kind = row.rsplit(", ", 1)
        summary = summaries[scenario].loc[column]
        rules = {
            "true": allowance,
            "estimate": allowance + three * summary["empirical SE"] + 0.0005,
            "coverage": three * np.sqrt(0.95 * 0.05),
        }
        ours[row, column] = summary[kind]
        tolerance[row, column] = rules.get(kind, three * printed / np.sqrt(2) + 0.0005)
    return compare_published(name, ours, tolerance=tolerance)
