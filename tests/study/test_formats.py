"""One synthetic study, in each format that this field keeps its data in."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import re
import shutil
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from support import FAULTS

import hhtrans as ht
from hhtrans.study import limits

CSV = """household,infected,onset,age,site
1,1,2025-01-20,4.5,north end
1,0,,30,north end
2,,,,south
"""
TABLE = pd.read_csv(io.StringIO(CSV), parse_dates=["onset"])
DAYS = TABLE.assign(onset=[dt.date(2025, 1, 20), None, None])
ROWS = [list(TABLE), *TABLE.astype(object).where(TABLE.notna(), None).to_numpy().tolist()]


def workbook(path, sheets, epoch=None):
    """Write sheets of rows as .xls or .xlsx. One whose name starts with "old" is hidden."""
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        book.dates_1904 = bool(epoch)
        dated = xlwt.easyxf(num_format_str="yyyy-mm-dd")
        for name, rows in sheets.items():
            page = book.add_sheet(name)
            page.visibility = int(name.startswith("old"))
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    page.write(i, j, cell, *[dated] if isinstance(cell, dt.date) else [])
    else:
        book = openpyxl.Workbook()
        book.epoch = epoch or book.epoch
        for name, rows in sheets.items():
            page = book.create_sheet(name)
            page.sheet_state = "hidden" if name.startswith("old") else "visible"
            for row in rows:
                page.append(row)
    book.save(path)
    return path


def rewritten(path, change):
    """Apply `change(name, content)` to each part of a workbook."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: change(name, archive.read(name)) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def parquet(path):
    pytest.importorskip("pyarrow")
    TABLE.set_index("household").to_parquet(path)


WRITERS = {
    "s.csv.gz": lambda path: path.write_bytes(gzip.compress(CSV.encode("utf-16"))),
    "s.csv.bz2": lambda path: path.write_bytes(bz2.compress(CSV.encode())),
    "s.csv.xz": lambda path: path.write_bytes(lzma.compress(CSV.encode())),
    "s.csv.zip": lambda path: TABLE.to_csv(path, index=False),
    "s.txt": lambda path: TABLE.to_csv(path, sep=" ", index=False, na_rep="NA"),
    "s.xls": lambda path: workbook(path, {"data": ROWS}),
    "s.dta": lambda path: pyreadstat.write_dta(DAYS, path),
    "old.dta": lambda path: TABLE.to_stata(path, write_index=False, version=114),
    "s.dta.gz": lambda path: TABLE.to_stata(path, write_index=False, convert_dates={"onset": "td"}),
    "s.sav": lambda path: pyreadstat.write_sav(DAYS, path),
    "s.zsav": lambda path: pyreadstat.write_sav(TABLE, path, compress=True),
    "s.xpt": lambda path: pyreadstat.write_xport(DAYS, path),
    "times.xpt": lambda path: pyreadstat.write_xport(TABLE, path),
    "s.parquet": parquet,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_study(name, tmp_path, typed):
    WRITERS[name](tmp_path / name)
    pd.testing.assert_frame_equal(ht.read_study(tmp_path / name).people, typed(CSV).people)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "s.txt"])
def test_a_file_that_was_cut_short(name, tmp_path):
    WRITERS[name](tmp_path / name)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 3])
    with pytest.raises(ht.StudyError, match="damaged"):
        ht.read_study(tmp_path / name)


def test_a_portable_spss_file(tmp_path):
    table = DAYS.rename(columns={"household": "hh"})  # its names have at most 8 letters
    pyreadstat.write_por(table.rename(columns=str.upper), tmp_path / "s.por")
    people = ht.read_study(tmp_path / "s.por", {"household": "hh"}).people
    assert people.iloc[0].tolist() == [1, 1, pd.Timestamp("2025-01-20"), 4.5, "north end"]


