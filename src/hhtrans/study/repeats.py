"""Noticing a file with a row for each visit, in which every person would count several times."""

import numpy as np
import pandas as pd

from ..errors import listed, warn
from .roles import STANDARD
from .table import words_of

_PERSON = {"subject", "participant", "person", "individual", "patient", "respondent", "member"}
_PERSON |= {"pid", "ptid", "subj", "subjid", "usubjid", "mrn"}
# These can label a household as well as a person.
_RECORD = {"record", "study", "case", "uid", "name"}
_NUMBER = {"id", "no", "nr", "num", "number", "code", "full"}
_VISIT = {"visit", "event", "round", "wave", "timepoint", "instance", "sweep"}
_TRAITS = {"age", "sex", "gender", "male", "female"}
_MOST_ROWS = 0.8
_MANY_LABELS = 20


def point_out_repeats(people: pd.DataFrame, rows: pd.Index) -> None:
    """Warn if some column, under any name, seems to label people and to repeat them."""
    evidence = _Evidence(people)
    for name in sorted(
        evidence.candidates, key=lambda name: not _is_named(name, _PERSON | _RECORD)
    ):
        if (repeated := evidence.repeated_people(name)) is not None:
            warn(
                f"Rows {listed(rows[repeated])} repeat a {name!r} within a household. If that "
                "labels people, these are duplicates: each row counts as another person, so a "
                "file with a row for each visit must first be reduced to one row a person."
            )
            return


class _Evidence:
    """A study's covariates, sorted by what their headers suggest, and coded as whole numbers."""

    def __init__(self, people: pd.DataFrame) -> None:
        others = [name for name in people if name not in STANDARD]
        self.people = people
        self.traits = [name for name in others if _TRAITS & set(words_of(name))]
        self.visits = [name for name in others if _VISIT & set(words_of(name))]
        self.codes = {name: people[name].factorize()[0] for name in ["household", *others]}
        self.varied = [x for x in others if x not in self.traits and not _is_flag(people[x])]
        self.candidates = [
            name
            for name in self.varied
            if name not in self.visits and people[name].dtype.kind != "M"
        ]

    def repeated_people(self, name: str) -> np.ndarray | None:
        """The rows that repeat a label in this column, if it does seem to label people.

        It does if its header says so. Under another header, most rows must be repeats, and
        something like a visit must tell them apart.
        """
        home, label = self.codes["household"], self.codes[name]
        known, named = label >= 0, _is_named(name, _PERSON | _RECORD)
        person = _joined(home, label)
        one_home_each = _count(person[known]) == label.max() + 1
        if not (named or one_home_each or self.visits):
            return None
        repeated = (np.bincount(person)[person] > 1) & known
        if not repeated.any() or any(self._differs(x, person, repeated) for x in self.traits):
            return None
        if _count(person[known]) == _count(home[known]) and not _is_named(name, _PERSON):
            return None  # it describes the household
        if named:  # words that recur in other households are roles, such as "child"
            sure = one_home_each or self.people[name].dtype.kind in "if" or bool(self.visits)
        else:
            visits = self.visits + self.varied if one_home_each else self.visits
            told_apart = any(_count(_joined(person, self.codes[x])) == len(person) for x in visits)
            many = one_home_each and label.max() >= _MANY_LABELS
            sure = repeated.mean() >= _MOST_ROWS and (told_apart or many)
        return repeated if sure else None

    def _differs(self, trait: str, person: np.ndarray, repeated: np.ndarray) -> bool:
        """Whether many repeats are of another sex or age, as people who share a room are."""
        column = self.people[trait]
        groups = column[repeated].groupby(person[repeated])
        if column.dtype.kind in "if" and column.nunique() > 2:
            return bool((groups.max() - groups.min() > 1).mean() > 0.25)
        return bool((groups.nunique() > 1).mean() > 0.25)


def _is_named(name: str, nouns: set[str]) -> bool:
    """Whether a header is just one of these nouns, as in ``record_id`` or ``PatientNo``."""
    words = {word if word in nouns else word.removesuffix("id") or word for word in words_of(name)}
    return bool(words & nouns) and words <= nouns | _NUMBER and words != {"case"}


def _is_flag(column: pd.Series) -> bool:
    return column.dtype.kind in "if" and column.dropna().isin([0, 1]).all()


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the distinct pairs of codes, which may be −1."""
    return pd.factorize(first * (second.max(initial=0) + 2) + second)[0]


def _count(codes: np.ndarray) -> int:
    return len(pd.unique(codes))
