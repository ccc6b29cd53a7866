"""Ainslie's printed figures and claims, beside ours."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from hhtrans.report.verdicts import compare_published

from .ainslie import printed
from .layouts import ENDS
from .rules import instead, with_limits

_GAMMAS = ["community[unvaccinated]", "community[vaccinated]"]
_OTHER_SCHEDULE = {"before": "during", "during": "before"}


def in_words(comparison: pd.DataFrame) -> str:
    """How many figures of each kind differ, and by how much."""
    kinds = np.array([row.rsplit(", ", 1)[1] for row in comparison.index.get_level_values(0)])
    parts = []
    for kind, rows in comparison.groupby(kinds, sort=False):
        gaps = (rows["estimate"] - rows["printed"])[rows["verdict"] == "differs"].abs()
        if len(gaps):
            parts.append(f"{kind} ({len(gaps)} of {len(rows)}, by up to {gaps.max():.3f})")
    return f"The rows that differ are {', '.join(parts)}." if parts else ""


def per_season(comparison: pd.DataFrame, summaries: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A table of effectiveness, judged with our effectiveness per season in its place."""
    wrong = {}
    for row, source in comparison.index:
        scenario, kind = row.rsplit(", ", 1)
        if kind in summaries[scenario]:
            wrong[row, source] = summaries[scenario].at[f"{source}, per season", kind]
    return instead(comparison, wrong)


def text_against_tables(exchanged: bool = False) -> pd.DataFrame:
    """The effectiveness that the text quotes from Tables 3 to 5, with those tables' as ours."""
    text, cells = printed("text-effectiveness"), {}
    for row, source in text.index:
        table, scenario = row.split(", ", 1)
        if exchanged:
            scenario = re.sub("before|during", lambda x: _OTHER_SCHEDULE[x[0]], scenario)
        cells[row, source] = printed(f"table{table[-1]}").loc[f"{scenario}, estimate", source]
    values, ours = with_limits(text), with_limits(pd.DataFrame(cells).T)
    return compare_published(values.to_frame("estimate"), ours, tolerance=0.001)


def implied_effectiveness(table7: pd.DataFrame, gammas: pd.Series) -> pd.DataFrame:
    """Table 7's community VE, as one minus the ratio of the two community probabilities.

    With so few cases, the paper's formula is all but that ratio. All three figures are rounded.
    """
    key, (without, with_vaccine) = ("estimate", "community"), gammas[_GAMMAS]
    ratio = with_vaccine / without
    tolerance = 0.0005 * (1 + ratio / without + ratio / with_vaccine)
    return compare_published(table7.loc[[key], ["estimate"]], {key: 1 - ratio}, tolerance=tolerance)


def community_intervals(
    table6: pd.DataFrame, table7: pd.DataFrame, gammas: pd.Series
) -> pd.DataFrame:
    """95% intervals for community VE, from the printed errors, made three ways.

    The two probabilities belong to different people, so their errors are taken as independent.
    """
    sides = np.array([0, -1.96, 1.96])
    effectiveness = table7["estimate"].xs("community", level=1)
    rows = {
        "symmetric, as printed": effectiveness["estimate"] + sides * effectiveness["bootstrap SE"]
    }
    without, with_vaccine = gammas[_GAMMAS]
    for kind in ("bootstrap", "Hessian"):
        error = np.hypot(*(table6.loc[f"{kind} SE", "estimate"][_GAMMAS] / gammas[_GAMMAS]))
        rows[f"log ratio, {kind} errors"] = 1 - with_vaccine / without * np.exp(-sides * error)
    return pd.DataFrame(rows, ENDS).T
