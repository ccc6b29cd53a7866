import numpy as np
import pandas as pd
import pytest
from support import FAULTS

import hhtrans as ht


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "curve.csv").write_bytes(text.encode(encoding))
        return ht.read_curve(tmp_path / "curve.csv", **options)

    return read


def test_a_messy_daily_curve(read):
    text = "Reports by day\r\n\r\nDate ;Cases\r\n13.01.2011; 2,5\r\n;\r\n12.01.2011;1\r\n"
    curve = read(text, "utf-16")
    assert curve.to_dict() == {pd.Timestamp("2011-01-12"): 1, pd.Timestamp("2011-01-13"): 2.5}


@pytest.mark.parametrize(("header", "first"), [("week starting", 8), ("Week ending", 2)])
def test_the_header_says_how_a_week_is_dated(read, header, first):
    curve = read(f"{header},cases\n8,1\n15,3\n")
    assert list(curve.index) == list(range(first, first + 14))
    assert list(curve) == [1] * 7 + [3] * 7


def test_a_week_with_no_word_of_its_dating_is_pointed_out(read):
    with pytest.warns(ht.StudyWarning, match="week='ending'"):
        assert read("day,cases\n8,1\n15,3\n").index[0] == 8
    assert read("day,cases\n8,1\n15,3\n", week="ending").index[0] == 2


