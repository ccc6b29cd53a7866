"""Ordinary mistakes, against every model that they could mislead."""

import re

import literal
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CONTACT, HAZARD, quietly, random_cohort, study_of

import hhtrans as ht

MODELS = {
    "FinalSize": lambda study, **more: ht.FinalSize(study, "adult", **more),
    "Hazard": lambda study, **more: ht.Hazard(study, None, "adult", **more),
    "DailyContact": ht.DailyContact,
    "Digraph": lambda study, **more: ht.Digraph(study, "adult", **more),
}
each_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
timed_models = pytest.mark.parametrize(
    ("model", "parameters", "slow"),
    [(ht.Hazard, HAZARD, literal.hazard), (ht.DailyContact, CONTACT, literal.daily_contact)],
)


@each_model
def test_the_order_of_rows_changes_nothing(make):
    people = random_cohort(1, households=40)
    with quietly():
        first, second = (
            make(ht.read_study(rows)).sample(1, 200).summary()
            for rows in (people, people.sort_index())
        )
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_an_outcome_coded_2():
    with pytest.raises(ht.StudyError, match="row 1, column 'infected', value '2'"):
        study_of(household=1, infected=[1, 2])


@timed_models
def test_a_contact_who_falls_ill_before_the_index_case(model, parameters, slow):
    people = pd.DataFrame(
        {"household": 1, "infected": [1, 1, 1, 0], "onset": [5, 3, 8, None], "end": 15}
    ).assign(index_case=[1, 0, 0, 0], vaccinated_on=np.nan)
    with pytest.warns(ht.StudyWarning, match=r"rows 1\) had an onset on or before their index"):
        ours = model(ht.read_study(people)).log_likelihood(parameters)
    assert ours == pytest.approx(slow(people.assign(start=6), parameters))


@timed_models
def test_follow_up_that_ends_on_different_days(model, parameters, slow):
    people = pd.DataFrame(
        {"household": 1, "infected": [1, 0, 0], "onset": [2, None, None], "start": 1}
    )
    values = []
    for ends in ([20, 20, 20], [20, 4, 20]):
        rows = people.assign(end=ends, vaccinated_on=np.nan)
        values.append(model(ht.read_study(rows)).log_likelihood(parameters))
        assert values[-1] == pytest.approx(slow(rows, parameters))
    assert values[1] > values[0]


@pytest.mark.parametrize("make", [*MODELS.values(), lambda study: ht.cox(study, "adult")])
def test_an_empty_covariate(make):
    people = random_cohort(1).drop(columns="vaccinated_on").assign(start=1)
    people["adult"] = people["vaccinated"] = people["adult"].mask(people.index.isin([3, 7]))
    with pytest.raises(ht.StudyError, match="needs this covariate") as caught:
        make(ht.read_study(people))
    assert sorted(problem.row for problem in caught.value.problems) == [3, 7]


@each_model
@pytest.mark.parametrize("method", ["maximize", "sample"])
@pytest.mark.parametrize("cases", [0, 30])
def test_no_secondary_cases(make, method, cases):
    people = ht.datasets.cohort(60, days=60, seed=1).people
    ill = (people.index % 4 == people["household"] % 4) & (people["household"] <= cases)
    study = ht.read_study(people.assign(infected=ill, onset=people["household"].where(ill)))
    with pytest.warns(ht.StudyWarning) as caught:
        fit = make(study).sample(1) if method == "sample" else make(study).maximize()
    assert "secondary case" in str(caught[0].message)
    assert fit.warnings == [str(warning.message) for warning in caught]
    table = fit.summary()
    assert (table["lower"] <= table["upper"]).all()
    if method == "maximize" and cases:
        row = table.filter(regex="^(sap|household)", axis=0).iloc[0]
        assert row["estimate"] == row["lower"] == 0 < row["upper"]


@each_model
@pytest.mark.parametrize("spared", [0, 1])
def test_a_level_with_no_cases(make, spared):
    people = random_cohort(1, households=60).drop(columns="vaccinated_on")
    people.loc[people["adult"] == spared, ["infected", "onset"]] = False, np.nan
    with pytest.warns(ht.StudyWarning) as caught:
        table = make(ht.read_study(people.assign(vaccinated=people["adult"]))).maximize().summary()
    assert any(re.search(f"no cases with .* = {spared}.*too low", str(x.message)) for x in caught)
    assert table["se"].isna().any()
    assert (table["lower"] < table["upper"]).all()


