"""The inside of `Hazard`: its parameters, and what it gives the engine."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from ...arrays import tally
from ...errors import StudyError, listed, refuse, whole_number
from ...inference.likelihood import Likelihood
from ...inference.maximum import Maximum
from ...inference.result import Result
from ...inference.sampling.sampler import Unseen, sample
from ...inference.space import Parameter, Space
from ...regression import parameters as defaults
from ...regression.centring import Terms
from ...regression.effects import Formulas
from ...regression.formula import Fitted
from ...regression.missing import SumOut, described
from ...regression.parameters import Fixed, Parameters, Priors
from ...regression.ratios import RatioNote
from ...study import limits
from ...study.curve import Curve
from ...study.line_list import OR_SUM_OUT, VACCINATED, LineList
from ...study.timeline import Timeline, possible_days, timeline
from .. import vaccine
from ..attack import Transmission
from ..core import Core, Sampler, VaccineEffects
from ..pair_rates import check_pairing
from ..warnings import empty_levels, no_cases, unmarked_index
from . import interval, kernel
from .description import in_words
from .evidence import Evidence
from .exposure import Exposure
from .incomplete.sampler import redraw_once
from .kernel import COMMUNITY, HOUSEHOLD, USUAL_SCALE, USUAL_SHAPE, IntervalRules
from .pairs import transmission_of
from .seasons import Seasons
from .variants import Variants

_HALF_A_MINUTE = 1e10  # in steps of arithmetic, so that the clock never decides a result


class HazardCore(Core):
    """See `Hazard` for the arguments.

    Attributes
    ----------
    days, possible, variants
        Each person's follow-up, their possible days of onset, and their possible covariates.
    exposure
        The whole study, with everyone at their latest day and their first variant.
    evidence
        The study as the likelihood takes it.
    """

    timed = True

    def __init__(
        self,
        study: LineList,
        community: Curve | None,
        formulas: Formulas,
        *,
        sum_out: SumOut,
        same_day: bool,
        window: int,
        priors: Priors,
        fixed: Fixed,
    ) -> None:
        if whole_number("window", window) > limits.WINDOW_DAYS:
            raise StudyError(f"window is at most {limits.WINDOW_DAYS} days, not {window}.")
        self.community, self._formulas, self._sum_out = community, formulas, sum_out
        self.days = timeline(study, community, incomplete=True)
        self.dated, self.possible = self.days.dated, possible_days(study, self.days)
        curve = _scaled_curve(community, self.days)
        self.variants = Variants.of(study, self.days, formulas, sum_out, self.possible.may_escape)
        self.effects = self.variants.effects
        lags = range(0 if same_day else 1, window + 1)
        self.exposure = self.variants.exposure(study, curve, lags)
        self.evidence = Evidence.of(self.exposure, self.possible, self.variants)
        _check_evidence(self.evidence, self.variants)
        every = _parameters(self.exposure)
        super().__init__(study, Parameters(every, priors, fixed, self.effects.absent))

    # The likelihood, and the prior's constraint on it.

    def statistics(self, cell: np.ndarray) -> Likelihood:
        return self.evidence.likelihood(cell=cell)

    def check_exact(self) -> None:
        self.evidence.check_exact()

    def affordable_draws(self) -> float:
        incomplete = self.evidence.incomplete
        if not incomplete or self.evidence.is_cheap:
            return np.inf
        return _HALF_A_MINUTE / incomplete.steps.sum()

    @property
    def given(self) -> np.ndarray:
        return self.days.given

    def explains(self) -> tuple[bytes, ...]:
        earliest, latest, may_escape, uncertain = self.possible
        if not uncertain.any():
            return super().explains()
        rows = np.column_stack([self.study.household, earliest, latest, may_escape])[uncertain]
        return *super().explains(), *(x.tobytes() for x in tally(*rows.T))

    @property
    def prior_rules(self) -> IntervalRules:
        """The constraint is on the prior, so it does not hold for an interval that is fixed."""
        return IntervalRules(constrained=not interval.is_fixed(self))

    @cached_property
    def constrained_likelihood(self) -> Likelihood:
        return self.evidence.likelihood(self.prior_rules, held_at=self._first_guess())

    def samplers(self) -> dict[str, Sampler]:
        incomplete = self.evidence.incomplete
        if not incomplete or self.evidence.is_cheap:
            return super().samplers()
        words = (
            f"It drew what was unknown in {np.sum(~incomplete.cheap):,} households along with the "
            "parameters, and summed over it exactly in any others"
        )
        draw = partial(sample, self.constrained_likelihood, unseen=Unseen(redraw_once, words))
        return {"adaptive": Sampler(draw)}

    def _first_guess(self) -> np.ndarray:
        """A rough theta, with the fixed values, from which unknown days can start."""
        fixed = self.parameters.fixed
        return self.parameters.theta({p.name: p.start for p in self.parameters.every} | fixed)

    def allowed(self, theta: np.ndarray) -> bool:
        shape, scale = theta[kernel.SHAPE], theta[kernel.SCALE]
        return interval.is_fixed(self) or kernel.fits_window(shape, scale, self.exposure.window)

    # The formulas.

    @property
    def formulas(self) -> list[Fitted]:
        return self.effects.formulas

    @cached_property
    def terms(self) -> list[Terms]:
        days, effects = self.variants.days, self.effects
        _, person, share, _ = self.variants.filled
        at_risk = share * days.at_risk
        sources = self.evidence.sources() & (self.study.infected == 1)
        at_start = effects.susceptibility.counts(days.start >= days.protected, at_risk)
        at_end = effects.susceptibility.counts(days.end >= days.protected, at_risk)
        cases = effects.infectivity.counts(days.vaccinated_at_onset, share * sources[person])
        return [
            *effects.susceptibility_terms(at_start + at_end, [COMMUNITY], [HOUSEHOLD]),
            *effects.infectivity_terms(cases, self._possible_sources(), [HOUSEHOLD]),
            *effects.pairing.terms(days.end >= days.protected, days.at_risk, [HOUSEHOLD]),
        ]

    def ratio_notes(self) -> dict[str, RatioNote]:
        return self.effects.ratio_notes(self.parameters.fixed)

    def vaccine_effects(self) -> VaccineEffects:
        return vaccine.on_susceptibility(self.effects)

    def onward_effects(self, total: bool) -> VaccineEffects:
        return vaccine.on_both(self.effects) if total else vaccine.on_infectivity(self.effects)

    def transmission(self) -> Transmission:
        return transmission_of(self.study, self.pair_variants, self.exposure.lags)

    @property
    def pair_variants(self) -> Variants:
        """With no index cases, anyone may be the source of a pair."""
        return self.variants if self.study.index_case.any() else self.seasons.variants

    def _possible_sources(self) -> np.ndarray:
        """The people with each pattern of infectivity."""
        vaccinated = self.variants.days.vaccinated_at_exit
        return self.effects.infectivity.counts(vaccinated, self.variants.filled.share)

    # Fitting.

    def check_estimable(self) -> None:
        days, design, fixed = self.variants.days, self.effects.susceptibility, self.parameters.fixed
        if not days.at_risk.any():
            raise StudyError("Nobody is at risk on any day. Check the start and end columns.")
        if not np.any(self.counted & self.days.at_risk):
            raise StudyError("No outcome is known, index cases aside, so there is nothing to fit.")
        ends = design.of(days.start >= days.protected), design.of(days.vaccinated_at_exit)
        self.effects.check_susceptibility(np.array(ends)[:, days.at_risk].ravel(), fixed)
        self.effects.check_infectivity(self._possible_sources(), fixed)
        statuses = [self.variants.vaccinated_on(day) for day in (days.start, days.last_at_risk)]
        rate = np.full(len(days.start), HOUSEHOLD)
        check_pairing(self.effects, self.days.at_risk, rate, statuses, self.parameters)

    def ruled_out(self, theta: np.ndarray) -> np.ndarray:
        incomplete, study = self.evidence.incomplete, self.study
        if not incomplete:
            return super().ruled_out(theta)
        if self.constrained_likelihood(theta) != -np.inf:
            return np.zeros(len(study), dtype=bool)
        cell = np.arange(len(study))
        by_person = self.evidence.likelihood(cell=cell, held_at=self._first_guess())
        ruled_out = by_person.terms(theta, len(study))[0] == -np.inf
        homes = np.intersect1d(study.household[ruled_out], incomplete.homes)
        return np.where(np.isin(study.household, homes), self.days.event, ruled_out)

    def started(self, space: Space) -> Space:
        window = self.exposure.window
        likelihood = self.constrained_likelihood if space.has_priors else self.likelihood
        best = super().started(interval.best_start(likelihood, space, window))
        if likelihood(best.theta(best.start)) == -np.inf:
            raise StudyError(
                f"A posterior must put 80% of the serial interval within the window of {window} "
                "days, which the shape and scale given cannot. Widen window=."
            )
        return best

    def why_impossible(self) -> str:
        fixed = self.parameters.fixed
        if fixed.get("community") != 0 or fixed.get("household") == 0:
            return super().why_impossible()
        return (
            f"community is fixed at 0, and no housemate fell ill in the {self.exposure.window} "
            "days before this case (or none at a lag that the serial interval allows); free "
            "community, or widen window="
        )

    def maximum(self) -> tuple[Maximum, list[str]]:
        found, _ = super().maximum()
        if interval.is_fixed(self):
            return found, []
        rate_could_be_zero, _ = found.open_ends("household")
        if not rate_could_be_zero:
            return found, []
        # Any household rate fits no transmission, if the weights can slip out of the window.
        free = self.parameters.free
        rules = IntervalRules(usual_shape="shape" in free, usual_scale="scale" in free)
        other = Maximum(self.evidence.likelihood(rules), found.space)
        if other.height < found.height - 1e-4:
            return found, []
        return other, [
            "With no sign of household transmission the serial interval cannot be estimated. The "
            f"limit on household assumes a shape of {USUAL_SHAPE:g} and a scale of "
            f"{USUAL_SCALE:g}, unless fixed= gives others."
        ]

    # Simulating.

    @cached_property
    def seasons(self) -> Seasons:
        """Anyone may fall ill in a simulation, so more people may need a case's covariates."""
        variants, of_cases = self.variants, self._formulas.of_cases_alone(self.study)
        if of_cases:
            fitted = Formulas(**self.effects.options)
            variants = Variants.of(self.study, self.days, fitted, self._sum_out, self.days.at_risk)
            if new := {p.name for p in variants.effects.parameters} - set(self.parameters.names):
                raise StudyError(
                    f"No case has what {listed(sorted(new))} needs, so it was not estimated, but "
                    "a simulation or a prediction needs it. Merge that level with another."
                )
        return Seasons(self.exposure, self.possible, variants, of_cases)

    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        self.seasons.check()
        return self.days.outcomes(self.seasons.draw(theta, rng).onset)

    # What the user is told.

    def cautions(self) -> list[str]:
        messages = no_cases(self.study)
        if not messages and not self.evidence.links():
            messages = [
                f"No case follows a housemate's within {self.exposure.window} days, so there are "
                "no secondary cases. The data put only an upper limit on household transmission."
            ]
        if messages and not interval.is_fixed(self):
            messages[0] += " Fix shape and scale, which such data cannot inform, to get that limit."
        messages += unmarked_index(self.study, self.counted)
        messages += self.effects.pairing.cautions(self.study)
        covariates, (_, person, share, _) = self.effects.susceptibility.frame, self.variants.filled
        if VACCINATED in covariates:
            vaccinated = self.variants.days.vaccinated_at_exit
            covariates = covariates.assign(vaccinated=vaccinated.astype(int))
        cases = self.days.event[person] & (share == 1)
        return messages + empty_levels(covariates, cases, self.counted[person])

    def remarks(self, result: Result) -> list[str]:
        if self.parameters.fixed.get("household") == 0:  # the serial interval plays no part
            return super().remarks(result)
        return [
            *interval.window_warnings(self, self.evidence, result),
            *interval.collapse_warnings(self, self.exposure.lags, result),
            *super().remarks(result),
        ]

    def description(self) -> str:
        covariates = described(self._sum_out, self.variants.filled)
        return in_words(self.exposure, self.possible, self.community, covariates)


