"""The guide shows only what a user would type, so its tables are labelled from here."""

import atexit
import filecmp
import os
import re
import shutil
import tempfile
from pathlib import Path

import pandas as pd
from IPython import get_ipython
from IPython.core.interactiveshell import ExecutionInfo

from hhtrans import Fit
from hhtrans.report import page

GUIDE = Path(__file__).resolve().parents[1] / "guide"  # its pages and their example files
LABEL = '<p class="hh-caption"><b>Synthetic data.</b></p>'


def labelled(frame: pd.DataFrame) -> str:
    """The table as pandas shows it, under a line that says that it is synthetic."""
    table = frame.to_html(border=0, na_rep="", index_names=False)
    # To fit the page, a name may break at an underscore. A date may not break at all.
    table = table.replace("_", "_<wbr>")
    table = re.sub(r"\d{4}-\d\d-\d\d", r'<span class="text-nowrap">\g<0></span>', table)
    return (
        f'<div class="hh-table tex2jax_ignore mathjax_ignore">{LABEL}'
        f'<div style="overflow-x:auto">{table}</div></div>'
    )


def begin(seed: int) -> None:
    """Start a page of the guide. The labels stop once a reader runs code or files of their own."""
    page.begin(seed, "synthetic")
    shell = get_ipython()
    html = shell.display_formatter.formatters["text/html"]
    html.for_type(pd.DataFrame, labelled)
    html.for_type(Fit, lambda fit: LABEL + fit._repr_html_())
    pages = "".join(path.read_text("utf-8") for path in GUIDE.glob("*.md"))

    def check(cell: ExecutionInfo) -> None:
        code = cell.raw_cell or ""
        examples = (x for x in GUIDE.glob("*.csv") if x.name in code)
        replaced = any(Path(x.name).exists() and not filecmp.cmp(x, x.name) for x in examples)
        if replaced or code.strip() not in pages:
            html.pop(pd.DataFrame, None)
            html.pop(Fit, None)

    shell.events.register("pre_run_cell", check)


def work_on_copies(*files: str) -> None:
    """Keep what a page saves out of the book's folder. A downloaded page stays where it is."""
    if Path.cwd().resolve() != GUIDE:
        return
    folder = tempfile.mkdtemp()
    for name in files:
        shutil.copy(name, folder)
    os.chdir(folder)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
