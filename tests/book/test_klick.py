"""Klick's comparisons reject printed values that are wrong."""

import numpy as np
import pandas as pd
import pytest
from bookkeeping import klick, klick_checks, rules

import hhtrans as ht

pytestmark = pytest.mark.filterwarnings("ignore::hhtrans.StudyWarning")

ROW = "pH1N1, all"


def model_of(subtype, limit=None, analysis="main"):
    study = ht.datasets.klick_2011(subtype, limit, analysis)
    return ht.FinalSize(study, "group", priors=ht.datasets.published_priors("klick-2011"))


@pytest.fixture(scope="module")
def main():
    return {
        f"{subtype}, {name}": model_of(subtype, limit).sample(1, 500)
        for subtype in klick.SUBTYPES
        for name, limit in klick.LIMITS.items()
    }


@pytest.fixture(scope="module")
def theirs():
    return {ROW: model_of("pH1N1", analysis="several strains").sample(1, method="paper")}


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_mean_or_an_upper_limit_that_is_out_by_30_per_cent_differs(theirs, factor):
    printed = ht.datasets.published("klick-2011/etable5").loc[[ROW]]
    ours, tolerance = klick.means(theirs), klick_checks.tolerances(theirs)
    assert rules.agreeing(klick_checks.estimates(printed, ours, tolerance)) == 12
    wrong = klick_checks.estimates(factor * printed, ours, tolerance)
    assert rules.agreeing(wrong[~wrong.index.get_level_values(1).str.endswith("lower")]) == 0


@pytest.mark.slow
def test_the_tolerance_has_the_scatter_of_chains_as_short_as_the_authors(theirs):
    chains = theirs[ROW].model.sample(2, 5001, 40, method="paper").draws()
    scatter = chains.groupby(np.arange(len(chains)) // 5001).mean().std()
    error = (klick_checks.tolerances(theirs)[ROW][scatter.index] - 0.005) / rules.critical(12)
    # An sd from 40 chains has an error of 11%, and ours adds 6% for our own run.
    assert (error / scatter).between(0.7, 1.5).all()


def test_a_count_that_is_out_by_one_differs():
    counts = ht.datasets.klick_2011_table("subgroups")
    assert rules.agreeing(klick_checks.subgroups(counts)) == 36
    assert rules.agreeing(klick_checks.subgroups(counts.assign(pH1N1=counts["pH1N1"] + 1))) == 26


def test_the_abstracts_claims_fail_on_other_findings(main):
    class Changed:
        def __init__(self, draws):
            self.draws = lambda: draws

    swap = {f"{k}[{a}]": f"{k}[{b}]" for k in ("cpi", "sap") for a, b in [("child", "adult")]}
    swap |= {b: a for a, b in swap.items()}
    reversed_ages = {row: Changed(fit.draws().rename(columns=swap)) for row, fit in main.items()}
    table = klick_checks.abstract(reversed_ages)
    higher = table.query("claim == 'higher'")["verdict"]
    assert set(higher) == {"differs", "not checkable"}
    rarer = {row: Changed(x.draws() / (20 if "sH3N2" in row else 1)) for row, x in main.items()}
    table = klick_checks.abstract(rarer)
    assert set(table.loc["Household: pH1N1 over sH3N2", "verdict"]) == {"differs"}


@pytest.mark.parametrize(
    ("interval", "higher", "similar"),
    [
        ((1.34, 0.3, 5), None, None),
        ((1.1, 0.8, 1.5), None, True),
        ((1.4, 1.1, 1.8), True, False),
        ((0.3, 0.1, 0.9), False, False),
    ],
)
def test_no_ratio_is_both_higher_and_similar(interval, higher, similar):
    found = pd.Series(interval, ["estimate", "lower", "upper"])
    assert klick_checks.higher(found).holds == higher
    assert klick_checks.similar(found).holds == similar


def test_the_authors_count_more_children_in_one_row():
    fits = {"sH3N2, ≤ 1:40": model_of("sH3N2", 40, "unvaccinated").sample(1, 100)}
    refitted = klick_checks.by_their_conventions(fits, "unvaccinated", 1)
    ours, theirs = (x["sH3N2, ≤ 1:40"].model.study.people["group"] for x in (fits, refitted))
    assert len(ours) == len(theirs)
    assert (theirs == "child").sum() > (ours == "child").sum()


def test_the_layout_is_the_papers():
    table = klick.layout(ht.datasets.published("klick-2011/etable3"))
    assert table.shape == (6, 4)
    expected = pd.Series(["0.15 (0.08 to 0.24)", "0.05 (0.03 to 0.09)", "0.24 (0.05 to 0.49)"])
    assert table.loc["≤ 1:40", "sH3N2"].iloc[:3].tolist() == expected.tolist()
