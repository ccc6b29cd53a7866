"""Ainslie's comparisons reject printed values that are wrong."""

import pandas as pd
import pytest
from bookkeeping import ainslie, ainslie_checks, rules

import hhtrans as ht
from hhtrans.report.verdicts import compare_simulations
from hhtrans.validation.outbreaks import analyse_outbreak, summarise_outbreaks

GAMMAS = ainslie.printed("text")["estimate"]["HIVE"]
TABLE6, TABLE7 = ainslie.printed("table6"), ainslie.printed("table7")


@pytest.fixture(scope="module")
def summary():
    tables = {k: analyse_outbreak(ht.datasets.outbreak(seed=k), k, 20) for k in range(40)}
    return summarise_outbreaks(pd.concat(tables))


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_mean_error_or_a_true_value_that_is_out_by_30_per_cent_differs(summary, factor):
    # The empirical errors are left out: from 40 outbreaks, they are too uncertain to show it.
    kinds = ["true", "bootstrap SE"]
    wrong = summary.assign(**{kind: summary[kind] / factor for kind in kinds})
    table = compare_simulations("ainslie-2018/table3", {"before": wrong, "during": wrong}, 40)
    assert rules.agreeing(table.loc[[f"before, {kind}" for kind in kinds]]) == 0


def test_the_tolerances_of_a_bias_and_the_place_of_a_limit(summary):
    summaries, row = {"before": summary, "during": summary}, summary.loc["community"]
    table = compare_simulations("ainslie-2018/table3", summaries, 40, limits=True)
    margin = rules.critical(len(table), 39) * row["bias_mcse"] * (40 / 200 + 1) ** 0.5
    assert table.at[("before, bias", "community"), "tolerance"] == pytest.approx(margin + 0.0005)
    limit = table.loc["before, lower", "community"]
    assert limit["printed"] == 0.662
    assert limit["estimate"] == pytest.approx(row["estimate"] - 1.96 * row["empirical SE"])


def test_a_young_child_with_one_dose_is_not_vaccinated():
    study = ht.datasets.hive_2012(1)
    people = ainslie.with_doses(study, 1)
    young = people["age"] < 9
    assert (young & people["first_dose"].notna() & people["second_dose"].isna()).sum() > 10
    completed = people["second_dose"].where(young, people["first_dose"])
    assert completed.astype(float).equals(study.people["vaccinated_on"].astype(float))


def test_a_summary_needs_no_monte_carlo_errors(summary):
    bare = summary.drop(columns=summary.filter(like="_mcse").columns)
    table = compare_simulations("ainslie-2018/table3", {"before": bare, "during": bare}, 40, 0.01)
    assert table["tolerance"].notna().all()
    assert rules.agreeing(table.loc["before, true"]) == 3


@pytest.mark.parametrize("name", ["table2", "table3", "table4", "table5"])
def test_the_printed_bias_is_the_estimate_less_the_truth(name):
    table, design = ainslie.printed(name)["estimate"], ainslie.printed("text")["estimate"]["design"]
    for scenario in {row.rsplit(", ", 1)[0] for row in table.index.unique(0)}:
        true = design if name == "table2" else table[f"{scenario}, true"]
        implied = table[f"{scenario}, estimate"] - true
        assert implied.to_dict() == pytest.approx(table[f"{scenario}, bias"].to_dict(), abs=1e-9)


@pytest.mark.parametrize(("factor", "agreeing"), [(1, 1), (0.7, 0), (1.3, 0)])
def test_the_estimate_of_community_effectiveness(factor, agreeing):
    assert rules.agreeing(ainslie_checks.implied_effectiveness(factor * TABLE7, GAMMAS)) == agreeing


def test_the_intervals():
    intervals = ainslie_checks.community_intervals(TABLE6, TABLE7, GAMMAS)
    assert intervals.iloc[0].tolist() == pytest.approx([0.336, 0.066, 0.606], abs=0.001)
    # 1 − 0.134 / 0.202 × exp(±1.96 × √((0.032 / 0.202)² + (0.026 / 0.134)²))
    assert intervals.iloc[2].tolist() == pytest.approx([0.337, -0.084, 0.594], abs=0.001)


def test_the_layout_is_the_papers():
    table = ainslie.layout(ainslie.printed("table3"))
    assert table.at[("before", "estimate"), "VE community"] == "0.721 (0.662 to 0.779)"
    assert list(ainslie.layout(TABLE6)) == ["β₀", "β₁", "γ₀", "γ₁"]