def test_polars(typed):
    polars = pytest.importorskip("polars")
    frame = polars.read_csv(CSV.encode(), try_parse_dates=True)
    for source in (frame, frame.lazy()):
        pd.testing.assert_frame_equal(ht.read_study(source).people, typed(CSV).people)
    ordered = frame.cast({"site": polars.Enum(["south", "north end"])})
    assert ht.read_study(ordered).codebook().at["site", "range"] == "south, north end"
    sera = polars.DataFrame({"pre": [5, 10], "post": [40, 20]})
    assert ht.seroconversion(sera).tolist() == [1, 0]


def test_parquet_without_its_reader(tmp_path, monkeypatch):
    (tmp_path / "s.parquet").write_bytes(b"PAR1")
    for name in ("pyarrow", "pyarrow.parquet", "fastparquet"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ht.StudyError, match="pip install pyarrow"):
        ht.read_study(tmp_path / "s.parquet")


def test_archives_that_are_refused(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", CSV)
        archive.writestr("b.csv", CSV)
    with pytest.raises(ht.StudyError, match=r"2 files: a\.csv, b\.csv"):
        ht.read_study(tmp_path / "two.zip")
    (tmp_path / "big.gz").write_bytes(gzip.compress(100 * CSV.encode()))
    monkeypatch.setattr(limits, "FILE_BYTES", 1_000)
    with pytest.raises(ht.StudyError, match="the limit is 1,000"):
        ht.read_study(tmp_path / "big.gz")


def test_text_between_spaces(typed):
    assert ht.read_study(FAULTS / "spaces.txt").people["infected"].tolist() == [1, 0]
    aligned = "The winter study of 2025\n  household  infected   age\n  1  1  4,5\n 10\t0  30\n"
    assert typed(aligned).people["age"].tolist() == [4.5, 30]
    from_r = '"household" "infected"\n"1" 7 1\n"2" 7 0\n'
    assert typed(from_r).people.to_numpy().tolist() == [[7, 1], [7, 0]]
    with pytest.raises(ht.StudyError, match=r"row 3.*spaces cannot show which cell is empty"):
        typed("household infected age\n1 1 4\n1   1\n")


CODED = pd.DataFrame(
    {
        "household": [1, 1, 2, 2],
        "infected": [1, 2, 9, 2],
        "vaccinated": [0, 1, 1, 0],
        "smoker": [3, 1, 2, 9],
        "age": [4, 99, 41, 9],
    }
)
LABELS = {
    "household": {1: "Lee", 2: "Lee"},
    "infected": {1: "Positive", 2: "Negative", 9: "Lost"},
    "vaccinated": {0: "Placebo", 1: "Vaccine"},
    "smoker": {1: "Never", 2: "Former", 3: "Current", 9: "Lost"},
    "age": {99: "Refused"},
}


@pytest.fixture(params=["SPSS", "Stata"])
def labelled(request, tmp_path):
    """A coded study in which 9 is declared missing: as SPSS's range, or as Stata's .a."""

    def labelled(changes=None, **options):
        path, labels = tmp_path / "coded", LABELS | (changes or {})
        names = ("infected", "smoker")
        if request.param == "SPSS":
            missing = {name: [{"lo": 8, "hi": 9}] for name in names}
            pyreadstat.write_sav(CODED, path, variable_value_labels=labels, missing_ranges=missing)
        else:
            table = CODED.copy()
            for name in names:
                table[name] = ["a" if code == 9 else code for code in CODED[name]]
                labels[name] = {"a" if code == 9 else code: x for code, x in labels[name].items()}
            missing = {name: ["a"] for name in names}
            pyreadstat.write_dta(
                table, path, variable_value_labels=labels, missing_user_values=missing
            )
        return ht.read_study(path, **options)

    return labelled


def test_value_labels_and_missing_codes(labelled):
    study = labelled()
    people = study.people
    assert study.n_households == 2
    np.testing.assert_equal(people["infected"].to_numpy(), [1, 0, np.nan, 0])
    assert people["vaccinated"].tolist() == [0, 1, 1, 0]
    assert people["smoker"].cat.categories.tolist() == ["Never", "Former", "Current"]
    assert people["smoker"].cat.codes.tolist() == [2, 0, 1, -1]
    np.testing.assert_equal(people["age"].to_numpy(), [4, np.nan, 41, 9])
    assert "2 (Negative) = 0" in study.codebook().at["infected", "codes"]


def test_a_label_that_contradicts_its_code_wins(labelled):
    assert labelled({"vaccinated": {0: "Yes", 1: "No"}}).people["vaccinated"][0] == 1


def test_labels_that_need_mapping(labelled):
    changes = {"infected": {1: "Case", 2: "Well", 9: "Lost"}}
    with pytest.raises(ht.StudyError, match=r"\{'Case': \.\.\., 'Well': \.\.\.\}"):
        labelled(changes)
    for codes in ({"Case": 1, "Well": 0, "Lost": 0}, {1: 1, 2: 0, "Lost": 0}):
        people = labelled(changes, values={"infected": codes}).people
        assert people["infected"].tolist() == [1, 0, 0, 0]


def test_a_number_with_a_few_labels_is_pointed_out_when_used(labelled):
    study = labelled({"age": {99: "Not asked"}})
    with pytest.warns(ht.StudyWarning, match=r"among them 99 \(Not asked\)"):
        ht.Digraph(study, "age")
    assert labelled({"age": {99: "Not asked"}}, missing={"age": 99}).people["age"].max() == 41


def test_a_labelled_day_is_pointed_out(labelled):
    with pytest.warns(ht.StudyWarning, match=r"99 \(Still followed\) is read as a day"):
        labelled({"age": {99: "Still followed"}}, columns={"end": "age"})


def test_statas_short_floats(tmp_path):
    table = pd.DataFrame({"household": [1], "infected": 1, "fever": np.float32(37.8)})
    table.to_stata(tmp_path / "s.dta", write_index=False)
    assert ht.read_study(tmp_path / "s.dta").people["fever"][0] == 37.8


def test_statas_own_date_formats(tmp_path):
    table, path = pd.DataFrame({"household": [1], "infected": 1, "onset": 23761}), tmp_path / "s"
    pyreadstat.write_dta(table, path, variable_format={"onset": "%tdDD/NN/CCYY"})
    assert ht.read_study(path).people["onset"][0] == pd.Timestamp("2025-01-20")
    pyreadstat.write_dta(table.assign(onset=3382), path, variable_format={"onset": "%tw"})
    with pytest.raises(ht.StudyError, match="3382 in the format %tw"):
        ht.read_study(path)


def test_sas_with_and_without_its_catalogue(tmp_path):
    people = ht.read_study(FAULTS / "labelled.sas7bdat").people
    np.testing.assert_equal(people["infected"].to_numpy(), [1, 0, 1, np.nan])
    np.testing.assert_equal(people["age"].to_numpy(), [34, 5, np.nan, 61])
    assert people["smoker"].tolist() == [0, 1, 0, 1]
    assert people["onset"][2] == pd.Timestamp("2025-01-20")
    with pytest.raises(ht.StudyError, match=r"\{1: \.\.\., 2: \.\.\.\}"):
        ht.read_study(shutil.copy(FAULTS / "labelled.sas7bdat", tmp_path))


@pytest.mark.parametrize("name", ["s.xls", "s.xlsx"])
def test_the_workbooks_own_epoch(name, tmp_path):
    day = dt.datetime(2025, 1, 20)
    rows = [["household", "infected", "onset"], [1, 1, (day - CALENDAR_MAC_1904).days], [1, 1, day]]
    path = workbook(tmp_path / name, {"data": rows}, CALENDAR_MAC_1904)
    assert ht.read_study(path).people["onset"].tolist() == [day, day]


@pytest.mark.parametrize("name", ["s.xls", "s.xlsx"])
def test_a_hidden_sheet_is_read_only_by_name(name, tmp_path):
    path = workbook(tmp_path / name, {"old": ROWS[:2], "data": ROWS})
    assert (len(ht.read_study(path)), len(ht.read_study(path, sheet="old"))) == (3, 1)
    with pytest.raises(ht.StudyError, match="hidden sheets have the data: old"):
        ht.read_study(workbook(path, {"notes": [["See the other sheet"]], "old": ROWS}))


def test_formulas_with_no_saved_value(tmp_path):
    with pytest.raises(ht.StudyError, match="open the workbook in a spreadsheet and save") as error:
        ht.read_study(FAULTS / "uncached-formula.xlsx")
    assert [problem.row for problem in error.value.problems] == [2, 3]

    def saved(first, second, calculate=b"1"):
        def change(_, xml):
            xml = xml.replace(b'<c r="D2">', first[0]).replace(b"<v />", first[1], 1)
            xml = xml.replace(b'<c r="D3">', second[0]).replace(b"<v />", second[1], 1)
            return xml.replace(b'fullCalcOnLoad="1"', b'fullCalcOnLoad="%s"' % calculate)

        return rewritten(shutil.copy(FAULTS / "uncached-formula.xlsx", tmp_path), change)

    one, empty = (b'<c r="D2">', b"<v>1</v>"), (b'<c r="D3" t="str">', b"<v></v>")
    zeros = (b'<c r="D2">', b"<v>0</v>"), (b'<c r="D3">', b"<v>0</v>")
    np.testing.assert_equal(
        ht.read_study(saved(one, empty)).people["infected"].to_numpy(), [1, np.nan, 0]
    )
    assert ht.read_study(saved(*zeros, calculate=b"0")).people["infected"].tolist() == [0, 0, 0]
    with pytest.raises(ht.StudyError, match="no saved value"):
        ht.read_study(saved(*zeros))
    path = workbook(tmp_path / "s.xlsx", {"data": [["household", "infected", "x"], [1, 1, "=A2"]]})
    with pytest.warns(ht.StudyWarning, match="rows 2, 'x' is read as missing"):
        ht.read_study(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"</sheetData>", b"", "damaged"),
        (b"<sheets>", b"<sheets", "damaged"),
        (b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/x", "Strict Open"),
    ],
)
def test_workbooks_that_cannot_be_opened(tmp_path, old, new, message):
    path = workbook(tmp_path / "s.xlsx", {"data": ROWS})
    with pytest.raises(ht.StudyError, match=message):
        ht.read_study(rewritten(path, lambda _, xml: xml.replace(old, new)))


