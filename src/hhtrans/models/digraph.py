"""The random digraph model of Tsang et al. (2019)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..errors import StudyError, choose, refuse, whole_number
from ..inference.fit import Derived, Fit
from ..inference.likelihood import Likelihood
from ..inference.sampler import Run
from ..inference.space import Space
from ..study import limits
from ..study.study import Study
from ..study.versions import as_text
from . import households_kernel as kernel
from .augmentation import sample_by_augmentation
from .base import Fixed, Model, Priors, Scenario, Seed, checked, generator
from .cautions import empty_levels, lone_contacts
from .covariates import FILL_IN, TO_SIMULATE, covariate, levels_of, missing_covariate
from .design import formula_columns
from .effects import Infectivity, Susceptibility
from .formulas import memory
from .households import Roster, targets
from .priors import HOUSEHOLD, RECRUITED_COMMUNITY, SEASONAL_COMMUNITY, rate
from .protection import Rules, strategy_table
from .regression import Terms
from .sources import Risks, exact_risks
from .tally import distinct

_SOURCE_NAMES = np.array([None, "community", "household", "inconclusive", "index"], dtype=object)
_ACCURACY = 0.9999  # the paper's sensitivity and specificity in its simulated likelihood


@dataclass(frozen=True)
class Covariates:
    """The study with a row for each possible value of each missing covariate, sorted into types.

    `types` is each row's type when unvaccinated and when vaccinated. `matrices` are the designs
    by type for the community hazard, household susceptibility and infectivity.
    """

    study: Study
    person: np.ndarray
    shares: np.ndarray
    susceptibility: Susceptibility
    infectivity: Infectivity
    vaccinated: np.ndarray
    types: np.ndarray
    matrices: list[np.ndarray]


class Digraph(Model):
    """Final outcomes with regression on risk, as a random directed graph (Tsang 2019).

    An edge runs from the community to person j with probability 1 − exp(−community × s_j), and
    from housemate i with probability 1 − exp(−household × f_i × s_j), where s is relative
    susceptibility and f relative infectivity. Those whom the community reaches are infected.
    The likelihood is exact; unknown outcomes are summed out.

    Parameters
    ----------
    study : Study
    susceptibility, infectivity : str, optional
        Formulas, such as ``"adult + titre + vaccinated"``.
    household_by : str, optional
        A column, constant within households, whose levels each get a ``household[level]``.
    sum_out : dict, optional
        Covariates with missing values to sum over, each with the column within whose levels it
        follows its observed distribution, or None: ``{"titre": "adult"}``.
    by_source : str, optional
        Terms whose effect differs by source, as for `Hazard`.
    priors, fixed : dict, optional
        The default priors are log-normal for the rates and normal for terms, whatever their origin
        and units: see :doc:`/book/validation/priors`. A prior given here applies to the parameter
        as it is named, so a rate's is for covariates of zero.
    """

    _samplers: ClassVar[dict[str, int]] = Model._samplers | {"paper": 10_000}

    def __init__(
        self,
        study: Study,
        susceptibility: str | None = None,
        infectivity: str | None = None,
        household_by: str | None = None,
        *,
        sum_out: Mapping[str, str | None] | None = None,
        by_source: str | None = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        if sum_out is not None and not isinstance(sum_out, Mapping):
            raise StudyError("sum_out is a dict, such as {'titre': 'adult'} or {'titre': None}.")
        for formula in (susceptibility, by_source, infectivity):
            formula_columns(checked(study), formula)
        key = (susceptibility, by_source, infectivity, tuple((sum_out or {}).items()))
        self._covariates = rows = checked(study)._remember(
            ("types", key, *map(memory, key[:3])), lambda: _covariates(study, *key)
        )
        self._targets = targets(study)
        self._sources = (study._infected != 0) & _with_housemate(study, self._targets)
        advice = f"{FILL_IN}, or have the model sum over it with sum_out="
        self._require(self._targets, self._sources, advice)
        self._level, levels = _household_levels(study, household_by, self._targets)
        self._roster = self._roster_if(study, self._covariates.vaccinated)
        recruited = np.mean(np.bincount(study._household, study._index) > 0) > 0.5
        parameters = [
            rate("community", RECRUITED_COMMUNITY if recruited else SEASONAL_COMMUNITY, 0.1),
            *(rate(f"household{level}", HOUSEHOLD, 0.1) for level in levels),
            *rows.susceptibility.parameters,
            *rows.infectivity.parameters,
        ]
        self._first_term = 1 + len(levels)
        super().__init__(
            study, parameters, priors, fixed, household_by=household_by, sum_out=sum_out,
            infectivity=rows.infectivity.design.formula or infectivity,
            **rows.susceptibility.formulas,
        )  # fmt: skip
        self._likelihood  # noqa: B018 (a household past the limit is refused at once)

    def vaccination_strategies(
        self,
        fit: Scenario,
        child: str = "child",
        chosen: str | None = None,
        *,
        rules: Rules = None,
        draws: int = 500,
        simulation: tuple[int, int] | None = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Contacts' risk of infection if nobody, one child or all children were vaccinated.

        The contacts are everyone but one chosen child in each household, in every strategy.
        The households are the study's own, with index cases as ordinary members. Risks are exact
        at each posterior draw, so their intervals hold parameter uncertainty alone.

        Parameters
        ----------
        fit : Fit, dict or DataFrame
            A fit, or parameters: one set, or one a row. A single point gives no intervals.
        child : str
            A column of 1 for children and 0 for adults.
        chosen : str, optional
            A column of 1 for the child whom "one child" vaccinates. By default one is drawn at
            random in each household.
        rules : dict, optional
            More strategies, by name: functions from ``study.people`` to who is vaccinated.
        draws : int
            Posterior draws to use.
        simulation : (int, int), optional
            Simulate instead: this many epidemics, each at a posterior draw, in this many
            households. The paper has ``(10_000, 150_000)``.
        seed : int, optional

        Returns
        -------
        DataFrame
            Indexed by ``inconclusive`` (where infections of unclear source go: ``"half"``,
            ``"community"`` or ``"household"``), ``strategy``, ``contacts`` and ``source``. The
            probability of infection is ``estimate``, ``lower`` and ``upper``; the same with the
            prefix ``relative_`` is its ratio to that with no vaccination.
        """
        count, households = (draws, None) if simulation is None else simulation
        thetas = self._scenarios(fit, count)
        if simulation is None and np.all(thetas == thetas[0]):
            thetas = thetas[:1]
        return strategy_table(self, thetas, child, chosen, rules, households, generator(seed))

    def household_share(self, parameters: Mapping[str, float]) -> float:
        """The exact expected share of infections acquired at home; unclear ones count half."""
        risks = self._overall_risks(self._theta(parameters), None)[0]
        return float(risks @ [0, 1, 0.5] / risks.sum())

    @cached_property
    def _overall_risks(self) -> Risks:
        self._require_everyone()
        return exact_risks(self, self._roster, np.zeros(len(self.study), dtype=np.int64))

    def simulated_dic(
        self, fit: Fit, datasets: int = 2000, draws: int = 50, seed: Seed = None
    ) -> pd.DataFrame:
        """DIC as the paper estimates it, beside the exact value from the same draws.

        At each of `draws` posterior draws, and at their mean, a household's likelihood is the
        share of `datasets` simulations that match it, allowing 99.99% sensitivity and
        specificity so that no share is zero.
        """
        thetas, rng = self._own(fit)._thetas(draws), generator(seed)
        thetas = np.vstack([thetas, self._search_space().middle(thetas, np.mean)])
        self._check_simulation()
        roster, homes = self._roster, np.arange(len(self._level))
        batch = max(1, 2_000_000 // len(self.study))
        sizes = np.diff([*range(0, whole_number("datasets", datasets), batch), datasets])
        simulated = []
        for theta in thetas:
            total = np.zeros(len(homes))
            for size in sizes:
                sources = roster.simulate(self._hazards(theta), rng, np.tile(homes, size))
                kernel.add_matches(sources, roster.status, roster.bounds, _ACCURACY, total)
            simulated.append(np.log(total / datasets).sum())
        deviance = -2 * np.array([simulated, self._likelihood.terms(thetas, 1)[:, 0]])
        mean, at_mean = deviance[:, :-1].mean(axis=1), deviance[:, -1]
        columns = {"mean_deviance": mean, "deviance_at_mean": at_mean, "dic": 2 * mean - at_mean}
        return pd.DataFrame(columns, ["simulated", "exact"])

    def _roster_if(self, study: Study, vaccinated: np.ndarray) -> Roster:
        """The people, were these rows of the covariates vaccinated."""
        rows = self._covariates
        types = np.where(vaccinated, rows.types[:, 1], rows.types[:, 0])
        return Roster.of(study, types, self._level, rows.person, rows.shares)

    def _hazards(self, theta: np.ndarray) -> list[np.ndarray]:
        factors, rates = kernel.digraph_hazards(theta, tuple(self._covariates.matrices))
        return [*factors, rates]

    def _require(self, targets: np.ndarray, sources: np.ndarray, why: str) -> None:
        """Refuse a gap in the susceptibility of these targets or the infectivity of the sources."""
        rows = self._covariates
        problems = [
            *rows.susceptibility.design.problems(rows.study, targets[rows.person], why),
            *rows.infectivity.design.problems(rows.study, sources[rows.person], why),
        ]
        refuse(list(dict.fromkeys(problems)))

    def _check_simulation(self) -> None:
        rows = self._covariates
        if rows.susceptibility.design.gaps or rows.infectivity.design.gaps:
            at_risk = ~self.study._index
            self._require(at_risk, _with_housemate(self.study, at_risk), TO_SIMULATE)

    def _require_everyone(self) -> None:
        """Refuse to treat index cases as ordinary members if they lack covariates."""
        study, everyone = self.study, np.ones(len(self.study), dtype=bool)
        self._require(everyone, _with_housemate(study, everyone), TO_SIMULATE)
        if self._options["household_by"] is not None:
            _household_levels(study, self._options["household_by"], everyone)

    @cached_property
    def _terms(self) -> list[Terms]:
        rows, household = self._covariates, range(1, self._first_term)
        at_risk, cases = (
            mask[rows.person] * rows.shares
            for mask in (self._targets, self._sources & (self.study._infected == 1))
        )
        susceptibility, infectivity = rows.susceptibility, rows.infectivity
        return [
            *susceptibility.terms(
                susceptibility.design.counts(rows.vaccinated, at_risk),
                self._first_term,
                [[0], household],
            ),
            *infectivity.terms(
                infectivity.design.counts(rows.vaccinated, cases),
                infectivity.design.counts(rows.vaccinated, rows.shares),
                self._first_term + len(susceptibility.parameters),
                household,
            ),
        ]

    def _statistics(self, cell: np.ndarray) -> Likelihood:
        matrices = self._covariates.matrices
        advice = "FinalSize takes large households, with people in a few groups."
        exposed = np.ones(len(matrices[0]))
        return self._roster.likelihood(
            kernel.digraph, self.study, cell, advice, [exposed], matrices
        )

    def _simulate(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        self._check_simulation()
        sources = self._roster.simulate(self._hazards(theta), rng)
        names = as_text(_SOURCE_NAMES[sources])
        return {"infected": (sources > 0).astype(float), "source": names}

    def _paper_draws(self, space: Space, run: Run) -> np.ndarray:
        return sample_by_augmentation(self._roster, self._covariates.matrices, space, run)

    def _vaccine_effects(self) -> tuple[list[str], Derived]:
        return self._covariates.susceptibility.vaccine_effects(self._first_term)

    def _check_estimable(self) -> None:
        rows = self._covariates
        if not self._counted.any():
            raise StudyError("No outcome is known, index cases aside, so there is nothing to fit.")
        at_risk = self._targets[rows.person]
        rows.susceptibility.check(
            rows.susceptibility.design.of(rows.vaccinated)[at_risk], self.fixed
        )
        everyone = rows.infectivity.design.counts(rows.vaccinated, rows.shares)
        rows.infectivity.check(everyone, self.fixed)

    def _cautions(self) -> list[str]:
        rows = self._covariates
        counted = self._counted[rows.person]
        cases = counted & (self.study._infected[rows.person] == 1) & (rows.shares == 1)
        messages = super()._cautions()
        if not set(self.fixed) & set(self._names[: self._first_term]):
            messages += lone_contacts(self.study, self._counted, "fixed={'community': 0}")
        return messages + empty_levels(rows.susceptibility.design.frame, cases, counted)

    def _description(self) -> str:
        options, unknown = self._options, np.isnan(self.study._infected).sum()
        parts = self._covariates.susceptibility.described(options["infectivity"])
        parts += [f"household rates by {options['household_by']}"] * bool(options["household_by"])
        parts += [f"{unknown:,} unknown outcomes allowed for"] * bool(unknown)
        parts += [
            f"missing {name} following its observed distribution"
            for name in options["sum_out"] or {}
        ]
        parts += ["conditioning on the index cases"] * bool(self.study._index.any())
        return (
            "the random digraph model of Tsang et al. (2019)"
            + f", with {'; '.join(parts)}" * bool(parts)
        )


def _with_housemate(study: Study, among: np.ndarray) -> np.ndarray:
    """The people who live with someone else from a group."""
    return np.bincount(study._household, among)[study._household] > among


def _household_levels(
    study: Study, name: str | None, targets: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Each household's level, which one member's value is enough to give."""
    if name is None:
        return np.zeros(study.n_households, dtype=np.int64), [""]
    column, household = study._column(name), study._household
    codes, levels = levels_of(column)
    limits.check_levels(name, len(levels))
    level = np.full(study.n_households, -1)
    np.maximum.at(level, household, codes)
    shared = study._sizes > 1
    refuse(missing_covariate(study, name, targets & shared & (level[household] < 0)))
    mixed = np.isin(household, household[(codes >= 0) & (level[household] != codes)])
    refuse(study._faults(mixed, str(column.name), "must be the same for the whole household"))
    level = np.maximum(level, 0)
    return level, [f"[{each}]" for each in levels]


def _covariates(
    study: Study, formula: str | None, by_source: str | None, infectivity: str | None,
    sum_out: tuple[tuple[str, str | None], ...],
) -> Covariates:  # fmt: skip
    names = [name for f in (formula, by_source, infectivity) for name in formula_columns(study, f)]
    used = {study._column(name).name for name in names}
    summed = {study._column(name).name: within for name, within in sum_out}
    for name in summed:
        choose("covariate in the formulas", name, used)

    people, person = study.people.reset_index(drop=True), np.arange(len(study))
    # A person gets a row for each possible value below, so sizes are counted first.
    people = people.assign(**{name: study._column(name).array for name in used})
    shares = np.ones(len(study))
    for name, within in summed.items():
        stratum = np.zeros(len(study), int)
        if within is not None:
            stratum, _ = levels_of(covariate(study, within, ~study._index))
        codes, values = study._column(name).factorize(sort=True)
        # The last row is for index cases who are in no stratum, and stays empty.
        observed, seen = np.zeros((stratum.max() + 2, len(values))), (codes >= 0) & (stratum >= 0)
        np.add.at(observed, (stratum[seen], codes[seen]), 1)
        totals = observed.sum(axis=1, keepdims=True)
        message = "cannot be summed out, as nobody in this person's group has a value"
        refuse(study._faults((totals[stratum, 0] == 0) & ~study._index, name, message))
        chances = (observed / np.maximum(totals, 1))[stratum[person]]
        known = codes[person] >= 0
        chances[known] = codes[person][known, None] == np.arange(len(values))
        chances = np.column_stack([chances, ~chances.any(axis=1)])  # or it stays missing
        row, value = np.nonzero(chances)
        filling = values.array.take(np.where(value < len(values), value, -1), allow_fill=True)
        people = people.iloc[row].assign(**{name: filling})
        person, shares = person[row], shares[row] * chances[row, value]

    filled = Study._checked(people, study._rows[person]) if summed else study
    susceptibility = Susceptibility(filled, formula, by_source, timed=False)
    infectious = Infectivity(filled, infectivity, timed=False)
    pairs = np.column_stack(
        [susceptibility.design.pattern.ravel(), infectious.design.pattern.ravel()]
    )
    kinds, types = distinct(pairs)
    matrices = [
        np.ascontiguousarray(susceptibility.community[kinds[:, 0]]),
        np.ascontiguousarray(susceptibility.household[kinds[:, 0]]),
        np.ascontiguousarray(infectious.design.matrix[kinds[:, 1]]),
    ]
    vaccinated = filled._numbers("vaccinated") == 1
    return Covariates(
        filled,
        person,
        shares,
        susceptibility,
        infectious,
        vaccinated,
        types.reshape(-1, 2),
        matrices,
    )
