import base64
import io
import re

import numpy as np
import pandas as pd
from support import FAULTS

import hhtrans as ht
from hhtrans.report.markup import table_html


def downloaded(table):
    content = re.search(r'base64,([^"]+)', table_html([], "", table, "A table."))[1]
    return pd.read_csv(io.BytesIO(base64.b64decode(content)))


def test_a_download_holds_no_formula_for_a_spreadsheet_to_run():
    table = ht.read_study(FAULTS / "labels.csv").describe("grp")
    assert downloaded(table)["level"].tolist() == ["all", "'=1+1", "'@SUM(A1)", "plain"]
    found = downloaded(pd.DataFrame({"+x": ["-2+3", "\t=1", "a\n=1"], "y": [-1.5, -np.inf, -2e-9]}))
    assert found["'+x"].tolist() == ["'-2+3", "'\t=1", "a\n=1"]
    assert found["y"].tolist() == [-1.5, -np.inf, -2e-9]