def test_a_chart_sheet(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "s.xlsx", {"data": ROWS}))
    chart = openpyxl.chart.BarChart()
    chart.add_data(openpyxl.chart.Reference(book["data"], 4, 2, 4, 3))
    book.create_chartsheet("chart", 0).add_chart(chart)
    book.save(tmp_path / "s.xlsx")
    assert len(ht.read_study(tmp_path / "s.xlsx")) == 3
    with pytest.raises(ht.StudyError, match="'chart' is a chart"):
        ht.read_study(tmp_path / "s.xlsx", sheet="chart")


@pytest.mark.parametrize("suffix", [".xlsx", ".xls"])
def test_merged_cells_give_their_value_to_each_row(tmp_path, suffix):
    rows = [
        ["Study A"],
        ["household", "infected", "start", "end"],
        [],
        [1, 1, 3, 9],
        [None, 0],
        [2, 0, 4],
    ]
    spans = [(0, 0, 0, 3), (1, 2, 0, 0), (3, 4, 0, 0), (3, 4, 2, 2), (3, 4, 3, 3), (5, 5, 2, 3)]
    path = tmp_path / f"s{suffix}"
    if suffix == ".xls":
        book = xlwt.Workbook()
        page = book.add_sheet("a", cell_overwrite_ok=True)
        for span in spans:
            page.merge(*span)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                page.write(i, j, cell)
    else:
        book = openpyxl.load_workbook(workbook(path, {"a": rows}))
        for top, bottom, left, right in spans:
            book["a"].merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)
    assert ht.read_study(path).people.to_numpy().tolist() == [
        [1, 1, 3, 9],
        [1, 0, 3, 9],
        [2, 0, 4, 4],
    ]


