"""The secondary attack rate: a model's chances for pairs of housemates, averaged by group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logit

from ..errors import StudyError
from ..inference.progress import counted
from ..inference.result import INTERVAL, Derived, Result
from ..regression.missing import Filled
from ..regression.pairs import PairRows, housemate_rows, variable_of
from ..study import limits
from ..study.columns import OUTCOMES
from ..study.line_list import VACCINATED, LineList
from ..study.table import plain_name
from ..study.timeline import NEVER, Timeline

_CHANCES_AT_ONCE = 4_000_000
_LEAST = 1e-12


class Transmission(NamedTuple):
    """What a model says of the ordered `pairs` of a study's rows.

    Each pair has a `weight`, which is 1 unless a covariate is summed out, and a `kind`. `chances`
    gives, for each kind, the probability that a case would infect that housemate directly. If the
    model has a calendar, `vaccinated` is the status that it took for each row. If the rows are
    those of a filled study, `filled` has that.
    """

    study: LineList
    pairs: PairRows
    weight: np.ndarray
    kind: np.ndarray
    chances: Derived
    vaccinated: np.ndarray | None = None
    filled: Filled | None = None


class Roles(NamedTuple):
    """Whether each person is a source, and a recipient, in the pairs that are averaged."""

    source: np.ndarray
    recipient: np.ndarray

    @classmethod
    def of(cls, study: LineList) -> "Roles":
        """From the index cases to their contacts or, with no index cases, from everyone."""
        index = study.index_case
        source, recipient = index if index.any() else ~index, ~index
        with_recipient, with_source = study.lives_with(recipient), study.lives_with(source)
        if not np.any(source & with_recipient):
            raise StudyError("No case could have a contact, so there is no secondary attack rate.")
        return cls(source & with_recipient, recipient & with_source)

    def pairs(self, study: LineList) -> PairRows:
        """For a study that has one row a person."""
        source, recipient = housemate_rows(study.household, np.arange(len(study)))
        kept = self.source[source] & self.recipient[recipient]
        return PairRows(source[kept], recipient[kept])


def day_of_exposure(study: LineList, days: Timeline) -> np.ndarray:
    """When to take vaccination: at the index case's onset, or else on each person's last day."""
    index, introduced = study.index_case, np.full(study.n_households, NEVER)
    np.minimum.at(introduced, study.household[index], days.onset[index])
    day = np.where(index, days.onset, introduced[study.household])
    return np.where(day < NEVER, day, days.end)


def secondary_attack_rate(
    transmission: Transmission, result: Result, by: str | Sequence[str] | None
) -> pd.DataFrame:
    """See `Fit.secondary_attack_rate`."""
    names = [by] if isinstance(by, str) else [] if by is None else by
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        raise StudyError(f"by is the name of a column, or a list of names, not {by!r}.")
    group, index = _groups(transmission, names)
    weights = transmission.weight / np.bincount(group, transmission.weight)[group]
    shares = sparse.csr_array((weights, (group, transmission.kind)))

    def log_odds(thetas: np.ndarray) -> np.ndarray:
        pieces = np.array_split(thetas, 1 + len(thetas) * shares.shape[1] // _CHANCES_AT_ONCE)
        with counted(pieces, "Attack rates", len(pieces)) as each:
            means = [shares @ transmission.chances(piece).T for piece in each if len(piece)]
        return logit(np.clip(np.hstack(means).T, _LEAST, 1 - _LEAST))

    table = expit(result.derive(log_odds).intervals)
    table = np.where(np.minimum(table, 1 - table) < 2 * _LEAST, np.round(table), table)
    return pd.DataFrame(table, index, INTERVAL)


def _groups(transmission: Transmission, names: Sequence[str]) -> tuple[np.ndarray, pd.Index]:
    """Each pair's group, and the groups' levels."""
    if not names:
        overall = pd.Index(["overall"], name="secondary_attack_rate")
        return np.zeros(len(transmission.kind), dtype=np.int64), overall
    columns = pd.DataFrame({name: _column(transmission, name) for name in names})
    grouped = columns.groupby(list(columns), dropna=False, observed=True)
    return grouped.ngroup().to_numpy(), grouped.size().index


def _column(transmission: Transmission, name: str) -> pd.Series:
    """A value for each pair."""
    study, (source, recipient), filled = transmission.study, transmission.pairs, transmission.filled
    own, of_source = variable_of(study, name)
    if filled and plain_name(own) in OUTCOMES - set(filled.columns):
        source, recipient = filled.person[source], filled.person[recipient]
    elif filled:
        study = filled.study
    if transmission.vaccinated is not None and own.lower() == VACCINATED:
        column = pd.Series(np.where(np.isnan(study.vaccinated), np.nan, transmission.vaccinated))
    else:
        column = study.column(own)
    column = pd.Series(column.array.take(source if of_source else recipient))
    limits.check_levels(name, column.nunique())
    is_whole = column.dtype.kind == "f" and (column % 1 == 0).all()
    return column.astype(np.int64) if is_whole else column
