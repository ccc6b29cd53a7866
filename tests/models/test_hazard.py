import math

import literal
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import HAZARD, assert_follows, by_household, copies, quietly, random_cohort, study_of

import hhtrans as ht

CURVE = pd.Series(np.random.default_rng(0).uniform(1, 9, 45), range(1, 46))
TRUTH = HAZARD | {"susceptibility[vaccinated]": -0.7}


@pytest.fixture(scope="module")
def fit():
    model = ht.Hazard(ht.datasets.cohort(400, days=45, seed=1), CURVE, "vaccinated")
    return model.with_study(model.simulate(TRUTH, 1)).sample(1)


@pytest.mark.parametrize("seed", range(12))
def test_equals_the_day_by_day_sum(seed):
    study, curve, same_day = (
        ht.read_study(random_cohort(seed)),
        [None, CURVE][seed % 2],
        seed % 3 == 0,
    )
    formulas, window = ("adult * vaccinated", "adult + vaccinated"), [14, 3, 14, 30][seed % 4]
    model = ht.Hazard(study, curve, *formulas, same_day, by_source="vaccinated", window=window)
    rng = np.random.default_rng(seed)
    parameters = {name: rng.normal() for name in model.parameter_names} | HAZARD
    expected = literal.hazard(study.people, parameters, curve, int(not same_day), window)
    assert model.log_likelihood(parameters) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("window", [2, 14])
@pytest.mark.slow
def test_simulator_follows_the_likelihood(given, window):
    home = pd.DataFrame(
        {"onset": [0 if given else None, None, None], "start": [1, 1, 2], "end": [3, 4, 4]}
    ).assign(infected=lambda x: x["onset"].notna(), vaccinated_on=[-20, -11, None])
    options = {"community": CURVE, "susceptibility": "vaccinated", "infectivity": "vaccinated"}
    options["window"] = window
    parameters = TRUTH | {"community": 0.2, "household": 1.5, "infectivity[vaccinated]": 0.5}
    simulated = ht.Hazard(copies(home, 30_000), **options).simulate(parameters, 1)

    def chance(onsets):
        onsets = pd.Series(onsets).replace(-99, np.nan)
        study = copies(home.assign(onset=onsets, infected=onsets.notna()), 1)
        return math.exp(ht.Hazard(study, **options).log_likelihood(parameters))

    assert_follows(by_household(simulated, ["onset"], 3), chance)


def test_recorded_sources_match_the_hazards():
    model = ht.Hazard(ht.datasets.cohort(5000, 5, days=45, seed=1), CURVE)
    study = model.simulate(HAZARD, 1)
    cases = study.people.query("infected == 1")
    expected = model.with_study(study).infected_at_home(HAZARD)
    at_home = cases["source"] == "household"
    assert abs(at_home.sum() - expected.sum()) < 4 * np.sqrt((expected * (1 - expected)).sum())
    assert ((cases["generation"] > 1) == at_home).all()
    for _, home in cases.query("household < 300").groupby("household"):
        for case in home.query("generation > 1").itertuples():
            parents = home[home["generation"] == case.generation - 1]
            assert (case.onset - parents["onset"]).between(1, 14).any()


def test_probability_of_infection_at_home():
    study = ht.read_study(random_cohort(3))
    ours, people = ht.Hazard(study, CURVE, "vaccinated").infected_at_home(TRUTH), study.people
    expected = {}
    for members in literal.households(people.assign(row=people.index)):
        for person in (p for p in members if p["onset"] >= p["start"]):
            away, home = literal.daily_hazards(person, members, person["onset"], TRUTH, CURVE)
            expected[person["row"]] = home / (home + away)
    assert ours.to_dict() == pytest.approx(expected)


def test_counterfactual_effectiveness(fit):
    people = fit.model.simulate(TRUTH, 1, effectiveness=1).people
    assert people.groupby("vaccinated")["infected"].any().tolist() == [True, False]
    same = fit.model.simulate(TRUTH, 1, effectiveness=1 - math.exp(-0.7))
    assert same.people.equals(fit.model.simulate(TRUTH, 1).people)


