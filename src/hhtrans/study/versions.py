"""The two differences between pandas 2 and pandas 3 that matter here."""

from typing import Any

import numpy as np
import pandas as pd

# Before pandas 3, a shallow copy could be used to change the original.
COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_TEXT = pd.Series(["text"]).dtype


def as_text(values: Any) -> Any:
    """Strings and None as pandas' own text. Under pandas 2, ``dtype=str`` would write "None"."""
    return pd.array(np.asarray(values, dtype=object), dtype=_TEXT)


def is_text(column: pd.Series) -> bool:
    """Whether a study's column was made by `as_text`."""
    return column.dtype == _TEXT
