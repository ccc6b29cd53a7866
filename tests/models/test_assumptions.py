"""Every model tells of a study that is not what it assumes, and none of a sound one."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FAULTS, HAZARD, quietly

import hhtrans as ht

UNTIMED = [
    lambda s, **x: ht.FinalSize(s, "vaccinated"),
    lambda s, **x: ht.Digraph(s, "vaccinated", **x),
]
TIMED = [ht.Hazard, ht.DailyContact, lambda s: ht.cox(s, "vaccinated")]
MERGED = pd.read_csv(FAULTS / "households-numbered-within-site.csv")


@pytest.mark.parametrize("use", [*UNTIMED, ht.Study.describe, *TIMED])
def test_contacts_who_fell_ill_first_and_the_advice(use):
    people = ht.read_study(FAULTS / "earlier-cases.csv").people
    effect = "serial intervals.*overestimated" if use in TIMED else "inflates the attack rate"
    with pytest.warns(ht.StudyWarning, match=f"^144 of the contacts.*{effect}"):
        use(ht.read_study(people))
    use(ht.read_study(people.assign(index_case=people["onset"] <= 0)))


def test_methods_says_who_was_conditioned_on():
    people = ht.read_study(FAULTS / "earlier-cases.csv").people
    undated = people.query("index_case == 0 and onset <= 0").index[:3]
    people.loc[undated, ["onset", "onset_earliest", "onset_latest"]] = np.nan, -3, 0
    with quietly():
        study = ht.read_study(people)
        timed, untimed = (
            x(study, fixed={"community": 0.001}).maximize() for x in (ht.Hazard, ht.Digraph)
        )
    assert "conditioned on 300 index cases and 144 cases from before" in timed.methods()
    assert "3 unknown onsets" in timed.methods()
    assert "undated index" not in timed.methods()
    assert "conditioned on 300 index cases, whose" in untimed.methods()


@pytest.mark.parametrize("use", [*UNTIMED, *TIMED])
def test_households_numbered_within_a_site_and_the_advice(use):
    advice = r"index cases over 14 days apart.*'household': \['site', 'household'\]"
    with pytest.warns(ht.StudyWarning, match=advice):
        study = ht.read_study(MERGED)
    with pytest.warns(ht.StudyWarning) as caught:
        use(study)
    assert "numbers start again" in str(caught[0].message)
    study = ht.read_study(MERGED, {"household": ["site", "household"]})
    assert study.n_households == 300
    use(study)


@pytest.mark.parametrize(
    ("people", "sign"),
    [
        (MERGED[["household", "infected", "start", "end"]], "never followed at the same time"),
        (MERGED[["household", "infected", "site"]], "more than one 'site'"),
        (
            MERGED[["household", "infected", "index_case"]].assign(lab=MERGED["site"])[::-1],
            "more than one 'lab'",
        ),
    ],
)
def test_other_signs_of_merged_households(people, sign):
    with pytest.warns(ht.StudyWarning, match=sign):
        ht.read_study(people)


def test_late_doses_beside_an_unknown_one():
    study = ht.read_study(FAULTS / "late-doses.csv")
    with pytest.warns(ht.StudyWarning, match="does not use dates.*rows 2, 4, 7"):
        ht.Digraph(study, "vaccinated", sum_out={"vaccinated": None})
    ht.Digraph(study)


@pytest.mark.parametrize("make", UNTIMED)
def test_a_status_that_the_doses_contradict(make):
    people = ht.read_study(FAULTS / "study.csv").people
    dosed = people["vaccinated"].replace(0, np.nan)
    make(ht.read_study(people.assign(vaccinated_on=-30 * dosed)))
    with pytest.warns(ht.StudyWarning, match="does not use dates"):
        make(ht.read_study(people.assign(vaccinated_on=10 * dosed)))


@pytest.mark.parametrize("make", [ht.Hazard, lambda s, x: ht.DailyContact(s, prevalence=x)])
def test_weeks_that_may_be_labelled_by_their_last_day(make):
    daily = ht.read_curve(FAULTS / "daily-curve.csv") / 1e5
    day = pd.Timestamp("2025-01-20")
    people = {"household": 1, "infected": [1, 0], "onset": [day, None], "vaccinated": [0, 1]}
    study = ht.read_study(pd.DataFrame(people).assign(start="2025-01-01", end="2025-02-01"))

    def likelihood(curve):
        model = make(study, curve)
        return model.log_likelihood(dict.fromkeys(model.parameter_names, 0.5))

    weekly = daily.resample("W").sum()
    for curve in (weekly, daily.resample("W-WED").sum(), weekly.set_axis(list(weekly.index))):
        with pytest.warns(ht.StudyWarning, match=r"six days late.*rename_axis\('week ending'\)"):
            likelihood(curve)
    right = likelihood(daily.groupby(daily.index.to_period("W")).sum())
    assert likelihood(weekly.rename_axis("week ending")) == right
    assert likelihood(daily.resample("7D").sum()) == right


@pytest.mark.parametrize(("households", "recruited"), list(product([8, 40, 200], [False, True])))
def test_sound_studies_get_none_of_these_warnings(households, recruited):
    for seed in range(2):
        design = ht.datasets.cohort(
            households, {2: 1, 4: 2, 6: 1}, index_cases=recruited, seed=seed
        )
        people, rng = ht.Hazard(design).simulate(HAZARD, seed).people, np.random.default_rng(seed)
        people["swab_site"] = rng.choice(["nose", "throat"], len(people))
        people["site"] = people["household"] % 3
        people[["onset", "start", "end"]] += 40 * people[["site"]].to_numpy()
        with warnings.catch_warnings(record=True, action="always") as caught:
            for use in (*UNTIMED, ht.Hazard, ht.Study.describe):
                use(ht.read_study(people))
        assert not caught


def test_a_missing_covariate_that_belongs_to_the_household():
    people = pd.read_csv(FAULTS / "household-covariate.csv")
    with pytest.warns(ht.StudyWarning, match="never differ in crowded.*household 3"):
        ht.Digraph(ht.read_study(people), "crowded", sum_out={"crowded": None})
    people.loc[0, "crowded"] = 0
    ht.Digraph(ht.read_study(people), "crowded", sum_out={"crowded": None})


@pytest.mark.parametrize("make", [ht.Digraph, ht.Hazard])
def test_a_sensitivity_for_a_level_that_nobody_has(make):
    levels = {"child": 1, "adult": 1, "senior": 1, "infant": stats.beta(8, 2)}
    model = make(ht.read_study(FAULTS / "study.csv"), sensitivity={"age_group": levels})
    with pytest.warns(ht.StudyWarning) as caught:
        model.sample(1, 10, 1)
    assert any("has age_group = infant" in str(x.message) for x in caught)
