"""`pairs`, `dilution` and `community_by`: their likelihoods and their simulators."""

import itertools
import math

import literal
import numpy as np
import pandas as pd
import pytest
from support import (
    HAZARD,
    assert_follows,
    assert_same_posterior,
    by_household,
    copies,
    observed_values,
    quietly,
    random_cohort,
    random_serology,
    small_gaps,
    with_gaps,
)

import hhtrans as ht
from hhtrans.models.hazard.incomplete import households
from hhtrans.study import limits

# In a handful of households, housemates can be alike by chance.
pytestmark = pytest.mark.filterwarnings("ignore:Housemates never differ")
PAIRS = "from_adult + adult:from_adult"
MIXING = {"pairs": PAIRS, "dilution": True, "community_by": "adult"}
TERMS = {
    "community_susceptibility[adult]": -0.8,
    "pairs[from_adult]": -0.9,
    "pairs[adult:from_adult]": 1.6,
    "dilution": 0.7,
}
FINAL = {"community": 0.3, "household": 0.9} | TERMS
# Only the last has vaccination in its pairs, which with dilution could not change in follow-up.
CHOICES = [
    MIXING,
    {"dilution": True},
    {"pairs": "age:from_age + from_adult"},
    {"pairs": "age:from_age + adult", "dilution": True},
    {"pairs": "vaccinated:from_adult + adult:from_vaccinated", "community_by": "adult + age"},
]


def with_ages(people, seed):
    return people.assign(age=np.random.default_rng(seed).normal(size=len(people)).round(2))


def random_parameters(model, seed):
    rng = np.random.default_rng(seed)
    rates = [name for name in model.parameter_names if name.split("[")[0] in HAZARD]
    return {x: rng.random() if x in rates else rng.normal() for x in model.parameter_names}


@pytest.mark.parametrize("seed", range(10))
def test_digraph_equals_enumerating_every_digraph(seed):
    study = ht.read_study(with_ages(random_serology(seed), seed))
    model = ht.Digraph(study, "adult + vaccinated", "vaccinated", "size_class", **CHOICES[seed % 5])
    parameters = random_parameters(model, seed)
    expected = literal.digraph(study.people, parameters)
    assert model.log_likelihood(parameters) == pytest.approx(expected, abs=1e-10)


def filled_households(members, chance_of_adult):
    """Each way of filling in who is an adult, with its chance."""
    options = [
        [(m | {"adult": 1}, chance_of_adult), (m | {"adult": 0}, 1 - chance_of_adult)]
        if pd.isna(m["adult"])
        else [(m, 1)]
        for m in members
    ]
    for way in itertools.product(*options):
        filled, chances = zip(*way, strict=True)
        yield list(filled), math.prod(chances)


@pytest.mark.parametrize("seed", range(3))
def test_digraph_sums_a_missing_covariate_through_every_divisor(seed):
    people = random_serology(seed, largest=3)
    people["adult"] = people["adult"].mask(np.arange(len(people)) % 3 == 0)
    model = ht.Digraph(ht.read_study(people), **MIXING, sum_out={"adult": None})
    expected = 0
    for members in literal.households(people):
        ways = filled_households(members, people["adult"].mean())
        expected += math.log(sum(x * literal.digraph_household(way, FINAL) for way, x in ways))
    assert model.log_likelihood(FINAL) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_hazard_equals_the_sum_over_days(seed):
    people, same_day = with_ages(random_cohort(seed), seed), seed % 3 == 0
    options = CHOICES[seed % 5] | {"by_source": "vaccinated", "same_day": same_day}
    model = ht.Hazard(ht.read_study(people), None, "adult", "vaccinated", **options)
    parameters = random_parameters(model, seed) | HAZARD
    expected = literal.hazard(people, parameters, None, int(not same_day))
    assert model.log_likelihood(parameters) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(15))
def test_hazard_equals_the_sum_over_every_completion(seed):
    people, sum_out = with_ages(small_gaps(seed), seed), {"adult": None, "vaccinated": None}
    study = ht.read_study(people)
    model = ht.Hazard(study, None, "vaccinated", "adult", **CHOICES[seed % 5], sum_out=sum_out)
    parameters = random_parameters(model, seed) | HAZARD
    arguments = parameters, None, (1, 14), observed_values(people)
    expected = literal.incomplete_hazard(people, *arguments)
    assert model.log_likelihood(parameters) == pytest.approx(expected, abs=1e-10)

    at_home = {}
    for members in literal.households(people.assign(row=people.index)):
        completions = list(literal.completed_households(members, *arguments))
        total = sum(chance for _, chance in completions)
        for (completed, chance), k in itertools.product(completions, range(len(members))):
            case, row = completed[k], members[k]["row"]
            if members[k]["infected"] == 1 and case["onset"] >= case["start"]:
                away, home = literal.daily_hazards(case, completed, case["onset"], parameters, None)
                at_home[row] = at_home.get(row, 0) + chance / total * home / (home + away)
    assert model.infected_at_home(parameters).to_dict() == pytest.approx(at_home)


