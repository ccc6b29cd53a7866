"""Faults in a line list that no single cell shows. Each is recorded with the parser."""

import re

import numpy as np
import pandas as pd

from ..errors import Problem
from . import limits
from .cells.parser import Parser
from .roles import PERSON_LABELS
from .table import plain_name

_NOTE = re.compile(r"^#|:|\s\S+\s|^end\b|^\W+$", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)
# A spreadsheet turns long numbers into 1.23E+11, which can merge households.
_SPOILT = re.compile(r"#[A-Z/0]+[!?]|#{3,}|\d([.,]\d+)?[Ee]\+[1-9]\d+")
_MOST_DIGITS = 1e15  # that a spreadsheet, or a float, keeps of a label
_TWICE = (
    "duplicate: this person is in the household more than once. If households are numbered afresh "
    "in each site, pass columns={'household': ['site', 'household']}"
)
_AFTER_END = "is after this person's end of follow-up"
_IN_ORDER = [
    ("onset", "end", _AFTER_END),
    ("start", "end", _AFTER_END),
    ("onset_earliest", "onset_latest", "is after this person's onset_latest"),
    ("onset_earliest", "onset", "is after this person's onset"),
    ("onset", "onset_latest", "is after this person's onset_latest"),
]


def check_households(parser: Parser, people: pd.DataFrame) -> None:
    """Everyone has a household whose label is intact, and is in it once."""
    column, household = parser["household"], people["household"]
    column.fault(household.isna() & parser.sound("household"), "everyone needs a household")
    sizes = household.value_counts()
    for label, size in sizes[sizes > limits.HOUSEHOLD_SIZE].items():
        message = f"household {label} has {size:,} people; the limit is {limits.HOUSEHOLD_SIZE:,}"
        parser.problems.append(Problem(None, "household", label, message))
    if household.dtype.kind not in "if":
        lone = (household.map(sizes) == 1).to_numpy()
        others = people.drop(columns=["household", "index_case"], errors="ignore")
        prose = column.where(lambda cell: _NOTE.search(str(cell))) & others.isna().all(axis=1)
        total = column.where(lambda cell: _TOTAL.fullmatch(str(cell)))
        column.fault(lone & (prose | total), "is a note, not a person")
        column.fault(
            column.where(is_spoilt), "was spoilt by a spreadsheet; save the labels as text"
        )
    for name in people:
        # A member column of words holds roles, such as child, which may repeat.
        roles = name.lower() == "member" and people[name].dtype.kind not in "if"
        if plain_name(name) in PERSON_LABELS and not roles:
            twice = people.duplicated(["household", name], keep=False) & people[name].notna().array
            parser[name].fault(twice, _TWICE)


def is_spoilt(label: object) -> bool:
    """Whether a label has lost some of its digits, or all of them, in a spreadsheet."""
    if isinstance(label, float):
        return abs(label) >= _MOST_DIGITS
    return bool(_SPOILT.fullmatch(str(label)))


def check_outcomes(parser: Parser, people: pd.DataFrame) -> None:
    """Outcomes, onsets and doses agree with each other."""
    not_a_case = (people["infected"].to_numpy() != 1) & parser.sound("infected")
    if "onset" in people:
        message = "is an onset for someone not marked infected; empty it, or pass missing="
        parser["onset"].fault(not_a_case & people["onset"].notna().to_numpy(), message)
    if "index_case" in people:
        index = people["index_case"].to_numpy() == 1
        # Until every code is mapped, even a 1 may not mean an index case.
        if parser.sound("index_case").all():
            parser["index_case"].fault(not_a_case & index, "an index case must be infected")
    if "vaccinated" in people and "vaccinated_on" in people:
        status, dose = people["vaccinated"].to_numpy(), people["vaccinated_on"].notna().to_numpy()
        parser["vaccinated_on"].fault((status == 0) & dose, "is a dose for someone unvaccinated")
        parser["vaccinated_on"].fault(
            (status == 1) & ~dose & parser.sound("vaccinated_on"),
            "someone vaccinated has no day; give one (any early day will do for a dose "
            "before the study), or keep only one of the two columns",
        )


def check_days(parser: Parser, days: dict[str, np.ndarray]) -> None:
    """Days are within the limit, and in order."""
    known = np.concatenate([[], *(day[~np.isnan(day)] for day in days.values())])
    if not len(known):
        return
    middle = np.quantile(known, 0.5, method="lower")
    message = (
        f"is more than {limits.FOLLOW_UP_DAYS:,} days, the limit, from the middle of the "
        "study. Is the year mistyped?"
    )
    near = {}
    for name, day in days.items():
        far = np.abs(day - middle) > limits.FOLLOW_UP_DAYS
        parser[name].fault(far, message)
        near[name] = np.where(far, np.nan, day)
    for name, later, message in _IN_ORDER:
        if name in near and later in near:
            parser[name].fault(near[name] > near[later], message)