def test_predictions_surround_the_data(fit):
    counts = fit.model.predict(fit, 200, seed=1)["simulation"].value_counts()
    assert len(counts) == 200
    assert counts.quantile(0.1) < fit.model.study.people["infected"].sum() < counts.quantile(0.9)


@pytest.mark.parametrize(("by", "sampled"), [("source", False), ("vaccinated", True)])
@pytest.mark.slow
def test_goodness_of_fit_is_uniform_under_the_true_model(by, sampled):
    model, p_values = ht.Hazard(ht.datasets.cohort(100, days=45, seed=1), CURVE, "vaccinated"), []
    for seed in range(60):
        refitted = model.with_study(model.simulate(TRUTH, seed))
        with quietly():
            fit = refitted.sample(seed, 200, 1) if sampled else refitted.maximize()
        test = refitted.goodness_of_fit(fit, by, simulations=19, seed=1000 + seed)
        p_values.append(test["p_simulated"] - 0.025)  # the middle of its twentieth
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("options", "by"),
    [
        ({"fixed": {"household": 0, "shape": 2, "scale": 3}}, "source"),
        ({"fixed": {"shape": 4, "scale": 8}}, "source"),
        ({"community": pd.Series(np.linspace(1, 9, 45), CURVE.index)}, "source"),
        ({"susceptibility": None}, "vaccinated"),
    ],
)
@pytest.mark.slow
def test_goodness_of_fit_rejects_a_wrong_model(fit, options, by):
    wrong = ht.Hazard(
        fit.model.study, **({"community": CURVE, "susceptibility": "vaccinated"} | options)
    )
    with quietly():
        maximum = wrong.maximize()
    assert wrong.goodness_of_fit(maximum, by, simulations=199, seed=1)["p_simulated"] < 0.01


def test_parameters_from_elsewhere_are_tested_as_they_stand(fit):
    p_values = [
        fit.model.goodness_of_fit(TRUTH | change, simulations=199, seed=1)["p_simulated"]
        for change in ({}, {"household": 0.2})
    ]
    assert p_values[0] > 0.01 > p_values[1]


def test_serial_interval(fit):
    shape, scale = fit.draws()[["shape", "scale"]].to_numpy().T
    survival = np.exp(-((np.arange(16)[:, None] / scale) ** shape))
    weights = -np.diff(survival, axis=0)
    assert np.allclose(fit.model.serial_interval(fit)["estimate"], np.median(weights[1:], axis=1))
    means = fit.model.mean_serial_interval(fit)["estimate"]
    assert means["paper"] == pytest.approx(np.median(np.arange(15) @ weights))
    assert means["modelled"] == pytest.approx(
        np.median(np.arange(15) @ weights / weights[1:].sum(0))
    )


def test_effectiveness_by_age_and_source(fit):
    other = ht.Hazard(
        fit.model.study, CURVE, "adult * vaccinated", by_source="vaccinated"
    ).maximize()
    x, table = other.estimates, other.effectiveness()
    effect = x["household_susceptibility[vaccinated]"] + x["susceptibility[adult:vaccinated]"]
    assert len(table) == 4
    assert table.at["household, adult=1", "estimate"] == pytest.approx(1 - math.exp(effect))


def test_the_prior_keeps_the_serial_interval_within_14_days():
    study = study_of(household=range(20), infected=1, onset=range(1, 21), end=30)
    with quietly():
        draws = ht.Hazard(study).sample(1).draws()
    within = 1 - np.exp(-((14 / draws["scale"]) ** draws["shape"]))
    assert 0.8 <= within.min() < 0.81