def test_two_columns_of_many(read):
    text = "date,A,B\n2011-01-01,1,2\n2011-01-02,3,4\n"
    with pytest.raises(ht.StudyError, match="Say which two"):
        read(text)
    assert list(read(text, columns={"day": "date", "value": "B"})) == [2, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,6\n", "header"),
        ("day,cases\n1,5\n1,6\n", "repeated"),
        ("day,cases\n1,-1\n2,6\n", "negative"),
        ("day,cases\n1,0\n2,0\n", "no value above zero"),
        ("week,cases\n1,5\n2,6\n", "week number"),
        ("day,cases\n2011-01-01,5\n2111-01-02,6\n", "year mistyped"),
        ("day,cases\n01/02/2011,5\n02/02/2011,6\n", "dayfirst"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(ht.StudyError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("name", "columns", "first", "values"),
    [
        ("h3n2", None, "2025-01-06", [3, 5]),
        ("h3n2-gap", None, "2025-01-06", [40, 90, np.nan, 8, 5]),
        ("subtypes", {"day": "Week ending", "value": "H3N2"}, "2024-12-29", [3, 5]),
    ],
)
def test_headers_with_digits(name, columns, first, values):
    curve = ht.read_curve(FAULTS / f"curve-{name}.csv", columns)
    assert curve.index[0] == pd.Timestamp(first)
    np.testing.assert_equal(curve.to_numpy(), np.repeat(values, 7))


def test_days_and_values_keep_their_places(read):
    expected = {1: 3, 2: 5, 3: 9, 4: 14, 5: 8}
    assert ht.read_curve(FAULTS / "curve-swapped.csv").to_dict() == expected
    for days, values in [("t", "7-day average"), ("study_day", "n"), ("time", "cases by date")]:
        rows = [(days, values), *expected.items()]
        assert read("\n".join(f"{a},{b}" for a, b in rows)).to_dict() == expected
        assert read("\n".join(f"{b},{a}" for a, b in rows)).to_dict() == expected
    assert list(read("Fälle,Datum\n3,2025-01-06\n5,2025-01-07\n")) == [3, 5]
    with pytest.raises(ht.StudyError, match="Either 'x' or 'y' could be"):
        read("x,y\n3,1\n5,2\n9,3\n")


def test_no_data_are_lost_above_a_header(read):
    with pytest.raises(ht.StudyError, match="needs a header"):
        read("6 Jan 2025,40\n13 Jan 2025,NA\n20 Jan 2025,8\n")
    assert list(read("Source:,A laboratory\nday,cases\n1,3\n2,5\n")) == [3, 5]
    with pytest.warns(ht.StudyWarning, match="Rows 1 look like data"):
        read("1,40\nday,cases\n2,5\n3,6\n")


def test_a_week_in_the_wrong_year_is_pointed_out(read):
    with pytest.warns(ht.StudyWarning, match="rows 2, 'day'.*year mistyped"):
        read("day,cases\n2024-01-12,1\n2025-01-06,2\n2025-01-07,3\n")


@pytest.mark.parametrize(("week", "first"), [("mmwr", "2020-12-20"), ("iso", "2020-12-21")])
@pytest.mark.parametrize(
    "columns", [None, {"year": "YEAR", "week": "WEEK", "value": "% WEIGHTED ILI"}]
)
def test_years_and_weeks(week, first, columns):
    curve = ht.read_curve(FAULTS / "curve-year-week.csv", columns, week=week)
    assert list(curve.index) == list(pd.date_range(first, periods=21))
    assert list(curve) == list(np.repeat([1.5, 1.6, 1.4], 7))
    with pytest.raises(ht.StudyError, match="week='mmwr'"):
        ht.read_curve(FAULTS / "curve-year-week.csv", columns)


@pytest.mark.parametrize(("week", "weekday"), [("mmwr", "SUN"), ("iso", "MON")])
def test_every_week_of_thirty_years(week, weekday):
    """A week belongs to the year of its fourth day."""
    starts = pd.date_range("2000-01-01", "2030-01-01", freq=f"W-{weekday}")
    fourth = starts + pd.Timedelta(days=3)
    table = pd.DataFrame({"year": fourth.year, "week": (fourth.day_of_year + 6) // 7})
    curve = ht.read_curve(table.assign(cases=range(len(starts))), week=week)
    assert list(curve[starts]) == list(range(len(starts)))


def test_a_week_53_that_the_year_lacks(read):
    text = "year,week,cases\n2014,53,4\n2015,1,5\n"
    assert read(text, week="mmwr").index[0] == pd.Timestamp("2014-12-28")
    with pytest.raises(ht.StudyError, match=r"row 2.*2014 has the ISO weeks 1 to 52"):
        read(text, week="iso")


@pytest.mark.parametrize(
    "weeks", [("2020-W53", "2021-W01"), (202053, 202101), ("2020w53", "2021w1")]
)
def test_a_year_and_week_in_one_cell(read, weeks):
    curve = read("epiweek,cases\n{},4\n{},5\n".format(*weeks), week="iso")
    assert (curve.index[0], len(curve)) == (pd.Timestamp("2020-12-28"), 14)


def test_the_layout_of_fluview(read):
    text = (
        '"Synthetic visits, by state"\nREGION TYPE,REGION,YEAR,WEEK,%UNWEIGHTED ILI,AGE 0-4\n'
        "States,Ohio,2024,51,2.5,X\nStates,Utah,2024,51,1.5,X\nStates,Ohio,2024,52,X,X\n"
        "States,Utah,2024,52,1.7,X\nStates,Ohio,2025,1,3.5,X\n"
    )
    options = {"columns": {"value": "%UNWEIGHTED ILI"}, "week": "mmwr"}
    with pytest.raises(ht.StudyError, match=r"where=\{'REGION': 'Ohio'\}"):
        read(text, **options)
    curve = read(text, **options, where={"REGION": "Ohio"})
    np.testing.assert_equal(curve.to_numpy()[::7], [2.5, np.nan, 3.5])
    with pytest.raises(ht.StudyError, match=r"No row has 'Iowa'.*Ohio, Utah"):
        read(text, **options, where={"REGION": "Iowa"})


def test_the_layout_of_flunet(read):
    text = (
        "ISO_WEEKSTARTDATE,ISO_YEAR,ISO_WEEK,MMWR_YEAR,MMWR_WEEK,ORIGIN_SOURCE,AH3,INF_ALL\n"
        "2014-12-29,2015,1,2014,53,SENTINEL,,4\n2014-12-29,2015,1,2014,53,NONSENTINEL,1,9\n"
        "2014-12-22,2014,52,2014,52,SENTINEL,2,3\n"
    )
    where, value = {"ORIGIN_SOURCE": "SENTINEL"}, {"value": "INF_ALL"}
    iso = value | {"year": "ISO_YEAR", "week": "ISO_WEEK"}
    expected = read(text, columns=value | {"day": "ISO_WEEKSTARTDATE"}, where=where)
    assert list(expected) == [3] * 7 + [4] * 7
    assert read(text, columns=iso, where=where).equals(expected)
    assert read(text, columns=value, week="iso", where=where).equals(expected)
    assert read(text, columns=value, week="mmwr", where=where).index[0].day == 21
    with pytest.raises(ht.StudyError, match="the weeks are in the column 'ISO_WEEK'"):
        read(text, columns=iso, week="mmwr", where=where)


def test_a_curve_of_winters_alone(read):
    path = FAULTS / "winters-only-curve.csv"
    assert ht.read_curve(path, week="mmwr").count() == 7 * len(pd.read_csv(path))
    for years in ([2017, 2018], [2008, 2018]):
        curve = ht.read_curve(path, week="mmwr", where={"year": years}).dropna()
        assert len(curve) == 7 * pd.read_csv(path)["year"].isin(years).sum()
    with pytest.raises(ht.StudyError, match="No row has 1999"):
        ht.read_curve(path, week="mmwr", where={"year": [2017, 1999]})
    with pytest.warns(ht.StudyWarning, match="mistyped"):
        read(path.read_text().replace("2005,44", "2005,3"), week="mmwr")