def test_a_merged_dose_and_a_row_of_merged_cells_alone(tmp_path):
    assert ht.read_study(FAULTS / "merged-cells.xlsx").people["vaccinated_on"].count() == 3
    book = openpyxl.load_workbook(
        workbook(tmp_path / "s.xlsx", {"a": [["household", "infected"], [1, 0], [], [2, 1]]})
    )
    book["a"].merge_cells("A2:A3")
    book.save(tmp_path / "s.xlsx")
    with pytest.warns(ht.StudyWarning, match="Rows 3 hold only cells that are merged"):
        assert len(ht.read_study(tmp_path / "s.xlsx")) == 3


@pytest.mark.parametrize("form", ["float32", "Float32", "widened", "polars", "parquet", "sav"])
def test_single_precision_reads_as_it_was_typed(tmp_path, form):
    typed = [37.8, 37.8, 38.1, 36.6, 37.8, 37.0]
    source = pd.DataFrame({"household": 1, "infected": 0, "temperature": np.float32(typed)})
    if form == "parquet":
        pytest.importorskip("pyarrow")
        source = FAULTS / "single-precision.parquet"
    elif form == "polars":
        source = pytest.importorskip("polars").DataFrame(
            {k: x.to_numpy() for k, x in source.items()}
        )
    elif form == "sav":
        pyreadstat.write_sav(source.astype(float), source := tmp_path / "s.sav")
    else:
        source = source.astype({"temperature": float if form == "widened" else form})
    assert ht.read_study(source).people["temperature"].tolist() == typed
    assert ht.read_study(source, missing=[37.8]).people["temperature"].count() == 3


