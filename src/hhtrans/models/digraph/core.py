"""The inside of `Digraph`: its parameters, and what it gives the engine."""

import copy
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...errors import StudyError, refuse
from ...inference.likelihood import Likelihood
from ...regression import parameters as defaults
from ...regression.centring import Terms
from ...regression.effects import Formulas
from ...regression.formula import Fitted
from ...regression.missing import Gap, described
from ...regression.pairs import PairRows
from ...regression.parameters import Fixed, Parameters, Priors
from ...regression.ratios import RatioNote
from ...study import limits
from ...study.assumptions import warn_of_late_doses
from ...study.columns import as_text
from ...study.line_list import OR_SUM_OUT, TO_SIMULATE, LineList, levels_of, missing_covariate
from .. import vaccine
from ..attack import Roles, Transmission
from ..core import Core, Sampler, VaccineEffects
from ..final_outcomes.roster import Roster, targets
from ..final_outcomes.simulator import NONE, SOURCE_NAMES, simulate_study
from ..final_outcomes.statistics import study_rows, tabulate
from ..pair_rates import Housemates, PairRates, check_pairing
from ..warnings import empty_levels, lone_contacts
from .augmentation import sample_by_augmentation
from .kernel import COMMUNITY, FIRST_RATE, hazards_of, likelihood_of
from .sources import ExactRisks
from .types import types_of


