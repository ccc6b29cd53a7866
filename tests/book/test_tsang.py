"""Tsang's comparisons reject printed values that are wrong."""

import numpy as np
import pandas as pd
import pytest
from bookkeeping import diagrams, rules, tsang_checks, tsang_sera

import hhtrans as ht


@pytest.fixture(scope="module")
def model():
    study = ht.datasets.sample_households(ht.datasets.tsang_trial(1), 300, 1)
    options = {"household_by": "size_class", "sum_out": {"titre": "adult"}}
    return ht.Digraph(study, "adult + titre + vaccinated", **options)


@pytest.mark.parametrize(("factor", "agreeing"), [(1, 1), (0.7, 0), (1.3, 0)])
def test_the_stated_power(factor, agreeing):
    printed = ht.datasets.published("tsang-2019/power").iloc[:1]
    powers = pd.DataFrame({"direct efficacy": tsang_checks.power(0.1, 0.5, 480, 320)})
    assert rules.agreeing(tsang_checks.stated_power(factor * printed, powers)) == agreeing


def test_the_formulas_for_power_span_a_simulation():
    sizes = np.array([480, 320])
    risks = np.random.default_rng(1).binomial(sizes, [0.05, 0.1], (20_000, 2)) / sizes
    common = risks @ sizes / sizes.sum()
    z = np.diff(risks).ravel() / np.sqrt(common * (1 - common) * (1 / sizes).sum())
    powers = tsang_checks.power(0.1, 0.5, *sizes)
    assert powers["pooled"] == pytest.approx(100 * (z > 1.96).mean(), abs=1)
    assert powers["pooled, with continuity correction"] < powers["pooled"]


def test_the_ceiling_fails_when_more_is_caught_at_home(model):
    truth = ht.datasets.tsang_trial_parameters()
    higher = tsang_checks.with_share(model, truth, 0.4)
    assert model.household_share(higher) == pytest.approx(0.4, abs=1e-3)
    verdicts = [
        tsang_checks.ceiling(4, tsang_checks.largest_inconclusive(model, pd.DataFrame(draws)))
        for draws in ([truth], [truth, higher])
    ]
    assert [table["verdict"].item() for table in verdicts] == ["consistent", "differs"]


def test_the_abstract_judges_only_what_did_not_build_the_stand_in(model):
    truth, printed = (
        ht.datasets.tsang_trial_parameters(),
        ht.datasets.published("tsang-2019/abstract"),
    )
    weak = [truth | {"susceptibility[vaccinated]": x} for x in (-0.1, -0.15, -0.2, -0.25, -0.3)]
    trials = pd.DataFrame([pd.Series(tsang_checks.falls(model, point)) for point in weak])
    table = tsang_checks.abstract(printed, trials)
    assert table["printed"].tolist() == [5, 20]
    assert set(table["verdict"]) == {"differs"}


def test_the_diagrams_follow_the_models():
    edges = [("mother", "father"), ("child", "mother"), ("outside", "child")]
    assert diagrams.reached(edges) == {"child", "mother", "father"}
    assert diagrams.reached(edges[:2]) == set()
    states = [diagrams.state_on(day, 5) for day in range(1, 10)]
    assert states == ["at risk", "infected", *["latent"] * 2, *["infectious"] * 4, "immune"]


@pytest.mark.parametrize("seed", [1, 2])
def test_the_made_up_sera_give_the_stand_ins_titres_and_outcomes(seed):
    people = tsang_sera.three_rounds(ht.datasets.tsang_trial(seed), seed)
    assert ht.titre_level(people["R1"]).equals(people["titre"])
    rounds = people[tsang_sera.ROUNDS].fillna({"R1": people["R2"]})
    found = ht.seroconversion(rounds, vaccinated_during=people["vaccinated_during"])
    assert found.equals(people["infected"])
    assert 0.28 < people["R2"].notna().mean() < 0.4
    cases = tsang_sera.infections(people).attrs["numbers"].filter(regex="(children|contacts)$")
    assert cases.loc["in any pair"].sum() == people["infected"].sum()
