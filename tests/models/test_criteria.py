"""DIC and the pointwise likelihood, where the sum is too slow to work out at every draw."""

import re

import arviz as az
import numpy as np
import pytest
from support import FAULTS, HAZARD, quietly, with_gaps

import hhtrans as ht
from hhtrans.models.hazard import core

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
THINNED = "evaluated at 100 of the 1,000 draws"


@pytest.fixture(scope="module")
def fit():
    study = ht.Hazard(ht.datasets.cohort(40, 2, days=25, seed=1)).simulate(HAZARD, 1)
    with quietly():
        return ht.Hazard(with_gaps(study, 0.5), fixed={"shape": 2, "scale": 3}).sample(1, 500, 2)


@pytest.fixture
def time_for(fit, monkeypatch):
    steps = fit.model.internal.partition.incomplete.steps.sum()
    return lambda draws: monkeypatch.setattr(core, "STEPS_A_MINUTE", 2 * (draws - 0.5) * steps)


def test_fewer_draws_give_dic_within_the_error_that_they_report(fit, time_for):
    exact = fit.dic()
    time_for(100)
    with pytest.warns(ht.StudyWarning, match=THINNED) as caught:
        rough = fit.dic()
    error = float(re.search(r"about (\S+) in DIC", str(caught[0].message))[1])
    heights = fit.draws().apply(fit.model.log_likelihood, axis=1)
    assert error == pytest.approx(4 * heights.std() / 10, rel=0.35)
    assert 0 < abs(rough - exact) < 4 * error
    assert fit.dic(draws=1000) == fit.dic(draws=10**6) == exact


def test_a_saved_fit_has_every_draw_and_the_likelihood_at_those_that_it_names(
    fit, time_for, tmp_path
):
    whole = fit.to_arviz()["log_likelihood"]["outcomes"].load()
    time_for(100)
    trace = fit.to_arviz()  # which does no work yet, and so gives no warning
    with pytest.warns(ht.StudyWarning, match=THINNED):
        trace.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    terms = saved["log_likelihood"]["outcomes"]
    assert (saved["posterior"]["household"].shape, terms.shape) == ((2, 500), (2, 50, 40))
    assert np.allclose(terms, whole.sel(draw=terms["draw"]))
    assert fit.to_arviz(draws=1000)["log_likelihood"]["outcomes"].shape == whole.shape
    with quietly():
        criteria = ht.compare({"only": fit}, "criteria").iloc[0]
        assert criteria["dic"] == pytest.approx(fit.dic())
        thinned = az.loo(fit.to_arviz(draws=100))
    assert criteria["elpd_loo"] == pytest.approx(thinned.elpd)


def test_however_slow_the_sum_there_are_enough_draws_for_loo(fit, time_for):
    time_for(1)
    with pytest.warns(ht.StudyWarning, match="at 40 of"):
        assert np.isfinite(az.loo(fit.to_arviz()).elpd)


@pytest.mark.parametrize("draws", [None, 40, 60])
def test_loo_of_a_few_draws_from_a_long_run(draws, fit, time_for):
    with quietly():
        long = fit.model.sample(1, 3000, 2)
        time_for(1)
        trace = long.to_arviz(draws=draws)
        assert np.isfinite(az.loo(trace).elpd)
        assert np.isfinite(ht.compare({"only": long}, "criteria")["elpd_loo"]).all()
    assert trace["posterior"]["household"].size == (draws or 6000)
    if draws:
        last = {name: x.values[-1, -1] for name, x in trace["posterior"].data_vars.items()}
        terms = trace["log_likelihood"]["outcomes"][-1, -1]
        assert terms.sum() == pytest.approx(fit.model.log_likelihood(last))


@pytest.mark.parametrize("draws", [0, 1, 2.5, "all"])
def test_draws_must_be_a_whole_number(fit, draws):
    with pytest.raises(ht.StudyError, match="draws"):
        fit.dic(draws=draws)


def test_only_fits_of_the_same_data_are_ranked():
    outbreak = ht.datasets.outbreak(people=300, seed=1)
    people = ht.Hazard(ht.datasets.cohort(40, days=25, seed=1)).simulate(HAZARD, 1).people
    for models in (
        [ht.DailyContact(outbreak, known_source=x) for x in (True, False)],
        [ht.Hazard(ht.read_study(people.assign(end=x))) for x in (25, 40)],
    ):
        with quietly():
            fits = {str(k): model.sample(1, 50, 2) for k, model in enumerate(models)}
        with pytest.raises(ht.StudyError, match="models of the same outcomes"):
            ht.compare(fits, "criteria")


def test_terms_against_different_references_are_not_alike():
    study = ht.read_study(FAULTS / "study.csv")
    formulas = "age_group", "C(age_group, contr.treatment('senior'))"
    with pytest.warns(ht.StudyWarning, match=r"age_group=child\] is against another reference"):
        ht.compare({x: ht.cox(study, x) for x in formulas}, "ratios")
