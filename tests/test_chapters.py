"""The machinery that holds the chapters to their results."""

import os
import re
import tempfile
from pathlib import Path

import jupytext
import pytest
from jupyter_client.manager import KernelManager
from nbformat.v4 import new_code_cell
from support import ROOT

from tools import order
from tools.kernels import connection

HEADER = "---\njupytext:\n  text_representation: {extension: .md, format_name: myst}\n---\n"
CHAPTERS = [p for p in (ROOT / "book").rglob("*.md") if p.read_text("utf-8").startswith("---")]
FOLD = re.compile(r'<details class="hh-fold">.*?</details>', re.S)


def chapter(code, tags="pin"):
    return f"{HEADER}\n```{{code-cell}} ipython3\n:tags: [{tags}]\n\n{code}\n```\n"


@pytest.mark.slow
def test_a_changed_number_fails_until_the_pins_are_refreshed(pytester):
    def run(*options):
        return pytester.runpytest_inprocess("-p", "no:nbval", "-p", "tools.chapters", *options)

    pytester.makeini("[pytest]")
    book, pins = pytester.mkdir("book"), pytester.mkdir("tests") / "pins"
    pins.mkdir()
    chapters = {
        "same": "print(0.17)",
        "changed": "print(0.18)",
        "error": "1 / 0",
        "new": "print(1)",
    }
    for name, code in chapters.items():
        (book / f"{name}.md").write_text(chapter(code))
        if name != "new":
            (pins / f"{name}.txt").write_text("0.17\n")
    result = run()
    result.assert_outcomes(passed=1, failed=3)
    result.stdout.fnmatch_lines(["*pinned: 0.17*", "*now:    0.18*"])
    run("--refresh-pins", "book/changed.md").assert_outcomes(passed=1)
    run("book/changed.md").assert_outcomes(passed=1)
    (book / "same.md").write_text(chapter("print(0.17)", "hide-input"))
    run("book/same.md").assert_outcomes(errors=1)


@pytest.mark.slow
def test_a_section_can_have_pins_of_its_own(pytester):
    pytester.makeini("[pytest]")
    book = pytester.mkdir("book")
    (book / "two.md").write_text(chapter("print(1)") + chapter("print(2)").removeprefix(HEADER))
    options = "-p", "no:nbval", "-p", "tools.chapters", "--refresh-pins", "-v"
    pytester.runpytest_inprocess(*options).stdout.fnmatch_lines(
        ["*cell 0 PASSED*", "*pins PASSED*"]
    )
    pins = pytester.path / "tests" / "pins"
    assert {p.name: p.read_text() for p in pins.iterdir()} == {"two-0.txt": "1\n", "two.txt": "2\n"}


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="Windows has only ports")
def test_a_kernel_binds_no_port_that_another_could_take(pytester):
    pytester.makeini("[pytest]")
    code = "kernel = get_ipython().kernel.parent\nprint(kernel.transport, kernel.ip)"
    (pytester.mkdir("book") / "one.md").write_text(chapter(code))
    options = "-p", "no:nbval", "-p", "tools.chapters", "--refresh-pins"
    pytester.runpytest_inprocess(*options).assert_outcomes(passed=1)
    transport, address = (pytester.path / "tests/pins/one.txt").read_text().strip().split(" ", 1)
    assert transport == "ipc"
    assert Path(address).is_absolute()
    assert not Path(address).parent.exists()


@pytest.mark.parametrize(
    ("tags", "skipped", "part"),
    [
        (["pin", "needs:there", "needs:gone", "pin", "needs:gone"], [2, 4], "section"),
        (["needs:there, needs:gone", "pin", "hide-input"], [1, 2], "page"),
    ],
)
def test_cells_without_their_data_are_skipped_with_one_notice(monkeypatch, tags, skipped, part):
    monkeypatch.setattr(order, "available", lambda name: name == "there")
    cells = [new_code_cell("1", metadata={"tags": each.split(", ")}) for each in tags]
    found = order.replacements(cells)
    assert list(found) == skipped
    notice, silent = found.values()
    assert notice.endswith(f"page.have(*('gone',), part='{part}')")
    assert silent == "pass"


def test_a_folder_too_deep_for_a_socket_falls_back_to_ports(tmp_path, monkeypatch):
    deep = tmp_path / ("x" * 100)
    deep.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(deep))
    with connection() as config:
        assert KernelManager(config=config).transport == "tcp"


def test_every_page_is_in_the_contents():
    pages = {p.relative_to(ROOT).with_suffix("").as_posix() for p in (ROOT / "book").rglob("*.md")}
    assert pages == set(order.contents())


def code_cells(path):
    """Each cell's code, and whether the page shows it."""
    out_of_sight = {"hide-input", "hide-cell", "remove-input", "remove-cell"}
    cells = [cell for cell in jupytext.read(path).cells if cell.cell_type == "code"]
    return [(cell.source, not out_of_sight & set(cell.metadata.get("tags", []))) for cell in cells]


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_opens_with_its_data_question_and_answer_and_has_short_cells(path):
    _, label, *opening = jupytext.read(path).cells[0].source.split("\n\n")
    assert label.startswith(("> **Real data", "> **Synthetic data"))
    assert "?" in opening[0]
    assert opening[1].startswith("**")  # the answer
    for code, shown in code_cells(path):
        assert len(code.splitlines()) <= 32, code
        assert "page.have(" not in code
        if shown and path.parent.name == "guide":
            assert "page." not in code


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_pins_hold_significant_figures(path):
    pins = [line for line in path.read_text("utf-8").splitlines() if "page.pin(" in line]
    assert pins
    assert all("figures=" in line for line in pins)


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda p: p.stem)
def test_verdicts_are_folded_away_at_the_end(path):
    lesson, _, closing = path.read_text("utf-8").partition("\n## Comparison with ")
    assert "\n## " not in closing
    assert "page.verdict(" not in lesson + FOLD.sub("", closing)
    assert "\n##" not in "".join(FOLD.findall(lesson + closing))  # it would end the fold


@pytest.mark.parametrize("path", sorted(ROOT.glob("book/papers/*-20??.md")), ids=lambda p: p.stem)
def test_a_papers_exercises_have_solutions_that_run(path):
    exercises = path.read_text("utf-8").split("\n## Exercises\n")[1].split("\n## ")[0]
    solutions = FOLD.findall(exercises)
    assert 3 <= len(solutions) == len(re.findall(r"^\*\*\d\. ", exercises, re.M)) <= 4
    assert all("{code-cell}" in solution for solution in solutions)
    assert "By hand" in exercises
    assert "Change an assumption" in exercises


def test_each_citation_links_to_its_own_entry():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "book").rglob("*.md"))
    bibliography = (ROOT / "book/reference/bibliography.md").read_text("utf-8")
    headings = re.findall(r"^#+ (.+)", bibliography, re.M)
    anchors = {"#" + heading.lower().replace("'", "").replace(" ", "-") for heading in headings}
    links = re.findall(r"\[([^]]*)\]\([./a-z]*bibliography\.md([^)]*)\)", text)
    assert len(links) > 40
    assert {anchor for _, anchor in links} <= anchors
    for words, anchor in links:
        assert all(year in anchor for year in re.findall(r"\d{4}", words))


@pytest.mark.parametrize("path", sorted(ROOT.glob("book/applications/*.md")), ids=lambda p: p.stem)
def test_a_chapter_on_real_data_has_an_exercise(path):
    exercises = path.read_text("utf-8").split("\n## Exercise")[1].split("\n## ")[0]
    assert "{code-cell}" in "".join(FOLD.findall(exercises))
