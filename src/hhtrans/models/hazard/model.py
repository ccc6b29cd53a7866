"""`Hazard` as users meet it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ...inference.result import INTERVAL
from ...inference.seeds import Seed, generator
from ...study.curve import daily_curve
from ...study.days import as_days
from ...study.study import Study, line_list
from ...study.versions import as_text
from ..base import Model
from ..fit import Fit
from ..parameters import Fixed, Priors
from ..scenarios import Scenario, own_result, scenario_thetas
from . import interval
from .core import HazardCore
from .goodness import goodness_of_fit
from .kernel import hazard_factors
from .simulator import outbreak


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

    internal: HazardCore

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
        options: dict[str, Any] = {
            "community": None if community is None else daily_curve(community, "community"),
            "susceptibility": susceptibility,
            "infectivity": infectivity,
            "by_source": by_source,
            "same_day": same_day,
            "window": window,
            "priors": priors,
            "fixed": fixed,
        }
        core = HazardCore(line_list(study), **options)
        super().__init__(study, core, options | core.effects.options)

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
        core = self.internal
        core.check_simulation(effectiveness)
        theta = core.parameters.theta(parameters)
        onset, generation = outbreak(core.exposure, theta, generator(seed), effectiveness)
        records = {
            "source": as_text(_source_names(generation, core.days.given)),
            "generation": np.where(generation > 0, generation, np.nan),
        }
        return Study(core.study.with_outcomes(core.days.outcomes(onset) | records, core.dated))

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
        core, rng, seasons = self.internal, generator(seed), []
        core.check_simulation(effectiveness)
        for number, theta in enumerate(scenario_thetas(core, fit, simulations)):
            onset, generation = outbreak(core.exposure, theta, rng, effectiveness)
            who = np.flatnonzero(generation)
            seasons.append(np.stack([np.full(len(who), number), who, onset[who], generation[who]]))
        season, who, onset, generation = np.hstack(seasons)
        status_unknown = np.isnan(core.study.vaccinated[who])
        return self.study.people.iloc[who].assign(
            simulation=pd.Categorical(season, range(simulations)),
            infected=1.0,
            onset=as_days(onset, core.dated),
            source=_source_names(generation, core.days.given[who]),
            generation=generation,
            vaccinated=np.where(status_unknown, np.nan, onset >= core.days.protected[who]),
        )

    def serial_interval(self, fit: Fit) -> pd.DataFrame:
        """The weight w(τ) at each lag that the model uses, with its 95% interval."""
        lags = list(self.internal.exposure.lags)

        def log_odds(thetas: np.ndarray) -> np.ndarray:
            return logit(np.clip(interval.weights(thetas, lags[-1])[:, lags], 1e-12, 1 - 1e-12))

        found = own_result(self.internal, fit).derive(log_odds)
        return pd.DataFrame(expit(found.intervals), pd.Index(lags, name="lag"), INTERVAL)

    def mean_serial_interval(self, fit: Fit | Mapping[str, float]) -> pd.DataFrame:
        """The mean serial interval in days, two ways, with 95% intervals from a fit.

        ``modelled`` is the mean over the lags that the model uses, with their weights scaled to
        sum to one. ``paper`` is Petrie's Σ τ w(τ) from τ = 0, unscaled.
        """
        core, lags = self.internal, self.internal.exposure.lags

        def log_means(thetas: np.ndarray) -> np.ndarray:
            weights = np.maximum(interval.weights(thetas, lags[-1]), 1e-300)
            total = weights @ np.arange(weights.shape[1])
            return np.log(np.column_stack([total / weights[:, lags].sum(axis=1), total]))

        if isinstance(fit, Fit):
            table = own_result(core, fit).derive(log_means).intervals
        else:
            table = np.full((2, len(INTERVAL)), np.nan)
            table[:, 0] = log_means(core.parameters.theta(fit)[None])[0]
        return pd.DataFrame(np.exp(table), ["modelled", "paper"], INTERVAL)

    def infected_at_home(self, fit: Fit) -> pd.Series:
        """Each modelled case's probability of infection by a housemate, by row of the study.

        It is the household's share of the hazard on the day of onset, averaged over the
        posterior or taken at the maximum.
        """
        core, exposure = self.internal, self.internal.exposure
        cases, links = exposure.cases, exposure.links
        thetas, total = scenario_thetas(core, fit, 2000), np.zeros(len(cases.person))
        for theta, count in zip(*np.unique(thetas, axis=0, return_counts=True), strict=True):
            factors = hazard_factors(theta, core.effects.predictors)
            weights = interval.weights(theta[None], exposure.window)[0]
            strength = factors.infectivity[links.source_pattern] * weights[links.lag]
            force = np.bincount(links.case, strength, len(cases.person))
            inside = factors.household[cases.pattern] * force
            outside = factors.community[cases.pattern] * cases.curve
            total += count * inside / (inside + outside)
        index = core.study.table.index[cases.person]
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
        self.internal.check_simulation()
        return goodness_of_fit(self.internal, fit, by, simulations, generator(seed))


def _source_names(generation: np.ndarray, given: np.ndarray) -> np.ndarray:
    names = np.full(len(generation), None, dtype=object)
    names[generation == 1] = "community"
    names[generation > 1] = "household"
    names[given] = "index"
    return names
