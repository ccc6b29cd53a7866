"""Who was watched, and when: late entry, swabs that miss cases, and follow-up cut short."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import CONTACT, FAULTS, HAZARD, needs, quietly, study_of

import hhtrans as ht
from hhtrans.validation import power

NO_SPREAD = {"household": 0, "shape": 2, "scale": 3}
TIMED = [ht.Hazard, ht.DailyContact, lambda study: ht.cox(study, "vaccinated")]
STOPPED = "Follow-up seems to have stopped because of an infection"


def joined(name, **options):
    people, swabs = (pd.read_csv(FAULTS / f"{name}-{x}.csv") for x in ("people", "swabs"))
    return people.join(ht.from_swabs(swabs.pcr, swabs.day, person=swabs.id, **options), on="id")


def swabbed(people, days, shedding):
    """The results on some days, which are everyone's or each person's, of a perfect test."""
    days = pd.DataFrame(np.broadcast_to(days, (len(people), np.shape(days)[-1])), people.index)
    since = days.sub(people["onset"], axis=0)
    return 1.0 * ((since >= 0) & (since < shedding)), days


def recruited(households, seed, days=21):
    design = ht.datasets.cohort(households, 4, days=days, index_cases=True, seed=seed)
    return ht.Hazard(design).simulate(HAZARD | {"community": 0.002}, seed).people


def with_swabs(people, outcomes):
    """An onset is known for whoever the swabs found."""
    kept = people[["household", "index_case", "vaccinated"]].join(outcomes)
    return ht.read_study(kept.assign(onset=people["onset"].where(kept["infected"] == 1)))


# Late entry.


def test_a_useless_vaccine_in_a_cohort_that_enrols_over_months():
    model = ht.Hazard(
        ht.read_study(joined("rolling", entry=True)), None, "vaccinated", fixed=NO_SPREAD
    )
    assert list(model.maximize().effectiveness().iloc[0]) == pytest.approx(
        [-0.01, -0.31, 0.22], abs=0.005
    )


@pytest.mark.parametrize("make", TIMED)
def test_every_model_with_dates_tells_of_late_enrolment(make):
    study = ht.read_study(joined("rolling"))
    with pytest.warns(ht.StudyWarning) as caught:
        make(study)
    assert "entry=True" in str(caught[0].message)


def test_swabs_tell_of_enrolment_that_ends_on_one_date():
    first = np.repeat([0, 30, 60], 20)
    days = pd.DataFrame(first[:, None] + np.arange(0, 101, 5)).where(lambda x: x <= 100)
    results = (0 * days).mask((days == 10) & (days.index < 3)[:, None], 1)
    with pytest.warns(ht.StudyWarning, match="40 of the 60 people.*entry=True"):
        plain = ht.from_swabs(results, days)
    assert ht.from_swabs(results, days, entry=False).equals(plain)
    assert list(ht.from_swabs(results, days, entry=True)["start"]) == list(first + 1)


def test_households_left_out_for_a_positive_first_swab():
    people = recruited(3000, 1, days=12)
    first = np.random.default_rng(1).integers(4, size=3001)[people["household"]]
    results, days = swabbed(people, first[:, None] + [0, 3, 6, 9], 30)
    early = people["household"][(results[0] == 1) & (people["index_case"] == 0)]
    kept = ~people["household"].isin(early)

    def rate(entry):
        study = with_swabs(people[kept], ht.from_swabs(results[kept], days[kept], entry=entry))
        model = ht.Hazard(study, fixed={x: HAZARD[x] for x in ("shape", "scale")})
        return model.maximize().summary().loc["household"]

    with pytest.warns(ht.StudyWarning, match="left out because a contact was positive"):
        assert rate(None)["upper"] < HAZARD["household"]
    right = rate(True)
    assert abs(right["estimate"] - HAZARD["household"]) < 3.3 * right["se"]


@pytest.mark.parametrize("schedule", [range(11), [0, 3, 6, 9], [0, 1, 4, 7], [2, 5, 8]])
def test_contacts_whom_nobody_selected_get_no_warning(schedule):
    people = recruited(150, 2, days=12)
    ht.Hazard(with_swabs(people, ht.from_swabs(*swabbed(people, schedule, 30))))


@needs("hong-kong-trial")
def test_the_mask_trial_by_the_guides_recipe():
    swabs, homes = (
        pd.read_csv(ht.datasets.fetch(f"hong-kong-trial/{x}.csv")) for x in ("home_pcr", "hchar_h")
    )
    swabs = swabs.merge(homes, on="hhID")
    days = np.choose(swabs["visit"] - 1, swabs[["v1_day", "v2_day", "v3_day"]].to_numpy().T)
    people = ht.datasets.hong_kong_trial().people.query("swabbed == 1 or index_case == 1")
    people = people[["household", "member", "index_case"]]

    def model(entry):
        found = ht.from_swabs(
            np.sign(swabs["qPCR"]), days, person=swabs[["hhID", "member"]], entry=entry
        )
        table = people.join(found, ["household", "member"])
        return ht.Hazard(ht.read_study(table.assign(onset=np.where(table.index_case, 0, np.nan))))

    model(True)
    with pytest.warns(ht.StudyWarning, match="entry=True"):
        model(None)


@pytest.mark.parametrize("start", [{}, {"start": 1}])
def test_a_contact_who_was_swabbed_only_on_entry_counts_in_the_size(start):
    columns = {"index_case": [1, 0, 0], "infected": [1, 1, 0], "onset": [0, 3, None]}
    people = pd.DataFrame(columns).assign(household=1, end=[7, 7, 0], **start)
    three, two = (ht.read_study(x) for x in (people, people[:2]))
    assert ht.Hazard(three).log_likelihood(HAZARD) == ht.Hazard(two).log_likelihood(HAZARD)
    diluted = [
        ht.Hazard(x, dilution=True).log_likelihood(HAZARD | {"dilution": 1}) for x in (three, two)
    ]
    assert diluted[0] != diluted[1]
    assert ht.Hazard(ht.Hazard(three).simulate(HAZARD, 1)).study.people["infected"][2] == 0
    with pytest.warns(ht.StudyWarning, match="not followed for a single day"):
        ht.Digraph(three)


# What no swab could have seen.


def test_shedding_bounds_each_window():
    results = pd.DataFrame([[1, 1, 0], [0, 1, 0], [0, 0, 1]])
    with pytest.warns(ht.StudyWarning, match="over 4 days apart.* 46% of the follow-up"):
        found = ht.from_swabs(results, [0, 3, 13], shedding=4)
    assert list(found["onset_earliest"]) == [-3, 1, 10]
    assert list(ht.from_swabs(results, [0, 4, 8], shedding=4)["onset_earliest"]) == [-3, 1, 5]


def test_the_unseen_share_is_that_of_the_cases_missed():
    rng, days = np.random.default_rng(1), np.arange(0, 61, 3)
    people = pd.DataFrame({"onset": rng.integers(1, 61, 4000)})
    results, _ = swabbed(people, days, 4)
    results = results.mask((rng.random(results.shape) < 0.2) & (days % 60 > 0))
    with pytest.warns(ht.StudyWarning, match="sensitivity=") as caught:
        found = ht.from_swabs(results, days, shedding=4)
    advised = float(str(caught[0].message).split("sensitivity=")[1][:4])
    assert advised == pytest.approx(found["infected"].mean(), abs=0.02)
    assert advised < 0.9
    with pytest.warns(ht.StudyWarning, match="Say how long a case stays positive with shedding="):
        ht.from_swabs(results, days)


@pytest.mark.parametrize("options", [{"shedding": 0}, {"shedding": 2.5}, {"entry": "yes"}])
def test_impossible_options(options):
    with pytest.raises(ht.StudyError, match=next(iter(options))):
        ht.from_swabs(pd.DataFrame([[0, 1]]), [0, 3], **options)


# Swabbing that stops at a positive result.


@pytest.fixture(scope="module")
def stopped():
    """The fit, and the models of the study as it was recorded and as it was planned."""
    people = joined("stopped")
    models = [
        ht.Hazard(ht.read_study(x), None, "child + vaccinated")
        for x in (people, people.assign(end=28))
    ]
    return models[0].maximize(), *models


def test_the_right_model_of_stopped_swabs_fits(stopped):
    fit, model, _ = stopped
    with pytest.warns(ht.StudyWarning, match=STOPPED):
        wholly = model.with_study(model.study).final_sizes(fit, 400, 1).loc[(3, 3)]
    assert wholly["observed"] == 47
    assert list(wholly[["expected", "lower", "upper"]]) == pytest.approx([50, 40, 61], abs=2)


@pytest.mark.parametrize(
    "use",
    [
        lambda model, fit: model.predict(fit, simulations=3, seed=1)["onset"],
        lambda model, fit: model.simulate(fit.estimates, 1).people.query("index_case == 0")["end"],
        lambda model, fit: model.goodness_of_fit(fit, simulations=20, seed=1),
        lambda model, fit: model.maximize().household_share(),
        lambda model, fit: power(model, fit.estimates, 60, replicates=3, seed=1, cores=1),
    ],
)
def test_predictions_are_those_of_the_planned_follow_up(stopped, use):
    fit, recorded, planned = stopped
    with pytest.warns(ht.StudyWarning) as caught:
        found = use(recorded.with_study(recorded.study), fit)
    assert any(STOPPED in str(x.message) for x in caught)
    with quietly():
        assert found.equals(use(planned, fit))


def test_daily_contacts_are_simulated_as_planned():
    people = joined("stopped")
    with pytest.warns(ht.StudyWarning, match=STOPPED):
        found, planned = (
            ht.DailyContact(ht.read_study(x), prevalence=pd.Series(0.01, range(-9, 30)))
            .simulate(CONTACT, 1)
            .people["onset"]
            for x in (people, people.assign(end=28))
        )
    assert found.equals(planned)


@pytest.mark.parametrize("households", [10, 60, 400])
def test_leaving_at_random_is_not_taken_for_stopping(households):
    for seed in range(3):
        people = ht.datasets.cohort(households, days=60, seed=seed).people
        ends = np.random.default_rng(seed).integers(10, 61, len(people))
        study = ht.Hazard(ht.read_study(people.assign(end=ends))).simulate(HAZARD, seed)
        with warnings.catch_warnings(action="error"):
            assert list(ht.Hazard(study).simulate(HAZARD, 1).people["end"]) == list(ends)


@pytest.mark.parametrize(("index_cases", "ratio"), [(True, 2.5), (False, 10)])
def test_a_shorter_season_with_more_cases_is_not_taken_for_stopping(index_cases, ratio):
    people = ht.datasets.cohort(200, days=40, index_cases=index_cases, seed=1).people
    short = people["household"] <= 100
    design = ht.read_study(people.assign(end=np.where(short, 15, 40), short=1 * short))
    truth = HAZARD | {"community": 0.001, "susceptibility[short]": np.log(ratio)}
    study = ht.Hazard(design, None, "short").simulate(truth, 1)
    assert study.people.groupby("short")["infected"].mean().diff()[1] > 0.1
    with warnings.catch_warnings(action="error"):
        assert ht.Hazard(study).simulate(HAZARD, 1).people["end"].equals(study.people["end"])


def test_a_household_that_leaves_at_its_first_case_is_simulated_as_planned():
    people = ht.Hazard(ht.datasets.cohort(100, days=60, seed=1)).simulate(HAZARD, 1).people
    end = people.groupby("household")["onset"].transform("min").fillna(60)
    onset = people["onset"].where(people["onset"] <= end)
    columns = {"start": 1, "end": end, "onset": onset, "infected": 1 * onset.notna()}
    study = ht.read_study(people[["household"]].assign(**columns))
    with pytest.warns(ht.StudyWarning, match=STOPPED):
        assert set(ht.Hazard(study).simulate(HAZARD, 1).people["end"]) == {60}


def test_a_studys_own_prevalence_needs_everyone_to_be_followed():
    with pytest.warns(ht.StudyWarning) as caught:
        ht.DailyContact(ht.read_study(joined("rolling", entry=True))).maximize()
    assert any("only 56% were being followed" in str(x.message) for x in caught)


def test_a_start_may_be_only_one_day_after_the_end():
    with pytest.raises(ht.StudyError, match="after this person's end"):
        study_of(household=[1], infected=0, start=2, end=0)