def test_dates_and_weekly_curves_give_the_same_answer():
    people, weekly = random_cohort(1), pd.Series([3, 5, 9, 4, 2, 1], range(1, 43, 7))
    expected = literal.hazard(people, HAZARD, pd.Series(weekly.repeat(7).to_numpy(), range(1, 43)))
    assert ht.Hazard(ht.read_study(people), weekly).log_likelihood(HAZARD) == pytest.approx(
        expected
    )
    zero = pd.Timestamp("2011-01-01")
    for name in ("onset", "start", "end", "vaccinated_on"):
        people[name] = zero + pd.to_timedelta(people[name], "D")
    dated = weekly.set_axis(zero + pd.to_timedelta(weekly.index + 6, "D")).rename_axis(
        "week ending"
    )
    model = ht.Hazard(ht.read_study(people), dated)
    assert model.log_likelihood(HAZARD) == pytest.approx(expected)
    assert model.simulate(HAZARD, 1).people["onset"].dropna().between(zero, "2011-02-11").all()
    with pytest.raises(ht.StudyError, match="day numbers but the study has dates"):
        ht.Hazard(ht.read_study(people), weekly)


def test_an_evaluation_does_not_grow_with_person_days():
    def size(people, days):
        infected = np.arange(people) < 6
        onset = np.where(infected, np.arange(people) + 1, np.nan)
        study = study_of(household=np.arange(people) // 4, infected=infected, onset=onset, end=days)
        return ht.Hazard(study).internal.likelihood.packed.size

    assert size(40, 50) == size(40_000, 3000)


@pytest.mark.parametrize(
    ("changes", "curve", "message"),
    [
        ({"end": [2, 9]}, None, "row 0.*after this person's end"),
        ({"end": [50, 50]}, CURVE, "does not cover follow-up.*day 46"),
        ({}, CURVE.drop(7), "does not cover follow-up.*day 7"),
        ({}, CURVE.mask(CURVE.index == 5, 0), "row 0.*no source"),
        ({"end": [9, None]}, None, "row 1.*last day of follow-up"),
        ({}, [1, 2], "must be a pandas Series"),
    ],
)
def test_refusals(changes, curve, message):
    columns = {"household": 1, "infected": [1, 0], "onset": [5, None], "end": 9} | changes
    with pytest.raises(ht.StudyError, match=message):
        ht.Hazard(study_of(**columns), curve)


def test_same_day_links_all_but_a_households_first_cases():
    people = pd.DataFrame({"household": 1, "infected": 1, "onset": [3, 3, 5, 5], "start": 1})
    model = ht.Hazard(ht.read_study(people.assign(end=9)), same_day=True)
    assert model.log_likelihood(HAZARD) == pytest.approx(
        literal.hazard(model.study.people.assign(vaccinated_on=np.nan), HAZARD, first_lag=0)
    )
    assert (model.infected_at_home(HAZARD) > 0).tolist() == [False, False, True, True]


def test_same_day_transmits_in_chains_within_a_day():
    """On a single day, that is the final-size model."""
    home = pd.DataFrame({"infected": [0] * 3, "onset": np.nan, "start": 1, "end": 1})
    truth = {"community": 0.2, "household": 1.5, "shape": 1, "scale": 2}
    study = ht.Hazard(copies(home, 30_000), same_day=True).simulate(truth, 1)
    chances = {"cpi": -math.expm1(-0.2), "sap": -math.expm1(1.5 * math.expm1(-0.5))}

    def chance(infected):
        return math.exp(
            ht.FinalSize(study_of(household=1, infected=infected)).log_likelihood(chances)
        )

    assert_follows(by_household(study, ["infected"], 3), chance)
    assert set(study.people["generation"].dropna()) == {1, 2, 3}


def test_the_vaccination_lag_is_an_option():
    people = random_cohort(2)
    moved = people.assign(vaccinated_on=people["vaccinated_on"] - 11)
    model = ht.Hazard(ht.read_study(people, vaccination_lag=3), None, "vaccinated")
    assert model.log_likelihood(TRUTH) == pytest.approx(literal.hazard(moved, TRUTH))
