"""A reader's own chapter, whose tables and figures have no names, in a small book."""

import subprocess
import sys
import zipfile

import pytest
from support import ROOT

from tools.deposit import as_on_the_page

CHAPTER = """---
jupytext:
  text_representation: {extension: .md, format_name: myst}
kernelspec: {display_name: Python 3, language: python, name: python3}
---

# Mine

See [the table](#table-mine). A table of Markdown needs no caption:

| a |
|---|
| 1 |

```{code-cell} ipython3
import matplotlib.pyplot as plt
import pandas as pd
from hhtrans.report import page

frame = pd.DataFrame({"at_risk": [1 / 3], "empty": [None]}, ["=1+1 </div>"])
for name in ("", "", "mine"):
    page.table(frame, "Risks <b> & *more*.", name=name)
page.figure(plt.subplots()[1], "Nothing.", "Empty axes.")
plt.plot([1, 2]);
```
"""
CONFIG = f"""
execute: {{execute_notebooks: force}}
latex: {{use_jupyterbook_latex: false}}
sphinx:
  extra_extensions: [sphinx-mathjax-offline]
  local_extensions: {{tools.running: {ROOT}, tools.exhibits: {ROOT}, tools.deposit: {ROOT}}}
"""


@pytest.mark.slow
def test_unnamed_results_are_numbered_too_and_a_wrong_link_fails(tmp_path):
    def build(text):
        (tmp_path / "book" / "own.md").write_text(text)
        main = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
        command = [*main, "build", ".", "--warningiserror", "--keep-going"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    (tmp_path / "book").mkdir()
    (tmp_path / "_config.yml").write_text(CONFIG)
    (tmp_path / "_toc.yml").write_text("root: book/own\nformat: jb-book")
    done = build(CHAPTER)
    assert done.returncode == 0, done.stderr
    assert "book/own: a table with no name or caption is not archived." in done.stderr
    page = (tmp_path / "_build/html/book/own.html").read_text("utf-8")
    assert 'numref">Table 0.3<' in page
    assert page.count(">Risks &lt;b&gt; &amp; *more*.") == 3
    assert (page.count("<img"), page.count('alt="Empty axes."')) == (2, 1)
    with zipfile.ZipFile(next(tmp_path.glob("_build/html/downloads/*.zip"))) as archive:
        files = {name.split("/", 1)[1]: archive.read(name) for name in archive.namelist()}
    unnamed = "tables/own-risks-b-more"
    assert {f"{unnamed}.csv", f"{unnamed}-again.csv", "figures/own-nothing.svg"} < set(files)
    rows = files["tables/mine.csv"].decode("utf-8-sig").splitlines()
    assert rows == ["Row,At risk", f"'=1+1 </div>,{1 / 3}"]
    assert "table-mien" in build(CHAPTER.replace("#table-mine", "#table-mien")).stderr


def test_a_verdicts_columns_take_the_pages_names_and_order():
    header = ["row", "column", "tolerance", "verdict", "estimate", "lower", "printed"]
    rows = [header, ["a", "b", "0.1", "differs", "0.25", "", "0.5"]]
    assert as_on_the_page(rows, ["", "", "Printed", "Ours", "Rule", "Verdict"]) == [
        ["Row", "Row 2", "Printed", "Ours", "Rule, within", "Verdict"],
        ["a", "b", "0.5", "0.25", "0.1", "differs"],
    ]