@pytest.mark.parametrize("cells", [["37.799999", "38.099998"], ["37.7999992370605", "38.1"]])
def test_single_precision_that_was_exported_as_text(column, cells):
    assert column("temperature", cells).tolist() == [37.8, 38.1]


@pytest.mark.parametrize("values", [[float(np.float32(37.8)), 0.1 + 0.2], [1000000.01, 1000000.02]])
def test_double_precision_stays_as_it_is(values):
    frame = pd.DataFrame({"household": 1, "infected": 0, "x": values})
    assert ht.read_study(frame).people["x"].tolist() == values


def test_a_short_sas_number(tmp_path):
    """The last variable is cut from 8 bytes to 4, in its description and in the one record."""
    path = tmp_path / "s.xpt"
    frame = pd.DataFrame({"hh": [1.0], "infected": [0.0], "temp": [37.8]})
    pyreadstat.write_xport(frame, path, file_format_version=5)
    content = bytearray(path.read_bytes())
    content[content.index(b"temp") - 3], content[-60:-56] = 4, b"    "
    path.write_bytes(content)
    assert pyreadstat.read_xport(path)[0]["temp"].item() < 37.8
    assert ht.read_study(path, {"household": "hh"}).people["temp"].item() == 37.8


def guessed(path):
    """The sites, and the code page that the warning names. From a word or two, that varies."""
    with pytest.warns(ht.StudyWarning, match="name the code page with encoding=") as caught:
        sites = set(ht.read_study(path).people["site"])
    return sites, re.search(r"read as (\w+)", str(caught[0].message))[1]


