"""A table as it was found, and the matching of its columns to our names."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ..errors import Problem, StudyError, choose, listed

EXCEL_EPOCH = dt.date(1899, 12, 30)


@dataclass(frozen=True)
class Variable:
    """What a file says about a column: its header, its value labels and its missing codes."""

    header: str
    labels: Mapping[Any, str] = field(default_factory=dict)
    missing: Collection[Any] = ()


@dataclass(frozen=True)
class UnsavedFormula:
    """A workbook's cell that holds a formula, but not its value."""

    formula: str

    def __str__(self) -> str:
        return self.formula


@dataclass(frozen=True)
class Table:
    """Raw cells, labelled by row, with what is already known to be wrong.

    `epoch` is day zero of any serial numbers.
    """

    cells: pd.DataFrame
    variables: Mapping[str, Variable] = field(default_factory=dict)
    problems: tuple[Problem, ...] = ()
    delimiter: str | None = None
    epoch: dt.date = EXCEL_EPOCH

    def variable(self, name: str) -> Variable:
        return self.variables.get(name, Variable(name))

    def find(self, name: Any) -> str:
        """The column that a user means, by its name here or else by its header."""
        if name in self.cells:
            return name
        known = {plain_name(self.variable(own).header): own for own in self.cells}
        known |= {plain_name(own): own for own in self.cells}
        choose("column", plain_name(name), known)
        return known[plain_name(name)]

    def select(self, columns: Mapping[str, str]) -> "Table":
        """Only these columns, under new names: ``{new: old}``."""
        cells = self.cells[list(columns.values())].set_axis(list(columns), axis=1)
        variables = {new: self.variable(old) for new, old in columns.items()}
        return replace(self, cells=cells, variables=variables)


def plain_name(name: Any) -> str:
    """A header in lower case, with underscores for its spaces."""
    return re.sub(r"\s+", "_", str(name).strip().lower())


def words_of(name: str) -> list[str]:
    """The words and numbers of a header, in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def check_distinct(names: Iterable[str]) -> None:
    """Refuse a header that repeats."""
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise StudyError(f"More than one column is named {listed(twice)}. Rename all but one.")


def renamed(table: Table, standard: Collection[str], columns: Mapping[str, str] | None) -> Table:
    """Give columns their standard names, by the user's mapping or in spite of case and spaces.

    The mapping wins: a column that already has one of its names is kept as ``<name>_in_file``.
    """
    columns = {} if columns is None else columns
    if not isinstance(columns, Mapping):
        raise StudyError("columns is a dict of our name, then yours: {'household': 'hhID'}.")
    present = set(map(plain_name, table.cells))
    chosen = {}
    for ours, theirs in columns.items():
        if plain_name(theirs) not in present and theirs in standard:
            raise StudyError(f"columns= maps our name to yours: write {{{theirs!r}: {ours!r}}}.")
        chosen[ours] = table.find(theirs)

    pairs = []
    for old in table.cells:
        if old in chosen.values():
            pairs += [(ours, old) for ours in chosen if chosen[ours] == old]
            continue
        plain = re.sub(r"[-.]", "_", plain_name(old))
        new = plain if plain in standard else old
        pairs.append((f"{new}_in_file" if new in chosen else new, old))
    if twice := [new for new, count in Counter(new for new, _ in pairs).items() if count > 1]:
        raise StudyError(
            f"Two columns would both be {listed(twice)}. Choose one with columns=, or rename one."
        )
    return table.select(dict(pairs))
