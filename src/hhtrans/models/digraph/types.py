"""Sorting people into types by their covariates, allowing for those that are missing."""

from typing import NamedTuple

import numpy as np

from ...arrays import distinct
from ...regression.effects import Effects, Formulas
from ...regression.missing import Filled, Gap, SumOut, fill
from ...study.line_list import LineList
from .kernel import TypePredictors


class Types(NamedTuple):
    """A study with a row for each possible value of each missing covariate, sorted into types.

    Attributes
    ----------
    filled
        That longer study.
    vaccinated
        Whether each of its rows is.
    by_vaccination
        Each row's type when unvaccinated and when vaccinated.
    effects
        The formulas, evaluated on those rows.
    predictors
        Those of `effects`, with a row for each type.
    """

    filled: Filled
    vaccinated: np.ndarray
    by_vaccination: np.ndarray
    effects: Effects
    predictors: TypePredictors

    @property
    def person(self) -> np.ndarray:
        return self.filled.person

    @property
    def share(self) -> np.ndarray:
        return self.filled.share

    def given(self, vaccinated: np.ndarray) -> np.ndarray:
        """Each row's type, given whether it is vaccinated."""
        return np.where(vaccinated, self.by_vaccination[:, 1], self.by_vaccination[:, 0])


def types_of(
    study: LineList, formulas: Formulas, sum_out: SumOut, first_term: int, borrowed: list[Gap]
) -> Types:
    """`first_term` is the place in theta at which the coefficients begin."""
    names = formulas.columns(study)
    key = "types", formulas.key, tuple(sum_out.items()), first_term

    def make() -> Types:
        filled = fill(study, names, sum_out, borrowed)
        effects = Effects(filled, first_term, formulas, timed=False)
        patterns = (
            effects.susceptibility.pattern,
            effects.infectivity.pattern,
            effects.pairing.design.profile,
        )
        kinds, kind = distinct(np.column_stack([each.ravel() for each in patterns]))
        of_susceptibility, of_infectivity, profile = kinds.T
        predictors = TypePredictors(
            of_type=effects.predictors.select(of_susceptibility, of_infectivity),
            profile=np.ascontiguousarray(profile),
        )
        vaccinated = filled.study.numbers("vaccinated") == 1
        return Types(filled, vaccinated, kind.reshape(-1, 2), effects, predictors)

    return make() if borrowed else study.remember(key, make, [*names, *sum_out.values()])