@each_model
def test_a_household_of_25(make):
    people = random_cohort(1, households=30)
    people.loc[people.index[:25], "household"] = 99
    with quietly():
        table = make(ht.read_study(people)).maximize().summary()
    assert np.isfinite(table["estimate"].iloc[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"susceptibility": "adlut"}, "no column 'adlut'. Did you mean 'adult'"),
        ({"susceptibility": "center(adlut)"}, "Did you mean 'adult'"),
        ({"susceptibility": "adult + child"}, "adult, child are collinear"),
        ({"infectivity": "adult + child"}, "adult, child are collinear"),
        ({"susceptibility": "one"}, "one never varies"),
        ({"susceptibility": "word"}, "word is the same for everyone"),
        ({"susceptibility": "age"}, "row 5, column 'age', value '3O': is text among numbers"),
        ({"susceptibility": "log(adult)"}, "not a finite number"),
        ({"susceptibility": "adult +"}, "cannot be read"),
        ({"susceptibility": "infected ~ adult"}, "right-hand side"),
        ({"susceptibility": ["adult"]}, "A formula is text"),
        ({"susceptibility": "onset"}, "outcome or a day"),
        ({"fixed": {"comunity": 0.1}}, "Did you mean 'community'"),
        ({"fixed": {"community": -1}}, "from 0 to inf"),
        ({"priors": {"houshold": stats.expon()}}, "Did you mean 'household'"),
        ({"priors": {"household": stats.expon}}, "frozen continuous"),
        ({"priors": {"household": stats.uniform(-2, 1)}}, "None of the prior"),
        ({"priors": {"household": stats.expon()}, "fixed": {"household": 1}}, "is fixed"),
        ({"fixed": {"community": 0, "household": 0}, "susceptibility": "adult"}, "impossible"),
    ],
)
@pytest.mark.parametrize("model", [ht.Hazard, ht.Digraph])
def test_bad_options(model, options, message):
    people = random_cohort(1).assign(child=lambda x: 1 - x["adult"], one=1, word="a")
    people["age"] = people.index.astype(str).where(people.index != 5, "3O")
    with pytest.raises(ht.StudyError, match=message):
        model(ht.read_study(people), **options).maximize()


@each_model
def test_bad_arguments(make):
    with pytest.raises(ht.StudyError, match="call read_study"):
        make(random_cohort(1))
    model = make(ht.read_study(random_cohort(1)))
    with pytest.raises(ht.StudyError, match="There is no value for"):
        model.log_likelihood({})
    with pytest.raises(ht.StudyError, match="Did you mean"):
        model.simulate({model.parameter_names[0] + "x": 0.1})
    with pytest.raises(ht.StudyError, match="draws must be a whole number"):
        model.sample(draws=0)


def test_terms_are_named_plainly():
    people = random_cohort(1).assign(BMI=lambda x: x.index % 7)
    people["band"] = pd.Categorical.from_codes(people.index % 2, ["young", "[18, 99)", "unused"])
    model = ht.Hazard(ht.read_study(people), None, "0 + BMI + band * vaccinated + C(adult)")
    terms = ["BMI", "band=[18, 99)", "vaccinated", "adult=1", "band=[18, 99):vaccinated"]
    assert model.parameter_names[4:] == [f"susceptibility[{term}]" for term in terms]


def test_a_covariate_in_large_units_gives_the_same_fit():
    people = random_cohort(1, households=60).assign(age=lambda x: x.index % 50)
    years, days = (
        ht.Digraph(ht.read_study(people.assign(age=people["age"] * unit)), "age")
        .maximize()
        .summary()
        for unit in (1, 365)
    )
    assert np.allclose(years.iloc[-1], 365 * days.iloc[-1], rtol=1e-4)


def test_a_simulation_does_not_overwrite_a_column_of_the_users():
    model = ht.Hazard(ht.read_study(random_cohort(1).assign(source="clinic")))
    with pytest.raises(ht.StudyError, match="rename your own column"):
        model.simulate(HAZARD, 1)


@pytest.mark.filterwarnings("ignore::hhtrans.StudyWarning")
def test_a_fit_to_no_known_outcome_cannot_be_tested():
    model = ht.FinalSize(study_of(household=[1, 1], infected=[1, None], index_case=[1, 0]))
    with pytest.raises(ht.StudyError, match="No outcome is known"):
        model.goodness_of_fit(model.sample(1, 20))


@pytest.mark.filterwarnings("ignore::hhtrans.StudyWarning")
def test_a_rate_fixed_at_zero_gives_a_summary_and_no_warning_from_numpy():
    study = study_of(household=[1, 1, 1], infected=[1, 1, 0], index_case=[1, 0, 0])
    summary = ht.Digraph(study, fixed={"community": 0}).sample(1, 50).summary()
    assert list(summary.index) == ["household"]
    assert summary.notna().all(axis=None)
