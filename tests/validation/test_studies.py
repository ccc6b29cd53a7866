import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CONTACT, HAZARD, study_of

import hhtrans as ht
from hhtrans.validation import Calibration, Replicates, calibrate, compare_methods, power
from hhtrans.validation.outbreaks import analyse_outbreak, summarise_outbreaks


def test_calibration_passes_the_right_likelihood_and_fails_a_wrong_one():
    study = study_of(household=np.arange(120) // 3, infected=[0, 0, None] * 40)
    model = ht.FinalSize(study, priors={"cpi": stats.beta(4, 10), "sap": stats.beta(4, 10)})

    def wrong(simulated):
        return model.with_study(ht.read_study(simulated.people.fillna({"infected": 0})))

    assert calibrate(model, 80, 1, cores=1).passed
    assert not calibrate(model, 80, 1, fitted=wrong, cores=1).passed


@pytest.mark.slow
def test_the_band_holds_uniform_ranks_as_often_as_it_says():
    rng = np.random.default_rng(1)

    def passes(ranks):
        return Calibration(Replicates([], dict(enumerate(ranks)), {}, {}), 0.2).passed

    share = np.mean([passes(rng.integers(50, size=(200, 2))) for _ in range(60)])
    assert share == pytest.approx(0.8, abs=0.15)


def test_power_among_people_who_live_alone_is_that_of_two_proportions():
    study = study_of(household=range(100), infected=0, vaccinated=[0, 1] * 50)
    model = ht.FinalSize(study, "vaccinated", fixed={"sap": 0.1})
    table = power(model, {"cpi[0]": 0.4, "cpi[1]": 0.28}, [200, 800], 300, 1, cores=1)
    for households, row in table.xs("community", level=1).iterrows():
        se = np.sqrt((0.6 / 0.4 + 0.72 / 0.28) / (households / 2))
        expected = stats.norm.cdf(-np.log(0.7) / se - 1.96)
        assert row["power"] == pytest.approx(expected, abs=3.5 * row["power_mcse"] + 0.01)
        assert row["true"] == pytest.approx(0.3)


@pytest.mark.parametrize("method", ["maximize", "sample"])
def test_power_by_source_after_an_index_case(method):
    design = ht.datasets.cohort(150, days=14, index_cases=True, seed=1)
    model = ht.Hazard(design, by_source="vaccinated")
    terms = {"community_susceptibility[vaccinated]": 0, "household_susceptibility[vaccinated]": -2}
    table = power(model, HAZARD | terms, None, 8, 1, method=method, cores=1).loc[150]
    assert table.at["household", "power"] > 0.8 > 0.3 > table.at["community", "power"]


def test_each_method_meets_its_own_estimand():
    model = ht.Hazard(ht.datasets.cohort(1500, days=60, seed=1), susceptibility="vaccinated")
    result = compare_methods(model, HAZARD | {"susceptibility[vaccinated]": np.log(0.5)}, 12, 1)
    summary = result.summary
    assert summary.at["Hazard", "true"] == pytest.approx(0.5)
    community = 1 - np.expm1(-0.3) / np.expm1(-0.6)
    assert summary.at["FinalSize", "true"] == pytest.approx(community, abs=0.008)
    assert summary.at["Risk ratio", "true"] < community
    exact = summary.loc[["Hazard", "Digraph", "FinalSize", "Risk ratio"]]
    assert (exact["bias"].abs() < 4 * exact["bias_mcse"]).all()


def test_the_rows_of_ainslies_tables():
    tables = {k: analyse_outbreak(ht.datasets.outbreak(seed=k), k, 10) for k in range(3)}
    summary = summarise_outbreaks(pd.concat(tables))
    estimates = [table.at["community", "estimate"] for table in tables.values()]
    assert summary["true"][list(CONTACT)].to_dict() == pytest.approx(CONTACT)
    assert summary.at["community", "empirical SE"] == pytest.approx(np.std(estimates, ddof=1))
    assert summary.at["community", "true"] == pytest.approx(0.746, abs=0.01)


def test_the_monte_carlo_errors_of_a_summary_match_its_scatter():
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product([range(200), range(300)])
    table = pd.DataFrame({"estimate": rng.logistic(size=len(index))}, index)
    table = table.assign(true=rng.normal(size=len(index)), hessian_se=rng.gamma(9, size=len(index)))
    summaries = summarise_outbreaks(table.assign(lower=-1.0, upper=1.0))
    for name in ("true", "bias", "Hessian SE", "empirical SE"):
        # The 300 quantities are repeats of one study, so their scatter is known to about 4%.
        assert summaries[f"{name}_mcse"].mean() == pytest.approx(summaries[name].std(), rel=0.13)
