import decimal
import math

import literal
import numpy as np
import pandas as pd
import pytest
from support import (
    assert_follows,
    assert_same_posterior,
    by_household,
    copies,
    random_serology,
    study_of,
)

import hhtrans as ht

HOME = pd.DataFrame(
    {"household": 1, "infected": 1, "adult": [0, 0, 1, 1], "vaccinated": [1, 0, 0, 0]}
).assign(child=lambda people: 1 - people["adult"], first=[1, 0, 0, 0])
TRUTH = {
    "community": 0.3,
    "household": 0.5,
    "susceptibility[adult]": -0.5,
    "susceptibility[vaccinated]": -1.0,
    "infectivity[adult]": 0.4,
}


def model_of(study, **options):
    return ht.Digraph(study, "adult + vaccinated", "adult", **options)


@pytest.mark.parametrize("seed", range(6))
def test_equals_enumerating_every_digraph(seed):
    study = ht.read_study(random_serology(seed))
    model = ht.Digraph(
        study, "adult * vaccinated", "adult + vaccinated", "size_class", by_source="vaccinated"
    )
    rng = np.random.default_rng(seed)
    parameters = {n: rng.normal() if "ity[" in n else rng.random() for n in model.parameter_names}
    expected = literal.digraph(study.people, parameters)
    assert model.log_likelihood(parameters) == pytest.approx(expected, abs=1e-10)


def test_missing_covariates_follow_their_observed_distribution():
    people = pd.concat(
        [HOME, HOME.assign(household=2, infected=[1, None, 0, 1])], ignore_index=True
    )
    people["vaccinated"] = [1, 0, 1, 0, None, 0, None, 0]
    study = ht.read_study(people)
    first, second = literal.households(study.people)
    mixture = 0
    for child, adult in np.ndindex(2, 2):
        second[0]["vaccinated"], second[2]["vaccinated"] = child, adult
        share = [2 / 3, 1 / 3][child] * [2 / 3, 1 / 3][adult]
        mixture += share * literal.digraph_household(second, TRUTH)
    expected = math.log(mixture * literal.digraph_household(first, TRUTH))
    model = model_of(study, sum_out={"vaccinated": "adult"})
    assert model.log_likelihood(TRUTH) == pytest.approx(expected, abs=1e-10)
    with pytest.raises(ht.StudyError, match=r"row 4.*sum_out=(.|\n)*row 6"):
        model_of(study)


@pytest.mark.parametrize(("community", "rate"), [(1e-3, 1e-4), (0.2, 0.6)])
@pytest.mark.slow
def test_twelve_people_who_all_differ(community, rate):
    x = np.linspace(-1, 1, 12)
    model = ht.Digraph(study_of(household=1, infected=1, x=x), "x", "x")
    with decimal.localcontext(prec=90):  # enough digits to survive "one minus the rest"
        s, f = ([decimal.Decimal(v) for v in np.exp(b * x)] for b in (0.7, -0.4))
        alone, escapes = [], [[(-decimal.Decimal(community) * each).exp() for each in s]]
        for force in f:  # each person doubles the list, so bit i of a set's number is person i
            own = [(-decimal.Decimal(rate) * force * each).exp() for each in s]
            escapes += [[p * q for p, q in zip(row, own, strict=True)] for row in escapes]
        rest = [decimal.Decimal(0)] * 2**12
        for ill in range(2**12):
            alone.append(1 - rest[ill])
            larger = [(ill, alone[ill])]
            for j in (j for j in range(12) if not ill >> j & 1):
                larger += [(whole | 1 << j, p * escapes[ill][j]) for whole, p in larger]
            for whole, p in larger[1:]:
                rest[whole] += p
        expected = float(alone[-1].ln())
    parameters = {"community": community, "household": rate}
    parameters |= {"susceptibility[x]": 0.7, "infectivity[x]": -0.4}
    assert model.log_likelihood(parameters) == pytest.approx(expected, abs=1e-9)


def test_past_the_limit_it_points_to_final_size():
    with pytest.raises(ht.StudyError, match=r"Household big .*limit is 12.*FinalSize"):
        ht.Digraph(study_of(household="big", infected=1, x=range(13)), "x")


