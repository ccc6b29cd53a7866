"""Sorting people into types by their covariates, allowing for those that are missing."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...arrays import distinct
from ...formulas.design import formula_columns
from ...formulas.evaluation import memory
from ...study.line_list import LineList
from ..effects import Effects, Formulas
from ..filling import fill
from ..predictors import Predictors


class Types(NamedTuple):
    """A study with a row for each possible value of each missing covariate, sorted into types.

    Attributes
    ----------
    filled
        That longer study.
    person, share, vaccinated
        For each of its rows: whose it is, its probability, and whether it is vaccinated.
    by_vaccination
        Each row's type when unvaccinated and when vaccinated.
    effects
        The formulas, evaluated on those rows.
    predictors
        Those of `effects`, with a row for each type.
    """

    filled: LineList
    person: np.ndarray
    share: np.ndarray
    vaccinated: np.ndarray
    by_vaccination: np.ndarray
    effects: Effects
    predictors: Predictors

    def given(self, vaccinated: np.ndarray) -> np.ndarray:
        """Each row's type, given whether it is vaccinated."""
        return np.where(vaccinated, self.by_vaccination[:, 1], self.by_vaccination[:, 0])


def types_of(
    study: LineList, formulas: Formulas, sum_out: Mapping[str, str | None], first_term: int
) -> Types:
    """`first_term` is the place in theta at which the coefficients begin."""
    names = [name for formula in formulas for name in formula_columns(study, formula)]
    key = "types", formulas, tuple(map(memory, formulas)), tuple(sum_out.items()), first_term

    def make() -> Types:
        filled, person, share, _ = fill(study, names, sum_out)
        effects = Effects(filled, first_term, *formulas, timed=False)
        patterns = effects.susceptibility.pattern.ravel(), effects.infectivity.pattern.ravel()
        kinds, kind = distinct(np.column_stack(patterns))
        of_susceptibility, of_infectivity = kinds.T
        predictors = Predictors(
            effects.predictors.community.select(of_susceptibility),
            effects.predictors.household.select(of_susceptibility),
            effects.predictors.infectivity.select(of_infectivity),
        )
        vaccinated = filled.numbers("vaccinated") == 1
        return Types(filled, person, share, vaccinated, kind.reshape(-1, 2), effects, predictors)

    return study.remember(key, make)