@pytest.mark.parametrize("suffix", ["dta", "xpt", "sav"])
def test_an_old_code_page_is_a_guess_in_every_format(tmp_path, suffix):
    path, frame = (
        tmp_path / f"s.{suffix}",
        pd.DataFrame({"household": [1], "infected": 0, "site": "Z" * 15}),
    )
    town = "Нижний Новгород"
    write = {
        "dta": pyreadstat.write_dta,
        "xpt": pyreadstat.write_xport,
        "sav": pyreadstat.write_sav,
    }
    write[suffix](frame, path, **{"version": 13} if suffix == "dta" else {})
    content = path.read_bytes().replace(b"Z" * 15, town.encode("cp1251"))
    path.write_bytes(content.replace((65001).to_bytes(4, "little"), b"\2\0\0\0"))
    sites, guess = guessed(path)
    assert sites == {town.encode("cp1251").decode(guess)}
    for name in ("cp1251", "windows_1251", "latin-1", "mac_cyrillic"):
        expected = town.encode("cp1251").decode(name)
        assert ht.read_study(path, encoding=name).people["site"].item() == expected
    with pytest.raises(ht.StudyError, match="cannot be read as utf-8"):
        ht.read_study(path, encoding="utf-8")


def test_an_old_stata_file_in_cyrillic():
    path, towns = FAULTS / "old-stata-cyrillic.dta", {"Москва", "Омск"}
    sites, guess = guessed(path)
    assert sites == {town.encode("cp1251").decode(guess) for town in towns}
    assert set(ht.read_study(path, encoding="cp1251").people["site"]) == towns


@pytest.mark.parametrize("form", ["JULIAN7.", "MINGUO10.", "NENGO10.", "DEUDFDD10.", "EURDFDT20."])
def test_more_of_sas_dates(tmp_path, form):
    stored = (dt.date(2025, 1, 20) - dt.date(1960, 1, 1)).days * (86_400 if "DT" in form else 1)
    frame = pd.DataFrame({"household": [1], "infected": 1, "onset": float(stored)})
    pyreadstat.write_xport(frame, tmp_path / "s.xpt", variable_format={"onset": form})
    assert ht.read_study(tmp_path / "s.xpt").people["onset"].item() == pd.Timestamp("2025-01-20")


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_tables(tmp_path, version):
    path, parts = tmp_path / "s.xpt", []
    for name, count in [("FIRST", 2), ("SECOND", 3)]:
        frame = pd.DataFrame({"hh": np.arange(1.0, count + 1), "infected": 1.0})
        pyreadstat.write_xport(frame, path, table_name=name, file_format_version=version)
        parts.append(path.read_bytes())
    path.write_bytes(parts[0] + parts[1][240:])
    with pytest.raises(ht.StudyError, match=r"several tables: FIRST, SECOND\. Choose with sheet="):
        ht.read_study(path)
    assert [
        len(ht.read_study(path, {"household": "hh"}, sheet=x)) for x in ("FIRST", "SECOND")
    ] == [2, 3]


@pytest.mark.parametrize("form", [",", ";", "\t", " ", "xlsx", "xls"])
def test_a_file_with_no_header(tmp_path, form):
    rows = [["H1", "yes", 4], ["H1", "no", 30], ["H2", "yes", 7]]
    path = tmp_path / f"s.{form if form.isalpha() else 'txt'}"
    if form.isalpha():
        workbook(path, {"a": rows})
    else:
        path.write_text("\n".join(form.join(map(str, row)) for row in rows))
    with pytest.raises(ht.StudyError, match=r"seems to have no header.*names="):
        ht.read_study(path)
    for source in (path, pd.DataFrame(rows)):
        study = ht.read_study(source, {"household": "hh"}, names=["hh", "infected", "age"])
        assert study.people.to_numpy().tolist() == [["H1", 1, 4], ["H1", 0, 30], ["H2", 1, 7]]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (None, "seems to have no header"),
        ("household", "names is a list"),
        (["household", "infected", "Household"], "More than one column"),
        (["household", "infected"], "row 1.*beyond the last header"),
        (["household", *"abcde", "infected"], "7 names.*6"),
    ],
)
def test_names_that_do_not_fit(names, message):
    with pytest.raises(ht.StudyError, match=message):
        ht.read_study(FAULTS / "no-header.txt", names=names)


def test_a_date_that_is_shown_as_a_month_and_year():
    assert ht.read_study(FAULTS / "month-year.sav").people["born"].iloc[0] == pd.Timestamp(
        2011, 1, 1
    )
