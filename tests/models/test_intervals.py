"""Intervals claim no more than the data show, when few people or households inform a term."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FAULTS, quietly, study_of

import hhtrans as ht


@pytest.fixture(scope="module")
def few_sources():
    study = ht.read_study(FAULTS / "few-vaccinated-sources.csv")
    return ht.Digraph(study, infectivity="vaccinated", fixed={"community": 0.05})


def test_the_prior_of_a_rare_term_does_not_show_protection(few_sources):
    _, lower, upper = few_sources.sample(1).ratios().iloc[0]
    assert 0.01 < lower < 0.1
    assert upper > 1


@pytest.mark.parametrize("clustered", [False, True])
def test_a_likelihood_that_levels_off_has_an_open_interval(few_sources, clustered):
    with quietly():
        fit = few_sources.maximize(clustered=clustered)
    held = few_sources.fixed | {"infectivity[vaccinated]": -30}
    at_zero = ht.Digraph(few_sources.study, infectivity="vaccinated", fixed=held)
    fall = few_sources.log_likelihood(fit.estimates) - at_zero.log_likelihood(
        at_zero.maximize().estimates
    )
    assert 2 * fall == pytest.approx(2.1, abs=0.05)
    assert fit.ratios()["lower"].item() == 0
    assert fit.effectiveness("infectiousness")["upper"].item() == 1


@pytest.mark.parametrize(
    "fit",
    [
        lambda s: ht.Digraph(s, "rare", fixed={"community": 0}).maximize(clustered=True),
        lambda s: ht.cox(s, "rare"),
    ],
)
def test_a_term_in_one_household_has_no_narrow_clustered_interval(fit):
    people = ht.read_study(FAULTS / "one-household-term.csv").people
    onset = np.where(people["index_case"] == 1, 0, 1 + people.index % 5)
    study = ht.read_study(people.assign(onset=np.where(people["infected"], onset, np.nan), end=9))
    with pytest.warns(ht.StudyWarning, match=r"susceptibility\[rare\] rests on fewer than 5"):
        _, lower, upper = fit(study).ratios().iloc[0]
    assert lower < 1
    assert upper / lower > 10


def test_like_households_have_students_interval():
    cases = np.resize([0, 1, 4, 2, 0], 40)
    infected = (np.arange(4) < cases[:, None]).ravel()
    study = study_of(household=np.repeat(np.arange(40), 4), infected=infected)
    with quietly():
        row = ht.FinalSize(study, fixed={"sap": 0}).maximize(clustered=True).summary().iloc[0]
    p = infected.mean()
    half = stats.t.ppf(0.975, 39) * stats.sem(cases / 4) / (p * (1 - p))
    ends = np.log(row[["lower", "upper"]] / (1 - row[["lower", "upper"]]))
    assert list(ends - np.log(p / (1 - p))) == pytest.approx([-half, half], rel=1e-4)


@pytest.mark.slow
def test_clustered_intervals_cover_for_a_term_in_six_households():
    people = ht.datasets.cohort(80, 5, index_cases=True, days=20, seed=1).people
    model = ht.Hazard(ht.read_study(people.assign(rare=people["household"] <= 6)))
    covered = []
    for seed in range(150):
        study = model.simulate({"community": 0, "household": 0.25, "shape": 2, "scale": 3}, seed)
        with quietly():
            final = ht.Digraph(study, "rare", fixed={"community": 0}).maximize(clustered=True)
            table = pd.concat([final.ratios(), ht.cox(study, "rare").ratios()])
        covered.append((table["lower"] < 1) & (table["upper"] > 1))
    assert np.all(np.sum(covered, axis=0) >= stats.binom.ppf(0.001, 150, 0.95))


def test_a_profile_with_two_ridges_ends_on_the_higher():
    study = ht.read_study(FAULTS / "two-peaks.csv")
    with quietly():
        fit = ht.Digraph(study, "x0+x1+x2+x3+x4", "x5+x6+x7+x8", by_source="vaccinated").maximize()
    assert fit.ratios().at["infectivity[x7]", "lower"] == pytest.approx(0.18, abs=0.01)


def test_a_limit_that_rests_on_no_cases_is_not_vouched_for():
    people = ht.read_study(FAULTS / "study.csv").people
    spared = people.query("infected == 0").index[::90][:8]
    study = ht.read_study(people.assign(vaccinated=people.index.isin(spared)))
    with pytest.warns(ht.StudyWarning):
        fit = ht.Digraph(study, "vaccinated").maximize()
    assert fit.effectiveness()["lower"].item() > 0
    assert "too narrow" in " ".join(fit.warnings)
    assert "only an upper limit" not in " ".join(fit.warnings)