@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_final_size_where_they_coincide(seed):
    study = ht.read_study(random_serology(seed, 10, largest=9))
    digraph = {"community": 0.2, "household": 0.3, "susceptibility[adult]": -0.7}
    final_size = {
        f"{ours}[{adult}]": 1 - math.exp(-digraph[theirs] * math.exp(-0.7 * adult))
        for ours, theirs in [("cpi", "community"), ("sap", "household")]
        for adult in (0, 1)
    }
    expected = ht.FinalSize(study, "adult").log_likelihood(final_size)
    assert ht.Digraph(study, "adult").log_likelihood(digraph) == pytest.approx(expected, abs=1e-10)


def test_simulator_follows_the_likelihood_with_missing_covariates():
    home = HOME.assign(vaccinated=[1, 0, None, 0])
    options = {"sum_out": {"vaccinated": None}}
    simulated = model_of(copies(home, 20_000), **options).simulate(TRUTH, 1)

    def chance(outcome):
        model = model_of(copies(home.assign(infected=outcome), 1), **options)
        return math.exp(model.log_likelihood(TRUTH))

    assert_follows(by_household(simulated, ["infected"], 4), chance)


def test_simulated_sources_follow_the_four_rules():
    people = model_of(copies(HOME, 50_000)).simulate(TRUTH, 1).people
    for source, expected in literal.sources(HOME, TRUTH).items():
        seen = (people["source"] == source).to_numpy().reshape(-1, 4).mean(axis=0)
        assert seen == pytest.approx(expected, abs=0.008)


@pytest.mark.parametrize(
    ("treatment", "share"), [("half", 0.5), ("community", 0), ("household", 1)]
)
def test_strategies_equal_enumeration(treatment, share):
    model = model_of(ht.read_study(HOME))
    rules = {"adults": lambda people: people["adult"] == 1}
    table = model.vaccination_strategies(TRUTH, chosen="first", rules=rules).loc[treatment]
    doses = {
        "none": 0,
        "one child": [1, 0, 0, 0],
        "all children": [1, 1, 0, 0],
        "adults": [0, 0, 1, 1],
    }
    for strategy, vaccinated in doses.items():
        exact = literal.sources(HOME.assign(vaccinated=vaccinated), TRUTH)
        for contacts, member in [("child", 1), ("adult", 2)]:
            community, household, unclear = exact.loc[member]
            expected = {
                "community": community + (1 - share) * unclear,
                "household": household + share * unclear,
                "any": community + household + unclear,
            }
            ours, baseline = table.loc[strategy, contacts], table.loc["none", contacts]
            assert ours["estimate"].to_dict() == pytest.approx(expected)
            assert np.allclose(ours["relative_estimate"], ours["estimate"] / baseline["estimate"])
    exact = literal.sources(HOME, TRUTH).sum()
    assert model.household_share(TRUTH) == pytest.approx(exact @ [0, 1, 0.5] / exact.sum())


@pytest.fixture(scope="module")
def gappy():
    """A study with many unknown outcomes, missing covariates and some index cases."""
    people, rng = (
        ht.datasets.cohort(150, {2: 1, 3: 1, 5: 1}, seed=1).people,
        np.random.default_rng(1),
    )
    index = rng.random(len(people)) < 0.05
    people["infected"] = np.where(index, 1, np.where(rng.random(len(people)) < 0.3, np.nan, 0))
    people["vaccinated"] = people["vaccinated"].mask(rng.random(len(people)) < 0.15)
    model = model_of(
        ht.read_study(people.assign(index_case=index)), sum_out={"vaccinated": "adult"}
    )
    return model.with_study(model.simulate(TRUTH, 1, keep_unknown=True))


@pytest.mark.slow
def test_the_two_samplers_agree(gappy):
    model = model_of(
        gappy.study, sum_out={"vaccinated": "adult"}, fixed={"infectivity[adult]": 0.4}
    )
    assert_same_posterior(model.sample(1), model.sample(1, 4000, 2, method="paper"))


def test_simulated_strategies_agree_with_exact_ones(gappy):
    exact = gappy.vaccination_strategies(TRUTH, seed=1)
    simulated = gappy.vaccination_strategies(TRUTH, seed=1, simulation=(5, 60_000))
    assert np.allclose(simulated["estimate"], exact["estimate"], atol=0.006)


