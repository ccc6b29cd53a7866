"""What a column's cells mean is decided from the whole column, or by the user."""

import re

import numpy as np
import pytest
from support import FAULTS, HAZARD, ROOT, quietly, study_of

import hhtrans as ht
from hhtrans.study.cells import spelling

NAN = np.nan


@pytest.mark.parametrize(
    ("name", "rows"), [("dose-unknown.csv", [2, 6]), ("status-unknown.csv", [2, 6])]
)
def test_unknown_vaccination_stays_unknown(name, rows):
    study = ht.read_study(FAULTS / name)
    assert study.people["vaccinated"].isna().sum() == len(rows)
    assert study.describe("vaccinated").at[("vaccinated", "missing"), "people"] == len(rows)
    assert ht.read_study(study.people).people.equals(study.people)
    for model in (
        lambda: ht.Hazard(study, None, "vaccinated"),
        lambda: ht.DailyContact(study),
        lambda: ht.cox(study, "vaccinated"),
        lambda: ht.Hazard(study).goodness_of_fit(HAZARD, by="vaccinated"),
        lambda: ht.Hazard(study).predict(HAZARD, 1, effectiveness=0.5),
    ):
        with pytest.raises(ht.StudyError, match="vaccination is unknown") as caught:
            model()
        assert [problem.row for problem in caught.value.problems] == rows
    cases = ht.Hazard(study).predict(HAZARD, 20, 1)
    assert set(cases.index[cases["vaccinated"].isna()] + 2) == set(rows)


def test_the_advice_on_an_empty_status_works():
    study = ht.read_study(FAULTS / "status-unknown.csv", values={"vaccinated": {"": 0}})
    np.testing.assert_equal(study.people["vaccinated"].to_numpy(), [NAN, 0, 1, 1, 0, 0])


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["5", "NA", "NA"], {}, None),
        (["5", "none", "none"], {}, None),
        (["5", "", "Don't know"], {}, [1, 0, NAN]),
        (["5", "5", "unknown"], {}, [1, 1, NAN]),
        (["5", "", "999"], {"missing": 999}, [1, 0, NAN]),
        (["5", "-1", "-9"], {"values": {"vaccinated_on": {-1: "", -9: None}}}, [1, 0, NAN]),
    ],
)
def test_no_dose_and_an_unknown_dose(typed, cells, options, expected):
    text = "household,infected,vaccinated_on\n" + "".join(f"1,0,{cell}\n" for cell in cells)
    people = typed(text, **options).people
    np.testing.assert_equal(people["vaccinated"].to_numpy() if expected else None, expected)
    assert ("vaccinated" in people) == bool(expected)


@pytest.mark.parametrize(("cells", "missing"), [([5, -1], -1), ([5, "", "NA"], None)])
def test_a_mark_that_is_taken_for_no_dose_is_pointed_out(column, cells, missing):
    with pytest.warns(ht.StudyWarning, match="read as no dose") as caught:
        column("vaccinated_on", cells, missing=missing)
    values = eval(re.search(r"values=(\{.*\}\})", str(caught[0].message))[1])
    assert column("vaccinated_on", cells, missing=missing, values=values).count() == 1


def test_plus_and_minus():
    infected = ht.read_study(FAULTS / "plus-minus.csv").people["infected"]
    assert infected.tolist() == [1, 0, 1, 0, 0, 1, 0]


def test_a_dash_means_what_the_column_shows(column):
    np.testing.assert_equal(column("rapid", ["+", "–", "", "−"]).to_numpy(), [1, 0, NAN, 0])
    np.testing.assert_equal(column("infected", ["1", "0", "-"]).to_numpy(), [1, 0, NAN])
    np.testing.assert_equal(column("infected", ["+", "-"], missing="-").to_numpy(), [1, NAN])
    assert column("grade", ["-", "+", "++"]).tolist() == ["-", "+", "++"]
    with pytest.raises(ht.StudyError, match=r"row 4.*'-': \.\.\."):
        column("infected", ["+", "neg", "-"])


@pytest.mark.parametrize(
    ("name", "cells"),
    [("infected", ["yes", "-"]), ("vaccinated", ["yes", "none"]), ("doses", ["1", "2", "none"])],
)
def test_a_missing_mark_where_the_zeros_should_be(column, name, cells):
    with pytest.warns(ht.StudyWarning, match="is read as missing"):
        column(name, cells * 5)
    assert column(name, cells * 5, values={name: {cells[-1]: 0}}).min() == 0


def test_an_unknown_index_case_is_pointed_out(column):
    with pytest.warns(ht.StudyWarning, match="rows 3, it is unknown whether"):
        assert column("index_case", ["1", "?", ""]).tolist() == [1, 0, 0]


def test_codes_are_listed_once_with_the_call_that_maps_them():
    path, columns = FAULTS / "unmarked-index.csv", {"index_case": "status"}
    with pytest.raises(ht.StudyError) as caught:
        ht.read_study(path, columns)
    _, line = str(caught.value).splitlines()
    assert line.count("CONTACT") == 1
    assert len(caught.value.problems) == 200
    call = re.search(r"values=(\{.*\}\})", line)[1]
    with pytest.raises(ht.StudyError, match="say what 'CASE' means"):
        ht.read_study(path, columns, values=eval(call))
    values = eval(call.replace("...", "1", 1).replace("...", "0"))
    assert ht.read_study(path, columns, values=values).people["index_case"].sum() == 100


