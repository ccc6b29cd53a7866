from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import hhtrans as ht
from hhtrans.report.verdicts import compare_published, compare_simulations, overall
from hhtrans.validation.outbreaks import summarise_outbreaks

NAME = "classic/fits"
CPI, SAP = ("Tecumseh", "cpi"), ("Tecumseh", "sap")  # printed as 0.140 and 0.155


def test_a_tolerance():
    verdicts = compare_published(NAME, {CPI: 0.15, SAP: 0.17}, tolerance=0.01)["verdict"]
    assert verdicts[[CPI, SAP]].tolist() == ["reproduced", "differs"]
    assert set(verdicts.drop([CPI, SAP])) == {"not checkable"}


def test_a_result_that_failed_to_compute_differs():
    assert compare_published(NAME, {CPI: np.nan}, tolerance=1)["verdict"][CPI] == "differs"


def test_replicates_give_their_central_95_per_cent():
    replicates = pd.DataFrame({CPI: np.linspace(0.13, 0.4, 200), SAP: np.linspace(0.15, 0.4, 200)})
    verdicts = compare_published(NAME, replicates=replicates)["verdict"]
    assert verdicts[[CPI, SAP]].tolist() == ["consistent", "differs"]


def test_a_result_that_was_never_printed():
    with pytest.raises(ht.StudyError, match="no printed result"):
        compare_published(NAME, {("Tecumseh", "cpy"): 0.14}, tolerance=0.01)


def test_a_table_takes_its_least_favourable_verdict():
    assert overall(["reproduced", "not checkable"]) == "reproduced"
    assert overall(["reproduced", "consistent"]) == "consistent"
    assert overall(["consistent", "differs"]) == "differs"
    assert overall([]) == "not checkable"


@pytest.mark.parametrize("limits", [False, True])
def test_a_correct_simulation_study_seldom_differs_from_another(limits):
    name, sources = "ainslie-2018/table3", ["household", "community", "overall"]
    rng, index = np.random.default_rng(1), pd.MultiIndex.from_product([range(200), sources])

    def summary():
        true = rng.normal(0.5, 0.01, len(index))
        estimate, se = rng.normal(true, 0.05), rng.gamma(50, 0.001, len(index))
        ends = {"lower": estimate - 1.96 * se, "upper": estimate + 1.96 * se}
        columns = {"true": true, "estimate": estimate, "hessian_se": se, "bootstrap_se": se}
        columns |= ends | {f"normal_{end}": values for end, values in ends.items()}
        return summarise_outbreaks(pd.DataFrame(columns, index))

    studies = [{"before": summary(), "during": summary()} for _ in range(61)]
    tables = [compare_simulations(name, each, 200, limits=limits) for each in studies]
    assert len(tables[0]) == 33 + 12 * limits
    differs = [
        ((ours["estimate"] - theirs["estimate"]).abs() > ours["tolerance"]).any()
        for ours, theirs in pairwise(tables)
    ]
    assert sum(differs) <= 6
