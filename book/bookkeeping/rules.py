"""The kinds of rule that the papers' comparisons share."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import hhtrans as ht
from hhtrans.report.verdicts import compare_published
from hhtrans.validation import Replicates

from .layouts import ENDS

type Key = tuple[str, str]


class Claim(NamedTuple):
    """Something that a paper says in words, and what we make of it."""

    claim: str
    found: str
    rule: str
    holds: bool | None  # None if the result cannot tell the claim from its opposite
    estimate: float = np.nan  # the numbers in what was found, unrounded, for the download
    lower: float = np.nan
    upper: float = np.nan
    printed: float = np.nan


def claims(rows: Mapping[Key, Claim]) -> pd.DataFrame:
    """A comparison for `page.verdict`, with a row for each claim."""
    index = pd.MultiIndex.from_tuples(list(rows))
    stated = pd.DataFrame(list(rows.values()), index)
    table = compare_published(pd.DataFrame(index=index)).drop(columns=[*ENDS, "printed"])
    table = table.join(stated.drop(columns="holds"))
    words = {True: "reproduced", False: "differs", None: "not checkable"}
    return table.assign(verdict=[words[claim.holds] for claim in rows.values()])


def at_best_consistent(comparison: pd.DataFrame) -> pd.DataFrame:
    """Agreement that rests on assumed parts is no reproduction, however close it is."""
    return comparison.assign(verdict=comparison["verdict"].replace("reproduced", "consistent"))


def critical(checks: int, degrees_of_freedom: float = np.inf) -> float:
    """How many standard errors a rule allows, so that a correct table fails at most once in 20.

    Each of the table's `checks` gets an equal share of that chance, which is Bonferroni's rule.
    """
    return float(stats.t.isf(0.025 / checks, degrees_of_freedom))


def ranges(replicates: pd.DataFrame) -> pd.DataFrame:
    """A range for each column, such that one more replicate lies in all of them 19 times in 20.

    One more replicate is as likely to fall in any of the gaps between the others as beyond either
    end. So the ranges can leave out only so many of them, and too few replicates give no range.
    """
    rank = int(0.025 / replicates.shape[1] * (replicates.count().min() + 1))
    if not rank:
        raise ValueError(f"{replicates.shape[1]} checks need more replicates than these.")
    ends = {"lower": pd.Series.nsmallest, "upper": pd.Series.nlargest}
    return pd.DataFrame(
        {end: replicates.apply(lambda x, f=f: f(x, rank).iloc[-1]) for end, f in ends.items()}
    )


def against_repeats(
    printed: pd.DataFrame, repeats: pd.DataFrame, rounding: float | pd.Series
) -> pd.DataFrame:
    """Judge printed values as one more repeat of a simulation that we have repeated.

    `repeats` has a row for each of ours, and a column for each result. The tolerance about their
    mean is the `rounding`, plus the `critical` number of standard deviations of a new repeat's
    distance from it.
    """
    error = repeats.std() * np.sqrt(1 + 1 / len(repeats))
    tolerance = rounding + critical(repeats.shape[1], len(repeats) - 1) * error
    return compare_published(printed.loc[repeats.columns], repeats.mean(), tolerance=tolerance)


def instead(comparison: pd.DataFrame, wrong: pd.Series | Mapping[Key, float]) -> pd.DataFrame:
    """Judge a wrong analysis's results by a comparison's own tolerances."""
    wrong = pd.Series(wrong, dtype=float)
    rows = comparison.loc[comparison.index.intersection(wrong.index)]
    printed = rows["printed"].to_frame("estimate")
    return compare_published(printed, wrong[rows.index], tolerance=rows["tolerance"])


def with_limits(table: pd.DataFrame) -> pd.Series:
    """Each estimate and each limit of its interval, as a result of its own."""
    return pd.Series(
        {
            (row, column if end == "estimate" else f"{column}, {end}"): values[end]
            for (row, column), values in table.iterrows()
            for end in ENDS
            if pd.notna(values[end])
        }
    )


def agreeing(comparison: pd.DataFrame) -> int:
    """How many results pass their rule."""
    return int(comparison["verdict"].isin(["reproduced", "consistent"]).sum())


def largest_gap(first: ht.Fit, second: ht.Fit) -> float:
    """The largest gap between two posteriors' means, in Monte Carlo errors."""
    a, b = first.summary(), second.summary()
    error = np.sqrt(a["sd"] ** 2 / a["ess"] + b["sd"] ** 2 / b["ess"])
    return float(((a["mean"] - b["mean"]) / error).abs().max())


def pooled(studies: Sequence[Replicates]) -> Replicates:
    """Several simulation studies as one, so that one sentence can say how they went."""
    whole = Replicates([], {}, {}, {})
    for study in studies:
        first = len(whole.seeds)
        whole.seeds.extend(study.seeds)
        whole.results.update({first + k: x for k, x in study.results.items()})
        whole.failures.update({first + k: x for k, x in study.failures.items()})
        whole.warnings.update({first + k: x for k, x in study.warnings.items()})
    return whole
