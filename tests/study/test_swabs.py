"""From swabs to outcomes."""

import numpy as np
import pandas as pd
import pytest
from support import HAZARD, needs, study_of

import hhtrans as ht

COLUMNS = ["infected", "onset_earliest", "onset_latest", "end"]
RESULTS = pd.DataFrame(
    [
        ["neg", "POS", "neg"],
        ["+", "pos", None],
        ["Negative", 0, "inconclusive"],
        ["not done", "?", "Invalid"],
        ["no", "equivocal", True],
    ],
    list("abcde"),
    ["pcr1", "pcr2", "pcr3"],
)
DAYS = pd.DataFrame([[1, 4, 7]] * 5, RESULTS.index, ["day1", "day2", "day3"], dtype=object)
EXPECTED = [[1, 2, 4, 7], [1, None, 1, 4], [0, None, None, 4], [None] * 4, [1, 2, 7, 7]]
EXPECTED = pd.DataFrame(EXPECTED, RESULTS.index, COLUMNS, dtype=float)


def changed(table, row, column, value):
    table = table.copy()
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    "days", [DAYS, DAYS[::-1], [1, 4, 7], np.arange(1, 8, 3), changed(DAYS, "b", "day3", None)]
)
def test_a_column_for_each_round(days):
    pd.testing.assert_frame_equal(ht.from_swabs(RESULTS, days), EXPECTED)


def test_rounds_with_the_same_names_are_paired_by_name():
    days = DAYS.set_axis(RESULTS.columns, axis=1).iloc[:, ::-1]
    pd.testing.assert_frame_equal(ht.from_swabs(RESULTS, days), EXPECTED)


@pytest.mark.parametrize("names", [["d0", "d3", "d1"], [1, 2, 3], ["c", "b", "a"], ["d"] * 3])
def test_headers_that_say_nothing_of_the_pairing_are_taken_in_order(names):
    pd.testing.assert_frame_equal(ht.from_swabs(RESULTS, DAYS.set_axis(names, axis=1)), EXPECTED)


def test_a_list_of_days_is_in_the_order_of_the_columns():
    found = ht.from_swabs(RESULTS.set_axis([2, 1, 0], axis=1), [1, 4, 7])
    pd.testing.assert_frame_equal(found, EXPECTED)


def test_arrays_serve_as_tables():
    found = ht.from_swabs(RESULTS.to_numpy(), DAYS.to_numpy())
    pd.testing.assert_frame_equal(found, EXPECTED.reset_index(drop=True))


@pytest.mark.parametrize("other", ["P1", "ｐ1", "p1."])
def test_labels_that_look_alike_are_different_people_with_the_readers_warning(other):
    labels = pd.Series(["p1", other, "p2", "p2"], name="household")
    message = f"a full stop: {', '.join(sorted(['p1', other]))}. They count as different"
    with pytest.warns(ht.StudyWarning, match=message) as of_swabs:
        assert len(ht.from_swabs([0, 1, 0, 0], [1, 4, 1, 4], person=labels)) == 3
    with pytest.warns(ht.StudyWarning) as of_reader:
        ht.read_study(labels.to_frame().assign(infected=0))
    assert [str(x.message) for x in of_swabs] == [str(x.message) for x in of_reader]


@pytest.mark.parametrize("seed", range(5))
def test_a_row_for_each_swab_against_the_rules_one_person_at_a_time(seed):
    rng = np.random.default_rng(seed)
    swabs = pd.DataFrame({"home": rng.integers(20, size=150), "member": rng.integers(2, size=150)})
    swabs = swabs.assign(day=rng.integers(8, size=150), pcr=rng.choice([1, 0, 0, np.nan], 150))
    ours = ht.from_swabs(swabs["pcr"], swabs["day"], person=swabs[["home", "member"]])
    assert ours.index.names == ["home", "member"]
    assert len(ours) == len(swabs.groupby(["home", "member"]))
    for person, own in swabs.groupby(["home", "member"]):
        positive, negative = (own["day"][own["pcr"] == x] for x in (1, 0))
        first, end = positive.min(), own["day"][own["pcr"].notna()].max()
        expected = [own["pcr"].max(), negative[negative < first].max() + 1, first, end]
        assert ours.loc[person].tolist() == pytest.approx(expected, nan_ok=True)


def test_dates_and_codes_are_read_as_in_a_line_list():
    swabs = ["not detected", "DETECTED", 9], ["03/04/2025", "6 Apr 2025", None]
    options = {"values": {"result": {"detected": 1, "not detected": 0}}, "missing": 9}
    with pytest.raises(ht.StudyError, match="dayfirst"):
        ht.from_swabs(*swabs, person=["x"] * 3, **options)
    found = ht.from_swabs(*swabs, person=["x"] * 3, **options, dayfirst=True).loc["x"]
    assert found.tolist() == [1, *pd.to_datetime(["2025-04-04", "2025-04-06", "2025-04-06"])]
    stored = DAYS.astype(int).map(lambda day: pd.Timestamp(2025, 1, day))
    assert ht.from_swabs(RESULTS, stored)["end"].dt.day.equals(EXPECTED["end"])