@pytest.mark.slow
def test_simulated_dic_is_near_the_exact_one(gappy):
    table = gappy.simulated_dic(gappy.sample(1), datasets=20_000, draws=3, seed=1)
    assert 0 < abs(table.at["simulated", "dic"] - table.at["exact", "dic"]) < 4


def test_no_relative_risk_is_made_of_rounding():
    table = model_of(ht.read_study(HOME)).vaccination_strategies(TRUTH | {"household": 0})
    relative = table["relative_estimate"].unstack()
    assert relative["household"].isna().all()
    assert relative["community"].between(0.1, 1.000001).all()


def test_a_household_has_one_size_class():
    with pytest.raises(ht.StudyError, match="same for the whole household"):
        ht.Digraph(ht.read_study(HOME), household_by="adult")


def test_a_covariate_of_cases_alone():
    people = pd.DataFrame(
        {
            "household": [1, 1, 1, 2, 2, 2, 3, 3],
            "index_case": [1, 0, 0, 1, 0, 0, 0, 0],
            "infected": [1, 1, 1, 1, None, 0, 1, 0],
            "silent": [0, 1, 0, 0, None, None, 0, None],
        }
    )
    values = {"community": 0.2, "household": 0.7, "infectivity[silent]": -1.5}
    model = ht.Digraph(ht.read_study(people), infectivity="silent")
    either = [literal.digraph(people.fillna({"silent": x}), values) for x in (0, 1)]
    assert model.log_likelihood(values) == pytest.approx(np.log(np.exp(either) @ [2 / 3, 1 / 3]))
    assert 0 < model.household_share(values) < 1

    model = model.with_study(
        copies(people[:3].assign(infected=[1, 1, 0], silent=[0, 1, None]), 4000)
    )
    simulated = model.simulate(values, 1).people
    assert (simulated["silent"].notna() == (simulated["infected"] == 1)).all()
    contacts = people[:3].assign(silent=[0, 1, 1])

    def chance(outcome):
        return np.exp(literal.digraph(contacts.assign(infected=outcome), values))

    assert_follows(map(tuple, simulated["infected"].to_numpy().reshape(-1, 3)), chance)


def test_a_covariate_of_cases_alone_is_recovered():
    people = ht.datasets.cohort(1500, 4, seed=1).people
    people["infected"] = people.index % 2
    people["silent"] = np.where(people["infected"], people.index % 4 == 1, np.nan)
    model = ht.Digraph(
        ht.read_study(people.drop(columns="onset", errors="ignore")), infectivity="silent"
    )
    truth = {"community": 0.1, "household": 0.4, "infectivity[silent]": -1}
    fit = model.with_study(model.simulate(truth, 1)).maximize()
    table = fit.summary()
    assert (abs(table["estimate"] - pd.Series(truth)) < 4 * table["se"]).all()
    rates = fit.secondary_attack_rate("from_silent")["estimate"]
    assert rates[0] == pytest.approx(1 - np.exp(-fit.estimates["household"]))


@pytest.mark.parametrize("options", [{}, {"by_source": "adult", "household_by": "size_class"}])
def test_strategies_for_a_vaccine_that_the_study_did_not_have(options):
    people = random_serology(1, 30).assign(child=lambda x: 1 - x["adult"])
    having = ht.Digraph(ht.read_study(people), "adult + vaccinated", "adult", **options)
    lacking = ht.Digraph(
        ht.read_study(people.drop(columns="vaccinated")), "adult", "adult", **options
    )
    values = dict(zip(lacking.parameter_names, np.linspace(0.1, 0.8, 9), strict=False))
    fitted, other = (values | {"susceptibility[vaccinated]": np.log(x)} for x in (0.3, 2))
    expected = having.vaccination_strategies(fitted, seed=1)
    for model, parameters in [(lacking, values), (having, other)]:
        assumed = model.vaccination_strategies(parameters, effectiveness=0.7, seed=1)
        pd.testing.assert_frame_equal(assumed, expected)
    perfect = lacking.vaccination_strategies(values, effectiveness=1)
    assert perfect.at[("half", "all children", "child", "any"), "estimate"] < 1e-12
    for effectiveness, message in [
        (None, "effectiveness=0.7"),
        (70, "at most 1"),
        ("0.7", "at most"),
    ]:
        with pytest.raises(ht.StudyError, match=message):
            lacking.vaccination_strategies(values, effectiveness=effectiveness)
