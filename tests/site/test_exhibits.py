"""Every table and figure of the built book can be cited, and is in the archive to deposit."""

import csv
import functools
import hashlib
import io
import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import nbformat
import pandas as pd
import pybtex.database
import pytest
from bs4 import BeautifulSoup
from support import REFERENCE, ROOT, SITE

from tools.obtaining import FOLDER, RESULTS_ARCHIVE
from tools.order import contents, is_chapter

pytestmark = pytest.mark.site

NUMBER = re.compile(r"-?\d[\d,]*(?:\.(\d+))?(?:e-\d+)?")


@functools.cache
def article(page):
    return BeautifulSoup((SITE / f"{page}.html").read_text("utf-8"), "html.parser").article


def exhibits(page):
    return article(page).select(".hh-table, figure, table.table")


def file_of(page, exhibit):
    return (SITE / page).parent / exhibit.select_one(".hh-download")["href"]


@pytest.mark.parametrize("page", contents())
def test_each_table_and_figure_has_a_number_and_a_link(page):
    assert len(article(page).select("table, img")) == len(exhibits(page))
    counts = {"Table": 0, "Figure": 0}
    for exhibit in exhibits(page):
        kind = "Figure" if exhibit.name == "figure" else "Table"
        counts[kind] += 1
        number = exhibit.select_one(".caption-number").text.strip()
        assert number == f"{kind} {contents().index(page)}.{counts[kind]}"
        assert exhibit["id"].startswith(f"{kind.lower()}-")
        assert exhibit.select_one(".headerlink")["href"] == f"#{exhibit['id']}"
        assert kind == "Table" or exhibit.img.parent["href"] == exhibit.img["src"]
    for link in article(page).select("a[href*='#table-'], a[href*='#figure-']"):
        if "headerlink" not in link.get("class", []):
            other, _, label = link["href"].partition("#")
            other = (SITE / page).parent.joinpath(other).resolve() if other else SITE / page
            target = article(other.relative_to(SITE).as_posix().removesuffix(".html")).find(
                id=label
            )
            assert link.text == target.select_one(".caption-number").text.strip()


def test_no_released_link_vanishes():
    """Add the link of each new table, figure and verdict to the list. Remove none."""
    listed = set((REFERENCE / "links.txt").read_text("utf-8").split())
    found = {
        f"{page}.html#{each['id']}"
        for page in contents()
        for each in [*exhibits(page), *article(page).select(".hh-verdict")]
    }
    assert not found - listed, "These are new"
    for link in listed - found:  # a label can keep a link alive, and lead on from there
        page, _, label = link.partition(".html#")
        lacks_data = "has no results, because its public files" in article(page).text
        assert lacks_data or article(page).find(id=label), link


@pytest.mark.parametrize("page", contents())
def test_each_verdict_has_rejected_a_wrong_analysis(page):
    for verdict in article(page).select(".hh-verdict:not(:has(.hh-not-checkable))"):
        assert "fails the rule" in verdict.text, verdict["id"]


def numbers_in(cell):
    """Each number as the page shows it, and half of its last digit."""
    for match in NUMBER.finditer(cell.replace("−", "-")):
        yield float(match[0].replace(",", "")), 0.5 * 10 ** -len(match[1] or "")


@pytest.mark.parametrize("page", contents())
def test_a_csv_has_the_pages_headings_and_the_numbers_that_it_rounds(page):
    for exhibit in article(page).select(".hh-table"):
        label = exhibit["id"]
        table = pd.read_csv(file_of(page, exhibit), dtype=str, keep_default_na=False)
        assert (table != "").any().all(), label
        assert not table.columns.str.match("Unnamed").any(), label
        headings = [x.text.removesuffix(" (95% interval)") for x in exhibit.select("thead th")]
        rows = exhibit.select("tbody tr")
        labels = table.columns[: len(rows[0].select("th"))]
        if whole := re.search(r"of (\d+) results, .* The CSV has them all", exhibit.text):
            assert len(table) == int(whole[1]), label
            keys = pd.DataFrame([x.text or None for x in row.select("th")] for row in rows).ffill()
            differing = table[table["Verdict"] == "differs"]
            table = keys.set_axis(labels, axis=1).merge(table)
            assert differing.empty or len(differing) == len(table), label
        assert len(rows) == len(table), label
        for name in table.columns.difference(labels):
            assert name in headings or name.rpartition(", ")[0] in headings, (label, name)
        for row, (_, exact) in zip(rows, table.iterrows(), strict=True):
            cells = [cell.text.replace("\xa0", " ") for cell in row.select("td")]
            for heading, cell in zip(headings[-len(cells) :], cells, strict=True):
                parts = exact[[x for x in table if x == heading or x.startswith(f"{heading}, ")]]
                assert len(parts) or not cell.strip(), (label, heading)
                if cell in parts.tolist():
                    continue
                values = pd.to_numeric(parts, errors="coerce").dropna()
                for shown, error in numbers_in(cell):
                    scale = 100 if "%" in cell and label.endswith("published") else 1
                    error = 50 if label == "table-design-difference" else error
                    gaps = (scale * values - shown).abs()
                    assert gaps.min() <= 1.001 * error, (label, heading, cell)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("klick-main", "Community: children, lower"),
        ("klick-subgroups", "pH1N1, %"),
        ("klick-2011-abstract", "Ours, upper"),
        ("ainslie-effectiveness-synthetic", "Bootstrap interval, lower"),
        ("attack-rates-crude-synthetic", "attack_rate"),
        ("guide-paper-synthetic", "Hazard ratio (95% CrI), upper"),
    ],
)
def test_numbers_are_not_rounded(name, column):
    values = pd.read_csv(SITE / FOLDER / "tables" / f"{name}.csv")[column].dropna()
    assert (values != values.round(8)).any()


