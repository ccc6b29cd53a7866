"""The inside of `Hazard`: its parameters, and what it gives the engine."""

from functools import cached_property
from typing import Any

import numpy as np

from ...errors import StudyError, refuse, whole_number
from ...formulas.evaluation import Fitted
from ...inference.likelihood import Likelihood
from ...inference.maximiser import Maximum
from ...inference.result import Result
from ...inference.space import Parameter, Space
from ...study import limits
from ...study.covariates import TO_SIMULATE, VACCINATED, check_vaccination
from ...study.curve import Curve
from ...study.line_list import LineList
from ...study.timeline import NEVER, Timeline, timeline
from .. import priors as defaults
from ..cautions import empty_levels, no_cases, unmarked_index
from ..core import Core, VaccineEffects
from ..effects import Effects
from ..parameters import Fixed, Parameters, Priors
from ..regression import Terms
from . import interval, kernel
from .exposure import Exposure
from .kernel import COMMUNITY, HOUSEHOLD, USUAL_SCALE, USUAL_SHAPE, IntervalRules
from .simulator import outbreak
from .statistics import likelihood_of


class HazardCore(Core):
    """See `Hazard` for the arguments. All that it takes from the study is in `exposure`."""

    timed = True

    def __init__(
        self,
        study: LineList,
        community: Curve | None,
        *,
        susceptibility: str | None,
        infectivity: str | None,
        by_source: str | None,
        same_day: bool,
        window: int,
        priors: Priors,
        fixed: Fixed,
    ) -> None:
        if whole_number("window", window) > limits.WINDOW_DAYS:
            raise StudyError(f"window is at most {limits.WINDOW_DAYS} days, not {window}.")
        self.community = community
        self.days = timeline(study, community)
        self.dated = self.days.dated
        curve = _scaled_curve(community, self.days)
        self.effects = Effects(
            study, kernel.FIRST_TERM, susceptibility, infectivity, by_source, timed=True
        )
        lags = range(0 if same_day else 1, window + 1)
        self.exposure = Exposure(study, self.days, curve, self.effects, lags)
        _check_exposure(self.exposure)
        super().__init__(study, Parameters(_parameters(self.exposure), priors, fixed))

    # The likelihood, and the prior's constraint on it.

    def statistics(self, cell: np.ndarray) -> Likelihood:
        return likelihood_of(self.exposure, cell=cell)

    @property
    def counted(self) -> np.ndarray:
        return ~self.days.given

    @property
    def prior_rules(self) -> IntervalRules:
        """The constraint is on the prior, so it does not hold for an interval that is fixed."""
        return IntervalRules(constrained=not interval.is_fixed(self))

    @cached_property
    def constrained_likelihood(self) -> Likelihood:
        return likelihood_of(self.exposure, self.prior_rules)

    def allowed(self, theta: np.ndarray) -> bool:
        shape, scale = theta[kernel.SHAPE], theta[kernel.SCALE]
        return interval.is_fixed(self) or kernel.fits_window(shape, scale, self.exposure.window)

    # The formulas.

    @property
    def formulas(self) -> list[Fitted]:
        return self.effects.formulas

    @cached_property
    def terms(self) -> list[Terms]:
        days, effects = self.days, self.effects
        at_start = effects.susceptibility.counts(days.start >= days.protected, days.at_risk)
        at_end = effects.susceptibility.counts(days.end >= days.protected, days.at_risk)
        cases = effects.infectivity.counts(days.vaccinated_at_onset, self.exposure.sources)
        return [
            *effects.susceptibility_terms(at_start + at_end, [COMMUNITY], [HOUSEHOLD]),
            *effects.infectivity_terms(cases, self._possible_sources(), [HOUSEHOLD]),
        ]

    def vaccine_effects(self) -> VaccineEffects:
        return self.effects.vaccine_effects()

    def _possible_sources(self) -> np.ndarray:
        """The people with each pattern of infectivity."""
        everyone = np.ones(len(self.study))
        return self.effects.infectivity.counts(self.days.vaccinated_at_exit, everyone)

    # Fitting.

    def check_estimable(self) -> None:
        exposure, fixed = self.exposure, self.parameters.fixed
        at_risk = np.concatenate([exposure.community_spells.pattern, exposure.cases.pattern])
        if not len(at_risk):
            raise StudyError("Nobody is at risk on any day. Check the start and end columns.")
        self.effects.check_susceptibility(at_risk, fixed)
        self.effects.check_infectivity(self._possible_sources(), fixed)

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
        other = Maximum(likelihood_of(self.exposure, rules), found.space)
        if other.height < found.height - 1e-4:
            return found, []
        return other, [
            "With no sign of household transmission the serial interval cannot be estimated. The "
            f"limit on household assumes a shape of {USUAL_SHAPE:g} and a scale of "
            f"{USUAL_SCALE:g}, unless fixed= gives others."
        ]

    # Simulating.

    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        self.check_simulation()
        return self.days.outcomes(outbreak(self.exposure, theta, rng).onset)

    def check_simulation(self, effectiveness: float | None = None) -> None:
        """Refuse a simulation that needs a value which the study lacks."""
        days, infectivity = self.days, self.effects.infectivity
        if effectiveness is not None:
            if not effectiveness <= 1:
                raise StudyError(
                    f"effectiveness is a fraction of at most 1, not {effectiveness!r}."
                )
            check_vaccination(self.study, days.at_risk)
            if np.all(days.protected == NEVER):
                raise StudyError(
                    "Nobody in the study is vaccinated, so effectiveness changes nothing."
                )
        if infectivity.gaps:
            could_infect = (days.at_risk | days.given) & (self.study.sizes > 1)
            refuse(infectivity.problems(self.study, could_infect, TO_SIMULATE))

    # What the user is told.

    def cautions(self) -> list[str]:
        messages = no_cases(self.study)
        if not messages and not len(self.exposure.links.case):
            messages = [
                f"No case follows a housemate's within {self.exposure.window} days, so there are "
                "no secondary cases. The data put only an upper limit on household transmission."
            ]
        if messages and not interval.is_fixed(self):
            messages[0] += " Fix shape and scale, which such data cannot inform, to get that limit."
        messages += unmarked_index(self.study, self.counted)
        covariates = self.effects.susceptibility.frame
        if VACCINATED in covariates:
            covariates = covariates.assign(vaccinated=self.days.vaccinated_at_exit.astype(int))
        return messages + empty_levels(covariates, self.days.event, self.counted)

    def remarks(self, result: Result) -> list[str]:
        if self.parameters.fixed.get("household") == 0:  # the serial interval plays no part
            return super().remarks(result)
        return [
            *interval.window_warnings(self, self.exposure, result),
            *interval.collapse_warnings(self, self.exposure, result),
            *super().remarks(result),
        ]

    def description(self) -> str:
        first_lag, window = self.exposure.lags[0], self.exposure.window
        community = "is constant" if self.community is None else "follows a given curve"
        parts = [
            f"a community hazard that {community}",
            f"a Weibull serial interval over lags {first_lag} to {window} days (of which a "
            f"posterior must put 80% within {window} days)",
            *self.effects.described(),
        ]
        return f"the transmission hazard model of Petrie et al. (2017), with {'; '.join(parts)}"


def _scaled_curve(community: Curve | None, days: Timeline) -> np.ndarray:
    """p(t), from the earliest start to the latest end."""
    if community is None:
        return np.ones(max(days.end.max() - days.start.min() + 1, 1))
    return community.over(days.start, days.end, "community curve") / np.nanmax(community.values)


def _check_exposure(exposure: Exposure) -> None:
    """Refuse a gap in a covariate that the likelihood uses, and a case with no possible source."""
    study, effects, cases = exposure.study, exposure.effects, exposure.cases
    problems = effects.susceptibility.problems(study, exposure.days.at_risk)
    problems += effects.infectivity.problems(study, exposure.sources)
    refuse(problems)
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
