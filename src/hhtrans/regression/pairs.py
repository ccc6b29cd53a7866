"""From a formula over a source and a recipient to a design matrix for pairs of housemates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import distinct, pairs_within
from ..errors import Problem, StudyError, refuse
from ..study import limits
from ..study.line_list import FILL_IN, VACCINATED, LineList, Mask, levels_of
from . import syntax
from .design import checked_levels, covariates_in, formula_columns, gap_problems
from .formula import Columns, Fitted, evaluate, memory

FROM = "from_"


class Variable(NamedTuple):
    """A column of the study, and whose value of it is meant."""

    column: str
    of_source: bool


class PairRows(NamedTuple):
    """Ordered pairs of housemates, as rows of a study."""

    source: np.ndarray
    recipient: np.ndarray


@dataclass(frozen=True)
class PairDesign:
    """A formula's columns, for each distinct pattern that a pair of housemates has.

    A *profile* is a distinct set of the values that the formula reads from one person. `profile`
    gives each person's (rows), when unvaccinated and when vaccinated (columns). The profiles that
    share a household are listed in `meeting`, as sorted rows of (recipient, source), and `pattern`
    gives each such meeting its row of `matrix`. With no formula there are no meetings.

    `source_gaps` and `recipient_gaps` mark who lacks a covariate for that role. Their pairs have
    the first pattern as a placeholder.
    """

    formula: Fitted | None
    names: list[str]
    variables: list[frozenset[str]]
    absent: list[bool]
    matrix: np.ndarray
    profile: np.ndarray
    meeting: np.ndarray
    pattern: np.ndarray
    reads: frozenset[Variable]
    source_gaps: dict[str, np.ndarray]
    recipient_gaps: dict[str, np.ndarray]

    @property
    def gaps(self) -> bool:
        """Whether anyone lacks a covariate."""
        return bool(self.source_gaps or self.recipient_gaps)

    def of(self, vaccinated: np.ndarray) -> np.ndarray:
        """Each person's profile, given whether they are vaccinated."""
        return np.where(vaccinated, self.profile[:, 1], self.profile[:, 0])

    def pattern_of(self, source: np.ndarray, recipient: np.ndarray) -> np.ndarray:
        """That of each pair of housemates with these profiles."""
        if not self.names:
            return np.zeros(len(source), dtype=np.int64)
        count = self.meeting.max() + 1
        keys = self.meeting @ [count, 1]
        return self.pattern[np.searchsorted(keys, recipient * count + source)]

    def complete(self, pairs: PairRows) -> np.ndarray:
        """Whether each pair has every term."""
        lacking = np.zeros(len(pairs.source), dtype=bool)
        for gaps, people in zip((self.source_gaps, self.recipient_gaps), pairs, strict=True):
            for gap in gaps.values():
                lacking |= gap[people]
        return ~lacking

    def problems(
        self, study: LineList, sources: Mask, recipients: Mask, message: str = FILL_IN
    ) -> list[Problem]:
        """A problem for each gap among the people who are needed in each role."""
        problems = gap_problems(study, self.source_gaps, sources, message)
        return problems + gap_problems(study, self.recipient_gaps, recipients, message)


def variable_of(study: LineList, name: str) -> Variable:
    """What a name means in a pair: ``from_age`` is the source's age, and ``age`` the other's."""
    if not name.lower().startswith(FROM):
        return Variable(name, False)
    rest = name[len(FROM) :]
    if study.has(name) and study.has(rest):
        raise StudyError(
            f"In a pair, {name} could be the column of that name or the source's {rest}. Rename "
            f"the column {name}."
        )
    return Variable(name, False) if study.has(name) else Variable(rest, True)


def pair_variables(study: LineList, formula: str | None) -> dict[str, Variable]:
    """What each name in a formula means."""
    names = formula_columns(study, formula, lambda name: variable_of(study, name).column)
    return {name: variable_of(study, name) for name in names}


def housemate_rows(home: np.ndarray, person: np.ndarray) -> PairRows:
    """Every ordered pair of rows that share a `home`, and that are not both one `person`'s."""
    limits.check_pairs(np.sum(np.bincount(home) ** 2.0))
    source, recipient = pairs_within(home)
    apart = person[source] != person[recipient]
    return PairRows(source[apart], recipient[apart])


def pair_design(
    study: LineList, formula: str | None, person: np.ndarray, timed: bool = False
) -> PairDesign:
    """Read a formula as `design` does. A `person` may have several rows of the study."""
    key = ("pairs", formula, memory(formula), timed)
    names = [x.column for x in pair_variables(study, formula).values()]
    return study.remember(key, lambda: _build(study, formula, person, timed), names)


