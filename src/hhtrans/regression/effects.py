"""What formulas act on in `Hazard`, `Digraph` and Cox's model: people's risks, and pairs'."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import Problem, StudyError, listed
from ..inference.space import Parameter
from ..study.line_list import VACCINATED, LineList
from .centring import Terms
from .design import Design, check_rank, design, formula_columns, inseparable, side_by_side
from .formula import Fitted, memory
from .missing import Filled, Gap, SumOut
from .pairing import Pairing
from .pairs import FROM, PairDesign, pair_design, pair_variables
from .parameters import term
from .rates import Predictor, Predictors
from .ratios import RatioNote, Term, ratio_notes


class Formulas(NamedTuple):
    """A model's, as the user gave them, and whether it has a dilution."""

    susceptibility: str | None
    infectivity: str | None = None
    by_source: str | None = None
    community_by: str | None = None
    pairs: str | None = None
    dilution: bool = False

    @property
    def of_risk(self) -> tuple[str | None, ...]:
        """Those that act on the person at risk."""
        return self.susceptibility, self.by_source, self.community_by

    @property
    def key(self) -> Hashable:
        """What a study can remember a result by."""
        return repr(self), tuple(map(memory, (*self.of_risk, self.infectivity, self.pairs)))

    def columns(self, study: LineList) -> list[str]:
        """Every column of the study that they read."""
        of_people = (*self.of_risk, self.infectivity)
        names = [name for formula in of_people for name in formula_columns(study, formula)]
        return names + [x.column for x in pair_variables(study, self.pairs).values()]

    def of_cases_alone(self, study: LineList) -> list[str]:
        """The covariates of sources alone that nobody who escaped has, such as symptoms."""
        in_pairs = pair_variables(study, self.pairs).values()
        of_sources = [x.column for x in in_pairs if x.of_source and not self.dilution]
        of_sources = formula_columns(study, self.infectivity) + of_sources
        if not of_sources:
            return []
        others = {x.column.lower() for x in in_pairs if self.dilution or not x.of_source}
        others |= {name.lower() for each in self.of_risk for name in formula_columns(study, each)}
        escaped, found = study.infected == 0, []
        for name in of_sources:
            if name.lower() not in {VACCINATED, *others}:
                column = study.column(name)
                if (
                    escaped.any()
                    and column.hasnans
                    and not column.notna().to_numpy()[escaped].any()
                ):
                    found.append(str(column.name))
        return list(dict.fromkeys(found))

    def borrowed(
        self, study: LineList, sum_out: SumOut, could_be_cases: np.ndarray, given: np.ndarray
    ) -> list[Gap]:
        """Those who `could_be_cases` take the cases' values of any column in `of_cases_alone`.

        The `given` cases were recruited by their illness, so they lend only if no other case can.
        """
        lacking, gaps = could_be_cases & (study.infected != 1), []
        for name in self.of_cases_alone(study) if lacking.any() else []:
            if name.lower() not in {str(summed).lower() for summed in sum_out}:
                known = study.column(name).notna().to_numpy()
                donors = known & (study.infected == 1)
                donors &= ~given if np.any(donors & ~given) else given
                gaps.append(Gap(name, lacking & ~known, donors, np.zeros(len(study), np.int64)))
        return gaps


