"""Sorting people into types by their covariates, allowing for those that are missing."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import distinct
from ...errors import choose, refuse
from ...formulas.design import formula_columns
from ...formulas.evaluation import memory
from ...study.covariates import covariate, levels_of
from ...study.line_list import LineList
from ..effects import Effects
from ..predictors import Predictors


class Formulas(NamedTuple):
    """A `Digraph`'s, as the user gave them."""

    susceptibility: str | None
    infectivity: str | None
    by_source: str | None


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
        filled, person, share = _filled(study, names, sum_out)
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


def _filled(
    study: LineList, names: list[str], sum_out: Mapping[str, str | None]
) -> tuple[LineList, np.ndarray, np.ndarray]:
    """The first three fields of `Types`, for a model that reads the columns in `names`."""
    person, share = np.arange(len(study)), np.ones(len(study))
    if not sum_out:
        return study, person, share
    used = {study.column(name).name for name in names}
    summed = {study.column(name).name: within for name, within in sum_out.items()}
    for name in summed:
        choose("covariate in the formulas", name, used)
    # A person gets several rows below, so household_size must be counted first.
    people = study.people.reset_index(drop=True)
    people = people.assign(**{name: study.column(name).array for name in used})
    for name, within in summed.items():
        values, chances = _chances(study, name, within)
        row, value = np.nonzero(chances[person])
        filling = values.array.take(np.where(value < len(values), value, -1), allow_fill=True)
        people, person = people.iloc[row].assign(**{name: filling}), person[row]
        share = share[row] * chances[person, value]
    return LineList(people, study.rows[person]), person, share


def _chances(study: LineList, name: str, within: str | None) -> tuple[pd.Index, np.ndarray]:
    """A covariate's values, and each person's chance of each. A last column is for having none.

    A missing value follows the observed distribution in the person's level of `within`.
    """
    stratum = np.zeros(len(study), dtype=int)
    if within is not None:
        stratum, _ = levels_of(covariate(study, within, ~study.index_case))
    codes, values = study.column(name).factorize(sort=True)
    # The last row is for index cases who are in no stratum, and stays empty.
    observed, seen = np.zeros((stratum.max() + 2, len(values))), (codes >= 0) & (stratum >= 0)
    np.add.at(observed, (stratum[seen], codes[seen]), 1)
    totals = observed.sum(axis=1, keepdims=True)
    message = "cannot be summed out, as nobody in this person's group has a value"
    refuse(study.faults((totals[stratum, 0] == 0) & ~study.index_case, name, message))
    chances, known = (observed / np.maximum(totals, 1))[stratum], codes >= 0
    chances[known] = codes[known, None] == np.arange(len(values))
    return values, np.column_stack([chances, ~chances.any(axis=1)])