@pytest.mark.parametrize(
    ("cells", "call"),
    [
        ([1, 2, 3], "{1: ..., 2: ..., 3: ...}"),
        ([0, 1, 9], "{0: 0, 1: 1, 9: ...}"),
        (["P", "N", ""], "{'N': 0, 'P': ...}"),
    ],
)
def test_the_call_guesses_no_meaning(column, cells, call):
    with pytest.raises(ht.StudyError, match=re.escape(f"values={{'infected': {call}}}")):
        column("infected", cells)


def test_codes_in_any_case_and_codes_that_are_not_there(column):
    assert column("sex", ["m", "F"], values={"sex": {"M": 1, "F": 0}}).tolist() == [1, 0]
    assert column("arm", ["a", "A"], values={"arm": {"a": 1, "A": 2}}).tolist() == [1, 2]
    with pytest.warns(ht.StudyWarning, match="None of the codes that values= gives.*It has: 1, 2"):
        column("sex", [1, 2], values={"sex": {"M": 1, "F": 0}})


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("hai", ["<10", "10", "20"], [5, 10, 20]),
        ("hai", ["1:10", "1:40"], [10, 40]),
        ("mn", ["8", "64", ">512"], [8, 64, 1024]),
        ("titre", ["<10", "28", "1,280", "1:2.560"], [5, 28, 1280, 2560]),
        ("titre", ["320", "1.280"], [320, 1280]),
        ("titre", ["3.5", "1.234"], [3.5, 1.234]),
        ("log_titre", ["3.217", "2.560"], [3.217, 2.56]),
        ("doses", ["1", "2", ">2"], None),
        ("rooms", ["2", "4", "8", ">8"], None),
        ("age", ["<1", "2", "4"], None),
        ("cigarettes", ["<5", "10", "20", ">20"], None),
        ("duration", ["1:30", "1:45"], None),
        ("allocation", ["1:1", "1:2"], None),
        ("titre_band", ["<40", ">=40"], None),
    ],
)
def test_titres_only_where_asked_or_unmistakable(column, name, cells, expected):
    assert column(name, cells).tolist() == (expected or cells)


def test_the_files_of_titres_and_doses():
    assert ht.read_study(FAULTS / "doses.csv").people["doses"].tolist() == ["1", "2", ">2"]
    assert ht.read_study(FAULTS / "sera-thousands.csv").people["titre_post"][0] == 1280
    with pytest.raises(ht.StudyError, match=r"row 1, column 'titre', value '1\.28'.*thousands"):
        study_of(household=1, infected=0, titre=[320, 1.28])


def test_leading_zeros_where_the_header_says_what_they_are(column):
    assert ht.read_study(FAULTS / "age-padded.csv").people["age"].tolist() == [5, 34, 61, 12]
    assert column("age_years", ["01", "02"]).tolist() == [1, 2]
    assert column("site", ["01", "17"]).tolist() == ["01", "17"]


@pytest.mark.parametrize(
    ("cells", "kind"), [(["01", "02", "03"], "labels"), (["05", "34", "61"], "numbers")]
)
def test_leading_zeros_that_could_be_either_are_pointed_out_when_used(cells, kind):
    study = study_of(household=[1, 1, 2], infected=[1, 0, 0], x=cells)
    with pytest.warns(ht.StudyWarning, match=f"leading zeros, and is read as {kind}"):
        ht.Digraph(study, "x")
    assert len(ht.Digraph(study, "C(x)").parameter_names) == 4
    assert len(ht.Digraph(study, "I(x.astype('float'))").parameter_names) == 3


def test_a_column_of_lists():
    for cell in (["cough"], {"cough": 1}, np.array([1, 2]), ("cough",)):
        with pytest.raises(ht.StudyError, match=r"'symptoms' holds lists.* rows 1\."):
            study_of(household=1, infected=0, symptoms=[None, cell])


def test_the_codebook(typed):
    text = "HH;PCR;Ill on;Age;sex\n7;P;13/01/2025;4,5;M\n7;N;;NA;F\n8;P;02/02/2025;41;F\n8;X;;9;\n"
    columns = {"household": "HH", "infected": "PCR", "onset": "Ill on"}
    study = typed(text, columns=columns, values={"PCR": {"P": 1, "X": None}})
    book = study.codebook()
    assert list(book) == ["header", "role", "type", "codes", "date_order", "range", "missing"]
    assert book.to_numpy().tolist() == [
        ["HH", "household", "label", "", "", "7 to 8", 0],
        ["PCR", "outcome", "flag", "N = 0, P = 1, X = missing", "", "0 to 1", 1],
        ["Ill on", "onset", "date", "", "day first", "2025-01-13 to 2025-02-02", 2],
        ["Age", "covariate", "number", "NA = missing", "", "4.5 to 41", 1],
        ["sex", "covariate", "text", "", "", "F, M", 1],
    ]
    with quietly():
        simulated = ht.FinalSize(study).simulate({"cpi": 0.5, "sap": 0.5}, 1).codebook()
    assert simulated.loc["infected", ["header", "codes", "missing"]].tolist() == ["", "", 0]


@pytest.mark.parametrize(
    "words", [["ND", "SD"], ["Nan", "Nat"], ["N", "F"], ["detected", "undetected"]]
)
def test_ordinary_words_stay_words(column, words):
    assert list(column("place", words)) == words


def test_the_manual_lists_every_missing_mark():
    manual = (ROOT / "book" / "reference" / "line-list.md").read_text("utf-8").lower()
    marks = (spelling.MISSING | spelling.MISSING_UNLESS_TEXT) - spelling.DASHES
    assert {x.replace("’", "'") for x in marks - {""}} <= set(re.findall("`(.+?)`", manual))