class DigraphCore(Core):
    """See `Digraph` for the arguments. It reads the study through `types` and `roster`."""

    def __init__(
        self,
        study: LineList,
        formulas: Formulas,
        *,
        household_by: str | None,
        sum_out: Mapping[str, str | None],
        priors: Priors,
        fixed: Fixed,
    ) -> None:
        self._household_by, self._sum_out, self._formulas = household_by, sum_out, formulas
        self._targets = targets(study)
        self._sources = (study.infected != 0) & study.lives_with(self._targets)
        self._level, labels = _household_levels(study, household_by, self._targets)
        borrowed = formulas.borrowed(study, sum_out, self._sources, study.index_case)
        self.types = types_of(study, formulas, sum_out, FIRST_RATE + len(labels), borrowed)
        self.effects = self.types.effects
        self.require(self._targets, self._sources, OR_SUM_OUT)

        recruited = study.recruited_through_cases
        community = defaults.RECRUITED_COMMUNITY if recruited else defaults.SEASONAL_COMMUNITY
        self._rates = [
            defaults.rate("community", community, 0.1),
            *(defaults.rate(f"household{label}", defaults.HOUSEHOLD, 0.1) for label in labels),
        ]
        every = self._rates + self.effects.parameters
        super().__init__(study, Parameters(every, priors, fixed, self.effects.absent))
        warn_of_late_doses(study, formulas.columns(study))
        self.roster = self.roster_if(self.types.vaccinated)
        # Made now, so that a household past the limit is refused at once.
        self.likelihood = self.statistics(np.zeros(len(study), dtype=np.int64))

    def roster_if(self, vaccinated: np.ndarray) -> Roster:
        """The people, were these rows of `types` vaccinated."""
        types = self.types
        return Roster.of(
            self.study, types.given(vaccinated), self._level, types.person, types.share
        )

    def statistics(self, cell: np.ndarray) -> Likelihood:
        advice = "FinalSize takes large households, with people in a few groups."
        households = tabulate(study_rows(self.roster, self.study, cell, advice))
        return likelihood_of(households, self.types.predictors)

    def samplers(self) -> dict[str, Sampler]:
        paper = partial(sample_by_augmentation, self.roster, self.types.predictors)
        return super().samplers() | {"paper": Sampler.of_paper(paper)}

    # The formulas.

    @property
    def formulas(self) -> list[Fitted]:
        return self.effects.formulas

    @cached_property
    def terms(self) -> list[Terms]:
        types, effects, household = self.types, self.effects, range(FIRST_RATE, len(self._rates))
        known_sources = self._sources & (self.study.infected == 1)
        at_risk = effects.susceptibility.counts(types.vaccinated, self._shares(self._targets))
        cases = effects.infectivity.counts(types.vaccinated, self._shares(known_sources))
        everyone = effects.infectivity.counts(types.vaccinated, types.share)
        return [
            *effects.susceptibility_terms(at_risk, [COMMUNITY], household),
            *effects.infectivity_terms(cases, everyone, household),
            *effects.pairing.terms(types.vaccinated, self._targets[types.person], household),
        ]

    def ratio_notes(self) -> dict[str, RatioNote]:
        return self.effects.ratio_notes(self.parameters.fixed)

    def vaccine_effects(self) -> VaccineEffects:
        return vaccine.on_susceptibility(self.effects)

    def onward_effects(self, total: bool) -> VaccineEffects:
        return vaccine.on_both(self.effects) if total else vaccine.on_infectivity(self.effects)

    def transmission(self) -> Transmission:
        core, roles = self.for_prediction, Roles.of(self.study)
        types, effects = core.types, core.effects
        core.require(roles.recipient, roles.source, TO_SIMULATE)
        _household_levels(self.study, self._household_by, roles.recipient)
        profile = effects.pairing.design.of(types.vaccinated)
        housemates = Housemates.of(effects, roles, profile, types.share)
        status = PairRows(types.vaccinated, types.vaccinated)
        rates, kind = PairRates.of(effects, housemates, core.rate_places, status)

        def chances(thetas: np.ndarray) -> np.ndarray:
            return -np.expm1(-rates(thetas))

        return Transmission(
            self.study, housemates.pairs, housemates.weight, kind, chances, filled=types.filled
        )

    def check_estimable(self) -> None:
        if not self.counted.any():
            raise StudyError("No outcome is known, index cases aside, so there is nothing to fit.")
        types, effects, fixed = self.types, self.effects, self.parameters.fixed
        at_risk = effects.susceptibility.of(types.vaccinated)[self._targets[types.person]]
        effects.check_susceptibility(at_risk, fixed)
        effects.check_infectivity(effects.infectivity.counts(types.vaccinated, types.share), fixed)
        check_pairing(effects, self._targets, self.rate_places, [types.vaccinated], self.parameters)

    @property
    def rate_places(self) -> np.ndarray:
        """Where theta has the household rate of each row of `types`."""
        return FIRST_RATE + self._level[self.types.filled.study.household]

    def _shares(self, people: np.ndarray) -> np.ndarray:
        """The share of each row of `types`, or zero unless it is one of these people's."""
        return self.types.share * people[self.types.person]

    # Simulating.

    @cached_property
    def _borrowed_by_anyone(self) -> list[Gap]:
        index = self.study.index_case
        return self._formulas.borrowed(self.study, self._sum_out, ~index, index)

    @cached_property
    def for_prediction(self) -> "DigraphCore":
        """Anyone may fall ill in a prediction, so more people may need a case's covariates."""
        if not self._borrowed_by_anyone:
            return self
        core, formulas = copy.copy(self), Formulas(**self.effects.options)
        first, borrowed = self.effects.first, self._borrowed_by_anyone
        core.types = types_of(self.study, formulas, self._sum_out, first, borrowed)
        core.effects, core.roster = core.types.effects, core.roster_if(core.types.vaccinated)
        return core

    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        core, drawn = self.for_prediction, {}
        core.check_simulation()
        types, roster = core.types, core.roster
        if self._borrowed_by_anyone:  # the new cases' values are shown, so they are drawn here
            rows = types.filled.draw(rng)
            roster = Roster.of(self.study, types.given(types.vaccinated)[rows], self._level)
            table = types.filled.study.table
            drawn = {gap.name: table[gap.name].iloc[rows] for gap in self._borrowed_by_anyone}
        sources = simulate_study(roster, hazards_of(theta, types.predictors), rng)
        infected = sources != NONE
        outcomes = {"infected": infected.astype(float), "source": as_text(SOURCE_NAMES[sources])}
        return outcomes | {name: values.where(infected).array for name, values in drawn.items()}

    @cached_property
    def overall_risks(self) -> ExactRisks:
        """Of everyone as one group, with index cases as ordinary members."""
        core = self.for_prediction
        core.check_everyone()
        return ExactRisks(core.roster, core.types.predictors, np.zeros(len(self.study), np.int64))

    def check_simulation(self) -> None:
        """Refuse a simulation that needs a value which the study lacks."""
        if self.effects.gaps:
            at_risk = ~self.study.index_case
            self.require(at_risk, self.study.lives_with(at_risk), TO_SIMULATE)

    def check_everyone(self) -> None:
        """Refuse to treat index cases as ordinary members if they lack covariates."""
        everyone = np.ones(len(self.study), dtype=bool)
        self.require(everyone, self.study.lives_with(everyone), TO_SIMULATE)
        _household_levels(self.study, self._household_by, everyone)

    def require(self, targets: np.ndarray, sources: np.ndarray, why: str) -> None:
        """Refuse a gap in what the model reads of these targets and these sources."""
        person = self.types.person
        refuse(self.effects.problems(sources[person], targets[person], why))

    # What the user is told.

    def cautions(self) -> list[str]:
        messages = super().cautions() + self.effects.pairing.cautions(self.study)
        if not any(rate.name in self.parameters.fixed for rate in self._rates):
            messages += lone_contacts(self.study, self.counted, "fixed={'community': 0}")
        cases = self._shares(self.counted & (self.study.infected == 1)) == 1
        counted = self.counted[self.types.person]
        return messages + empty_levels(self.effects.susceptibility.frame, cases, counted)

    def description(self) -> str:
        parts, unknown = self.effects.described(), np.isnan(self.study.infected).sum()
        if self._household_by:
            parts.append(f"household rates by {self._household_by}")
        if unknown:
            parts.append(f"{unknown:,} unknown outcomes allowed for")
        parts += described(self._sum_out, self.types.filled)
        if self.study.index_case.any():
            parts.append("conditioning on the index cases")
        model = "the random digraph model of Tsang et al. (2019)"
        return f"{model}, with {'; '.join(parts)}" if parts else model


def _household_levels(
    study: LineList, name: str | None, targets: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Each household's level, which one member's value is enough to give, and the labels."""
    if name is None:
        return np.zeros(study.n_households, dtype=np.int64), [""]
    column, household = study.column(name), study.household
    codes, levels = levels_of(column)
    limits.warn_of_levels(name, len(levels))
    level = np.full(study.n_households, -1)
    np.maximum.at(level, household, codes)
    refuse(missing_covariate(study, name, targets & (study.sizes > 1) & (level[household] < 0)))
    mixed = np.isin(household, household[(codes >= 0) & (level[household] != codes)])
    refuse(study.faults(mixed, str(column.name), "must be the same for the whole household"))
    return np.maximum(level, 0), [f"[{each}]" for each in levels]
