"""The transmission hazard model of Petrie et al. (2017)."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logit

from ..errors import StudyError, refuse, whole_number
from ..inference.fit import INTERVAL, Derived, Fit
from ..inference.likelihood import Likelihood
from ..inference.maximiser import Optimum
from ..inference.space import Parameter, Space
from ..study import limits
from ..study.curve import daily_curve
from ..study.days import as_days
from ..study.study import Study
from ..study.timeline import NEVER, Timeline, timeline
from ..study.versions import as_text
from . import hazard_kernel as kernel
from .base import Fixed, Model, Priors, Scenario, Seed, checked, generator
from .cautions import empty_levels, no_cases, unmarked_index
from .covariates import TO_SIMULATE, VACCINATED, check_vaccination
from .effects import Infectivity, Susceptibility
from .exposure import Exposure
from .hazard_checks import best_start, collapse_warnings, goodness_of_fit, window_warnings
from .priors import DAILY_COMMUNITY, HOUSEHOLD, SHAPE, rate, scale_prior
from .regression import Terms


class Hazard(Model):
    """Onset dates, as daily hazards from the community and from each ill housemate (Petrie 2017).

    A person's hazard on day t is their relative susceptibility times

        community × curve(t) + household × Σ infectivity of i × w(t − onset of i),

    where w(τ) = S(τ) − S(τ + 1) for τ from 1 to `window`, and S is the survival function of a
    Weibull distribution with a ``shape`` and a ``scale``. The prior requires S(window) ≤ 0.2.

    Parameters
    ----------
    study : Study
    community : Series, optional
        A surveillance curve by day or by week, which is scaled to a peak of 1. A week is dated
        by its first day, or by its last if the index's name says "ending". By default the
        community hazard is constant.
    susceptibility, infectivity : str, optional
        Formulas, such as ``"age_group * vaccinated"``. Susceptibility is taken on the day at
        risk, and infectivity on the source's day of onset.
    same_day : bool
        Add τ = 0 by the authors' rule: escapes count from that lag, but the cases on a household's
        first day of onset are all put down to the community. Simulations then transmit at τ = 0.
        The rule biases the shape upwards, so use it only to match the paper.
    window : int
        The days after onset on which a case can infect. A fit warns if the data want more.
    by_source : str, optional
        Terms whose effect differs by source. Each has a ``community_susceptibility[term]`` and
        a ``household_susceptibility[term]`` in place of its ``susceptibility[term]``.
    priors, fixed : dict, optional
        The default priors are log-normal for the rates, the shape and the scale, and normal for
        terms, whatever their origin and units: see :doc:`/book/validation/priors`. A prior given
        here applies to the parameter as it is named, so a rate's is for covariates of zero.
    """

    _timed = True

    def __init__(
        self,
        study: Study,
        community: pd.Series | None = None,
        susceptibility: str | None = None,
        infectivity: str | None = None,
        same_day: bool = False,
        *,
        window: int = 14,
        by_source: str | None = None,
        priors: Priors = None,
        fixed: Fixed = None,
    ) -> None:
        curve = None if community is None else daily_curve(community, "community")
        self._days = days = timeline(checked(study), curve)
        self._dated = days.dated
        if curve is None:
            self._curve = np.ones(max(days.end.max() - days.start.min() + 1, 1))
        else:
            self._curve = curve.over(days.start, days.end, "community curve") / np.nanmax(
                curve.values
            )
        self._susceptibility = Susceptibility(study, susceptibility, by_source, timed=True)
        self._infectivity = Infectivity(study, infectivity, timed=True)
        if whole_number("window", window) > limits.WINDOW_DAYS:
            raise StudyError(f"window is at most {limits.WINDOW_DAYS} days, not {window}.")
        self._lags = range(0 if same_day else 1, window + 1)
        self._exposure = seen = self._exposure_of(study, days, self._lags)
        refuse(
            self._susceptibility.design.problems(study, days.at_risk)
            + self._infectivity.design.problems(study, seen.sources)
        )
        unexplained = np.setdiff1d(seen.cases[seen.level == 0], seen.cases[seen.links[:, 0]])
        no_housemate = f"no housemate fell ill in the {window} days before"
        message = (
            f"the community curve is zero that day and {no_housemate}, so this case has no "
            "source; smooth the curve or give it a floor"
        )
        refuse(study._faults(np.isin(np.arange(len(study)), unexplained), "onset", message))
        crude = (len(seen.cases) + 1) / (2 * seen.outside[2].sum() + 10)
        stretch = max(window / 14, 1)
        parameters = [
            rate("community", DAILY_COMMUNITY, crude),
            rate("household", HOUSEHOLD, 0.1),
            Parameter("shape", SHAPE, kernel.SHAPE, search=(0.1, 10 * stretch)),
            Parameter("scale", scale_prior(window), kernel.SCALE, search=(0.1, 20 * stretch)),
            *self._susceptibility.parameters,
            *self._infectivity.parameters,
        ]
        super().__init__(
            study, parameters, priors, fixed, community=curve, same_day=same_day, window=window,
            infectivity=self._infectivity.design.formula or infectivity,
            **self._susceptibility.formulas,
        )  # fmt: skip
        if self.fixed.get("community") == 0 and self.fixed.get("household") != 0:
            self._impossible = (
                f"community is fixed at 0, and {no_housemate} this case (or none at a lag that "
                "the serial interval allows); free community, or widen window="
            )

    def simulate(
        self,
        parameters: Mapping[str, float],
        seed: Seed = None,
        *,
        keep_unknown: bool = False,
        effectiveness: float | None = None,
    ) -> Study:
        """The same people with new onsets, and each case's ``source`` and ``generation``.

        Cases from before their own start stay as they are, with the source ``"index"``. A
        counterfactual `effectiveness` replaces the vaccine's effect on susceptibility.
        `keep_unknown` has nothing to do here, as this model takes no unknown outcome.
        """
        self._check_simulation(effectiveness)
        onset, generation = self._outbreak(self._theta(parameters), generator(seed), effectiveness)
        records = {
            "source": as_text(self._sources(generation, self._days.given)),
            "generation": np.where(generation > 0, generation, np.nan),
        }
        return self.study._with_outcomes(self._days.outcomes(onset) | records, self._dated)

    def predict(
        self,
        fit: Scenario,
        simulations: int = 1000,
        seed: Seed = None,
        *,
        effectiveness: float | None = None,
    ) -> pd.DataFrame:
        """Simulated seasons from a posterior's draws, a maximum or a dict of parameters.

        Returns a row for each case of each ``simulation``, labelled as in ``study.people``: the
        person's covariates, ``onset``, ``source``, ``generation``, and ``vaccinated`` as of the
        onset. ``simulation`` is categorical, so ``value_counts`` counts seasons with no case.
        """
        self._check_simulation(effectiveness)
        rng, given, seasons = generator(seed), self._days.given, []
        for number, theta in enumerate(self._scenarios(fit, simulations)):
            onset, generation = self._outbreak(theta, rng, effectiveness)
            who = np.flatnonzero(generation)
            seasons.append(np.stack([np.full(len(who), number), who, onset[who], generation[who]]))
        season, who, onset, generation = np.hstack(seasons)
        return self.study.people.iloc[who].assign(
            simulation=pd.Categorical(season, range(simulations)),
            infected=1.0,
            onset=as_days(onset, self._dated),
            source=self._sources(generation, given[who]),
            generation=generation,
            vaccinated=np.where(
                np.isnan(self.study._vaccinated[who]), np.nan, onset >= self._days.protected[who]
            ),
        )

    def serial_interval(self, fit: Fit) -> pd.DataFrame:
        """The weight w(τ) at each lag that the model uses, with its 95% interval."""
        lags = list(self._lags)
        table = self._own(fit)._derive(
            lambda thetas: logit(np.clip(self._weights(thetas)[:, lags], 1e-12, 1 - 1e-12))
        )
        return pd.DataFrame(expit(table[:, :3]), pd.Index(lags, name="lag"), INTERVAL)

    def mean_serial_interval(self, fit: Fit | Mapping[str, float]) -> pd.DataFrame:
        """The mean serial interval in days, two ways, with 95% intervals from a fit.

        ``modelled`` is the mean over the lags that the model uses, with their weights scaled to
        sum to one. ``paper`` is Petrie's Σ τ w(τ) from τ = 0, unscaled.
        """

        def log_means(thetas: np.ndarray) -> np.ndarray:
            weights = np.maximum(self._weights(thetas), 1e-300)
            total = weights @ np.arange(weights.shape[1])
            return np.log(np.column_stack([total / weights[:, self._lags].sum(axis=1), total]))

        if isinstance(fit, Fit):
            table = self._own(fit)._derive(log_means)[:, :3]
        else:
            table = log_means(self._theta(fit)[None]).T * [1, np.nan, np.nan]
        return pd.DataFrame(np.exp(table), ["modelled", "paper"], INTERVAL)

    def infected_at_home(self, fit: Fit) -> pd.Series:
        """Each modelled case's probability of infection by a housemate, by row of the study.

        It is the household's share of the hazard on the day of onset, averaged over the
        posterior or taken at the maximum.
        """
        seen = self._exposure
        case, source, lag = seen.links.T
        gather = sparse.csr_array(
            (np.ones(len(case)), (case, np.arange(len(case)))), (len(seen.cases), len(case))
        )
        thetas, total = self._scenarios(fit, 2000), np.zeros(len(seen.cases))
        for theta, count in zip(*np.unique(thetas, axis=0, return_counts=True), strict=True):
            community, household, infectivity = kernel.factors(theta, self._designs)
            force = gather @ (infectivity[source] * self._weights(theta[None])[0, lag])
            inside = household[seen.pattern] * force
            total += count * inside / (inside + community[seen.pattern] * seen.level)
        index = self.study._people.index[seen.cases]
        return pd.Series(total / len(thetas), index, name="infected_at_home")

    def goodness_of_fit(
        self, fit: Scenario, by: str = "source", *, simulations: int = 1000, seed: Seed = None
    ) -> pd.Series:
        """A chi-square test of who fell ill when, against the cases that their exposure implies.

        Days at risk are sorted into cells, and each cell's cases are set against the sum of the
        model's daily risks. ``p_simulated`` is the share of simulated studies that fit as badly.
        Each is fitted afresh, since a model always fits the data that it was fitted to better
        than it fits new ones. Parameters that came from elsewhere are tested as they stand.

        Parameters
        ----------
        fit : Fit or dict
        by : str
            With ``"source"`` the cells are the days since a housemate's onset and, before there
            is one, five periods of the calendar. That tests the serial interval and the community
            curve. With a column they are its levels, each with and without an infectious
            housemate. That finds an effect that the model lacks, or one that differs by source.
            ``"vaccinated"`` is as of the day.
        simulations, seed : int
        """
        self._check_simulation(None)
        return goodness_of_fit(self, fit, by, simulations, generator(seed))

    def _exposure_of(self, study: Study, days: Timeline, lags: range) -> Exposure:
        designs = self._susceptibility.design, self._infectivity.design
        return Exposure.of(study, days, self._curve, *designs, lags)

    @cached_property
    def _designs(self) -> tuple[np.ndarray, ...]:
        by_source = self._susceptibility.community, self._susceptibility.household
        return tuple(map(np.ascontiguousarray, (*by_source, self._infectivity.design.matrix)))

    def _statistics(self, cell: np.ndarray) -> Likelihood:
        return self._likelihood_of(self._exposure, cell=cell)

    def _likelihood_of(
        self,
        exposure: Exposure,
        constrained: bool = False,
        held: Sequence[bool] = (False, False),
        cell: np.ndarray | None = None,
    ) -> Likelihood:
        """With the prior's constraint if `constrained`, and with the shape and scale `held`."""
        ints, reals = exposure.arrays(np.zeros(len(self.study), int) if cell is None else cell)
        flags = [constrained and not self._interval_fixed, *held]
        return Likelihood(
            kernel.hazard, [*ints, flags, exposure.lags[-1]], [*reals, *self._designs]
        )

    @property
    def _interval_fixed(self) -> bool:
        return {"shape", "scale"} <= set(self.fixed)

    @cached_property
    def _terms(self) -> list[Terms]:
        days, infectivity = self._days, self._infectivity
        at_risk = sum(
            self._susceptibility.design.counts(day >= days.protected, days.at_risk)
            for day in (days.start, days.end)
        )
        cases = infectivity.design.counts(days.onset >= days.protected, self._exposure.sources)
        first = 4 + len(self._susceptibility.parameters)
        return [
            *self._susceptibility.terms(np.asarray(at_risk), 4, [[0], [1]]),
            *infectivity.terms(cases, self._possible_sources, first, [1]),
        ]

    @property
    def _possible_sources(self) -> np.ndarray:
        """The people with each pattern of infectivity."""
        last = np.minimum(self._days.onset, self._days.end)
        return self._infectivity.design.counts(last >= self._days.protected, np.ones(len(last)))

    def _started(self, space: Space) -> Space:
        """A likelihood can have a peak at a short serial interval and another at a long one."""
        likelihood = self._posterior_likelihood if space.priors else self._likelihood
        best = super()._started(best_start(likelihood, space, self._lags[-1]))
        if likelihood(best.theta(best.start)) == -np.inf:
            raise StudyError(
                f"A posterior must put 80% of the serial interval within the window of "
                f"{self._lags[-1]} days, which the shape and scale given cannot. Widen window=."
            )
        return best

    def _remarks(self, fit: Fit) -> list[str]:
        return window_warnings(self, fit) + collapse_warnings(self, fit) + super()._remarks(fit)

    @cached_property
    def _posterior_likelihood(self) -> Likelihood:
        return self._likelihood_of(self._exposure, constrained=True)

    def _optimum(self, space: Space) -> tuple[Optimum, list[str]]:
        optimum = Optimum(self._likelihood, space)
        free = [name in space.names for name in ("shape", "scale")]
        if not any(free) or "household" not in space.names:
            return optimum, []
        if not optimum.open[space.names.index("household"), 0]:
            return optimum, []
        # Any household rate fits no transmission, if the weights can slip out of the window.
        other = Optimum(self._likelihood_of(self._exposure, held=free), space)
        if other.value < optimum.value - 1e-4:
            return optimum, []
        return other, [
            "With no sign of household transmission the serial interval cannot be estimated. The "
            f"limit on household assumes a shape of {kernel.SHAPE:g} and a scale of "
            f"{kernel.SCALE:g}, unless fixed= gives others."
        ]

    def _allowed(self, theta: np.ndarray) -> bool:
        within = -np.expm1(-((self._lags[-1] / theta[3]) ** theta[2]))
        return within >= kernel.WITHIN_WINDOW or self._interval_fixed

    def _dynamics(self, theta: np.ndarray, effectiveness: float | None = None) -> tuple[Any, ...]:
        """The last arguments that the day-by-day kernels share."""
        community, household, infectivity = kernel.factors(theta, self._designs)
        susceptible = [x[self._susceptibility.design.pattern] for x in (community, household)]
        if effectiveness is not None:
            susceptible = [factor[:, :1] * [1, 1 - effectiveness] for factor in susceptible]
        hazards = (*susceptible, infectivity[self._infectivity.design.pattern])
        weights = self._weights(theta[None])[0]
        return self._days.start.min(), self._curve, hazards, weights, self._lags[0]

    def _weights(self, thetas: np.ndarray) -> np.ndarray:
        """A row of w(τ) from τ = 0, for each row of theta."""
        return np.array([kernel.lag_weights(a, b, self._lags[-1]) for a, b in thetas[:, 2:4]])

    def _outbreak(
        self, theta: np.ndarray, rng: np.random.Generator, effectiveness: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        days = self._days
        onset = np.where(days.given, days.onset, NEVER)
        generation = kernel.simulate(
            self.study._members,
            (days.start, days.end, days.protected),
            onset,
            *self._dynamics(theta, effectiveness),
            rng,
        )
        return onset, generation

    def _simulate(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        self._check_simulation(None)
        return self._days.outcomes(self._outbreak(theta, rng)[0])

    @staticmethod
    def _sources(generation: np.ndarray, given: np.ndarray) -> np.ndarray:
        names = np.array([None, "community", "household", "index"], dtype=object)
        return names[np.where(given, 3, np.minimum(generation, 2))]

    def _check_simulation(self, effectiveness: float | None) -> None:
        if effectiveness is not None and not effectiveness <= 1:
            raise StudyError(f"effectiveness is a fraction of at most 1, not {effectiveness!r}.")
        if effectiveness is not None:
            check_vaccination(self.study, self._days.at_risk)
        if effectiveness is not None and np.all(self._days.protected == NEVER):
            raise StudyError("Nobody in the study is vaccinated, so effectiveness changes nothing.")
        if self._infectivity.design.gaps:
            could_infect = (self._days.at_risk | self._days.given) & (self.study._sizes > 1)
            refuse(self._infectivity.design.problems(self.study, could_infect, TO_SIMULATE))

    def _vaccine_effects(self) -> tuple[list[str], Derived]:
        return self._susceptibility.vaccine_effects(4)

    @property
    def _counted(self) -> np.ndarray:
        return ~self._days.given

    def _check_estimable(self) -> None:
        at_risk = np.concatenate([self._exposure.outside[1], self._exposure.pattern])
        if not len(at_risk):
            raise StudyError("Nobody is at risk on any day. Check the start and end columns.")
        self._susceptibility.check(at_risk, self.fixed)
        self._infectivity.check(self._possible_sources, self.fixed)

    def _cautions(self) -> list[str]:
        days, frame = self._days, self._susceptibility.design.frame
        if VACCINATED in frame:
            status = np.minimum(days.onset, days.end) >= days.protected
            frame = frame.assign(vaccinated=status.astype(int))
        messages = no_cases(self.study)
        if not messages and not len(self._exposure.links):
            messages = [
                f"No case follows a housemate's within {self._lags[-1]} days, so there are no "
                "secondary cases. The data put only an upper limit on household transmission."
            ]
        if messages and not self._interval_fixed:
            messages[0] += " Fix shape and scale, which such data cannot inform, to get that limit."
        messages += unmarked_index(self.study, self._counted)
        return messages + empty_levels(frame, days.event, self._counted)

    def _description(self) -> str:
        options = self._options
        constant = options["community"] is None
        parts = [
            "a community hazard that " + ("is constant" if constant else "follows a given curve"),
            f"a Weibull serial interval over lags {self._lags[0]} to {self._lags[-1]} days (of "
            f"which a posterior must put 80% within {self._lags[-1]} days)",
            *self._susceptibility.described(options["infectivity"]),
        ]
        return f"the transmission hazard model of Petrie et al. (2017), with {'; '.join(parts)}"
