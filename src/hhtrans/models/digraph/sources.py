"""Each group's risk of infection under a `Digraph`, by Tsang's four rules for the source.

`group` puts each person of the roster in group 0 or 1, or leaves them out with -1. Everyone is
an ordinary member here, index cases too. Risks are as (group, community/household/inconclusive).
"""

from collections import defaultdict
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ...regression.rates import Predictors, factors_at
from ..final_outcomes.roster import (
    ESCAPED,
    UNKNOWN,
    UNREACHED_INDEX,
    Household,
    Roster,
    alike,
    settled,
)
from ..final_outcomes.simulator import COMMUNITY, simulate_homes
from ..final_outcomes.statistics import Row
from .kernel import digraph_likelihood

ROUNDING = 1e-13  # a risk is a difference of two chances, so one below this is none


class _Contact(NamedTuple):
    """All that a person's risks depend on."""

    group: int
    type: int
    housemates: tuple[int, ...]  # their types


class ExactRisks:
    """Each risk comes from the likelihood of a made-up household whose others are unknown.

    A contact j with no community edge is infected at home, or not at all. With one, the source
    is inconclusive if an infected housemate has an edge to j and another member has a community
    edge too. The chance of no such edge is that of j being unreached as the index case. Shutting
    the others in, away from the community, gives the same with no other community edge.
    """

    def __init__(self, roster: Roster, predictors: Predictors, group: np.ndarray) -> None:
        contacts, types = _contacts(roster, group), len(roster.patterns.profile)
        self._predictors, self._pattern = predictors, roster.patterns.susceptibility
        self._type = np.array([contact.type for contact in contacts])
        self._housemates = np.zeros((len(contacts), types))
        for counts, contact in zip(self._housemates, contacts, strict=True):
            np.add.at(counts, list(contact.housemates), 1)
        in_group = np.arange(2)[:, None] == [contact.group for contact in contacts]
        weights = in_group * np.array(list(contacts.values()))
        self._shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)

        # Type t + types is type t shut in, and t + 2 × types is the same for the contact alone.
        questions = [question for contact in contacts for question in _questions(contact, types)]
        rows = [Row(question, cell) for cell, question in enumerate(questions)]
        patterns = roster.patterns.of(np.tile(np.arange(types), 3))
        exposed = np.repeat([1, 0, 0], types)
        self._likelihood = digraph_likelihood(rows, patterns, predictors, exposed)

    def __call__(self, theta: np.ndarray, _: np.random.Generator | None = None) -> np.ndarray:
        community, own = factors_at(theta, self._predictors).community[self._pattern], self._type
        answers = self._likelihood.terms(theta, 3 * len(own))
        escape, no_edge, no_edge_shut_in = answers.reshape(-1, 3).T
        entry = -np.expm1(-community[own])
        sole_entry = np.exp(-self._housemates @ community)
        unclear = entry * (sole_entry * np.expm1(no_edge_shut_in) - np.expm1(no_edge))
        at_home = -np.expm1(escape) - entry
        risks = self._shares @ np.column_stack([entry - unclear, at_home, unclear])
        return np.where(risks < ROUNDING, 0.0, risks)


def _contacts(roster: Roster, group: np.ndarray) -> dict[_Contact, float]:
    """Each distinct contact, with the number of people that it stands for."""
    members = roster.ordinary().members(np.arange(len(group)))
    contacts: dict[_Contact, float] = defaultdict(float)
    for first, last in pairwise(roster.bounds):
        for j in range(first, last):
            if group[j] < 0:
                continue
            ways = settled(members[first:j] + members[j + 1 : last])
            for (kind, chance), (way, share) in product(members[j].options, ways.items()):
                housemates = tuple(t for t, _ in way)
                contacts[_Contact(group[j], kind, housemates)] += chance * share
    return contacts


def _questions(contact: _Contact, shut_in: int) -> list[Household]:
    """The contact escapes; is an unreached index case; and is one with the housemates shut in."""
    free = tuple(member for t in contact.housemates for member in alike(UNKNOWN, t))
    shut = tuple(member for t in contact.housemates for member in alike(UNKNOWN, t + shut_in))
    unreached = alike(UNREACHED_INDEX, contact.type + 2 * shut_in)
    return [alike(ESCAPED, contact.type) + free, unreached + free, unreached + shut]


class SimulatedRisks:
    """The paper's way: an epidemic in `households` drawn with replacement from the study's."""

    def __init__(
        self, roster: Roster, predictors: Predictors, group: np.ndarray, households: int
    ) -> None:
        self._roster, self._predictors = roster.ordinary(), predictors
        self._group, self._households = group, households
        self._sizes = np.diff(roster.bounds)
        home = np.repeat(np.arange(len(self._sizes)), self._sizes)
        self._contacts = np.array([np.bincount(home, group == g) for g in (0, 1)])

    def __call__(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        homes = rng.integers(len(self._sizes), size=self._households)
        factors = factors_at(theta, self._predictors)
        sources = simulate_homes(homes, self._roster, factors, self._predictors.mixing, rng)
        cases, ends = np.flatnonzero(sources), np.cumsum(self._sizes[homes])
        home = np.searchsorted(ends, cases, side="right")
        group = self._group[self._roster.bounds[homes[home] + 1] - (ends[home] - cases)]
        cell = 3 * group + sources[cases] - COMMUNITY
        counts = np.bincount(cell[group >= 0], minlength=6).reshape(2, 3)
        at_risk = self._contacts @ np.bincount(homes, minlength=len(self._sizes))
        return counts / np.maximum(at_risk, 1)[:, None]
