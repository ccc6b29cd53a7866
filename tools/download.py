"""A chapter as readers download it: a notebook that needs nothing but hhtrans."""

import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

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


def self_contained(notebook: NotebookNode, folder: Path) -> NotebookNode:
    """The chapter from `folder`, with its helpers and example files, and without its pins."""
    cells = [cell for cell in notebook.cells if "pin" not in cell.metadata.get("tags", [])]
    text = "\n".join(cell.source for cell in cells)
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
    for number, cell in enumerate(cells):
        cell["id"] = f"cell-{number}"
    return nbformat.v4.new_notebook(cells=cells, metadata=notebook.metadata)
