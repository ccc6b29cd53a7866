"""Simulated seasons of a study: what it lacks is drawn first, and can be hidden again after."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import StudyError
from ...study.columns import ONSET_BOUNDS, as_text
from ...study.line_list import TO_SIMULATE, LineList, check_vaccination
from ...study.timeline import NEVER, PossibleDays
from ..estimands import check_outside_pairs
from .exposure import Exposure
from .simulator import Dynamics, outbreak


class Season(NamedTuple):
    """An `Outbreak`, among people who were taken at these `rows` of the imputations."""

    exposure: Exposure
    rows: np.ndarray
    onset: np.ndarray
    generation: np.ndarray


@dataclass(frozen=True)
class Seasons:
    """In `whole`, everyone has a value of each column in `of_cases`, should they fall ill."""

    whole: Exposure
    possible: PossibleDays
    of_cases: list[str]

    def check(self, effectiveness: float | None = None) -> None:
        """Refuse a simulation that needs a value which the study lacks."""
        regression, days = self.whole.regression, self.whole.days
        if effectiveness is not None:
            if not effectiveness <= 1:
                raise StudyError(
                    f"effectiveness is a fraction of at most 1, not {effectiveness!r}."
                )
            check_vaccination(regression.imputations.study, self.whole.row_days.at_risk)
            if np.all(self.whole.row_days.protected == NEVER):
                raise StudyError(
                    "Nobody in the study is vaccinated, so effectiveness changes nothing."
                )
            check_outside_pairs(regression, of_source=False)
        if regression.gaps:
            could_infect = (days.at_risk | days.given) & (self.whole.study.sizes > 1)
            regression.require(could_infect, days.at_risk, TO_SIMULATE)

    def draw(
        self, theta: np.ndarray, rng: np.random.Generator, effectiveness: float | None = None
    ) -> Season:
        """One season."""
        return next(self.draws(theta[None], rng, effectiveness))

    def draws(
        self, thetas: np.ndarray, rng: np.random.Generator, effectiveness: float | None = None
    ) -> Iterator[Season]:
        """A season for each row of theta. What two in a row share is worked out once.

        Missing covariates and given cases' days are drawn from their priors, not from a fit.
        """
        exposure, imputations = self.whole, self.whole.regression.imputations
        rows, imputed = imputations.bounds[:-1], imputations.columns
        undated = np.flatnonzero(self.possible.uncertain & exposure.days.given)
        earliest, latest = self.possible.earliest[undated], self.possible.latest[undated]
        changes = np.append(True, np.any(thetas[1:] != thetas[:-1], axis=1))
        for theta, changed in zip(thetas, changes, strict=True):
            if imputed:
                rows = imputations.draw(rng)
                exposure = self.whole.at(rows)
            if len(undated):
                onset = exposure.days.onset.copy()
                onset[undated] = rng.integers(earliest, latest, endpoint=True)
                exposure = replace(exposure, days=exposure.days._replace(onset=onset))
            if changed or imputed:
                dynamics = Dynamics.of(exposure, theta, effectiveness)
            yield Season(exposure, rows, *outbreak(exposure, dynamics, rng))

    def study(self, season: Season, hiding: np.random.Generator | None) -> LineList:
        """A season as a study. With a stream for `hiding`, it lacks what the real one lacks."""
        study, days, generation = self.whole.study, self.whole.days, season.generation
        outcomes = days.outcomes(season.onset) | {
            "source": source_names(generation, days.given),
            "generation": np.where(generation > 0, generation, np.nan),
        }
        covariates, shown = self.whole.regression.imputations.values(season.rows), {}
        if hiding is not None:
            outcomes |= self._hidden(outcomes, hiding)
        for name in self.of_cases:
            shown[name] = outcomes["infected"] == 1
            if hiding is not None:
                had = study.column(name).notna().to_numpy()
                unknown = np.isnan(outcomes["infected"])
                shown[name] = np.where(unknown, had, shown[name] & (had | (study.infected != 1)))
        covariates = {
            name: pd.Series(values).where(shown[name]).array if name in shown else values
            for name, values in covariates.items()
            if hiding is None or name in shown
        }
        outcomes["source"] = as_text(outcomes["source"])
        return study.with_outcomes(outcomes | covariates, days.dated)

    def _hidden(self, outcomes: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
        """The columns that change. What is hidden never depends on the simulated outcome.

        A person's bounds stand for two visits, which cut follow-up in three. An onset is reported
        as lying in whichever part it fell in.
        """
        study, onset = self.whole.study, outcomes["onset"]
        unknown = np.isnan(study.infected)
        if not (unknown.any() or self.possible.uncertain.any()):
            return {}
        undated, lower, upper = self._dating(rng)
        early, late = onset < lower, onset > upper
        undated = (undated & ~np.isnan(onset)) | unknown
        unknown &= ~(early | late)
        hidden = {
            "infected": np.where(unknown, np.nan, outcomes["infected"]),
            "onset": np.where(undated, np.nan, onset),
            "source": np.where(unknown, np.array(None), outcomes["source"]),
            "generation": np.where(unknown, np.nan, outcomes["generation"]),
        }
        bounds = (
            np.select([~undated | early, late], [np.nan, upper + 1], lower),
            np.select([~undated | late, early], [np.nan, lower - 1], upper),
        )
        if any(name in study.table for name in ONSET_BOUNDS):
            hidden |= dict(zip(ONSET_BOUNDS, bounds, strict=True))
        return hidden

    def _dating(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Who would have no onset if they fell ill, and their bounds.

        The study does not show that of those who escaped, so each follows a case drawn at random.
        If they have no bounds of their own they take that case's, counted from their own start.
        """
        study, days = self.whole.study, self.whole.days
        like, escaped = np.arange(len(study)), study.infected == 0
        if days.event.any():
            like[escaped] = rng.choice(np.flatnonzero(days.event), escaped.sum())
        own = np.array([study.numbers(name) for name in ONSET_BOUNDS])
        borrowed = own[:, like] + days.start - days.start[like]
        lower, upper = np.where(np.isnan(own).all(axis=0), borrowed, own)
        return study.undated[like], lower, upper


def source_names(generation: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Where each case was infected, and None for anyone else."""
    names = np.full(len(generation), None, dtype=object)
    names[generation == 1] = "community"
    names[generation > 1] = "household"
    names[given] = "index"
    return names
