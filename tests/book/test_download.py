"""A downloaded chapter carries what it needs."""

import jupytext
import nbclient
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell
from support import ROOT

from tools.download import modules_for, self_contained


def test_a_module_brings_those_that_it_imports():
    names = [path.stem for path in modules_for("from bookkeeping import diagrams, petrie_figures")]
    assert names == ["__init__", "diagrams", "layouts", "petrie", "petrie_figures"]
    assert modules_for("import hhtrans") == []


def test_a_link_leads_to_the_site_or_keeps_only_its_words(tmp_path):
    links = "[a](../b/c.md#d-e), [f\ng](h.md), [i](#table-j) and [k](https://example.org/l.md)"
    cells = [new_markdown_cell(links), new_code_cell(f'page.say("""{links}""")\nx[0](y)')]
    notebook = nbformat.v4.new_notebook(cells=cells)
    _, prose, code = self_contained(notebook, tmp_path).cells
    assert prose.source == "a, f\ng, i and [k](https://example.org/l.md)"
    assert code.source == f'page.say("""{prose.source}""")\nx[0](y)'
    _, prose, _ = self_contained(notebook, tmp_path, lambda link: f"<{link}>").cells
    assert prose.source.startswith("[a](<../b/c.md#d-e>), [f\ng](<h.md>), [i](<#table-j>) and")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["index", "guide/your-own-data"])
def test_a_downloaded_chapter_runs_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    path = ROOT / "book" / f"{name}.md"
    chapter = self_contained(jupytext.read(path), path.parent)
    nbformat.validate(chapter)
    (tmp_path / "template.csv").write_text("the reader's own")
    nbclient.execute(chapter, cwd=str(tmp_path), timeout=600)
    outputs = [out for cell in chapter.cells for out in cell.get("outputs", [])]
    assert any("image/png" in out.get("data", {}) for out in outputs)
    assert (tmp_path / "template.csv").read_text() == "the reader's own"
    assert (tmp_path / "fit.nc").exists() == (name != "index")
    tables = [x for out in outputs if "<table" in (x := out.get("data", {}).get("text/html", ""))]
    assert name == "index" or {"Synthetic data." in table for table in tables} == {True}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mine.csv", "synthetic-swabs.csv"])
def test_a_readers_own_data_are_not_called_synthetic(name, tmp_path):
    path = ROOT / "book" / "guide" / "your-own-data.md"
    chapter = self_contained(jupytext.read(path), path.parent)
    last = next(k for k, cell in enumerate(chapter.cells) if cell.source.endswith("swabs.head()"))
    del chapter.cells[last + 1 :]
    chapter.cells[last].source = chapter.cells[last].source.replace("synthetic-swabs.csv", name)
    (tmp_path / name).write_text("ID,Date,PCR\nRookery,1,0\n")
    nbclient.execute(chapter, cwd=str(tmp_path), timeout=600)
    shown = chapter.cells[last].outputs[-1]["data"]["text/html"]
    assert "Rookery" in shown
    assert "Synthetic" not in shown