def test_with_dilution_vaccination_in_pairs_must_not_change():
    people = random_cohort(1)
    options = {"pairs": "vaccinated:from_vaccinated", "dilution": True}
    with pytest.raises(ht.StudyError, match="takes effect during follow-up"):
        ht.Hazard(ht.read_study(people), **options)
    people["vaccinated_on"] = people["vaccinated_on"].where(people["vaccinated_on"].isna(), -30)
    model = ht.Hazard(ht.read_study(people), **options)
    parameters = random_parameters(model, 1) | HAZARD
    assert model.log_likelihood(parameters) == pytest.approx(literal.hazard(people, parameters))


@pytest.mark.parametrize("model", [ht.Hazard, ht.Digraph])
def test_a_shared_room_may_have_any_number_of_labels(model):
    people = with_ages(random_cohort(2, 70), 2)
    room = np.random.default_rng(2).integers(2, size=len(people))
    people["room"] = [f"{home}-{x}" for home, x in zip(people["household"], room, strict=True)]
    people["sign"] = 2 * room - 1
    study, rates = ht.read_study(people), {"community": 0.01, "household": 0.4}
    assert people["room"].nunique() > 100
    by_label = model(study, pairs="I(1 * (room == from_room))")
    by_sign = model(study, pairs="I((1 + sign * from_sign) / 2)")
    first, second = (
        each.log_likelihood(dict.fromkeys(each.parameter_names, 2.0) | rates)
        for each in (by_label, by_sign)
    )
    assert first == pytest.approx(second)
    assert by_label.parameter_names[-1] == "pairs[I(1 * (room == from_room))]"


def test_a_pair_term_of_the_source_alone_is_an_infectivity():
    model, truth = simulated_hazard(400, **MIXING)
    study = model.simulate(truth, 1)
    as_pair = ht.Hazard(study, pairs="from_adult").maximize().summary()
    as_infectivity = ht.Hazard(study, infectivity="adult").maximize().summary()
    assert np.allclose(as_pair, as_infectivity, rtol=1e-3)


HOME = pd.DataFrame({"household": 1, "infected": 0, "adult": [0, 0, 1, None]})


def test_digraph_simulator_follows_the_likelihood():
    options = MIXING | {"sum_out": {"adult": None}}
    simulated = ht.Digraph(copies(HOME, 20_000), **options).simulate(FINAL, 1)

    def chance(outcome):
        model = ht.Digraph(copies(HOME.assign(infected=outcome), 1), **options)
        return math.exp(model.log_likelihood(FINAL))

    assert_follows(by_household(simulated, ["infected"], 4), chance)


@pytest.mark.parametrize(
    "options",
    [
        MIXING,
        {"pairs": "vaccinated:from_adult + adult:from_vaccinated", "susceptibility": "adult"},
    ],
)
@pytest.mark.slow
def test_hazard_simulator_follows_the_likelihood(options):
    home = HOME.assign(start=1, end=3, vaccinated_on=[-12, None, -11, -12])
    options = options | {"sum_out": {"adult": None}}
    model = ht.Hazard(copies(home, 30_000), **options)
    truth = dict.fromkeys(model.parameter_names, 1.2)
    truth |= {"community": 0.08, "household": 0.8, "shape": 2, "scale": 2}
    truth |= TERMS if "dilution" in truth else {}

    def chance(onsets):
        onset = pd.Series(onsets).mask(pd.Series(onsets) < 0)
        study = copies(home.assign(onset=onset, infected=onset.notna()), 1)
        return math.exp(ht.Hazard(study, **options).log_likelihood(truth))

    assert_follows(by_household(model.simulate(truth, 1), ["onset"], 4), chance)


def test_strategies_equal_enumeration():
    home = HOME.assign(adult=[0, 0, 1, 1], child=[1, 1, 0, 0], first=[1, 0, 0, 0], vaccinated=0)
    options = MIXING | {"pairs": f"{PAIRS} + vaccinated:from_vaccinated"}
    model = ht.Digraph(ht.read_study(home), "vaccinated", **options)
    truth = FINAL | {"susceptibility[vaccinated]": -0.5, "pairs[vaccinated:from_vaccinated]": 0.8}
    exact = model.vaccination_strategies(truth, chosen="first")
    for strategy, doses in [("none", 0), ("all children", [1, 1, 0, 0])]:
        sources = literal.sources(home.assign(vaccinated=doses), truth)
        for contacts, member in [("child", 1), ("adult", 2)]:
            ours = exact.loc["community", strategy, contacts]["estimate"]
            community, household, unclear = sources.loc[member]
            assert ours["household"] == pytest.approx(household)
            assert ours["community"] == pytest.approx(community + unclear)
    simulated = model.vaccination_strategies(truth, chosen="first", simulation=(1, 200_000), seed=1)
    assert np.allclose(simulated["estimate"], exact["estimate"], atol=0.005)


