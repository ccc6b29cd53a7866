"""Which pages and cells are executed, and which pages to start first."""

from pathlib import Path

from nbformat import NotebookNode


def is_chapter(path: Path) -> bool:
    """Whether a file is a page with code to execute."""
    return path.suffix == ".md" and path.read_text("utf-8").startswith("---\njupytext:")


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def likely_length(path: Path) -> tuple[bool, int]:
    """A key that puts a file after those that are likely to run for less time.

    Chapters with a simulation study take longest. Starting those first leaves short ones for the
    end, so that no core waits long for another.
    """
    text = path.read_text("utf-8") if is_chapter(path) else ""
    return "page.replicates(" in text, len(text)
