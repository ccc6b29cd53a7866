"""A study's days of contact under the daily contact model, as plain arrays.

The bootstrap simulates and refits at this level, with no DataFrame in between.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..inference.interrupts import interruptible
from ..inference.likelihood import Likelihood
from ..study.timeline import NEVER, Timeline
from . import daily_contact_kernel as kernel

SOURCE_NAMES = np.array([None, "community", "household", "index"], dtype=object)


@dataclass(frozen=True)
class Contacts:
    """`outside` is a prevalence from the earliest contact day on, or None for the study's own."""

    household: np.ndarray
    members: tuple[np.ndarray, np.ndarray]
    days: Timeline
    latent: int
    infectious: int
    outside: np.ndarray | None
    source: np.ndarray | None  # if known

    @cached_property
    def span(self) -> tuple[np.ndarray, np.ndarray]:
        """Each person's first and last contact day, had they stayed well."""
        return self.days.start - self.latent - 1, self.days.end - self.latent - 1

    @cached_property
    def origin(self) -> int:
        return int(self.span[0].min())

    @cached_property
    def prevalence(self) -> np.ndarray:
        if self.outside is not None:
            return self.outside
        length = max(int(self.span[1].max()) - self.origin + 1, 1)
        onset = self.days.onset - self.origin
        begun, over = (
            np.bincount(np.clip(day, 0, length), minlength=length + 1)
            for day in (onset, onset + self.infectious)
        )
        return np.maximum(np.cumsum(begun - over)[:length], 1) / len(onset)

    @cached_property
    def exposures(self) -> np.ndarray:
        """Rows of a person, a day and the number of their housemates infectious on it."""
        return kernel.infectious_housemates(
            self.members, self.days.onset, *self.span, self.infectious
        )

    @cached_property
    def cases(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The modelled cases, with the day of each one's infectious contact and m on that day."""
        contact = self.days.onset - self.latent - 1
        who, day, m = self.exposures.T
        then = day == contact[who]
        cases = np.flatnonzero(self.days.event)
        housemates = np.bincount(who[then], m[then], len(contact)).astype(np.int64)
        return cases, contact[cases], housemates[cases]

    def likelihood(self, cell: np.ndarray) -> Likelihood:
        who, contact, m = self.cases
        source = np.zeros_like(who) if self.source is None else self.source[who]
        days = self.span[0], self.days.last_escape - self.latent - 1, self.days.protected
        ints, reals = kernel.statistics(
            cell, days, self.exposures, (who, contact, m, source), self.prevalence, self.origin
        )
        return Likelihood(kernel.daily_contact, ints, reals)

    @cached_property
    def _dummies(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        first, stop = self.span[0] - self.origin, self.span[1] + 1 - self.origin
        return kernel.dummy_spans(first, stop, self.exposures, self.origin)

    def log_risk_ratios(self, thetas: np.ndarray) -> np.ndarray:
        """For each estimand in turn: household, community and overall."""
        arrays = np.ascontiguousarray(thetas), self.prevalence, *self._dummies
        steps = len(thetas) * sum(array.size for array in arrays[1:])
        risks = interruptible(partial(kernel.dummy_risks, *arrays), steps)
        risks = np.concatenate([risks, risks.sum(axis=3, keepdims=True)], axis=3)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(risks[:, :, 1] / risks[:, :, 0]).reshape(len(thetas), 6)

    def simulate(
        self, theta: np.ndarray, rng: np.random.Generator
    ) -> tuple["Contacts", np.ndarray]:
        """The same people in a new outbreak, and each one's source."""
        onset = np.where(self.days.given, self.days.onset, NEVER)
        periods = np.full(len(onset), self.latent), np.full(len(onset), self.infectious)
        source = kernel.simulate(
            theta, self.household, (*self.span, self.days.protected), periods, onset,
            np.empty(0) if self.outside is None else self.outside, 0, rng,
        )  # fmt: skip
        known = None if self.source is None else source
        return replace(self, days=replace(self.days, onset=onset), source=known), source
