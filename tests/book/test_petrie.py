"""Petrie's counts are as the paper defines them, and its comparisons reject wrong values."""

import numpy as np
import pandas as pd
import pytest
from bookkeeping import petrie, petrie_checks, rules

import hhtrans as ht

WEB_TABLE2 = petrie.printed("web-table2")
TRUTH = petrie.printed("web-table1")["estimate"]["full"]
WRONG = pytest.mark.parametrize("factor", [0.7, 1.3])


@pytest.fixture(scope="module")
def model():
    study, curve = ht.datasets.hive_2010(1), ht.datasets.hive_2010_curve()
    return ht.Hazard(study, curve, petrie.FULL, same_day=True)


def test_the_p_values():
    assert list(map(rules.agreeing, petrie_checks.p_values().values())) == [4, 5]
    assert list(map(rules.agreeing, petrie_checks.p_values(lost=0).values())) == [0, 0]


@WRONG
def test_the_percentages(factor):
    assert rules.agreeing(petrie_checks.percentages(petrie.exposed())) == 36
    assert rules.agreeing(petrie_checks.percentages(factor * petrie.exposed())) == 0


def test_a_falls_limits_compare_quantiles():
    def seasons(median, lower, upper):
        cases = [lower] * 5 + [median] * 90 + [upper] * 5
        return pd.DataFrame(dict.fromkeys(["vaccinated", "community", "household"], cases))

    table = petrie.higher_effectiveness([seasons(18, 9, 30), seasons(13, 5, 23), seasons(9, 3, 18)])
    rows = (slice(None), "fall in household cases (%)")
    assert table.loc[rows, :].round().equals(petrie.printed("higher-ve").loc[rows, :])


@WRONG
def test_the_serial_interval(model, factor):
    assert rules.agreeing(petrie_checks.serial_interval(model, TRUTH.to_dict())) == 1
    wrong = TRUTH.to_dict() | {"scale": factor * TRUTH["scale"]}
    assert rules.agreeing(petrie_checks.serial_interval(model, wrong)) == 0


def test_table_1s_bands_fail_for_other_counts(model):
    people = model.study.people
    shuffled = people.assign(age_group=people["age_group"].sample(frac=1, random_state=1).array)
    table = petrie_checks.table1_tests(ht.read_study(shuffled))
    assert set(table.loc["age group", "verdict"]) == {"differs"}


def test_the_floor_on_dic_passes_a_doubled_value():
    assert rules.agreeing(petrie_checks.dic(WEB_TABLE2, 36)) == 0
    assert rules.agreeing(petrie_checks.dic(2 * WEB_TABLE2, 36)) == 5


@pytest.mark.slow
def test_predictions_that_are_out_by_30_per_cent_differ(model):
    repeats = pd.DataFrame([petrie_checks.repeat_predictions(model, seed) for seed in range(6)])
    rows = [(row, "predicted") for row in ("community", "under 9", "vaccinated", "all")]
    table = petrie_checks.predictions("table2", repeats)
    assert "reproduced" not in set(table["verdict"])
    assert np.allclose(table.loc[rows, "estimate"], table.loc[rows, "printed"], rtol=0.1)
    for factor in (0.7, 1.3):
        assert rules.agreeing(petrie_checks.predictions("table2", repeats / factor).loc[rows]) == 0


def test_a_feature_outside_the_simulated_cohorts_differs():
    key = ("co-index cases", "observed")
    cohorts = pd.DataFrame({key: np.arange(200) % 5})
    tables = [petrie_checks.among_cohorts(pd.Series({key: x}), cohorts) for x in (4, 5)]
    assert list(map(rules.agreeing, tables)) == [1, 0]


def test_unrounded_parameters_round_to_the_printed_ones():
    drawn = pd.Series(petrie_checks.unrounded(TRUTH, np.random.default_rng(1)))
    assert (drawn != TRUTH).all()
    assert f"{drawn.pop('community'):.2e}" == "1.35e-03"
    assert drawn.round(2).to_dict() == TRUTH.drop("community").to_dict()


def test_the_timing_definitions():
    onsets = [3, 3, 5, None, 9, None, 30, None, None]
    people = pd.DataFrame({"household": [1, 1, 1, 1, 2, 2, 2, 3, 3], "onset": onsets})
    study = ht.read_study(people.assign(infected=people["onset"].notna(), start=1, end=40))
    assert list(petrie_checks.timing(study).values()) == [2, 2, 4]


def test_the_counts_of_a_season(model):
    seasons = model.predict(TRUTH.to_dict(), 5, 1)
    table, people = petrie.counts(seasons, model.study), model.study.people
    for rows in petrie.SPLITS.values():
        assert (
            table[rows].sum(axis=1).tolist()
            == seasons["simulation"].value_counts(sort=False).tolist()
        )
    first = seasons[seasons["simulation"] == 0]
    housemates = people[people["household"].isin(first["household"])]
    assert table.at[0, "contacts"] == len(housemates.drop(first.query("generation == 1").index))


def test_the_layouts_are_the_papers(model):
    table = petrie.table2(petrie.counts(model.predict(TRUTH.to_dict(), 5, 1), model.study))
    assert table.loc["household"].tolist()[:3] == [
        "17 of 111 (15.3%)",
        "18 (9 to 30)",
        "13.2 (6.6 to 20.5)",
    ]
    table = petrie.web_table1(petrie.printed("web-table1"))
    assert table.at["Community rate, × 1,000", "full"] == "1.35 (0.78 to 2.17)"
    assert table.at["Vaccinated", "no vaccination"] == ""
