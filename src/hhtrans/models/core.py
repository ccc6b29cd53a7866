"""The inside of a model: what it gives the engine, a fit and a simulation study.

Users hold a `base.Model`, which checks their arguments and makes their tables. Its `internal` is
a `Core`, which knows only arrays and theta.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..errors import StudyError, choose, listed, refuse
from ..inference.likelihood import Likelihood
from ..inference.maximum import Maximum
from ..inference.result import Derived, Result
from ..inference.sampling.posterior import Posterior
from ..inference.sampling.sampler import Draws, Run, sample
from ..inference.space import Space
from ..regression import centring
from ..regression.centring import Terms
from ..regression.design import by_status
from ..regression.effects import Regression, regression_of
from ..regression.formula import Fitted
from ..regression.missing import Gap
from ..regression.pairs import Patterns, distinct_pairs
from ..regression.parameters import Parameters, in_words
from ..regression.rank import check_mixing
from ..regression.rates import COMMUNITY, HOUSEHOLD, Pairs, rates_by_theta
from ..regression.sensitivity import vague_priors
from ..study.assumptions import warn_of_household_covariates, warn_of_recruitment
from ..study.line_list import TO_SIMULATE, VACCINATED, LineList
from .estimands import (
    RatioNote,
    VaccineEffects,
    on_both,
    on_infectivity,
    on_susceptibility,
    ratio_notes,
)
from .explained import Explained
from .table import Counted, Row, regression_rows
from .transmission import CaseCounts, Housemates, Roles, Transmission
from .warnings import empty_levels, extreme_rates, no_cases, other_sizes, unmarked_index

_LONGEST = 20  # times the draws asked for, at which chains that have not converged are given up
STEPS_A_MINUTE = 2e10  # of arithmetic, so that the clock never decides a result
_HESSIANS = 150  # for a maximum, if some intervals need the profile likelihood


class Sampler(NamedTuple):
    """One way to sample a posterior."""

    draw: Callable[[Space, Run], Draws]
    default_draws: int = 2_000

    @classmethod
    def of_paper(cls, thetas: Callable[[Space, Run], np.ndarray]) -> "Sampler":
        """The sampler that a model's authors used, which gives (chain, draw, parameter)."""

        def draw(space: Space, run: Run) -> Draws:
            return Draws(thetas(space, run), "the original paper's sampler")

        return cls(draw, 10_000)


