"""The daily contact model run forwards, for a whole population and day by day."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...inference.compiling import jit, step
from ...inference.records import Ints, Reals
from ...study.timeline import NEVER
from .contacts import ContactDays, Contacts
from .kernel import BETA, COMMUNITY, GAMMA, GIVEN, HOUSEHOLD

SOURCE_NAMES = np.array([None, "community", "household", "index"], dtype=object)


class Population(NamedTuple):
    """Each person's household, days of contact and two periods, and how the community mixes.

    `prevalence` runs from the earliest day of contact. If it is empty, the outbreak makes its
    own. Then with `contacts` at 0 the community risk is the likelihood's γ p(t), where p(t) is at
    least 1/N. Otherwise a person meets that many others at random each day, and each infectious
    one infects them with probability γ / contacts.
    """

    household: Ints
    days: ContactDays
    latent: Ints
    infectious: Ints
    prevalence: Reals
    contacts: int


class _Outbreak(NamedTuple):
    onset: Ints
    source: Ints
    well: Ints  # a list of those never infected
    ill: Ints  # a list of those infected who have yet to recover
    infectious_at_home: Ints  # today, by household
    community_hazard: Reals  # today, by vaccination


def simulate_contacts(
    contacts: Contacts, theta: np.ndarray, rng: np.random.Generator
) -> tuple[Contacts, np.ndarray]:
    """The same people in a new outbreak, and each one's source."""
    onset = np.where(contacts.days.given, contacts.days.onset, NEVER)
    population = Population(
        household=contacts.household,
        days=contacts.followed,
        latent=np.full(len(onset), contacts.latent),
        infectious=np.full(len(onset), contacts.infectious),
        prevalence=np.empty(0) if contacts.outside is None else contacts.outside,
        contacts=0,
    )
    source = simulate(theta, population, onset, rng)
    known = None if contacts.source is None else source
    return replace(contacts, days=contacts.days._replace(onset=onset), source=known), source


@step
def _count_infectious(day: int, people: Population, state: _Outbreak, ill: int) -> tuple[int, int]:
    """Drop the recovered, and count by household. Returns the numbers ill and infectious."""
    for h in range(len(state.infectious_at_home)):
        state.infectious_at_home[h] = 0
    kept = infectious = 0
    for k in range(ill):
        i = state.ill[k]
        if day < state.onset[i] + people.infectious[i]:
            state.ill[kept] = i
            kept += 1
            state.infectious_at_home[people.household[i]] += day >= state.onset[i]
            infectious += day >= state.onset[i]
    return kept, infectious


@step
def _community_hazard(gamma: float, days_in: int, infectious: int, people: Population) -> float:
    size = len(people.household)
    if len(people.prevalence):
        risk = gamma * people.prevalence[days_in]
    elif people.contacts:
        risk = 1 - (1 - gamma / people.contacts * infectious / (size - 1)) ** people.contacts
    else:
        risk = gamma * max(infectious, 1) / size
    return -np.log1p(-risk)


@step
def _expose(
    day: int,
    theta: Reals,
    people: Population,
    state: _Outbreak,
    well: int,
    ill: int,
    resistance: float,
    rng: np.random.Generator,
) -> tuple[int, int, float]:
    """One day for everyone who is well. Returns the new `well`, `ill` and `resistance`.

    `resistance` is the community hazard to go until its next case, over everyone in turn. That
    takes one random number for each case, and not one for each person.
    """
    kept = 0
    for k in range(well):
        i = state.well[k]
        inside = outside = False
        if people.days.first[i] <= day <= people.days.last[i]:
            vaccinated = int(day >= people.days.protected[i])
            resistance -= state.community_hazard[vaccinated]
            outside = resistance < 0
            if outside:
                resistance = rng.standard_exponential()
            m = state.infectious_at_home[people.household[i]]
            inside = m > 0 and rng.random() >= (1 - theta[BETA + vaccinated]) ** m
        if inside or outside:
            at_home = inside and (not outside or rng.random() < 0.5)
            state.source[i] = HOUSEHOLD if at_home else COMMUNITY
            state.onset[i], state.ill[ill] = day + people.latent[i] + 1, i
            ill += 1
        else:
            state.well[kept] = i
            kept += 1
    return kept, ill, resistance


@jit
def simulate(theta: Reals, people: Population, onset: Ints, rng: np.random.Generator) -> Ints:
    """Fill in `onset`, which starts with the given cases, and return each person's source."""
    first_day, last_day = people.days.first.min(), people.days.last.max()
    state = _Outbreak(
        onset=onset,
        source=np.zeros(len(onset), dtype=np.int64),
        well=np.empty(len(onset), dtype=np.int64),
        ill=np.empty(len(onset), dtype=np.int64),
        infectious_at_home=np.zeros(people.household.max() + 1, dtype=np.int64),
        community_hazard=np.empty(2),
    )
    well = ill = 0
    for i in range(len(onset)):
        if onset[i] <= last_day + people.latent[i] + 1:
            state.source[i], state.ill[ill] = GIVEN, i
            ill += 1
        else:
            state.well[well] = i
            well += 1
    resistance = rng.standard_exponential()
    for day in range(first_day, last_day + 1):
        ill, infectious = _count_infectious(day, people, state, ill)
        for vaccinated in range(2):
            hazard = _community_hazard(
                theta[GAMMA + vaccinated], day - first_day, infectious, people
            )
            state.community_hazard[vaccinated] = hazard
        well, ill, resistance = _expose(day, theta, people, state, well, ill, resistance, rng)
    return state.source