def _scaled_curve(community: Curve | None, days: Timeline) -> np.ndarray:
    """p(t), from the earliest start to the latest end."""
    if community is None:
        return np.ones(max(days.end.max() - days.start.min() + 1, 1))
    return community.over(days.start, days.end, "community curve") / np.nanmax(community.values)


def _check_evidence(evidence: Evidence, variants: Variants) -> None:
    """Refuse a gap in a covariate that the likelihood uses, and a case with no possible source."""
    effects, exposure = variants.effects, evidence.complete
    if effects.gaps:
        sources = evidence.sources()[variants.filled.person]
        refuse(effects.problems(sources, variants.days.at_risk, OR_SUM_OUT))
    study, cases = exposure.study, exposure.cases
    unexplained = np.setdiff1d(cases.person[cases.curve == 0], cases.person[exposure.links.case])
    message = (
        f"the community curve is zero that day and no housemate fell ill in the {exposure.window} "
        "days before, so this case has no source; smooth the curve or give it a floor"
    )
    refuse(study.faults(study.mask(unexplained), "onset", message))


def _parameters(exposure: Exposure) -> list[Parameter]:
    """In the order of the kernel's places."""
    cases, days_at_risk = len(exposure.cases.person), exposure.community_spells.curve.sum()
    stretch = max(exposure.window / 14, 1)
    scale_prior = defaults.scale_prior(exposure.window)
    return [
        defaults.rate("community", defaults.DAILY_COMMUNITY, (cases + 1) / (2 * days_at_risk + 10)),
        defaults.rate("household", defaults.HOUSEHOLD, 0.1),
        Parameter("shape", defaults.SHAPE, USUAL_SHAPE, search=(0.1, 10 * stretch)),
        Parameter("scale", scale_prior, USUAL_SCALE, search=(0.1, 20 * stretch)),
        *exposure.effects.parameters,
    ]