def test_a_table_downloads(tab, site):
    tab.goto(f"{site}book/papers/klick-2011.html")
    with tab.expect_download() as download:
        tab.locator("#table-klick-infections").get_by_text("Download CSV").click()
    assert pd.read_csv(download.value.path())["Cases"][0] == 54


def test_the_archive_has_everything_once_and_its_checksums_hold():
    with zipfile.ZipFile(SITE / FOLDER / RESULTS_ARCHIVE) as archive:
        top = f"{Path(RESULTS_ARCHIVE).stem}/"
        files = {name.removeprefix(top): archive.read(name) for name in archive.namelist()}
    sums = dict(line.split("  ")[::-1] for line in files.pop("SHA256SUMS").decode().splitlines())
    assert sums == {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    assert not [name for name, content in files.items() if str(ROOT).encode() in content]
    assert re.search(r"Commit +\S.*\nFiles changed", files.pop("provenance.txt").decode())

    index = list(csv.DictReader(io.StringIO(files.pop("index.csv").decode("utf-8-sig"))))
    shown = [(page, each) for page in contents() for each in exhibits(page)]
    assert sorted(entry["file"] for entry in index) == sorted(files)
    for entry, (page, exhibit) in zip(index, shown, strict=True):
        assert entry["number"] == exhibit.select_one(".caption-number").text.strip()
        assert entry["link"].endswith(f"{page}.html#{exhibit['id']}")
        assert entry["caption"] in " ".join(exhibit.select_one(".caption-text").text.split())
        assert files[entry["file"]] == file_of(page, exhibit).read_bytes()
        synthetic = entry["caption"].startswith("Synthetic data.")
        assert Path(entry["file"]).stem.endswith("-synthetic") == synthetic
        if exhibit.name == "figure":
            drawn = [x.tag.rpartition("}")[2] for x in ElementTree.XML(files[entry["file"]]).iter()]
            assert len(drawn) > 10 * (1 + drawn.count("image"))  # not a bitmap in a wrapper
            assert (b"Synthetic data" in files[entry["file"]]) == synthetic


def test_the_citations_have_a_year_and_a_version_and_are_bibtex():
    page = article("book/guide/citing")
    number = article("book/papers/klick-2011").select_one("#table-klick-main .caption-number")
    blocks = zip(page.select("blockquote"), page.select(".highlight-bibtex"), strict=True)
    for (text, block), part in zip(blocks, ["Household", number.text.strip()], strict=True):
        (entry,) = pybtex.database.parse_string(block.text, "bibtex").entries.values()
        assert part in text.text
        assert part in entry.fields["title"]
        assert f"({entry.fields['year']})" in text.text
        assert f"Version {entry.fields['version']}" in text.text


@pytest.mark.parametrize("page", [x for x in contents() if is_chapter(ROOT / f"{x}.md")])
def test_a_downloaded_chapter_is_a_plain_notebook(page):
    assert f"_sources/{page}.ipynb" in (SITE / f"{page}.html").read_text("utf-8")
    notebook = nbformat.read(SITE / "_sources" / f"{page}.ipynb", 4)
    nbformat.validate(notebook)
    assert re.search(r"%pip install \S*hhtrans-\S+\.whl", notebook.cells[0].source)
    assert not re.search(r"\.md[)#]|\]\(#", nbformat.writes(notebook))
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    only_for_the_site = r"\{\w+\}`|```\{|^:|^\(.*\)=$|\$\$ \(|\{\{ \w+ \}\}|</?details"
    assert not re.findall(only_for_the_site, prose, re.MULTILINE)
