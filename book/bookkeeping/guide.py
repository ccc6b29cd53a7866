"""The guide shows only what a user would type, so its tables are labelled from here."""

import atexit
import os
import re
import shutil
import tempfile
from pathlib import Path

import pandas as pd
from IPython import get_ipython

from hhtrans import Fit
from hhtrans.report import page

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
    """Start a page of the guide."""
    page.begin(seed, "synthetic")
    html = get_ipython().display_formatter.formatters["text/html"]
    html.for_type(pd.DataFrame, labelled)
    html.for_type(Fit, lambda fit: LABEL + fit._repr_html_())


def work_on_copies(*files: str) -> None:
    """Keep what a page saves out of the book's folder. A downloaded page stays where it is."""
    if Path.cwd().resolve().parent != Path(__file__).resolve().parents[1]:
        return
    folder = tempfile.mkdtemp()
    for name in files:
        shutil.copy(name, folder)
    os.chdir(folder)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