@pytest.mark.parametrize(
    ("results", "days", "message"),
    [
        (changed(RESULTS, "c", "pcr2", "weak"), DAYS, "row c, column 'pcr2', value 'weak'"),
        (changed(RESULTS, "c", "pcr2", 31.5), DAYS, "row c, column 'pcr2', value '31.5'"),
        (RESULTS, changed(DAYS, "a", "day3", None), "row a, column 'day3', empty: .*no day"),
        (RESULTS, changed(DAYS, "a", "day3", "soon"), "1 problem.*\n.*row a, column 'day3'"),
        (RESULTS, changed(DAYS, "a", "day3", "2025-01-07"), "row a.*date among day numbers"),
        (RESULTS, DAYS.drop("d"), "do not line up.*only one has the rows d"),
        (RESULTS, DAYS.reset_index(drop=True), "do not line up"),
        (RESULTS, DAYS.drop(columns="day2"), "do not line up.*day1, day3"),
        (RESULTS, DAYS[["day1", "day3", "day2"]], "'pcr2' would be paired with 'day3'"),
        (RESULTS, DAYS.set_axis(["pcr2", "pcr1", "x"], axis=1), "'pcr1' would be paired"),
        (RESULTS, [1, 4], "do not line up"),
        (RESULTS["pcr1"], DAYS["day1"], "person="),
        (RESULTS[:0], DAYS[:0], "no swabs"),
    ],
)
def test_faults_in_tables(results, days, message):
    with pytest.raises(ht.StudyError, match=message):
        ht.from_swabs(results, days)


@pytest.mark.parametrize(
    ("person", "message"),
    [
        (pd.Series(["x", None], name="ID"), "row 1, column 'ID', empty: every swab needs a person"),
        (["x", " "], "row 1.*needs a person"),
        (["x", "x "], "one label written in several ways.*'x', 'x '"),
        (pd.DataFrame({"home": [7, "7"], "member": 1}), "'home' has one label.*7, '7'"),
        (["x"], "results and person do not line up"),
        ("ID", "person is a column"),
    ],
)
def test_faults_in_columns(person, message):
    with pytest.raises(ht.StudyError, match=message):
        ht.from_swabs(pd.Series([1, 0]), [3, 3], person=person)


def test_a_known_onset_wins_over_the_window():
    columns = {"household": 1, "infected": 1, "onset": [1, 3, 8], "start": 1, "end": 9}
    bounded = study_of(**columns, onset_earliest=4, onset_latest=6)
    assert ht.Hazard(bounded).log_likelihood(HAZARD) == ht.Hazard(
        study_of(**columns)
    ).log_likelihood(HAZARD)


def test_someone_with_no_swab_is_followed_as_long_as_their_housemates():
    columns = {"household": [1, 1, 1, 2], "infected": [1, None, 1, None], "start": 1}
    columns["onset"] = [1, None, 8, None]
    found = [
        ht.Hazard(study_of(**columns, end=[9, end, 9, end])).log_likelihood(HAZARD)
        for end in (None, 9, 30, 4)
    ]
    assert found[:2] == pytest.approx([found[2]] * 2)
    assert found[0] != pytest.approx(found[3])


@needs("hong-kong-trial")
def test_the_mask_trial():
    swabs, homes = (
        pd.read_csv(ht.datasets.fetch(f"hong-kong-trial/{x}.csv")) for x in ("home_pcr", "hchar_h")
    )
    swabs = swabs.merge(homes, on="hhID").assign(positive=lambda x: np.sign(x["qPCR"]))
    days = np.choose(swabs["visit"] - 1, swabs[["v1_day", "v2_day", "v3_day"]].to_numpy().T)
    outcomes = ht.from_swabs(swabs["positive"], days, person=swabs[["hhID", "member"]])
    contacts = ht.datasets.hong_kong_trial().people.query("index_case == 0")
    found = contacts.join(outcomes.add_suffix("_by_swab"), ["household", "member"])
    assert (len(found), found["infected"].sum()) == (794, 60)
    assert found.query("swabbed == 1").eval("infected == infected_by_swab").all()


def test_a_laboratorys_words():
    def infected(results, **options):
        return list(ht.from_swabs(results, [1, 1], person=[1, 2], **options)["infected"])

    assert infected(["Not detected", "DETECTED"]) == [0, 1]
    assert infected(["ND", "POS"], values={"result": {"ND": 0}}) == [0, 1]
    assert np.isnan(infected(["ND", "POS"], missing=["ND"])[0])
    for read in (infected, lambda results: study_of(household=1, infected=results)):
        with pytest.raises(ht.StudyError, match="not detected or not done"):
            read(["ND", "POS"])
        with pytest.warns(ht.StudyWarning, match="'nd' is read as missing"):
            read(["nd", "neg"])


def test_rounds_that_were_sorted_as_text():
    results = pd.DataFrame([[0, 1, 0]], columns=["day 0", "day 14", "day 7"])
    with pytest.raises(ht.StudyError, match="'day 14' would be paired with 7"):
        ht.from_swabs(results, [0, 7, 14])
    assert list(ht.from_swabs(results, [0, 14, 7]).iloc[0]) == [1, 8, 14, 14]
    with pytest.warns(ht.StudyWarning, match="a higher number has an earlier day"):
        ht.from_swabs(results.set_axis(["visit 1", "visit 10", "visit 2"], axis=1), [0, 7, 14])


@pytest.mark.parametrize("labels", [["144", "144.00"], ["1440", "1,440"], ["7", "7,0"]])
def test_one_number_in_two_formats(labels):
    with pytest.warns(ht.StudyWarning, match="a number's format"):
        ht.from_swabs([0, 1], [1, 4], person=labels)
    with pytest.warns(ht.StudyWarning, match="a number's format"):
        study_of(household=labels, infected=0)
