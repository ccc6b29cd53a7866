"""A day is read in a stated form or not at all, and one that looks wrong is pointed out."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, study_of

import hhtrans as ht


@pytest.mark.parametrize(
    "text",
    [
        *[
            "2025-01-20",
            "2025/1/20",
            "2025.01.20.",
            "2025年1月20日",
            "20250120",
            "45677",
            "45677.6",
        ],
        *["20/01/2025", "1/20/25", "20.1.25", "20. 1. 2025", "20/1 2025", "1/20/2025 3:05 PM"],
        *["20 Jan 2025", "20-Jan-25", "20JAN2025", "20jan25", "20th of January, 2025", "20 Jan 25"],
        *["Jan 20, 2025", "Jan. 20th 2025", "Jan-20-25", "2025-Jan-20", "20. Jan. 2025"],
        *["Monday, January 20, 2025", "Mon 20 Jan 2025 10:00:00 GMT", "Jan 20 2025 12:00AM"],
        *["20JAN2025:00:00:00", "20JAN25:23:59:59.5", "Mon Jan 20 00:00:00 CET 2025"],
        *["2025-01-20 00:00:00+01", "2025-01-20 10:00:00 EST", "2025-01-20T23:30:00.000-08:00"],
        *["2025-01-20T00:00:00Z", "20 January 2025 at 5pm", "2025-01-20 01:00 Asia/Hong_Kong"],
    ],
)
def test_the_forms_of_a_date(column, text):
    assert column("onset", [text])[0] == pd.Timestamp("2025-01-20")


@pytest.mark.parametrize(
    "text",
    [
        *["16-18 Feb 2025", "Feb 16-18", "16/18 Feb 2025", "16 or 18 Feb 2025", "10-12/02"],
        *["Feb 2025", "16 Feb", "5 Jan 10:15:00", "before 5 Jan 2025", "5 Jan 2025?", "2025-W03"],
        *["5 janv. 2025", "5-Ene-2025", "31/ 12 /24", "30 Feb 2025", "2025-01-20 to 2025-01-22"],
    ],
)
def test_what_is_not_one_date(column, text):
    with pytest.raises(ht.StudyError, match=r"row 3.*such as 2025-01-31") as caught:
        column("onset", ["2025-02-22", text])
    assert "missing=" not in str(caught.value)


def test_a_weekday_that_contradicts_its_date(column):
    with pytest.raises(ht.StudyError, match="day of the week"):
        column("onset", ["Sat 20 Jan 2025"])


@pytest.mark.parametrize(("name", "rows"), [("date-range", [2]), ("dates-refused", [5, 6, 7])])
def test_only_the_unreadable_rows_are_refused(name, rows):
    with pytest.raises(ht.StudyError) as caught:
        ht.read_study(FAULTS / f"{name}.csv")
    assert [problem.row for problem in caught.value.problems] == rows


def test_dates_with_no_separators():
    with pytest.raises(ht.StudyError, match="date_format='%y%m%d'"):
        ht.read_study(FAULTS / "yymmdd.csv")
    onsets = ht.read_study(FAULTS / "yymmdd.csv", date_format="%y%m%d").people["onset"]
    assert onsets.diff()[1] == pd.Timedelta(days=3)


@pytest.mark.parametrize("form", ["%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y", "%Y%j"])
@pytest.mark.parametrize("year", [2009, 2025])
@pytest.mark.parametrize("kind", [str, int])
def test_no_packed_form_passes_for_day_numbers(form, year, kind):
    days = [pd.Timestamp(year, 2, day) for day in (2, 5, 9)]
    table = pd.DataFrame({"household": 1, "infected": 1, "onset": days})
    table["onset"] = [kind(day.strftime(form)) for day in days]
    with pytest.raises(ht.StudyError, match=f"date_format='{form}'"):
        ht.read_study(table)
    assert ht.read_study(table, date_format=form).people["onset"].tolist() == days


@pytest.mark.parametrize("first", [-3, 1, 20_101, 23_750, 739_260, 2_460_700])
def test_day_numbers_from_any_origin(column, first):
    days = [first, first + 3, first + 20]
    assert column("onset", days).tolist() == days


def test_weeks_are_not_days(column):
    with pytest.raises(ht.StudyError, match="a year and week is not a day"):
        column("onset", [202451, 202452, 202501])


def test_a_short_year_that_comes_first(column):
    cells = ["25-01-13", "25-01-15", "25-02-17"]
    with pytest.raises(ht.StudyError, match="year first or last"):
        column("onset", cells)
    assert column("onset", cells, date_format="%y-%m-%d")[2] == pd.Timestamp("2025-02-17")


def test_a_given_format_is_the_only_one(column):
    with pytest.raises(ht.StudyError, match=r"row 3.*not a date in the format"):
        column("onset", ["30/01/2025", "01/31/2025"], date_format="%d/%m/%Y")
    with pytest.raises(ht.StudyError, match="a year, a month and a day"):
        column("onset", ["30/01"], date_format="%d/%m")


def test_dates_that_a_spreadsheet_half_converted():
    path = FAULTS / "half-converted.xlsx"
    for source in (path, pd.read_excel(path, engine="openpyxl")):
        with pytest.raises(ht.StudyError, match="day and month swapped") as caught:
            ht.read_study(source, dayfirst=True)
        assert len(caught.value.problems) == 2
    people = {"household": 1, "infected": 1}
    with pytest.warns(ht.StudyWarning, match="rows 0, 'onset' may have its day and month swapped"):
        study_of(**people, onset=[dt.datetime(2025, 1, 2)], end="31/03/2025")
    mixed = [dt.datetime(2025, 2, 1), "13/02/2025"]
    with pytest.raises(ht.StudyError, match=r"row 0.*swapped"):
        study_of(**people, onset=mixed, end=dt.datetime(2025, 3, 31))
    with pytest.warns(ht.StudyWarning, match="rows 0, 'onset' may have"):
        study_of(**people, onset=[*mixed, dt.datetime(2025, 2, 14)])


@pytest.mark.parametrize("name", ["onset-last-year", "onset-last-year-no-start"])
def test_an_onset_in_the_wrong_year(name):
    with pytest.warns(ht.StudyWarning, match=r"rows 2, 'onset' \(2024-01-10\).*year mistyped"):
        ht.read_study(FAULTS / f"{name}.csv")


def seasons(count):
    """Forty households a winter, each followed for ten days from its index case."""
    first = np.repeat([365 * year + 2 * k for year in range(count) for k in range(40)], 2)
    index = np.resize([1, 0], len(first))
    people = {"household": first, "infected": index, "index_case": index}
    days = {"onset": np.where(index, first, np.nan), "end": first + 10.0}
    return pd.DataFrame(people | days | {"vaccinated_on": first - 60.0})


@pytest.mark.parametrize(
    ("count", "name", "shift", "start"),
    [
        (1, "onset", -365, False),
        (1, "end", 365, False),
        (1, "start", -365, True),
        (1, "vaccinated_on", 365, False),
        (3, "onset", -365, False),
        (3, "onset", -365, True),
        (3, "end", 365, True),
    ],
)
def test_any_day_in_the_wrong_year(count, name, shift, start):
    table = seasons(count)
    if start:
        table["start"] = table["end"] - 9
    ht.read_study(table)
    row = len(table) // 2 + 10
    table.loc[row, name] += shift
    with pytest.warns(ht.StudyWarning, match="year mistyped") as caught:
        ht.read_study(table)
    assert any(f"rows {row}, {name!r}" in str(warning.message) for warning in caught)


def test_many_onsets_in_the_wrong_year():
    table = seasons(1)
    table.loc[:19, "onset"] -= 365
    with pytest.warns(ht.StudyWarning, match="rows 0, 2, .*, 18, 'onset'"):
        ht.read_study(table)


def test_a_summer_case_in_a_cohort_is_no_stray():
    onsets = [100, 104, 110, 111, 115, 118, 120, 300]
    study = study_of(household=range(8), infected=1, onset=onsets, start=1, end=500)
    assert study.people["onset"].tolist() == onsets
