import numpy as np
import pandas as pd
import pytest
from support import CONTACT, ROOT

import hhtrans as ht
from hhtrans.datasets.stand_ins import block_randomisation
from tools.derived import example_cohort


@pytest.mark.parametrize("seed", [0, 2017])
def test_hive_2010_has_every_count_of_table_1(seed):
    study = ht.datasets.hive_2010(seed)
    table = study.describe(["age_group", "race", "sex", "high_risk", "vaccinated"])
    names = {("high_risk", "0"): "not high risk", ("high_risk", "1"): "high risk"}
    names |= {("vaccinated", "0"): "unvaccinated", ("vaccinated", "1"): "vaccinated"}
    table.index = [names.get(key, key[1]) for key in table.index]
    for (row, column), count in ht.datasets.published("petrie-2017/table1")["estimate"].items():
        assert table.at[row, column] == count
    people = study.people
    assert not (people["onset"] < people["vaccinated_on"] + 14).any()
    assert (study.n_households, study.synthetic) == (328, True)
    assert people["household"].value_counts().agg(["min", "max"]).tolist() == [4, 9]
    assert (people["age_group"] != "18 and over").groupby(people["household"]).sum().min() == 2


def test_hive_2012():
    study = ht.datasets.hive_2012()
    assert (len(study), study.n_households, study.people["infected"].sum()) == (1426, 321, 111)
    assert study.people["household"].value_counts().agg(["min", "max"]).tolist() == [4, 10]


def test_the_trial():
    study, truth = ht.datasets.tsang_trial(), ht.datasets.tsang_trial_parameters()
    homes = study.people.groupby("household")
    assert homes.size().value_counts().sort_index().tolist() == [68, 246, 310, 127, 37, 5, 3]
    assert homes["arm"].first().value_counts().to_dict() == {"vaccine": 479, "placebo": 317}
    model = ht.Digraph(
        study, "adult + titre + vaccinated", household_by="size_class", sum_out={"titre": "adult"}
    )
    sources = pd.concat(model.simulate(truth, seed).people["source"] for seed in range(100))
    shares = sources.value_counts(normalize=True)
    assert shares["household"] + shares["inconclusive"] / 2 == pytest.approx(0.1, abs=0.008)


def test_blocks_keep_the_arms_near_three_to_two():
    arm = block_randomisation(3000, np.random.default_rng(1))
    assert np.abs(np.cumsum(arm) - 0.6 * np.arange(1, 3001)).max() <= 9 * 0.4 + 1e-9


def test_the_schedules_of_an_outbreak():
    before, during = (ht.datasets.outbreak(schedule=s, seed=1).people for s in ("before", "during"))
    assert (before["vaccinated_on"] + 14 < 1).sum() == before["vaccinated_on"].count() == 500
    assert np.histogram(during["vaccinated_on"], [-99, 1, 31, 61])[0].tolist() == [250, 150, 100]
    assert (before["onset"] < before["start"]).sum() == 10


@pytest.mark.parametrize(
    ("periods", "gaps"),
    [({}, {3, 4, 5, 6}), ({"latent": {1: 1, 3: 1}, "infectious": {1: 1, 2: 1}}, {2, 3, 4, 5})],
)
def test_the_periods_set_the_days_between_onsets(periods, gaps):
    at_home = CONTACT | {"community[unvaccinated]": 0, "community[vaccinated]": 0}
    people = ht.datasets.outbreak(
        at_home, people=5000, sizes=2, initial=900, seed=1, **periods
    ).people
    assert set(people.loc[people["source"] == "household", "onset"] - 1) == gaps
    assert "community" not in set(people["source"])


@pytest.mark.slow
def test_the_likelihood_recovers_an_agent_based_outbreak():
    study = ht.datasets.outbreak(people=40_000, initial=400, schedule="during", seed=1)
    table = ht.DailyContact(study).maximize().summary()
    # Ten separate contacts carry about 2% less risk than the likelihood's γ p.
    assert (
        (table["estimate"] - pd.Series(CONTACT)).abs() < 3 * table["se"] + 0.02 * table["estimate"]
    ).all()
    assert len(study) / study.n_households == pytest.approx(2.5, abs=0.04)


def test_a_sample_takes_whole_households():
    whole = ht.datasets.outbreak(people=2000, seed=1)
    sizes = ht.datasets.sample_households(whole, 1000, 1).people["household"].value_counts()
    assert 1000 <= sizes.sum() < 1012
    assert sizes.equals(whole.people["household"].value_counts()[sizes.index])


@pytest.mark.parametrize(("clustering", "mixed"), [(0, 7 / 8), (1, 0)])
def test_vaccination_can_cluster(clustering, mixed):
    people = ht.datasets.cohort(4000, clustering=clustering, seed=1).people
    kinds = people.groupby("household")["vaccinated"].nunique()
    assert (kinds == 2).mean() == pytest.approx(mixed, abs=0.02)
    assert people["vaccinated"].mean() == pytest.approx(0.5, abs=0.03)


def test_the_guides_example_is_what_its_code_gives():
    committed = (ROOT / "book" / "guide" / "synthetic-cohort.csv").read_text()
    assert example_cohort().to_csv(index=False, lineterminator="\n") == committed
