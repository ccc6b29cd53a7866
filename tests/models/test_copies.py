"""A fit never changes, a copy of a model means the same, and no cache outlives its study."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FAULTS, HAZARD, quietly

import hhtrans as ht

PEOPLE = ht.read_study(FAULTS / "study.csv").people
MODELS = {
    ht.FinalSize: ("cpi", "sap"),
    ht.Hazard: ("community", "household"),
    ht.Digraph: ("community", "household"),
    ht.DailyContact: ("community[vaccinated]", "household[vaccinated]"),
}


def some(query="household > 0"):
    return ht.read_study(PEOPLE.query(query))


@pytest.mark.parametrize("make", MODELS)
def test_a_fit_never_changes_and_a_copy_keeps_what_was_set(make):
    (first, second), study, prior = MODELS[make], some(), stats.beta(2, 8)
    with quietly():
        model = make(study)
        fit = model.sample(1, 50)
        before = fit.methods(), repr(fit), fit.dic(), list(fit.model.priors)
        model.fixed, model.priors[second] = {first: 0.01}, prior
        assert list(fit.model.priors) == before[3]
        fit.model.fixed[second] = 0.1
        fit.trace["posterior"][first].values[:] = 0
        study.synthetic = True
        assert (fit.methods(), repr(fit), fit.dic()) == before[:3]

        fresh = make(study, fixed={first: 0.01}, priors={second: prior}).sample(1, 50).draws()
        for same in (model, model.with_study(study), copy.copy(model)):
            assert same.sample(1, 50).draws().equals(fresh)


def test_a_model_keeps_no_hold_on_its_arguments():
    fixed, sum_out = {"community": 0.01}, {"child": None}
    model = ht.Digraph(some(), "child", fixed=fixed, sum_out=sum_out)
    before = repr(model)
    fixed["community"], sum_out["child"] = 0.5, "sex"
    copy.copy(model).fixed["household"] = 0.1
    assert repr(model) == repr(model.with_study(model.study)) == before


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("fixed", {"cpii": 0.2}, "no parameter 'cpii'"),
        ("fixed", {"cpi": 7}, "from 0 to 1"),
        ("priors", {"cpi": 0.3}, "frozen continuous"),
        ("priors", {"sap": stats.beta(1, 2)}, "is fixed"),
        ("study", PEOPLE, "Expected a Study"),
    ],
)
def test_setting_is_checked_as_the_constructor_checks(name, value, message):
    model = ht.FinalSize(some(), fixed={"sap": 0.1})
    with pytest.raises(ht.StudyError, match=message):
        setattr(model, name, value)
    assert (model.fixed, model.parameter_names) == ({"sap": 0.1}, ["cpi"])
    if name != "study":
        getattr(model, name).update(value)
        with pytest.raises(ht.StudyError, match=message):
            model.maximize()


def test_an_option_cannot_be_set_afterwards():
    with pytest.warns(ht.StudyWarning, match="Setting window has no effect"):
        ht.Hazard(some()).window = 21


def test_fixing_a_parameter_drops_its_prior_aloud():
    model = ht.FinalSize(some(), priors={"cpi": stats.beta(1, 9)})
    with pytest.warns(ht.StudyWarning, match="prior that was given for it is dropped"):
        model.fixed = {"cpi": 0.1}
    assert list(model.priors) == ["sap"]


def test_a_new_study_or_lag_takes_effect():
    model, east = ht.Hazard(some()), some("site == 'east'")
    model.study = east
    assert model.log_likelihood(HAZARD) == ht.Hazard(east).log_likelihood(HAZARD)

    people = PEOPLE.drop(columns="vaccinated").assign(vaccinated_on=PEOPLE["age"] - 30)
    study, values = ht.read_study(people), HAZARD | {"susceptibility[vaccinated]": -1}
    earlier = ht.Hazard(study, None, "vaccinated")
    before = earlier.log_likelihood(values)
    study.vaccination_lag = 0
    read_so = ht.Hazard(ht.read_study(people, vaccination_lag=0), None, "vaccinated")
    assert ht.Hazard(study, None, "vaccinated").log_likelihood(values) == read_so.log_likelihood(
        values
    )
    assert earlier.log_likelihood(values) == before != read_so.log_likelihood(values)
    assert earlier.simulate(values, 1).vaccination_lag == 14
    for name, value in [("vaccination_lag", -1), ("synthetic", "no")]:
        with pytest.raises(ht.StudyError, match=name):
            setattr(study, name, value)


@pytest.mark.parametrize("make", [ht.Hazard, ht.Digraph])
@pytest.mark.parametrize("role", ["susceptibility", "by_source", "infectivity", "pairs"])
@pytest.mark.parametrize("lacking", [["east"], ["west"], ["east", "north"]])
def test_a_copy_keeps_the_first_studys_levels(make, role, lacking):
    model = make(some(), **{role: "site * child"})
    values = {name: 0.1 + k / 20 for k, name in enumerate(model.parameter_names)}
    parts = (model.with_study(some(f"site {x} {lacking}")) for x in ("in", "not in"))
    assert sum(x.log_likelihood(values) for x in parts) == pytest.approx(
        model.log_likelihood(values)
    )


@pytest.mark.parametrize("lacking", ["east", "west"])
def test_a_copy_that_lacks_a_level_is_fitted_without_it_and_says_so(lacking):
    model, others = ht.Hazard(some(), None, "site * vaccinated"), some(f"site != '{lacking}'")
    copied = model.with_study(others)
    with pytest.warns(ht.StudyWarning, match="lacks a level.*held at 0"):
        fit = copied.maximize()
    afresh = ht.Hazard(others, None, "site * vaccinated").maximize()
    pd.testing.assert_frame_equal(fit.summary(), afresh.summary(), rtol=1e-4)
    expected = afresh.model.log_likelihood(afresh.estimates)
    assert copied.log_likelihood(afresh.estimates) == pytest.approx(expected, abs=1e-9)
    with quietly():
        same = [
            x.predict(y, 3, 1) for x, y in [(copied, afresh), (afresh.model, fit), (copied, fit)]
        ]
    assert same[0].equals(same[1])
    assert same[0].equals(same[2])
    assert lacking not in set(copied.predict(model.maximize(), 2, 1)["site"])


def test_a_new_level_leaves_the_reference_as_it_was():
    model = ht.Digraph(some("site != 'east'"), "site").with_study(some())
    assert model.parameter_names[2:] == ["susceptibility[site=west]", "susceptibility[site=east]"]


@pytest.mark.parametrize(
    "make", [lambda s: ht.FinalSize(s, "site"), lambda s: ht.Digraph(s, household_by="site")]
)
def test_a_fit_predicts_for_people_who_lack_one_of_its_groups(make):
    with quietly():
        fit = make(some()).maximize()
    model = fit.model.with_study(some("site != 'east'"))
    values = {name: fit.estimates[name] for name in model.parameter_names}
    pd.testing.assert_frame_equal(model.final_sizes(fit, 20, 1), model.final_sizes(values, 20, 1))
    with pytest.raises(ht.StudyError, match="Pass a fit of this model"):
        ht.Digraph(some()).final_sizes(
            ht.Digraph(some(), "child", fixed={"community": 0}).maximize()
        )


@pytest.mark.parametrize("make", [ht.Hazard, ht.Digraph])
@pytest.mark.parametrize("within", [None, "infected"])
def test_a_simulated_study_has_its_own_outcomes(make, within):
    study = ht.read_study(PEOPLE.assign(child=PEOPLE["child"].mask(PEOPLE.index % 9 == 0))[:300])
    fixed = {"community": 0.02} | ({"shape": 2, "scale": 3} if make is ht.Hazard else {})
    options = {"susceptibility": "child", "sum_out": {"child": within}, "fixed": fixed}
    model = make(study, **options)
    values = {"household": 0.2, "susceptibility[child]": 1}
    simulated = model.simulate(values, 1, keep_unknown=True)
    with quietly():
        shared, alone = (
            make(x, **options).maximize().secondary_attack_rate("infected")
            for x in (simulated, ht.read_study(simulated.people))
        )
    pd.testing.assert_frame_equal(shared, alone)
    assert np.isfinite(shared["estimate"]).all()
