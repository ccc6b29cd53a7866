"""Summaries of simulation studies, and the rules for two that the papers print."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

import hhtrans as ht
from hhtrans.report.verdicts import compare_published

from .rules import against_repeats, at_best_consistent

_COHORTS = 5  # in Petrie's Web Table 3
_TRIALS, _PARAMETERS = 50, 10  # in Tsang's Supplementary Table 6


def by_analysis(table: pd.DataFrame, truth: Mapping[str, float], level: str) -> pd.DataFrame:
    """The `performance` of each analysis that a level of the replicates' table tells apart."""
    parts = table.groupby(level=level, sort=False)
    scores = {name: ht.validation.performance(x.droplevel(level), truth) for name, x in parts}
    return pd.concat(scores, names=[level])


def layout(scores: pd.DataFrame) -> pd.DataFrame:
    """The columns of `performance` that a chapter shows, with the coverage in per cent."""
    names = {"true": "true value", "bias": "bias", "bias_mcse": "MCSE", "sd": "SD"}
    coverage = (100 * scores["coverage"]).round().astype(int)
    return scores[list(names)].rename(columns=names).assign(**{"coverage (%)": coverage})


def coverage_error(replicates: int) -> float:
    """The Monte Carlo standard error of a coverage of 95%, in percentage points."""
    return 100 * (0.95 * 0.05 / replicates) ** 0.5


def too_low(coverage: pd.Series, replicates: int) -> pd.Series:
    """Which of these coverages, given as shares, are below 95% by more than chance allows.

    The test is exact. If every interval is right, it marks any of them at most once in 20.
    """
    chance = stats.binom.cdf(np.round(coverage * replicates), replicates, 0.95)
    return pd.Series(chance < 0.05 / len(coverage), coverage.index)


def median_error(values: pd.Series) -> float:
    """A median's Monte Carlo error, from the quantiles two binomial errors to either side."""
    reach = min(0.5, values.count() ** -0.5)
    lower, upper = values.quantile([0.5 - reach, 0.5 + reach])
    return float(upper - lower) / 4


def medians(
    table: pd.DataFrame, true: float, by: str | list[str], name: str, scale: float = 1
) -> pd.DataFrame:
    """One quantity's median estimate times `scale`, its error and its coverage, in each group."""
    estimates = (scale * table["estimate"]).groupby(by, sort=False)
    covered = (table["lower"] <= true) & (true <= table["upper"])
    columns = {
        f"median {name}": estimates.median(),
        "MCSE": estimates.agg(median_error),
        "coverage (%)": 100 * covered.groupby(by, sort=False).mean(),
    }
    return pd.DataFrame(columns)


def with_margins(values: pd.Series, errors: pd.Series) -> pd.DataFrame:
    """Results of a simulation and their 95% Monte Carlo intervals, for a forest plot."""
    margin = 1.96 * errors
    return pd.DataFrame({"estimate": values, "lower": values - margin, "upper": values + margin})


def allowed(count: float, total: int) -> tuple[float, float]:
    """The exact 95% interval for a share, when it was seen in `count` studies of `total`."""
    lower, upper = stats.binomtest(round(count), total).proportion_ci()
    return lower, upper


def least_bias(result: ht.validation.Calibration) -> float:
    """The bias in one parameter, in posterior SDs, that a calibration catches four times in five.

    It is for a normal posterior, and is found to the nearest 0.01 by simulating ranks.
    """
    band, count, rng = result.band(), len(result.replicates.results), np.random.default_rng(0)
    limits = band.add(band.index, axis=0).mul(count).round()
    true = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)[:, None]
    for bias in np.arange(0.05, 3, 0.01):
        chances = stats.binom.pmf(np.arange(len(band) + 1), len(band), stats.norm.cdf(true - bias))
        below = rng.multinomial(count, chances.mean(axis=0), 2000).cumsum(axis=1)[:, :-1]
        outside = (below < limits["lower"].to_numpy()) | (below > limits["upper"].to_numpy())
        if outside.any(axis=1).mean() >= 0.8:
            return float(bias)
    return np.inf


def calibrations(results: Mapping[str, ht.validation.Calibration]) -> pd.DataFrame:
    """A row for each calibration: its most extreme p-value, the threshold, and the outcome."""
    rows = {}
    for name, result in results.items():
        p_values = result.summary()["p_value"]
        rows[name] = {
            "replicates": len(result.replicates.seeds),
            "fits that failed": len(result.replicates.failures),
            "smallest p-value": p_values.min(),
            "threshold": result.level / len(p_values),
            "passed": result.passed,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("analysis")


def recovered_estimates(
    printed: pd.Series, single: pd.DataFrame, pooled: pd.DataFrame
) -> pd.DataFrame:
    """Judge Petrie's Web Table 3, by each parameter's median of five and its pooled estimate.

    `single` and `pooled` have a column for each parameter, and a row for each of our cohorts.
    There are five single cohorts for each pooled one, and together they are one repeat.
    """
    cohorts = printed.drop("pooled", level=0).groupby(level=1, sort=False)
    theirs = pd.concat({"median of five": cohorts.median(), "pooled": printed["pooled"]})
    medians = single.groupby(np.arange(len(single)) // _COHORTS).median()
    ours = {"median of five": medians, "pooled": pooled.reset_index(drop=True)}
    repeats = pd.concat(ours, axis=1, names=theirs.index.names)
    rounding = np.where(theirs.index.get_level_values(1) == "community", 0.000005, 0.005)
    comparison = against_repeats(
        theirs.to_frame("estimate"), repeats, pd.Series(rounding, theirs.index)
    )
    return at_best_consistent(comparison)


def covering_intervals(ours: pd.Series, coverage: float = 0.95) -> pd.DataFrame:
    """Judge the fewest and the most of 50 intervals that Tsang found to contain a parameter.

    Each of the paper's ten counts is binomial, which gives the central 95% of their least and of
    their greatest. `ours` are our own counts, which are shown and play no part in the rule.
    """
    printed = ht.datasets.published("tsang-2019/recovery")
    at_most = stats.binom.cdf(np.arange(_TRIALS + 1), _TRIALS, coverage)
    laws = 1 - (1 - at_most) ** _PARAMETERS, at_most**_PARAMETERS
    ends = [np.searchsorted(law, [0.025, 0.975]) for law in laws]
    return compare_published(
        printed,
        pd.Series([ours.min(), ours.max()], printed.index),
        replicates=pd.DataFrame(ends, printed.index, ["lower", "upper"]),
    )
