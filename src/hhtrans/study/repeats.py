"""Noticing a file with a row for each visit, in which every person would count several times."""

import numpy as np
import pandas as pd

from ..errors import listed, warn
from .roles import STANDARD
from .table import words_of

_PERSON = {"record", "subject", "participant", "person", "individual", "patient", "respondent"}
_PERSON |= {"member", "study", "case", "pid", "ptid", "uid", "subjid", "usubjid", "subj", "name"}
_PERSON |= {"recordid", "personid", "subjectid", "studyid", "participantid", "patientid", "mrn"}
_NUMBER = {"id", "no", "nr", "num", "number", "code", "full"}
_VISIT = {"visit", "event", "round", "wave", "timepoint", "instance", "sweep"}
_TRAITS = {"age", "sex", "gender", "male", "female"}
_MOST_ROWS = 0.8
_MANY_LABELS = 20


def point_out_repeats(people: pd.DataFrame, rows: pd.Index) -> None:
    """Warn if some column, under any name, seems to label people and to repeat them."""
    others = [name for name in people if name not in STANDARD]
    traits = [name for name in others if _TRAITS & set(words_of(name))]
    visits = [name for name in others if _VISIT & set(words_of(name))]
    candidates = [name for name in others if name not in traits + visits]
    if not candidates:
        return
    codes = {name: people[name].factorize()[0] for name in ["household", *others]}
    home = codes["household"]
    for name in sorted(candidates, key=lambda name: not _names_people(name)):
        label, named = codes[name], _names_people(name)
        known = label >= 0
        if people[name].dtype.kind == "M" or (not named and _is_flag(people[name])):
            continue
        one_home_each = _count(home[known], label[known]) == label.max() + 1
        if not (named or one_home_each or visits):
            continue
        person = _joined(home, label)
        repeated = (np.bincount(person)[person] > 1) & known
        varies_at_home = _count(person[known]) > _count(home[known])
        if not repeated.any() or not varies_at_home:
            continue
        if any(_differs(people[trait], person, repeated) for trait in traits):
            continue  # these are roommates, or twins' labels, and not one person
        if named:
            sure = one_home_each or people[name].dtype.kind in "if" or bool(visits)
        else:
            partners = visits if not one_home_each else [x for x in others if x not in traits]
            told_apart = any(
                _count(person, codes[x]) == len(person) and (x in visits or not _is_flag(people[x]))
                for x in partners
            )
            many = one_home_each and label.max() >= _MANY_LABELS
            sure = repeated.mean() >= _MOST_ROWS and (told_apart or many)
        if sure:
            warn(
                f"Rows {listed(rows[repeated])} repeat a {name!r} within a household. If that "
                "labels people, these are duplicates: each row counts as another person, so a "
                "file with a row for each visit must first be reduced to one row a person."
            )
            return


def _names_people(name: str) -> bool:
    words = set(words_of(name))
    return bool(words & _PERSON) and words <= _PERSON | _NUMBER and words != {"case"}


def _is_flag(column: pd.Series) -> bool:
    return column.dtype.kind in "if" and column.dropna().isin([0, 1]).all()


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the distinct pairs of codes, which may be −1."""
    return pd.factorize(first * (second.max(initial=0) + 2) + second)[0]


def _count(first: np.ndarray, second: np.ndarray | None = None) -> int:
    return len(pd.unique(first if second is None else _joined(first, second)))


def _differs(trait: pd.Series, person: np.ndarray, repeated: np.ndarray) -> bool:
    """Whether most of the repeated labels cover people of another sex, or of another age."""
    groups = trait[repeated].groupby(person[repeated])
    if trait.dtype.kind in "if" and trait.nunique() > 2:
        return bool((groups.max() - groups.min() > 1).mean() > 0.25)
    return bool((groups.nunique() > 1).mean() > 0.25)
