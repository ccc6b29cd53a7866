"""The covariates that each person could have. Someone who lacks none has one *variant*."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import running_totals
from ...errors import refuse
from ...regression.effects import Effects, Formulas
from ...regression.missing import Filled, SumOut, fill
from ...study.line_list import LineList
from ...study.timeline import NEVER, Timeline, protection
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
        """See `Formulas.borrowed` for those who `could_be_cases`."""
        names = formulas.columns(study)
        gaps = formulas.borrowed(study, sum_out, could_be_cases, days.given)
        if gaps or not sum_out:
            filled = fill(study, names, sum_out, gaps, timed=True)
        else:  # it does not depend on the outcomes, so simulated studies can share it
            key = "variants", formulas.key, tuple(sum_out.items())
            reads = [*names, *sum_out.values()]
            filled = study.remember(key, lambda: fill(study, names, sum_out, timed=True), reads)
        if filled.columns:
            protected = protection(filled.study, study.vaccination_lag)
            days = days.of(filled.person)._replace(protected=protected)
        return cls(filled, Effects(filled, FIRST_TERM, formulas, timed=True), days)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Person i has the rows from ``bounds[i]`` to ``bounds[i + 1]``."""
        return running_totals(np.bincount(self.filled.person))

    @cached_property
    def patterns(self) -> Patterns:
        """Each row's."""
        effects, profile = self.effects, self.effects.pairing.design.profile
        if self._status_is_held:
            profile = effects.pairing.design.of(self._vaccinated_throughout())[:, None].repeat(2, 1)
        return Patterns(effects.susceptibility.pattern, effects.infectivity.pattern, profile)

    def vaccinated_on(self, day: np.ndarray) -> np.ndarray:
        """Each row's status on its day."""
        return self._vaccinated_throughout() if self._status_is_held else day >= self.days.protected

    @property
    def _status_is_held(self) -> bool:
        """Whether vaccination is in a divisor, which must stay the same throughout."""
        pairing = self.effects.pairing
        return pairing.dilution and not np.array_equal(*pairing.design.profile.T)

    def _vaccinated_throughout(self) -> np.ndarray:
        """Refuse a dose that would change a divisor while anyone in the household is followed."""
        study, (start, end, _, protected, _) = self.filled.study, self.days
        first, last = np.full((2, study.n_households), [[NEVER], [-NEVER]])
        np.minimum.at(first, study.household[self.days.at_risk], start[self.days.at_risk])
        np.maximum.at(last, study.household, end)
        first, last = first[study.household], last[study.household]
        message = (
            "this dose takes effect during follow-up, and with dilution the terms of pairs cannot "
            "change; put vaccinated in the susceptibility or the infectivity instead"
        )
        changes = (first < protected) & (protected <= last)
        refuse(list(dict.fromkeys(study.faults(changes, "vaccinated_on", message))))
        return protected <= last

    def exposure(
        self, study: LineList, curve: np.ndarray, lags: range, rows: np.ndarray | None = None
    ) -> Exposure:
        """The study with each person at one of their rows: by default, their first."""
        effects, days, patterns = self.effects, self.days, self.patterns
        if len(days.start) > len(study):
            rows = self.bounds[:-1] if rows is None else rows
            days, patterns = days.of(rows), Patterns(*(each[rows] for each in patterns))
        return Exposure(study, days, curve, effects, lags, patterns)

    def values(self, rows: np.ndarray) -> dict[str, Any]:
        """The columns that were filled in, at these rows."""
        table = self.filled.study.table
        return {name: table[name].array.take(rows) for name in self.filled.columns}
