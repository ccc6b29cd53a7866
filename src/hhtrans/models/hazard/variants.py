"""The covariates that each person could have. Someone who lacks none has one *variant*."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import running_totals
from ...formulas.design import formula_columns
from ...formulas.evaluation import memory
from ...study.covariates import VACCINATED
from ...study.line_list import LineList
from ...study.timeline import Timeline, protection
from ..effects import Effects, Formulas
from ..filling import Filled, Gap, SumOut, fill
from .exposure import Exposure, Patterns
from .kernel import FIRST_TERM


@dataclass(frozen=True)
class Variants:
    """A row for each variant of each person, with the formulas and the timeline by row."""

    filled: Filled
    effects: Effects
    days: Timeline

    @classmethod
    def of(
        cls,
        study: LineList,
        days: Timeline,
        formulas: Formulas,
        sum_out: SumOut,
        could_be_cases: np.ndarray,
    ) -> "Variants":
        """Those who `could_be_cases` take the cases' values of any column in `of_cases_alone`."""
        names = [name for formula in formulas for name in formula_columns(study, formula)]
        summed = {str(name).lower() for name in sum_out}
        lacking = could_be_cases & (study.infected != 1)
        gaps = [
            _from_cases(study, days, name, lacking)
            for name in (of_cases_alone(study, formulas) if lacking.any() else [])
            if name.lower() not in summed
        ]
        if gaps or not sum_out:
            filled = fill(study, names, sum_out, gaps, timed=True)
        else:  # it does not depend on the outcomes, so simulated studies can share it
            key = "variants", formulas, tuple(map(memory, formulas)), tuple(sum_out.items())
            filled = study.remember(key, lambda: fill(study, names, sum_out, timed=True))
        if filled.columns:
            protected = protection(filled.study, study.vaccination_lag)
            days = days.of(filled.person)._replace(protected=protected)
        return cls(filled, Effects(filled.study, FIRST_TERM, *formulas, timed=True), days)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Person i has the rows from ``bounds[i]`` to ``bounds[i + 1]``."""
        return running_totals(np.bincount(self.filled.person))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A row for each person, by the rows' probabilities."""
        rows, last = self.bounds[:-1].copy(), self.bounds[1:] - 1
        several = np.flatnonzero(last > rows)
        if len(several):  # each person's shares sum to 1, so person i's run from i to i + 1
            reached = several + rng.random(len(several))
            found = np.searchsorted(np.cumsum(self.filled.share), reached)
            rows[several] = np.clip(found, rows[several], last[several])
        return rows

    def exposure(
        self, study: LineList, curve: np.ndarray, lags: range, rows: np.ndarray | None = None
    ) -> Exposure:
        """The study with each person at one of their rows: by default, their first."""
        effects, days = self.effects, self.days
        patterns = Patterns(effects.susceptibility.pattern, effects.infectivity.pattern)
        if len(days.start) > len(study):
            rows = self.bounds[:-1] if rows is None else rows
            days, patterns = days.of(rows), Patterns(*(each[rows] for each in patterns))
        return Exposure(study, days, curve, effects, lags, patterns)

    def values(self, rows: np.ndarray) -> dict[str, Any]:
        """The columns that were filled in, at these rows."""
        table = self.filled.study.table
        return {name: table[name].array.take(rows) for name in self.filled.columns}


def of_cases_alone(study: LineList, formulas: Formulas) -> list[str]:
    """The covariates of infectivity alone that nobody who escaped has, such as symptoms."""
    if formulas.infectivity is None:
        return []
    of_risk = (formulas.susceptibility, formulas.by_source)
    others = {name.lower() for formula in of_risk for name in formula_columns(study, formula)}
    escaped, found = study.infected == 0, []
    for name in formula_columns(study, formulas.infectivity):
        if name.lower() not in {VACCINATED, *others}:
            column = study.column(name)
            if escaped.any() and column.hasnans and not column.notna().to_numpy()[escaped].any():
                found.append(str(column.name))
    return found


def _from_cases(study: LineList, days: Timeline, name: str, lacking: np.ndarray) -> Gap:
    """Given cases were recruited by their illness, so they lend only if no other case can."""
    known = study.column(name).notna().to_numpy()
    donors = known & days.event if np.any(known & days.event) else known & days.given
    return Gap(name, lacking & ~known, donors, np.zeros(len(study), dtype=np.int64))
