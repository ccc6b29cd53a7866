"""Who was exposed to what, and when, under the transmission hazard model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...arrays import distinct, running_totals, stacked
from ...regression.effects import Effects
from ...regression.rates import Circles
from ...study.line_list import LineList
from ...study.timeline import NEVER, Timeline
from .kernel import Ties


class Patterns(NamedTuple):
    """Each as (person, vaccinated)."""

    susceptibility: np.ndarray
    infectivity: np.ndarray
    profile: np.ndarray


class CommunitySpells(NamedTuple):
    """Spells of escape with one pattern of susceptibility, and the curve summed over each."""

    person: np.ndarray
    pattern: np.ndarray
    curve: np.ndarray


class HouseholdSpells(NamedTuple):
    """Spells in which a person escaped one ill housemate, in days after that housemate's onset."""

    person: np.ndarray
    pattern: np.ndarray
    tie: np.ndarray
    first_lag: np.ndarray
    last_lag: np.ndarray


class Cases(NamedTuple):
    """The people whose infection is modelled, with their pattern and the curve on their onset."""

    person: np.ndarray
    pattern: np.ndarray
    curve: np.ndarray


class Links(NamedTuple):
    """Each case, by their place in `Cases`, with each housemate who could have infected them."""

    case: np.ndarray
    tie: np.ndarray
    lag: np.ndarray


class _Pairs(NamedTuple):
    """Everyone who fell ill, with each of their housemates."""

    source: np.ndarray
    target: np.ndarray
    onset: np.ndarray  # the source's
    first_day: np.ndarray  # on which the source could infect the target
    tie: np.ndarray  # as (pair, whether the target is vaccinated)
    ties: Ties


@dataclass(frozen=True)
class Exposure:
    """A study as the model sees it.

    `curve` has p(t) for each day from the earliest start, and `lags` are the days after an onset
    on which a case can infect. `patterns` are each person's rows of `effects`.
    """

    study: LineList
    days: Timeline
    curve: np.ndarray
    effects: Effects
    lags: range
    patterns: Patterns

    def without(self, people: np.ndarray) -> Self:
        """The same study, with these people never at risk and never ill."""
        gone, days = self.study.mask(people), self.days
        end, onset = np.where(gone, days.start - 1, days.end), np.where(gone, NEVER, days.onset)
        return replace(self, days=days._replace(end=end, onset=onset))

    @property
    def window(self) -> int:
        """The last of the lags."""
        return self.lags[-1]

    @cached_property
    def origin(self) -> int:
        """The day of the curve's first value."""
        return int(self.days.start.min())

    @cached_property
    def community_spells(self) -> CommunitySpells:
        """Up to two for each person: before their vaccination took effect, and after."""
        days, summed = self.days, running_totals(self.curve)
        parts = []
        spans = days.by_vaccination(days.start, days.last_escape)
        for vaccinated, (first, last) in enumerate(spans):
            person = np.flatnonzero(first <= last)
            curve = summed[last[person] + 1 - self.origin] - summed[first[person] - self.origin]
            pattern = self.patterns.susceptibility[person, vaccinated]
            parts.append(CommunitySpells(person, pattern, curve))
        return stacked(parts)

    @cached_property
    def household_spells(self) -> HouseholdSpells:
        """Likewise, for each person and each housemate who fell ill."""
        pairs = self._pairs
        last_day = np.minimum(pairs.onset + self.window, self.days.last_escape[pairs.target])
        parts = []
        spans = self.days.by_vaccination(pairs.first_day, last_day, pairs.target)
        for vaccinated, (first, last) in enumerate(spans):
            kept = first <= last
            person = pairs.target[kept]
            spells = HouseholdSpells(
                person=person,
                pattern=self.patterns.susceptibility[person, vaccinated],
                tie=pairs.tie[kept, vaccinated],
                first_lag=(first - pairs.onset)[kept],
                last_lag=(last - pairs.onset)[kept],
            )
            parts.append(spells)
        return stacked(parts)

    @cached_property
    def cases(self) -> Cases:
        """In the study's order."""
        person = np.flatnonzero(self.days.event)
        pattern = self._at_onset(self.patterns.susceptibility, person)
        return Cases(person, pattern, self.curve[self.days.onset[person] - self.origin])

    @cached_property
    def links(self) -> Links:
        """In order of case. Those on a household's first day of onset have none, even at lag 0."""
        pairs, days, household = self._pairs, self.days, self.study.household
        introduced = np.full(self.study.n_households, NEVER)
        np.minimum.at(introduced, household[pairs.source], pairs.onset)
        onset = days.onset[pairs.target]
        later = days.event[pairs.target] & (onset > introduced[household[pairs.target]])
        lag = onset - pairs.onset
        possible = later & (lag >= self.lags[0]) & (lag <= self.window)
        case = np.searchsorted(self.cases.person, pairs.target[possible])
        vaccinated = days.vaccinated_at_onset[pairs.target[possible]]
        tie, lag = pairs.tie[possible, vaccinated.astype(int)], lag[possible]
        order = np.lexsort([lag, tie, case])
        return Links(case[order], tie[order], lag[order])

    @property
    def ties(self) -> Ties:
        """Those that the spells and the links refer to."""
        return self._pairs.ties

    @cached_property
    def circles(self) -> tuple[Circles, np.ndarray]:
        """The distinct ones, and each person's. With dilution, nobody's profile changes."""
        return self.effects.pairing.circles(self.study.household, self.patterns.profile[:, 0])

    @cached_property
    def sources(self) -> np.ndarray:
        """Whether each person is a case with a housemate still at risk."""
        pairs = self._pairs
        at_risk_until = self.days.last_at_risk[pairs.target]
        return self.study.mask(pairs.source[pairs.first_day <= at_risk_until])

    def _at_onset(self, patterns: np.ndarray, cases: np.ndarray) -> np.ndarray:
        return patterns[cases, self.days.vaccinated_at_onset[cases].astype(int)]

    @cached_property
    def _pairs(self) -> _Pairs:
        days = self.days
        source, target = self.study.housemates(np.flatnonzero(days.onset < NEVER))
        onset = days.onset[source]
        first_day = np.maximum(onset + self.lags[0], days.start[target])
        return _Pairs(source, target, onset, first_day, *self._ties(source, target))

    def _ties(self, source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, Ties]:
        (circles, circle), pairing = self.circles, self.effects.pairing
        source_pattern = self._at_onset(self.patterns.infectivity, source).repeat(2)
        if pairing.is_even:  # a tie is then just a pattern of infectivity
            every = np.arange(len(self.effects.infectivity.matrix))
            return source_pattern.reshape(-1, 2), Ties(every, 0 * every, 0 * every, circles)
        source_profile = self._at_onset(self.patterns.profile, source).repeat(2)
        pair = pairing.design.pattern_of(source_profile, self.patterns.profile[target].ravel())
        kinds, tie = distinct(np.column_stack([circle[target].repeat(2), pair, source_pattern]))
        circle, pair, source_pattern = np.ascontiguousarray(kinds.T)
        return tie.reshape(-1, 2), Ties(source_pattern, pair, circle, circles)
