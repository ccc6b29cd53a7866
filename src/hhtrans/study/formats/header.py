"""Finding the header among the rows of a text file or a sheet."""

import re
from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import Any

import pandas as pd

from ...errors import Problem, StudyError, listed, warn
from ..table import Table, Variable, check_distinct, plain_name

# Each row's number, as a spreadsheet shows it, and its cells.
type Rows = Iterable[tuple[int, list[Any]]]
# Scores a row as a candidate header. The first row with the best score is taken.
type HeaderScore = Callable[[list[str]], float]

TOP = 100  # rows searched for the header


def texts(row: Iterable[Any]) -> list[str]:
    """Cells as trimmed text."""
    return ["" if cell is None else str(cell).strip() for cell in row]


def below_header(
    rows: Rows, score: HeaderScore, delimiter: str | None = None, given: list[str] | None = None
) -> Table:
    """The table under the row that `score` likes best, or the whole under a `given` header."""
    rows = ((n, row) for n, row in rows if any(c is not None and str(c).strip() for c in row))
    top = list(islice(rows, TOP))
    if not top:
        raise StudyError("The file is empty.")
    widest = max(len(row) for _, row in top)
    if given and len(given) > widest:
        raise StudyError(f"names has {len(given)} names, for {widest} columns.")
    if given:
        top.insert(0, (0, given))
    at = 0 if given else header_place([row for _, row in top], score)
    header = texts(top[at][1])
    if not given and score(header) < 1 and _like_rows(header, [texts(row) for _, row in top]):
        raise StudyError(
            f"The file seems to have no header: row {top[at][0]} ({listed(header, 6)}) looks like "
            "data. It needs a header row, unless you give read_study the columns in order, as with "
            "names=['household', 'member', 'infected']."
        )
    names = [plain_name(name) or f"column_{i + 1}" for i, name in enumerate(header)]
    check_distinct(names)
    width = max(i + 1 for i, name in enumerate(header) if name)
    if skipped := [number for number, row in top[:at] if _like_data(texts(row), width)]:
        warn(f"Rows {listed(skipped)} look like data, but are above the header and are left out.")

    numbers, body, short, problems = [], [], [], []
    for number, row in chain(top[at + 1 :], rows):
        if len(row) > len(names):
            extra = [cell for cell in texts(row[len(names) :]) if cell]
            if extra:
                message = "lies beyond the last header. Does a cell hold an unquoted delimiter?"
                problems.append(Problem(number, f"column_{len(names) + 1}", extra[0], message))
        if len(row) < width and delimiter:
            short.append(number)
        numbers.append(number)
        body.append(row[: len(names)] + [None] * (len(names) - len(row)))
    if short and delimiter == " ":
        message = "is absent, and spaces cannot show which cell is empty; write NA for it"
        problems += [Problem(number, names[-1], None, message) for number in short]
    elif short:
        warn(f"Rows {listed(short)} have fewer cells than the header; the rest count as empty.")

    cells = pd.DataFrame(body, index=numbers, columns=names, dtype=object)
    variables = {
        name: Variable(heading or name)
        for name, heading in zip(names, header, strict=True)
        if heading or any(texts(cells[name]))
    }
    return Table(cells[list(variables)], variables, tuple(problems), delimiter)


def header_place(rows: list[list[Any]], score: HeaderScore) -> int:
    """Which of these rows is the header."""
    return max(range(len(rows)), key=lambda i: score(texts(rows[i])))


def _like_rows(header: list[str], rows: list[list[str]]) -> bool:
    """Whether most of a row's cells are numbers or dates, or recur in their columns."""
    alike = [
        bool(re.fullmatch(r"[-+\d.,/: ]+", cell))
        or sum(row[j : j + 1] == [cell] for row in rows) > 1
        for j, cell in enumerate(header)
        if cell
    ]
    return len(alike) > 1 and 2 * sum(alike) > len(alike)


def _like_data(row: list[str], width: int) -> bool:
    """Titles and notes are mostly words."""
    filled = [cell for cell in row if cell]
    numeric = sum(cell[0].isdigit() for cell in filled)
    return len(row) >= width and numeric > max(len(filled) / 2, 1)