class Analysis(ABC):
    """What a `Fit` needs of any model. Cox's model, which cannot simulate, has no more.

    It never changes once made. `timed` says whether it explains days of onset, and not just who
    was infected. It has a `regression` if it takes formulas.
    """

    timed: ClassVar[bool] = False
    regression: Regression | None = None

    def __init__(self, study: LineList, parameters: Parameters) -> None:
        self.study, self.parameters = study, parameters
        warn_of_recruitment(study, self.timed)
        for formula in self.formulas:
            formula.warn_of_pitfalls()
        if self.regression:
            warn_of_household_covariates(study, self.regression.formulas.sum_out)

    @property
    def given(self) -> np.ndarray:
        """The cases that are conditioned on."""
        return self.study.index_case

    def ratio_notes(self) -> dict[str, RatioNote]:
        """What a reader must know of each term whose exponential is no hazard ratio."""
        return ratio_notes(self.regression, self.parameters.fixed) if self.regression else {}

    @abstractmethod
    def description(self) -> str:
        """The model in words, to follow "we analysed the study with"."""

    @abstractmethod
    def data_warnings(self) -> list[str]:
        """What a reader of any fit to these data should be told."""

    @abstractmethod
    def fingerprint(self, theta: np.ndarray) -> np.ndarray:
        """Log-likelihoods, which another model or study would not have. Saved fits keep them."""

    def options(self) -> dict[str, Any]:
        """The settings that no parameter's name shows, in one spelling, as JSON can hold them."""
        return self.regression.options() if self.regression else {}

    @abstractmethod
    def maximum_from(self, state: Mapping[str, np.ndarray] | None, likelihood: int) -> Maximum:
        """Restore a maximum likelihood fit. `likelihood` is its place in `Core.maximised`."""

    def described_priors(self) -> dict[str, str]:
        """Each free parameter's prior, in words."""
        parameters, given = self.parameters, self.parameters.priors
        terms = {parameters.names[place] for block in self.terms for place in block.places}
        return {x: in_words(parameters[x], given.get(x), terms) for x in parameters.free}

    @abstractmethod
    def tallied(self) -> Counted:
        """The people whom a table counts."""

    def table_rows(self) -> list[Row]:
        """The levels whose ratios a table gives."""
        if not self.regression:
            return []
        return regression_rows(self.study, self.regression, self.tallied().vaccinated)

    def priors_in_words(self, sampled: bool) -> str:
        """The priors of a Bayesian fit or, if not `sampled`, of a maximum likelihood fit."""
        by_prior: dict[str, list[str]] = {}
        for name, prior in self.described_priors().items():
            if sampled or self.parameters[name].measured:
                by_prior.setdefault(prior, []).append(name)
        return "; ".join(f"{prior} for {', '.join(names)}" for prior, names in by_prior.items())

    def vaccine_effects(self) -> VaccineEffects:
        """The model's effects of vaccination."""
        raise StudyError("This model has no effect of vaccination.")

    def onward_effects(self, total: bool) -> VaccineEffects:
        """Vaccine effects on infectiousness, alone or in `total` with those on susceptibility."""
        raise StudyError(
            "This model assumes that all cases are equally infectious. Use Hazard or Digraph, with "
            "'vaccinated' in the infectivity formula."
        )

    def effects_against(self, against: str) -> VaccineEffects:
        """The effects that a user asks for by name."""
        choose("effect of vaccination", against, ["infection", "infectiousness", "total"])
        if against == "infection":
            return self.vaccine_effects()
        return self.onward_effects(total=against == "total")

    def transmission(self) -> Transmission:
        """The chance that one case infects one housemate, for the study's pairs."""
        raise StudyError(
            "This model has no transmission between housemates, so it has no secondary attack "
            "rate. study.describe() gives the crude attack rate."
        )

    @cached_property
    def terms(self) -> list[Terms]:
        """The regressions on its rates."""
        return []

    @property
    def formulas(self) -> list[Fitted]:
        """Its formulas, with their transforms as they were fitted to this study."""
        formulas = self.regression.formulas if self.regression else ()
        return [formula for formula in formulas if isinstance(formula, Fitted)]

    def search_space(self, fixed: Mapping[str, float] | None = None) -> Space:
        """Where to maximise the likelihood: by default, with the user's parameters fixed."""
        fixed = self.parameters.fixed if fixed is None else fixed
        parameters, mix = centring.for_maximum(self.parameters.every, self.terms, fixed)
        priors = {
            p.name: self.parameters.priors.get(p.name, p.prior) for p in parameters if p.measured
        }
        return Space.of(parameters, fixed, priors, mix)


