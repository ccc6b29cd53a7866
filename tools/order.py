"""The order of the pages, which cells are executed, and which pages to start first."""

import functools
from pathlib import Path

import yaml
from nbformat import NotebookNode

from hhtrans.datasets import available


@functools.cache
def parts() -> dict[str, list[str]]:
    """The pages of each part of the book. The front page is a part with no caption."""
    toc = yaml.safe_load((Path(__file__).parents[1] / "_toc.yml").read_text("utf-8"))
    found = {part["caption"]: [x["file"] for x in part["chapters"]] for part in toc["parts"]}
    return {"": [toc["root"]]} | found


def contents() -> list[str]:
    """Every page, in reading order."""
    return [page for pages in parts().values() for page in pages]


def is_chapter(path: Path) -> bool:
    """Whether a file is a page with code to execute."""
    return path.suffix == ".md" and path.read_text("utf-8").startswith("---\njupytext:")


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def needs(cell: NotebookNode) -> list[str]:
    """The public data sets that a cell's tags name, as in ``needs:matsumoto``."""
    tags = cell.metadata.get("tags", [])
    return [tag.removeprefix("needs:") for tag in tags if tag.startswith("needs:")]


def replacements(cells: list[NotebookNode]) -> dict[int, str]:
    """The code to run in place of each cell whose data cannot be had, by the cell's number.

    The first cell always runs, and what it needs is needed by all the others. The first cell to
    lack some data says so, and the rest do nothing.
    """
    everywhere, told, found = needs(cells[0]), set(), {}
    part = "page" if everywhere else "section"
    at_hand = {name: available(name) for name in {name for cell in cells for name in needs(cell)}}
    for number, cell in enumerate(cells[1:], 1):
        if lacking := tuple(name for name in everywhere + needs(cell) if not at_hand[name]):
            notice = f"from hhtrans.report import page\n_ = page.have(*{lacking}, part={part!r})"
            found[number] = "pass" if lacking in told else notice
            told.add(lacking)
    return found


def likely_length(path: Path) -> tuple[bool, int]:
    """A key that puts a file after those that are likely to run for less time.

    Chapters with a simulation study take longest. Starting those first leaves short ones for the
    end, so that no core waits long for another.
    """
    text = path.read_text("utf-8") if is_chapter(path) else ""
    return "page.replicates(" in text, len(text)
