"""What formulas act on in `Hazard`, `Digraph` and Cox's model: susceptibility and infectivity."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import distinct
from ..errors import StudyError, listed
from ..formulas.design import Design, design
from ..formulas.evaluation import Fitted
from ..formulas.rank import check_rank, inseparable
from ..inference.space import Parameter
from ..study.covariates import VACCINATED, levels_of
from ..study.line_list import LineList
from .core import VaccineEffects
from .predictors import Predictor, Predictors
from .priors import term
from .regression import Terms

_FEW_LEVELS = 12


class Formulas(NamedTuple):
    """A model's, as the user gave them."""

    susceptibility: str | None
    infectivity: str | None
    by_source: str | None


class Effects:
    """A model's formulas, as parameters and as linear predictors.

    The coefficients lie together in theta, from the place `first`. They are the terms of
    susceptibility that both sources share; those of `by_source`, for the community and then for
    the household; and the terms of infectivity.

    Attributes
    ----------
    susceptibility, infectivity : Design
        The first has the terms of `by_source` too.
    options : dict
        The three formulas as a model's constructor takes them, with their transforms fitted.
    """

    def __init__(
        self,
        study: LineList,
        first: int,
        susceptibility: str | None,
        infectivity: str | None = None,
        by_source: str | None = None,
        *,
        timed: bool,
    ) -> None:
        apart = design(study, by_source, timed).keys
        whole = susceptibility or by_source
        if susceptibility and set(apart) - set(design(study, susceptibility, timed).keys):
            whole = f"{susceptibility} + {by_source}"
            if isinstance(susceptibility, Fitted):
                whole = susceptibility.worded(whole)
        self.susceptibility = design(study, whole, timed)
        lost = set(apart) - set(self.susceptibility.keys)
        if lost:
            raise StudyError(f"Write the term {listed(lost)} the same way in both formulas.")
        self.infectivity = design(study, infectivity, timed)
        self._whole_formula = whole
        self.options = {
            "infectivity": _as_fitted(infectivity, self.infectivity),
            "susceptibility": _as_fitted(susceptibility, self.susceptibility),
            "by_source": _as_fitted(by_source, self.susceptibility),
        }

        is_split = np.isin(self.susceptibility.keys, apart)
        shared, split = np.flatnonzero(~is_split), np.flatnonzero(is_split)
        self._columns = np.concatenate([shared, split, split])  # of each susceptibility parameter
        self._of_susceptibility = [
            *_coefficients("susceptibility", self.susceptibility, shared),
            *_coefficients("community_susceptibility", self.susceptibility, split),
            *_coefficients("household_susceptibility", self.susceptibility, split),
        ]
        every_column = np.arange(len(self.infectivity.names))
        self._of_infectivity = _coefficients("infectivity", self.infectivity, every_column)
        self.parameters = self._of_susceptibility + self._of_infectivity

        both, one = self.susceptibility.matrix[:, shared], self.susceptibility.matrix[:, split]
        self.predictors = Predictors(
            community=_predictor([both, one, 0 * one], first),
            household=_predictor([both, 0 * one, one], first),
            infectivity=_predictor([self.infectivity.matrix], first + len(self._columns)),
        )

    @property
    def formulas(self) -> list[Fitted]:
        """Those that were given, and that have a term."""
        return [formula for formula in self.options.values() if isinstance(formula, Fitted)]

    def susceptibility_terms(
        self, at_risk: np.ndarray, community: Sequence[int], household: Sequence[int]
    ) -> list[Terms]:
        """Over the people at risk with each pattern, given the places of each source's rates."""
        predictors = self.predictors
        return Terms.among(
            at_risk,
            predictors.community.first,
            [predictors.community.matrix, predictors.household.matrix],
            [community, household],
            [self.susceptibility.variables[j] for j in self._columns],
        )

    def infectivity_terms(
        self, cases: np.ndarray, everyone: np.ndarray, household: Sequence[int]
    ) -> list[Terms]:
        """Over the cases with each pattern or, if they are too few or too alike, over everyone."""
        matrix, first = self.predictors.infectivity
        variables = self.infectivity.variables
        among_cases = Terms.among(cases, first, [matrix], [household], variables)
        if among_cases and not inseparable(among_cases[0].centred()).any():
            return among_cases
        return Terms.among(everyone, first, [matrix], [household], variables)

    def check_susceptibility(self, patterns: np.ndarray, fixed: Mapping[str, float]) -> None:
        """Refuse free terms that are collinear among the patterns at risk."""
        is_free = np.array([p.name not in fixed for p in self._of_susceptibility], dtype=bool)
        _check_rank(self.susceptibility, np.unique(patterns), np.unique(self._columns[is_free]))

    def check_infectivity(self, everyone: np.ndarray, fixed: Mapping[str, float]) -> None:
        """Refuse free terms that are collinear, given the people with each pattern."""
        free = np.flatnonzero([p.name not in fixed for p in self._of_infectivity])
        _check_rank(self.infectivity, np.flatnonzero(everyone), free)

    def described(self) -> list[str]:
        """The formulas, in words."""
        formulas = {
            "susceptibility depending on": self._whole_formula,
            "separate effects by source for": self.options["by_source"],
            "infectivity depending on": self.options["infectivity"],
        }
        return [f"{lead} {formula}" for lead, formula in formulas.items() if formula]

    def vaccine_effects(self, overall: str = "overall") -> VaccineEffects:
        """Hazard ratios of vaccination, by source and by group wherever the terms let them differ.

        `overall` is the label of a ratio that both sources share.
        """
        if VACCINATED not in self.susceptibility.frame:
            raise StudyError("Effectiveness needs the term 'vaccinated' in the susceptibility.")
        examples = _example_of_each_group(self.susceptibility)
        before, after = self.susceptibility.pattern[list(examples.values())].T
        (community, first), (household, _), _ = self.predictors
        contrasts = {
            "community": community[after] - community[before],
            "household": household[after] - household[before],
        }
        if np.array_equal(*contrasts.values()):
            goes_unsaid = overall == "overall" and self.susceptibility.moderators
            contrasts = {"" if goes_unsaid else overall: contrasts["community"]}
        labels = [
            ", ".join(filter(None, (source, group))) for source in contrasts for group in examples
        ]
        weights = np.vstack(list(contrasts.values())).T
        return VaccineEffects(
            labels, lambda thetas: thetas[:, first : first + len(weights)] @ weights
        )


