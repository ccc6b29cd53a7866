"""A study's households, parted into the complete and the incomplete, and their likelihoods."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...inference.likelihood import Gradient, Likelihood
from ...study.timeline import PossibleDays
from . import kernel
from .exposure import Exposure
from .gradient import gradient
from .incomplete.households import IncompleteHouseholds
from .kernel import IntervalRules
from .statistics import pruned, statistics_of
from .variants import Variants


@dataclass(frozen=True)
class Evidence:
    """`complete` leaves out the people of the `incomplete` households, if there are any."""

    complete: Exposure
    incomplete: IncompleteHouseholds | None = None

    @classmethod
    def of(cls, whole: Exposure, possible: PossibleDays, variants: Variants) -> Self:
        incomplete = IncompleteHouseholds.of(whole, possible, variants)
        return cls(whole.without(incomplete.everyone) if incomplete else whole, incomplete)

    @property
    def is_cheap(self) -> bool:
        """Whether a sampler sums every household, and so has nothing to draw but theta."""
        return not self.incomplete or bool(self.incomplete.cheap.all())

    def cheap_part(self) -> Self:
        """The households that a sampler sums."""
        if not self.incomplete or self.is_cheap:
            return self
        cheap = self.incomplete.cheap
        return replace(self, incomplete=self.incomplete.only(cheap) if cheap.any() else None)

    def widened(self, window: int) -> Self:
        """The same households, if a case could infect for this many days."""
        lags = range(self.complete.lags[0], window + 1)
        return replace(self, complete=replace(self.complete, lags=lags))

    def check_exact(self) -> None:
        """Refuse a study whose sum would be too long."""
        if self.incomplete:
            self.incomplete.check_exact()

    def likelihood(
        self,
        rules: IntervalRules | None = None,
        cell: np.ndarray | None = None,
        held_at: np.ndarray | None = None,
    ) -> Likelihood:
        """The exact likelihood, or else the sampler's.

        In that, a household that is not cheap is held at a completion, which is a likely one if
        theta is `held_at`.
        """
        complete = statistics_of(self.complete, rules, cell)
        if not self.incomplete:
            return Likelihood(
                kernel.log_likelihood, pruned(complete), gradient=Gradient(gradient, 1.4)
            )
        if held_at is None:
            self.check_exact()
        summed = None if held_at is None else self.incomplete.cheap
        return self.incomplete.likelihood(self.incomplete.record(complete, summed, held_at, cell))

    def sources(self) -> np.ndarray:
        """Whether each person could be a case with a housemate still at risk."""
        sources = self.complete.sources
        return sources | self.incomplete.sources() if self.incomplete else sources

    def links(self) -> int:
        """The pairs of a known case and a housemate who could have infected them."""
        uncertain = self.incomplete.links(self.complete.window) if self.incomplete else 0
        return len(self.complete.links.case) + uncertain