def simulated_hazard(count, **options):
    design = ht.datasets.cohort(count, {2: 1, 3: 1, 6: 1}, seed=1).people
    design = design.assign(start=1, end=8, adult=np.arange(len(design)) % 2)
    model = ht.Hazard(
        ht.read_study(design[["household", "infected", "adult", "start", "end"]]), **options
    )
    return model, HAZARD | TERMS | {"community": 0.04, "household": 1.0}


def test_goodness_of_fit_expects_what_the_pairs_imply():
    model, truth = simulated_hazard(1500, **MIXING)
    model = model.with_study(model.simulate(truth, 1))
    assert model.goodness_of_fit(truth, "adult", simulations=100, seed=1)["chi_square"] < 15
    wrong = truth | {"pairs[from_adult]": 2}
    assert model.goodness_of_fit(wrong, "adult", simulations=100, seed=1)["p_simulated"] < 0.02


def test_drawn_escapes_and_profiles_follow_the_exact_sum(monkeypatch):
    home = HOME.assign(infected=[1, None, None, None], adult=[1, 0, None, None], start=1, end=4)
    model = ht.Hazard(copies(home, 20), **MIXING, sum_out={"adult": None})
    parameters = HAZARD | TERMS | {"community": 0.2, "household": 2.0}
    exact = model.infection_by_day(parameters).sum(axis=1)
    monkeypatch.setattr(limits, "COMPLETIONS", 0)
    drawn = model.infection_by_day(parameters).sum(axis=1)
    errors = (drawn - exact).to_numpy().reshape(20, 4).mean(axis=0)
    assert 0 < np.abs(errors).max() < 0.005


@pytest.mark.slow
def test_drawing_missing_profiles_gives_the_posterior_of_summing_them(monkeypatch):
    model, truth = simulated_hazard(90, **MIXING)
    people = with_gaps(model.simulate(truth, 1), 0.1, 0.04).people
    people["adult"] = people["adult"].mask(np.random.default_rng(1).random(len(people)) < 0.25)
    options = MIXING | {"sum_out": {"adult": None}, "fixed": {"shape": 2.2, "scale": 3.4}}
    # A few households have most of the completions, and would take most of the time to sum.
    core = ht.Hazard(ht.read_study(people), **options).internal
    incomplete, fits = core.partition.incomplete, []
    people = people[~np.isin(core.study.household, incomplete.homes[incomplete.completions > 150])]
    for cheap in (1e9, 0):
        monkeypatch.setattr(households, "CHEAP", cheap)
        with quietly():
            fits.append(ht.Hazard(ht.read_study(people), **options).sample(1, 1500, 2))
    assert ["sampled the unobserved" in fit.methods() for fit in fits] == [False, True]
    assert_same_posterior(*fits)


@pytest.mark.slow
def test_power_takes_the_new_terms_and_effectiveness_against_infectiousness():
    design = ht.datasets.cohort(400, {3: 1, 5: 1}, seed=1)  # a dilution needs more than one size
    model = ht.Digraph(design, "vaccinated", "vaccinated", **MIXING)
    truth = FINAL | {"susceptibility[vaccinated]": -0.3, "infectivity[vaccinated]": -1.5}
    table = ht.validation.power(model, truth, None, 12, 1, cores=1, against="infectiousness")
    assert table["true"].item() == pytest.approx(1 - math.exp(-1.5))
    assert table["failed"].item() == 0
    assert table["power"].item() > 0.7


def test_a_transform_keeps_its_meaning_in_another_study():
    people = with_ages(random_serology(1, 12), 1)
    model = ht.Digraph(ht.read_study(people), pairs="center(from_age)", community_by="center(age)")
    pairs = people.reset_index().merge(people.reset_index(), on="household")
    centre = pairs.query("index_x != index_y")["age_x"].mean()
    other = with_ages(random_serology(2), 2)
    moved = model.with_study(ht.read_study(other))
    plain = {"pairs[from_x]": 0.5, "community_susceptibility[y]": 0.3}
    other = other.assign(x=other["age"] - centre, y=other["age"] - people["age"].mean())
    parameters = {"community": 0.2, "household": 0.3}
    named = {"pairs[center(from_age)]": 0.5, "community_susceptibility[center(age)]": 0.3}
    expected = literal.digraph(other, parameters | plain)
    assert moved.log_likelihood(parameters | named) == pytest.approx(expected)