def _as_fitted(formula: str | None, within: Design) -> str | None:
    return within.formula.worded(formula) if within.formula and formula else formula


def _coefficients(kind: str, of: Design, columns: np.ndarray) -> list[Parameter]:
    spans = np.ptp(of.matrix, axis=0)
    return [term(f"{kind}[{of.names[j]}]", spans[j]) for j in columns]


def _predictor(blocks: list[np.ndarray], first: int) -> Predictor:
    return Predictor(np.ascontiguousarray(np.hstack(blocks)), first)


def _check_rank(of: Design, patterns: np.ndarray, columns: np.ndarray) -> None:
    check_rank(of.matrix[np.ix_(patterns, columns)], [of.names[j] for j in columns])


def _example_of_each_group(susceptibility: Design) -> dict[str, int]:
    """One person from each group that has its own effect of vaccination, by the group's label."""
    people, moderators = np.flatnonzero(susceptibility.complete), susceptibility.moderators
    if not moderators:
        return {"": people[0]}
    frame = susceptibility.frame.iloc[people]
    codes, levels = zip(*(levels_of(frame[name]) for name in moderators), strict=True)
    groups, group = distinct(np.column_stack(codes))
    if len(groups) > _FEW_LEVELS**2 or max(map(len, levels)) > _FEW_LEVELS:
        raise StudyError(
            f"Effectiveness varies with {listed(moderators)}, which has many values. "
            "Group them, or use fit.derive for the values that you want."
        )
    examples = {}
    for number, own_codes in enumerate(groups):
        parts = zip(moderators, levels, own_codes, strict=True)
        label = ", ".join(f"{name}={names[code]}" for name, names, code in parts)
        examples[label] = people[np.argmax(group == number)]
    return examples