class Core(Analysis):
    """A model of how a study's outcomes arose.

    A subclass must supply `description`, `statistics` and `simulate`. It may replace the rest.

    Attributes
    ----------
    dated
        Whether the days that it simulates are dates.
    """

    dated = False

    @abstractmethod
    def statistics(self, cell: np.ndarray) -> Likelihood:
        """The kernel and sufficient statistics, with each person's terms sent to their cell."""

    @abstractmethod
    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        """New outcome columns, ``infected`` among them."""

    @property
    def counted(self) -> np.ndarray:
        """The people whose outcome is known and is not conditioned on."""
        return ~np.isnan(self.study.infected) & ~self.given

    def tallied(self) -> Counted:
        cases = self.study.infected == 1
        return Counted(self.counted, self.counted & cases, cases, self.study.vaccinated == 1)

    def infections(self, theta: np.ndarray, studies: int, rng: np.random.Generator) -> CaseCounts:
        """The numbers of infections in so many simulations of the study."""
        raise StudyError("This model does not say where anyone was infected.")

    def planned_study(self) -> LineList:
        """The study as a design for new ones, with no follow-up cut short by an infection."""
        return self.study

    def check_estimable(self) -> None:
        """Refuse to fit a parameter that the design of the study cannot inform."""

    def check_exact(self) -> None:
        """Refuse, as `statistics` would, a study that can only be sampled."""

    def affordable_draws(self) -> float:
        """At how many draws the exact likelihood can be worked out in about half a minute.

        That is a limit only if the sampler did not use it, since a pass then costs less than a fit.
        """
        return np.inf

    def allowed(self, theta: np.ndarray) -> bool:
        """Whether theta meets any joint constraint of the prior."""
        return True

    @cached_property
    def constrained_likelihood(self) -> Likelihood:
        """The likelihood that is sampled: zero wherever theta is not `allowed`.

        If the sampler draws unseen data too, this has those at their start.
        """
        return self.likelihood

    def samplers(self) -> dict[str, Sampler]:
        """The choices of ``sample(method=)``."""
        return {"adaptive": Sampler(partial(sample, self.constrained_likelihood))}

    def started(self, space: Space) -> Space:
        """The space, with a start at which the data are possible. Refuse them if there is none."""
        ruled_out = self.ruled_out(space.theta(space.start))
        if ruled_out.any():
            message = f"impossible under the model: {self.why_impossible()}"
            column = "onset" if self.timed else "infected"
            refuse(self.study.faults(ruled_out & self.counted, column, message))
        return space

    def ruled_out(self, theta: np.ndarray) -> np.ndarray:
        """Whether each person's outcome has no probability at theta."""
        study = self.study
        if self.likelihood(theta) != -np.inf:
            return np.zeros(len(study), dtype=bool)
        ruled_out = self.statistics(np.arange(len(study))).terms(theta, len(study))[0] == -np.inf
        # A final outcome is the whole household's.
        return ruled_out if self.timed else np.isin(study.household, study.household[ruled_out])

    def why_impossible(self) -> str:
        """The likeliest reason for an outcome to have no probability, and the remedy."""
        return "a fixed value rules out this outcome; leave that parameter out of fixed="

    def maximum(self) -> tuple[Maximum, list[str]]:
        """The maximum likelihood fit, and any warnings about how it was found."""
        return Maximum(self.likelihood, self.started(self.search_space())), []

    def maximised(self) -> list[Likelihood]:
        """The likelihoods that `maximum` chooses among."""
        return [self.likelihood]

    def maximum_from(self, state: Mapping[str, np.ndarray] | None, likelihood: int) -> Maximum:
        return Maximum(self.maximised()[likelihood], self.started(self.search_space()), state)

    def fingerprint(self, theta: np.ndarray) -> np.ndarray:
        return np.array([self.likelihood(theta)])

    def data_warnings(self) -> list[str]:
        spreads = self.parameters.fixed.get("household") != 0
        return no_cases(self.study, spreads) + unmarked_index(self.study, self.counted)

    def fit_warnings(self, result: Result) -> list[str]:
        """What a reader of these estimates should be told."""
        return extreme_rates(result)

    # The rest is the same for every model.

    @cached_property
    def likelihood(self) -> Likelihood:
        """The whole study's likelihood, in one cell."""
        return self.statistics(np.zeros(len(self.study), dtype=np.int64))

    def prior_space(self, given: Mapping[str, Any] | None = None) -> Space:
        """The space of the posterior: by default, under the priors that the user gave."""
        given = self.parameters.priors if given is None else given
        fixed = self.parameters.fixed
        parameters, mix = centring.for_priors(self.parameters.every, self.terms, {*given, *fixed})
        return Space.of(parameters, fixed, {p.name: p.prior for p in parameters} | dict(given), mix)

    def posterior(self, space: Space, run: Run, method: str = "adaptive") -> Posterior:
        """Sample, with no checks and no warnings."""
        sampler, space = self.samplers()[method], self.started(space)
        centred, draws = self.search_space(), sampler.draw(space, run)
        result = Posterior(space, centred, draws, run.seed)
        while run.until_converged and draws.longer and result.short_run_warnings:
            kept = result.draws.shape[1]
            if kept >= _LONGEST * run.draws:
                break
            result = Posterior(space, centred, draws.longer(kept // 2), run.seed)
        return result

    def marginal_priors(self) -> dict[str, Any]:
        """Each free parameter's own prior."""
        return centring.marginals(self.prior_space()) | self.parameters.priors

    def explains(self) -> Explained:
        """What the likelihood is the probability of."""
        return Explained.of_outcomes(self.study, self.counted)


class Vaccination(NamedTuple):
    """Each row's status at its start, at its onset or else its end, and at its end."""

    start: np.ndarray
    exit: np.ndarray
    end: np.ndarray


class RegressionCore(Core):
    """A model whose rates are those of `regression.rates`: `Hazard` or `Digraph`.

    Its theta has the community rate, the household rates, any parameters of its own, and then the
    regression's. A subclass gives it a regression by calling `_use`.

    Attributes
    ----------
    at_risk, could_fall_ill
        The people whose risk the likelihood reads, and those whom a simulation can infect.
    patterns, vaccination
        For each row of the regression's imputations.
    imperfect
        The people whose recorded outcome comes from a test that can miss a case.
    most_minutes, if_too_slow
        How long a sum over those cases may take, and what a user can do instead.
    """

    regression: Regression
    at_risk: np.ndarray
    could_fall_ill: np.ndarray
    patterns: Patterns
    vaccination: Vaccination
    imperfect: np.ndarray
    most_minutes: ClassVar[int]
    if_too_slow: ClassVar[str]

    @abstractmethod
    def _use(self, regression: Regression) -> None:
        """Set `regression`, and all else that is by row of its imputations."""

    @abstractmethod
    def sources(self) -> np.ndarray:
        """The people who could be cases with a housemate at risk."""

    @property
    def _tested(self) -> np.ndarray:
        return self.counted & self.at_risk & ~self.study.index_case

    def _imperfectly_tested(self) -> np.ndarray:
        """`imperfect`. It refuses anyone who was tested and has no sensitivity."""
        (study, person, *_), design = self.regression.imputations, self.regression.sensitivity
        tested, patterns = self._tested[person], []
        for status in (self.vaccination.start, self.vaccination.exit):
            design.require(study, tested, status)
            patterns.append(by_status(design.pattern, status))
        return self.study.mask(person[tested & np.any(patterns, axis=0)])

    @property
    def may_be_missed(self) -> np.ndarray:
        """The people who tested negative, and may be missed cases."""
        return self.imperfect & (self.study.infected == 0)

    @abstractmethod
    def exact_steps(self) -> float:
        """About how many arithmetic steps one evaluation of the likelihood takes."""

    def check_affordable(self, task: str, steps: Callable[[], float]) -> None:
        """Refuse a task that missed cases would make take too many `steps`."""
        minutes = steps() / STEPS_A_MINUTE if self.may_be_missed.any() else 0
        if minutes > self.most_minutes:
            raise StudyError(
                f"With a sensitivity below 1, anyone who tested negative could be a case. {task} "
                f"sums over all such possibilities, which here could take {np.ceil(minutes):,.0f} "
                f"CPU minutes; the limit is {self.most_minutes}. {self.if_too_slow}"
            )

    def maximum(self) -> tuple[Maximum, list[str]]:
        evaluations = _HESSIANS * (len(self.parameters.free) + 1) ** 2
        self.check_affordable("maximize()", lambda: evaluations * self.exact_steps())
        return super().maximum()

    def vaccine_effects(self) -> VaccineEffects:
        return on_susceptibility(self.regression)

    def onward_effects(self, total: bool) -> VaccineEffects:
        return on_both(self.regression) if total else on_infectivity(self.regression)

    @cached_property
    def terms(self) -> list[Terms]:
        regression, (start, at_exit, end) = self.regression, self.vaccination
        _, person, share, _ = regression.imputations
        rates = range(HOUSEHOLD, HOUSEHOLD + len(regression.predictors.levels) - 1)
        at_risk, cases = share * self.at_risk[person], self.sources() & (self.study.infected == 1)
        exposed = sum(regression.susceptibility.counts(status, at_risk) for status in (start, end))
        infectious, everyone = (
            regression.infectivity.counts(at_exit, x) for x in (share * cases[person], share)
        )
        return [
            *regression.susceptibility_terms(np.asarray(exposed), [COMMUNITY], rates),
            *regression.infectivity_terms(infectious, everyone, rates),
            *regression.mixing_terms(end, at_risk, rates),
        ]

    def check_estimable(self) -> None:
        if not np.any(self.counted & self.at_risk):
            raise StudyError(
                "No outcome is known, apart from any index cases, so there is nothing to fit."
            )
        regression = self.regression
        fixed = self.parameters.fixed
        start, at_exit, _ = self.vaccination
        _, person, share, _ = regression.imputations
        at_risk = [regression.susceptibility.of(x)[self.at_risk[person]] for x in (start, at_exit)]
        regression.check_susceptibility(np.concatenate(at_risk), fixed)
        regression.check_infectivity(regression.infectivity.counts(at_exit, share), fixed)
        own = self.parameters.names[
            regression.predictors.pairs.first : regression.predictors.records.first
        ]
        if set(own) - set(fixed):
            pairs = self._pairs_at_risk()
            check_mixing(own, regression.predictors, pairs, np.array(at_risk), self.parameters)

    def tallied(self) -> Counted:
        at_risk, cases = self.counted & self.at_risk, self.study.infected == 1
        return Counted(at_risk, at_risk & cases, self.sources() & cases, self.vaccination.exit)

    def _pairs_at_risk(self) -> Pairs:
        """Anyone as a source, with everyone at their first row and at each status that they had."""
        regression, (start, at_exit, _) = self.regression, self.vaccination
        first_rows = np.diff(regression.imputations.person, prepend=-1) > 0
        roles, profile = Roles(np.ones_like(self.at_risk), self.at_risk), self.patterns.profile
        found = Housemates.of(regression, roles, by_status(profile, at_exit), 1.0 * first_rows)
        source, recipient = found.pairs
        known = regression.pairs.complete(found.pairs) & regression.infectivity.complete[source]
        source, recipient, circle = (
            np.tile(x[known], 4) for x in (source, recipient, found.circle)
        )
        statuses, case = np.array([start, at_exit], dtype=int), np.arange(4).repeat(known.sum())
        of_source = self.patterns.of(source, statuses[case // 2, source])
        of_recipient = self.patterns.of(recipient, statuses[case % 2, recipient])
        return distinct_pairs(of_source, of_recipient, circle, found.circles, regression.mixing)[0]

    def pair_rates(self, vaccinated: np.ndarray) -> tuple[Housemates, np.ndarray, Derived]:
        """The pairs of the secondary attack rate, each one's kind, and the rate of each kind."""
        regression, roles = self.regression, Roles.of(self.study)
        regression.require(roles.source, roles.recipient, TO_SIMULATE)
        patterns = self.patterns.of(np.arange(len(vaccinated)), vaccinated.astype(int))
        found = Housemates.of(regression, roles, patterns.profile, regression.imputations.share)
        source, recipient = map(patterns.of, found.pairs)
        pairs, kind = distinct_pairs(
            source, recipient, found.circle, found.circles, regression.mixing
        )

        def rates(thetas: np.ndarray) -> np.ndarray:
            return rates_by_theta(np.ascontiguousarray(thetas), regression.predictors, pairs)

        return found, kind, rates

    @cached_property
    def borrowed_by_anyone(self) -> list[Gap]:
        """The covariates that only cases have, for all who could become cases."""
        return self.regression.formulas.borrowed(self.study, self.could_fall_ill, self.given)

    @cached_property
    def for_prediction(self) -> Self:
        """The same model, in which all of those people have rows for those covariates."""
        if not self.borrowed_by_anyone:
            return self
        own, core = self.regression, copy.copy(self)
        layout = own.first, own.timed, own.level
        wider = regression_of(self.study, own.formulas, self.borrowed_by_anyone, *layout)
        if new := {p.name for p in wider.parameters} - set(self.parameters.names):
            raise StudyError(
                f"No case has the level that {listed(sorted(new))} refers to, so it was not "
                "estimated, but a simulation or a prediction needs it. Merge that level with "
                "another."
            )
        core._use(wider)  # noqa: SLF001 (it is of this class)
        return core

    def covariate_warnings(self) -> list[str]:
        """Warn of sizes that dilution would miscount, levels with no cases, and sensitivities."""
        _, person, share, _ = self.regression.imputations
        frame = self.regression.susceptibility.frame
        if self.timed and VACCINATED in frame:
            frame = frame.assign(vaccinated=self.vaccination.exit.astype(int))
        cases = (self.counted & (self.study.infected == 1))[person] & (share == 1)
        sizes = other_sizes(self.study) if self.regression.formulas.dilution else []
        free = [p for p in self.regression.sensitivity.parameters if p.name in self.parameters.free]
        vague = vague_priors(free, self.parameters.priors)
        statuses = self.vaccination.start, self.vaccination.exit
        unused = self.regression.sensitivity.unused(self._tested[person], statuses)
        return sizes + empty_levels(frame, cases, self.counted[person]) + vague + unused