class Effects:
    """A model's formulas, as parameters and as linear predictors, by row of a filled study.

    The coefficients lie together in theta, from the place `first`. They are the terms of
    susceptibility that both sources share; those of `by_source` and `community_by`, for the
    community; those of `by_source` for the household; the terms of infectivity; and the
    parameters of the `pairing`.

    Attributes
    ----------
    susceptibility, infectivity : Design
        The first has the terms of `by_source` and `community_by` too.
    options : dict
        The `Formulas` as a model's constructor takes them, with their transforms fitted.
    absent : list of str
        As in `Parameters`.
    """

    def __init__(self, filled: Filled, first: int, formulas: Formulas, *, timed: bool) -> None:
        study, self.first = filled.study, first
        self._whole_formula, both_sources, is_split = _for_both_sources(study, formulas, timed)
        outside = design(study, formulas.community_by, timed)
        twice = set(outside.keys) & set(np.array(both_sources.keys)[is_split])
        if twice:
            raise StudyError(
                f"by_source already gives {listed(sorted(twice))} an effect in the community. "
                "Leave it out of community_by."
            )
        self.susceptibility = side_by_side(both_sources, outside)
        self.infectivity = design(study, formulas.infectivity, timed)

        shared, split = np.flatnonzero(~is_split), np.flatnonzero(is_split)
        away = np.concatenate([split, len(is_split) + np.arange(len(outside.names))])
        self._columns = np.concatenate([shared, away, split])  # of each susceptibility parameter
        self._of_outside = self._columns >= len(is_split)
        self._of_susceptibility = [
            *_coefficients("susceptibility", self.susceptibility, shared),
            *_coefficients("community_susceptibility", self.susceptibility, away),
            *_coefficients("household_susceptibility", self.susceptibility, split),
        ]
        every_column = np.arange(len(self.infectivity.names))
        self._of_infectivity = _coefficients("infectivity", self.infectivity, every_column)
        of_people = self._of_susceptibility + self._of_infectivity
        pairs = pair_design(study, formulas.pairs, filled.person, timed)
        self.pairing = Pairing(filled, pairs, formulas.dilution, first + len(of_people))
        self.parameters = of_people + self.pairing.parameters
        # The design and the column of each parameter but the dilution.
        self._origins: list[tuple[Design | PairDesign, int]] = [
            *((self.susceptibility, j) for j in self._columns),
            *((self.infectivity, j) for j in every_column.tolist()),
            *((pairs, j) for j in range(len(pairs.names))),
        ]
        terms = zip(self.parameters, self._origins, strict=False)
        self.absent = [p.name for p, (of, j) in terms if of.absent[j]]

        both, out, home = (self.susceptibility.matrix[:, j] for j in (shared, away, split))
        self.predictors = Predictors(
            community=_predictor([both, out, 0 * home], first),
            household=_predictor([both, 0 * out, home], first),
            infectivity=_predictor([self.infectivity.matrix], first + len(self._columns)),
            pairs=self.pairing.record,
            alike=not len(away),
        )
        self.options: dict[str, Any] = {
            "infectivity": _as_fitted(formulas.infectivity, self.infectivity.formula),
            "susceptibility": _as_fitted(formulas.susceptibility, both_sources.formula),
            "by_source": _as_fitted(formulas.by_source, both_sources.formula),
            "community_by": _as_fitted(formulas.community_by, outside.formula),
            "pairs": _as_fitted(formulas.pairs, pairs.formula),
            "dilution": formulas.dilution,
        }

    @property
    def gaps(self) -> bool:
        """Whether anyone lacks a covariate."""
        return bool(self.susceptibility.gaps or self.infectivity.gaps or self.pairing.design.gaps)

    def problems(self, sources: np.ndarray, at_risk: np.ndarray, message: str) -> list[Problem]:
        """A problem for each gap that these rows have, in their roles."""
        study = self.pairing.filled.study
        problems = self.susceptibility.problems(study, at_risk, message)
        problems += self.infectivity.problems(study, sources, message)
        return list(dict.fromkeys(problems + self.pairing.problems(sources, at_risk, message)))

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
        matrix, first = self.infectivity.matrix, self.predictors.infectivity.first
        variables = self.infectivity.variables
        among_cases = Terms.among(cases, first, [matrix], [household], variables)
        if among_cases and not inseparable(among_cases[0].centred()).any():
            return among_cases
        return Terms.among(everyone, first, [matrix], [household], variables)

    def check_susceptibility(self, patterns: np.ndarray, fixed: Mapping[str, float]) -> None:
        """Refuse free terms that are collinear among the patterns at risk."""
        is_free = np.array([p.name not in fixed for p in self._of_susceptibility], dtype=bool)
        # A term may be both in susceptibility and in community_by, so each is checked on its own.
        for part in (~self._of_outside, self._of_outside):
            columns = np.unique(self._columns[is_free & part])
            _check_rank(self.susceptibility, np.unique(patterns), columns)

    def check_infectivity(self, everyone: np.ndarray, fixed: Mapping[str, float]) -> None:
        """Refuse free terms that are collinear, given the people with each pattern."""
        free = np.flatnonzero([p.name not in fixed for p in self._of_infectivity])
        _check_rank(self.infectivity, np.flatnonzero(everyone), free)

    def ratio_notes(self, fixed: Mapping[str, float]) -> dict[str, RatioNote]:
        """See `Analysis.ratio_notes`."""
        terms = []
        for p, (of, j) in zip(self.parameters, self._origins, strict=False):
            kind = p.name.split("[")[0]
            prefix = FROM if kind == "infectivity" else ""
            variables = frozenset(prefix + name.lower() for name in of.variables[j])
            two_valued = len(np.unique(of.matrix[:, j])) <= 2
            if fixed.get(p.name) != 0:
                terms.append(Term(p.name, kind, variables, two_valued))
        return ratio_notes(terms, self.pairing.dilution and fixed.get("dilution") != 0)

    def described(self) -> list[str]:
        """The formulas, in words."""
        formulas = {
            "susceptibility depending on": self._whole_formula,
            "separate effects by source for": self.options["by_source"],
            "the community hazard depending on": self.options["community_by"],
            "infectivity depending on": self.options["infectivity"],
        }
        parts = [f"{lead} {formula}" for lead, formula in formulas.items() if formula]
        return parts + self.pairing.described()


def _for_both_sources(
    study: LineList, formulas: Formulas, timed: bool
) -> tuple[str | None, Design, np.ndarray]:
    """`susceptibility` and `by_source` as one formula, its design, and the latter's columns."""
    susceptibility, by_source = formulas.susceptibility, formulas.by_source
    apart = design(study, by_source, timed).keys
    whole = susceptibility or by_source
    if susceptibility and set(apart) - set(design(study, susceptibility, timed).keys):
        whole = f"{susceptibility} + {by_source}"
        if isinstance(susceptibility, Fitted):
            whole = susceptibility.worded(whole)
    found = design(study, whole, timed)
    lost = set(apart) - set(found.keys)
    if lost:
        raise StudyError(f"Write the term {listed(lost)} the same way in both formulas.")
    return whole, found, np.isin(found.keys, apart)


def _as_fitted(formula: str | None, within: Fitted | None) -> str | None:
    return within.worded(formula) if within and formula else formula


def _coefficients(kind: str, of: Design, columns: np.ndarray) -> list[Parameter]:
    spans = np.ptp(of.matrix, axis=0)
    return [term(f"{kind}[{of.names[j]}]", spans[j]) for j in columns]


def _predictor(blocks: list[np.ndarray], first: int) -> Predictor:
    return Predictor.of(np.hstack(blocks), first)


def _check_rank(of: Design, patterns: np.ndarray, columns: np.ndarray) -> None:
    check_rank(of.matrix[np.ix_(patterns, columns)], [of.names[j] for j in columns])
