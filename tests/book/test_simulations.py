"""The rules for simulation studies pass correct tables, and reject wrong ones."""

import numpy as np
import pandas as pd
import pytest
from bookkeeping import rules, simulations

import hhtrans as ht
from hhtrans.validation import Replicates

WEB_TABLE3 = ht.datasets.published("petrie-2017/web-table3")["estimate"]
TRUE = WEB_TABLE3["pooled"]


def cohorts(count, rng, size=1):
    """Estimates that scatter by a fifth of their value in one cohort."""
    noise = 1 + rng.normal(0, 0.2 / size**0.5, (count, len(TRUE)))
    return pd.DataFrame(noise * TRUE.to_numpy(), columns=TRUE.index)


def a_web_table(rng):
    five = cohorts(5, rng).rename(lambda k: f"cohort {k + 1}")
    return pd.concat([five, five.mean().to_frame("pooled").T]).stack()


def judged(printed, rng):
    return simulations.recovered_estimates(printed, cohorts(100, rng), cohorts(20, rng, 5))


def test_a_correct_web_table_seldom_differs():
    rng = np.random.default_rng(1)
    failures = sum(rules.agreeing(judged(a_web_table(rng), rng)) < 16 for _ in range(100))
    assert failures <= 10


def test_a_web_table_with_a_wrong_parameter_differs_in_that_alone():
    rng = np.random.default_rng(2)
    printed = a_web_table(rng)
    printed[printed.index.get_level_values(1) == "scale"] *= 1.8
    verdicts = judged(printed, rng)["verdict"]
    assert set(verdicts.xs("scale", level=1)) == {"differs"}
    assert set(verdicts.drop("scale", level=1)) == {"consistent"}


@pytest.mark.parametrize("coverage", [0.95, 0.8])
def test_the_range_of_covering_intervals_is_that_of_simulated_counts(coverage):
    counts = np.random.default_rng(3).binomial(50, coverage, (100_000, 10))
    ends = np.quantile([counts.min(axis=1), counts.max(axis=1)], [0.025, 0.975], axis=1).T
    table = simulations.covering_intervals(pd.Series(counts[0]), coverage)
    assert table[["range_lower", "range_upper"]].to_numpy().tolist() == ends.tolist()
    assert (rules.agreeing(table) == 2) == (coverage == 0.95)


def test_a_calibration_catches_its_least_bias_four_times_in_five():
    rng = np.random.default_rng(5)

    def calibration(bias):
        ranks = (rng.normal(bias, 1, (120, 49)) < rng.normal(size=(120, 1))).sum(axis=1)
        results = {k: {"x": rank} for k, rank in enumerate(ranks)}
        return ht.validation.Calibration(Replicates(list(results), results, {}, {}), 0.01)

    least = simulations.least_bias(calibration(0))
    assert 0.7 < np.mean([not calibration(least).passed for _ in range(150)]) < 0.9


def test_what_a_few_studies_allow():
    assert simulations.allowed(0, 40)[1] == pytest.approx(1 - 0.025 ** (1 / 40))
    assert simulations.allowed(20, 20)[0] == pytest.approx(0.025 ** (1 / 20))


def test_a_low_coverage_allows_for_the_number_of_coverages():
    # Of 100 correct intervals, 90 or fewer cover with a chance of 0.028, and 85 with 0.00014.
    assert simulations.too_low(pd.Series([0.90]), 100).all()
    marked = simulations.too_low(pd.Series([0.85, 0.90, 1.0]), 100)
    assert marked.tolist() == [True, False, False]


def test_the_error_of_a_median():
    values = pd.Series(np.random.default_rng(4).normal(size=40_000))
    assert simulations.median_error(values) == pytest.approx((np.pi / 2) ** 0.5 / 200, rel=0.15)


def test_medians_and_scores_by_analysis():
    levels = {"replicate": range(3), "fit": ["right", "low"], "parameter": ["x"]}
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    estimates = pd.Series([1.0, 0.0, 2.0, 1.0, 3.0, 1.0], index)
    table = simulations.with_margins(estimates, 0.6 + 0 * estimates)
    medians = simulations.medians(table, 2, "fit", "x", 10)
    assert medians["median x"].to_dict() == {"right": 20, "low": 10}
    scores = simulations.layout(simulations.by_analysis(table, {"x": 2}, "fit"))
    assert scores["bias"].tolist() == pytest.approx([0, -4 / 3])
    assert scores["coverage (%)"].tolist() == medians["coverage (%)"].round().tolist() == [100, 67]
