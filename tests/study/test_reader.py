import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import study_of

import hhtrans as ht


def test_one_error_lists_every_problem_by_the_files_own_rows(tmp_path):
    (tmp_path / "s.csv").write_text(
        "A title\n\nhousehold,person,infected,onset,end\n"
        "1,1,2,,20\n1,2,0,5,20\n\n,1,0,,20\n2,1,1,25,20\n2,1,1,soon,20\n"
    )
    with pytest.raises(ht.StudyError) as caught:
        ht.read_study(tmp_path / "s.csv")
    assert {(p.row, p.column, p.value) for p in caught.value.problems} == {
        (4, "infected", "2"),
        (5, "onset", "5"),
        (7, "household", None),
        (8, "onset", "25"),
        (8, "person", "1"),
        (9, "person", "1"),
        (9, "onset", "soon"),
    }
    assert isinstance(caught.value, ValueError)
    assert str(caught.value).count("\n- row") == 7


def test_column_names():
    table = pd.DataFrame({"hhID": [1], "Infected ": [1]})
    assert list(ht.read_study(table, {"household": "hhID"}).people) == ["household", "infected"]
    with pytest.raises(ht.StudyError, match="Did you mean 'houshold'"):
        study_of(houshold=[1], infected=[1])
    with pytest.raises(ht.StudyError, match="maps our name to yours"):
        ht.read_study(table, {"hhID": "household"})
    with pytest.warns(ht.StudyWarning, match="Did you mean 'index_case'"):
        study_of(household=[1], infected=[1], indexcase=[1])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"onset": ["2011-01-05", "2101-01-05", "2011-01-07"]}, "Is the year mistyped"),
        ({"onset": ["2011-01-05", "4", "2011-01-07"]}, "day number among dates"),
        ({"onset": [1.5, 2, 3]}, "whole day number"),
        ({"start": [6, 1, 1], "end": [4, 9, 9]}, "after this person's end"),
        ({"infected": [0, 1, 1], "index_case": [1, 0, 0]}, "index case must be infected"),
        ({"vaccinated": [0, 1, 1], "vaccinated_on": [3, 3, 3]}, "dose for someone unvaccinated"),
        ({"vaccinated": [1, 1, 1], "vaccinated_on": [None, 3, 3]}, "vaccinated person has no day"),
        ({"infected": [1, -1, 0]}, "pass missing="),
    ],
)
def test_refusals(columns, message):
    with pytest.raises(ht.StudyError, match=message):
        study_of(**{"household": [1, 1, 2], "infected": 1} | columns)


def test_a_household_past_the_limit():
    with pytest.raises(ht.StudyError, match="1,001 people; the limit is 1,000"):
        study_of(household=[1] * 1001, infected=0)


def test_a_mark_for_missing_can_be_one_columns_only():
    table = pd.DataFrame({"household": [999, 2], "infected": 0, "age": [999, 3], "x": [999, 1]})
    people = ht.read_study(table, missing={"age": 999}).people
    assert people.isna().sum().tolist() == [0, 0, 1, 0]
    assert ht.read_study(table, missing=999).people.isna().sum().tolist() == [0, 0, 1, 1]


def test_a_study_cannot_be_changed_from_outside():
    table = pd.DataFrame({"household": [1, 1], "infected": [1.0, 0.0]})
    study = ht.read_study(table)
    people = study.people
    table.loc[0, "infected"] = people.loc[0, "infected"] = 0
    assert study.people["infected"].tolist() == [1, 0]


def test_describe():
    study = study_of(
        household=[1, 1, 1, 2, 2],
        infected=[1, 1, None, 0, 1],
        index_case=[1, 0, 0, 0, 0],
        group=["a", "a", "b", "b", None],
        vaccinated=[1, 0, 0, 1, 0],
    )
    table = study.describe()
    counts = ["people", "vaccinated", "index_cases", "unknown", "at_risk", "cases"]
    assert table.loc[("all", "all"), counts].tolist() == [5, 2, 1, 1, 3, 2]
    assert table.loc["group", "attack_rate"].to_dict() == {"a": 1, "b": 0, "missing": 1}
    assert table.loc["household_size", "people"].to_dict() == {"2": 2, "3": 3}


def test_describe_cuts_a_number_at_its_quartiles():
    study = study_of(household=range(40), infected=0, age=np.arange(40))
    assert list(study.describe("age").loc["age"].index) == [
        f"{low} to {low + 9}" for low in (0, 10, 20, 30)
    ]


def test_memory_grows_in_step_with_people(tmp_path, request):
    gc.disable()  # or a peak depends on when the collector happens to run
    request.addfinalizer(gc.enable)

    def peak(households):
        design = ht.datasets.cohort(households, seed=1)
        truth = {"community": 0.001, "household": 0.2, "shape": 2, "scale": 3}
        ht.Hazard(design).simulate(truth, 1).people.to_csv(tmp_path / "c.csv", index=False)
        tracemalloc.start()
        ht.Hazard(ht.read_study(tmp_path / "c.csv"), None, "vaccinated").maximize()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(100)  # loads what is loaded once
    assert peak(5000) < 11 * peak(500)


@pytest.mark.parametrize("from_file", [False, True])
def test_a_studys_own_codes(tmp_path, from_file):
    source = pd.DataFrame({"household": 1, "pcr": [1, 2, 3], "status": ["CASE", " CONTACT", None]})
    if from_file:
        source.to_csv(tmp_path / "s.csv", index=False)
        source = tmp_path / "s.csv"
    columns = {"infected": "pcr", "index_case": "status"}
    values = {"pcr": {1: 1, 2: 0, 3: None}, "index_case": {"CASE": 1, "CONTACT": 0}}
    people = ht.read_study(source, columns, values=values).people
    np.testing.assert_equal(people["infected"].to_numpy(), [1, 0, np.nan])
    assert people["index_case"].tolist() == [1, 0, 0]
    with pytest.raises(ht.StudyError, match="column 'infected', value '3'"):
        ht.read_study(source, columns, values=values | {"pcr": {2: 0}})
    with pytest.raises(ht.StudyError, match="Did you mean 'status'"):
        ht.read_study(source, columns, values={"staus": {}})
    with pytest.raises(ht.StudyError, match="dict of dicts"):
        ht.read_study(source, columns, values={"CASE": 1})


def test_a_household_named_by_several_columns(typed):
    text = "Site,hh,infected\na/b,c,1\na,b/c,0\nn,1,0\nn,1.0,1\ns,1,0\ns,01,0\n"
    people = typed(text, columns={"household": ["Site", "hh"]}).people
    assert people["household"].tolist() == ["'a/b'/c", "a/'b/c'", "n/1", "n/1", "s/1", "s/01"]
    assert people["site"].tolist() == ["a/b", "a", "n", "n", "s", "s"]
    for row, message in [(",2,0", "needs a household"), ("n,2.19E+26,0", "corrupted")]:
        with pytest.raises(ht.StudyError, match=f"row 8.*{message}"):
            typed(text + row, columns={"household": ["site", "hh"]})
    for columns in ({"household": []}, {"household": "hh", "infected": ["site", "hh"]}):
        with pytest.raises(ht.StudyError, match="only household can have a list"):
            typed(text, columns=columns)
