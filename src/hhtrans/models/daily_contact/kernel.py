"""The likelihood of the daily contact model.

A person with m infectious housemates escapes on day t with probability (1 − β)^m × (1 − γ p(t)),
where β and γ depend on whether they are vaccinated. If both sources would have infected them on
one day, either is the recorded source with equal probability.
"""

import math
from typing import NamedTuple

import numpy as np

from ...inference.compiling import step
from ...inference.likelihood import Kernel
from ...inference.records import Ints, Reals

BETA, GAMMA = 0, 2  # their places in theta for the unvaccinated; the next is for the vaccinated
EITHER, COMMUNITY, HOUSEHOLD, GIVEN = range(4)  # what is known of a case's source


class HouseholdEscapes(NamedTuple):
    """For each cell and status of vaccination, m summed over the days escaped."""

    cell: Ints
    vaccinated: Ints
    contacts: Reals


class CommunityEscapes(NamedTuple):
    """For each cell and status of vaccination, the days escaped at each prevalence."""

    cell: Ints
    vaccinated: Ints
    prevalence: Reals
    days: Reals


class Infections(NamedTuple):
    """Each kind of case, as of the day of their infectious contact, and the number alike."""

    cell: Ints
    vaccinated: Ints
    housemates: Ints
    source: Ints
    prevalence: Reals
    cases: Reals


class Statistics(NamedTuple):
    """All that the likelihood needs to know of a study."""

    household_escapes: HouseholdEscapes
    community_escapes: CommunityEscapes
    infections: Infections


@step
def _add_household_escapes(escapes: HouseholdEscapes, log_escape: tuple, out: Reals) -> None:
    """Σ m log(1 − β)."""
    for k in range(len(escapes.cell)):
        out[escapes.cell[k]] += escapes.contacts[k] * log_escape[escapes.vaccinated[k]]


@step
def _add_community_escapes(escapes: CommunityEscapes, theta: Reals, out: Reals) -> None:
    """Σ log(1 − γ p)."""
    for k in range(len(escapes.cell)):
        gamma = theta[GAMMA + escapes.vaccinated[k]]
        out[escapes.cell[k]] += escapes.days[k] * np.log1p(-gamma * escapes.prevalence[k])


@step
def _add_infections(infections: Infections, theta: Reals, log_escape: tuple, out: Reals) -> None:
    """Σ log P(infection, from the recorded source if there is one)."""
    for k in range(len(infections.cell)):
        vaccinated, m = infections.vaccinated[k], infections.housemates[k]
        home = theta[BETA + vaccinated] * m if m < 2 else -math.expm1(m * log_escape[vaccinated])
        away = theta[GAMMA + vaccinated] * infections.prevalence[k]
        if infections.source[k] == HOUSEHOLD:
            chance = home * (1 - away / 2)
        elif infections.source[k] == COMMUNITY:
            chance = away * (1 - home / 2)
        else:
            chance = home + away * (1 - home)
        out[infections.cell[k]] += infections.cases[k] * np.log(chance)


@Kernel
def log_likelihood(theta: Reals, data: Statistics, out: Reals) -> None:
    """Add the three parts of the log-likelihood, each term to its cell of `out`."""
    log_escape = np.log1p(-theta[BETA]), np.log1p(-theta[BETA + 1])  # from one housemate
    _add_household_escapes(data.household_escapes, log_escape, out)
    _add_community_escapes(data.community_escapes, theta, out)
    _add_infections(data.infections, theta, log_escape, out)
