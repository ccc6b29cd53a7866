"""A chapter as readers download it: a plain notebook that needs nothing but hhtrans."""

import re
from collections.abc import Callable
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

from hhtrans import __version__

from .citing import addresses
from .obtaining import FOLDER, WHEEL

type Address = Callable[[str], str | None]  # of a link to a part of the book, if it has one

BOOKKEEPING = Path(__file__).parents[1] / "book" / "bookkeeping"

_NOTE = (
    "The cells before the title unpack the book's helper files into a temporary folder, so that "
    "this notebook runs by itself. Run them, but there is no need to read them."
)
_FOLDER = """import shutil, sys, tempfile
from pathlib import Path

unpacked = Path(tempfile.mkdtemp())
(unpacked / "bookkeeping").mkdir()
(unpacked / "guide").mkdir()
sys.path.insert(0, str(unpacked))"""
_NOT_FOR_READERS = {"pin", "site-only"}
_LINK = re.compile(r"\[([^][]+)\]\(((?:[\w./-]+\.md)?#[\w-]+|[\w./-]+\.md)\)")
# What only the site can show, and plain Markdown to take its place.
_PLAIN = {
    r"^```\{index\}.*\n```\n": "",
    r"^```\{[\w-]+\}.*\n(?:.*\n)*?```$": "*This part is only on the book's site.*",
    r"^:::\{table\} (.*)\n:name: .*\n((?:.*\n)*?):::$": r"*\1*\n\2",
    r"\{download\}`([^`]*) <(.+?)>`": r"\1 (`\2`)",
    r"^\$\$ \([\w-]+\)$": "$$",
    r"^\([\w-]+\)=\n": "",
    r"^(.+)\n: ": r"**\1**: ",
    r'<details class="hh-fold"><summary>(.*?)</summary>': r"**\1**",
    r"</details>\n*": "",
}


def modules_for(code: str) -> list[Path]:
    """The files of bookkeeping that some code imports, and those that they import in turn."""
    lists = re.findall(r"^from bookkeeping import (.+)", code, re.MULTILINE)
    waiting = [name.strip() for names in lists for name in names.split(",")]
    found = {"__init__"} if waiting else set()
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            source = (BOOKKEEPING / f"{name}.py").read_text("utf-8")
            waiting += re.findall(r"^from \.(\w+) import", source, re.MULTILINE)
    return [BOOKKEEPING / f"{name}.py" for name in sorted(found)]


def _how_to_install() -> str:
    opening = (
        f"This notebook needs the Python package hhtrans, and was run with version {__version__}."
    )
    if site := addresses().site:
        return f"{opening} To install it, run `%pip install {site}{FOLDER}/{WHEEL}` in a cell."
    return (
        f"{opening} To install it, save `{WHEEL}` from the *Install* page of the book, *Household "
        f"transmission of influenza*, beside this notebook. Then run `%pip install {WHEEL}` "
        "in a cell."
    )


def _plain(cell: NotebookNode, address: Address) -> NotebookNode:
    """A cell with nothing that needs the book. Links are in code and its outputs too."""

    def relinked(text: str) -> str:
        return _LINK.sub(lambda x: f"[{x[1]}]({to})" if (to := address(x[2])) else x[1], text)

    source = relinked(cell.source)
    if cell.cell_type != "code":
        for pattern, replacement in _PLAIN.items():
            source = re.sub(pattern, replacement, source, flags=re.MULTILINE)
        return new_markdown_cell(source.strip())
    outputs = nbformat.from_dict(cell.outputs)  # a copy
    for data in (output.data for output in outputs if "data" in output):
        data.pop("image/svg+xml", None)
        if "text/markdown" in data:
            data["text/markdown"] = relinked(data["text/markdown"])
    return new_code_cell(source, outputs=outputs, execution_count=cell.execution_count)


def self_contained(
    notebook: NotebookNode, folder: Path, address: Address = lambda _: None
) -> NotebookNode:
    """The chapter from `folder`, with its helpers and example files, and without its pins."""
    cells = [x for x in notebook.cells if not _NOT_FOR_READERS & set(x.metadata.get("tags", []))]
    text = "\n".join(cell.source for cell in cells)
    cells = [plain for cell in cells if (plain := _plain(cell, address)).source]
    files = {f"bookkeeping/{path.name}": path for path in modules_for(text)}
    examples = re.findall(r"\{download\}`[^`]*<(.+?)>`", text)
    files |= {f"guide/{name}": folder / name for name in examples}
    texts = {name: path.read_text("utf-8") for name, path in files.items()}
    if "bookkeeping/guide.py" in files:  # which tells the page's own code from a reader's
        texts["guide/page.md"] = "\n".join(x.source for x in cells if x.cell_type == "code")
    sources = [_FOLDER]
    for name, content in texts.items():
        sources.append(f'%%writefile "{{unpacked}}/{name}"\n{content}')
    for name in examples:
        sources.append(
            f'if not Path("{name}").exists():\n    shutil.copy(unpacked / "guide/{name}", ".")'
        )
    if files:
        folded = {"jupyter": {"source_hidden": True, "outputs_hidden": True}}
        cells[:0] = [
            new_markdown_cell(_NOTE),
            *(new_code_cell(x, metadata=folded) for x in sources),
        ]
    cells.insert(0, new_markdown_cell(_how_to_install()))
    for number, cell in enumerate(cells):
        cell["id"] = f"cell-{number}"
    kept = {k: v for k, v in notebook.metadata.items() if k in ("kernelspec", "language_info")}
    return nbformat.v4.new_notebook(cells=cells, metadata=kept)
