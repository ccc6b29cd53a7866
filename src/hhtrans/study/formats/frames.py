"""Tables whose columns already have types: pandas and polars frames, and Parquet files."""

import io
import sys
from typing import Any

import pandas as pd

from ...errors import StudyError
from ..table import Table, Variable, check_distinct, plain_name
from .guards import reading


def read_frame(frame: Any) -> Table:
    """A table in memory, whose headers and row labels stay as they are."""
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        raise StudyError(
            f"Give a file's path or a DataFrame, of pandas or polars, not a {type(frame).__name__}."
        )
    check_distinct(map(str, frame.columns))
    return Table(frame.rename(columns=str))


def read_parquet(content: bytes) -> Table:
    """A Parquet file. An index with a name is a column like any other."""
    try:
        with reading("a Parquet file", "Write it again."):
            frame = pd.read_parquet(io.BytesIO(content))
            frame = frame.reset_index(
                [name for name in frame.index.names if name is not None and name not in frame]
            )
    except ImportError as error:
        raise StudyError(
            "Reading Parquet needs pyarrow: pip install pyarrow. It is also the extra "
            'hhtrans[parquet]: in a clone, pip install ".[parquet]".'
        ) from error
    return from_file(frame, [Variable(str(header)) for header in frame])


def from_file(frame: pd.DataFrame, variables: list[Variable]) -> Table:
    """A file's frame, with plain headers and its rows counted from 1."""
    names = [plain_name(variable.header) for variable in variables]
    check_distinct(names)
    cells = frame.set_axis(names, axis=1).set_axis(range(1, len(frame) + 1))
    return Table(cells, dict(zip(names, variables, strict=True)))


def as_pandas(frame: Any) -> Any:
    """A polars frame as pandas', and anything else as it is. polars' own way needs pyarrow."""
    polars = sys.modules.get("polars")
    if polars is None or not isinstance(frame, polars.DataFrame | polars.LazyFrame):
        return frame
    columns = {}
    for column in frame.lazy().collect().get_columns():
        cells = pd.Series(column.to_list(), dtype=object)
        if isinstance(column.dtype, polars.Enum):
            cells = cells.astype(pd.CategoricalDtype(column.dtype.categories.to_list()))
        columns[column.name] = cells
    return pd.DataFrame(columns)