def _build(study: LineList, formula: str | None, person: np.ndarray, timed: bool) -> PairDesign:
    variables = pair_variables(study, formula)
    if formula is None or not len(syntax.parse(formula)) > 1:
        return _no_terms(len(study))
    if not variables:
        raise StudyError(f"The formula {formula!r} uses no column of the study.")
    rows = housemate_rows(study.household, person)
    if not len(rows.source):
        raise StudyError("Everyone lives alone, so there are no pairs.")
    bare = syntax.bare_variables(formula)
    columns = {x.column for x in variables.values()}
    frame, _ = covariates_in(
        study, sorted(columns), {variables[name].column for name in bare}, timed
    )
    profile, profiles = _profiles(frame)

    statuses = range(1 if np.array_equal(*profile.T) else 2)
    met = [
        np.column_stack([profile[rows.recipient, theirs], profile[rows.source, its]])
        for its in statuses
        for theirs in statuses
    ]
    meeting, which = distinct(np.vstack(met))
    table = pd.DataFrame(
        {
            name: profiles[column].array.take(meeting[:, int(of_source)])
            for name, (column, of_source) in variables.items()
        }
    )
    source_gaps, recipient_gaps = (_gaps(study, frame, variables, role) for role in (True, False))
    known = table.notna().all(axis=1).to_numpy()
    if not known.any():
        refuse(gap_problems(study, source_gaps | recipient_gaps, True, FILL_IN))
    found, values = _evaluated(
        formula, checked_levels(formula, table[known], bare), np.bincount(which)[known]
    )
    for name, term in zip(found.names, values.T, strict=True):
        broken = np.isin(which, np.flatnonzero(known)[~np.isfinite(term)]).reshape(len(met), -1)
        message = "this term is not a finite number for this person and one of their housemates"
        at_fault = study.mask(rows.recipient[broken.any(axis=0)])
        refuse(list(dict.fromkeys(study.faults(at_fault, name, message))))
    pattern = np.zeros(len(meeting), dtype=np.int64)
    matrix, pattern[known] = distinct(values)
    return PairDesign(
        formula=found.formula,
        names=found.names,
        variables=found.variables,
        absent=found.absent(matrix).tolist(),
        matrix=matrix,
        profile=profile,
        meeting=meeting,
        pattern=pattern,
        reads=frozenset(Variable(x.column.lower(), x.of_source) for x in variables.values()),
        source_gaps=source_gaps,
        recipient_gaps=recipient_gaps,
    )


def _no_terms(people: int) -> PairDesign:
    return PairDesign(
        formula=None,
        names=[],
        variables=[],
        absent=[],
        matrix=np.zeros((1, 0)),
        profile=np.zeros((people, 2), dtype=np.int64),
        meeting=np.zeros((0, 2), dtype=np.int64),
        pattern=np.zeros(0, dtype=np.int64),
        reads=frozenset(),
        source_gaps={},
        recipient_gaps={},
    )


def _profiles(frame: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """`PairDesign.profile`, and the values of each profile."""
    people, vaccine = len(frame), [name for name in frame if name.lower() == VACCINATED]
    if vaccine:
        frame = pd.concat([frame.assign(**dict.fromkeys(vaccine, status)) for status in (0, 1)])
    _, number = distinct(np.column_stack([levels_of(column)[0] for _, column in frame.items()]))
    _, example = np.unique(number, return_index=True)
    return np.column_stack([number[:people], number[-people:]]), frame.iloc[example]


def _gaps(
    study: LineList, frame: pd.DataFrame, variables: dict[str, Variable], of_source: bool
) -> dict[str, np.ndarray]:
    names = [x.column for x in variables.values() if x.of_source == of_source]
    return {
        VACCINATED if name.lower() == VACCINATED else str(study.column(name).name): lacking
        for name in names
        if (lacking := frame[name].isna().to_numpy()).any()
    }


def _evaluated(formula: str, table: pd.DataFrame, pairs: np.ndarray) -> tuple[Columns, np.ndarray]:
    """The terms for each row of a table. A transform is fitted to all the `pairs` of each."""
    found = evaluate(formula, table.reset_index(drop=True))
    if found.formula.row_wise and not found.formula.state:
        return found, found.values
    every_pair = table.iloc[np.repeat(np.arange(len(table)), pairs)]
    found = evaluate(formula, every_pair.reset_index(drop=True))
    return found, found.values[np.cumsum(pairs) - 1]
