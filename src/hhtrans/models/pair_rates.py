"""The rate between each two housemates under a model's formulas, for any number of thetas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..arrays import distinct, running_totals, spread
from ..errors import StudyError, listed
from ..regression.design import inseparable
from ..regression.effects import Effects
from ..regression.pairing import DILUTION
from ..regression.pairs import PairRows, housemate_rows
from ..regression.parameters import Parameters
from ..regression.rates import Circles, Predictor
from ..study import limits
from .attack import Roles


class Housemates(NamedTuple):
    """Ordered `pairs` of rows of a filled study, with their chances and the recipients' circles."""

    pairs: PairRows
    weight: np.ndarray
    circle: np.ndarray
    circles: Circles

    @classmethod
    def of(
        cls, effects: Effects, roles: Roles, profile: np.ndarray, share: np.ndarray
    ) -> "Housemates":
        """`profile` and `share` are by row. A row with no share is left out."""
        pairing, rows = effects.pairing, np.flatnonzero(share)
        study, person = pairing.filled.study, pairing.filled.person
        # A divisor depends on every housemate, so a household is copied for each way of settling
        # their profiles. An *option* is one person with one profile.
        settled = np.column_stack([study.household, person, profile * pairing.dilution])
        options, option = distinct(settled[rows])
        chance = np.bincount(option, share[rows])
        copy, chosen = _copies(options[:, 0], options[:, 1])
        circles, circle = pairing.circles(copy, options[chosen, 2])
        copy_chance = np.exp(np.bincount(copy, np.log(chance[chosen])))

        counts = np.bincount(option)
        member, place = spread(counts[chosen])
        row = rows[np.argsort(option, kind="stable")][
            running_totals(counts)[chosen[member]] + place
        ]
        given_option = share[row] / chance[chosen[member]]
        source, recipient = housemate_rows(copy[member], member)
        kept = roles.source[person[row[source]]] & roles.recipient[person[row[recipient]]]
        source, recipient = source[kept], recipient[kept]
        weight = copy_chance[copy[member[source]]] * given_option[source] * given_option[recipient]
        return cls(
            PairRows(row[source], row[recipient]), weight, circle[member[recipient]], circles
        )


def _copies(home: np.ndarray, person: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From options in order of home and person: each member of each copy, and their option."""
    people, owner = distinct(np.column_stack([home, person]))
    choices, sizes = np.bincount(owner), np.bincount(people[:, 0])
    # A copy's number has a digit for each member, as an odometer's reading does.
    before, first = running_totals(np.log(choices)), running_totals(sizes)
    ways = np.exp(np.minimum(np.diff(before[first]), 100))
    if sizes @ sizes > limits.PAIRS:  # however few values are missing
        limits.check_pairs(float(sizes @ sizes))
    if ways @ sizes**2 > limits.PAIRS:
        raise StudyError(
            "With dilution, this needs every way of filling in a household's missing covariates of "
            "pairs, and there are too many. Round or group their values."
        )
    stride = np.rint(np.exp(before[:-1] - before[first][people[:, 0]])).astype(np.int64)
    of_home, number = spread(np.rint(ways).astype(np.int64))
    copy, place = spread(sizes[of_home])
    member = first[of_home[copy]] + place
    return copy, running_totals(choices)[member] + number[copy] // stride[member] % choices[member]


@dataclass(frozen=True)
class PairRates:
    """Each kind of pair: the place of its `rate` in theta, its three patterns and its circle."""

    effects: Effects
    circles: Circles
    rate: np.ndarray
    susceptibility: np.ndarray
    infectivity: np.ndarray
    pair: np.ndarray
    circle: np.ndarray

    @classmethod
    def of(
        cls, effects: Effects, housemates: Housemates, rate: np.ndarray, vaccinated: PairRows
    ) -> tuple[Self, np.ndarray]:
        """The kinds, and each pair's. `rate` is by row, as is the status taken in each role."""
        (source, recipient), design = housemates.pairs, effects.pairing.design
        profiles = design.of(vaccinated.source)[source], design.of(vaccinated.recipient)[recipient]
        columns = [
            rate[recipient],
            effects.susceptibility.of(vaccinated.recipient)[recipient],
            effects.infectivity.of(vaccinated.source)[source],
            design.pattern_of(*profiles),
            housemates.circle,
        ]
        kinds, kind = distinct(np.column_stack(columns))
        return cls(effects, housemates.circles, *kinds.T), kind

    def __call__(self, thetas: np.ndarray) -> np.ndarray:
        """λ f s m / (Σ m)^δ, as (theta, kind)."""
        _, household, infectivity, pairs, _ = self.effects.predictors
        log_m = _linear(pairs.predictor, thetas)
        logs = thetas[:, self.rate] + log_m[:, self.pair]
        logs += _linear(household, thetas)[:, self.susceptibility]
        logs += _linear(infectivity, thetas)[:, self.infectivity]
        if self.effects.pairing.dilution:
            logs -= thetas[:, [pairs.dilution]] * self._log_totals(log_m)
        return np.exp(np.minimum(logs, 700))

    def slopes(self, theta: np.ndarray) -> np.ndarray:
        """Those of each kind's log rate (rows) in each element of theta."""
        _, household, infectivity, pairs, _ = self.effects.predictors
        slopes = np.eye(len(theta))[self.rate]
        _add_columns(household, household.matrix[self.susceptibility], slopes)
        _add_columns(infectivity, infectivity.matrix[self.infectivity], slopes)
        terms = pairs.predictor.matrix[self.pair]
        if self.effects.pairing.dilution:
            log_m = _linear(pairs.predictor, theta[None])
            log_totals = self._log_totals(log_m)[0]
            sums = self._members @ (np.exp(log_m.T) * pairs.predictor.matrix)
            terms = terms - theta[pairs.dilution] * sums[self.circle] / np.exp(log_totals)[:, None]
            terms[np.abs(terms) < 1e-10 * np.abs(pairs.predictor.matrix).max(axis=0)] = 0
            slopes[:, pairs.dilution] = -log_totals
        _add_columns(pairs.predictor, terms, slopes)
        return slopes

    @cached_property
    def _members(self) -> sparse.csr_array:
        """The housemates in each circle (rows) with each pattern."""
        bounds, pattern, people = self.circles
        shape = len(bounds) - 1, len(self.effects.pairing.design.matrix)
        return sparse.csr_array((people, pattern, bounds), shape)

    def _log_totals(self, log_m: np.ndarray) -> np.ndarray:
        top = log_m.max(axis=1, keepdims=True)
        totals = (self._members @ np.exp(log_m - top).T)[self.circle].T
        return top + np.log(np.maximum(totals, 1e-300))


def _linear(predictor: Predictor, thetas: np.ndarray) -> np.ndarray:
    terms, first = predictor
    return thetas[:, first : first + len(terms)] @ terms


def _add_columns(predictor: Predictor, columns: np.ndarray, slopes: np.ndarray) -> None:
    slopes[:, predictor.first : predictor.first + columns.shape[1]] += columns


def check_pairing(
    effects: Effects,
    at_risk: np.ndarray,
    rate: np.ndarray,
    statuses: Sequence[np.ndarray],
    parameters: Parameters,
) -> None:
    """Refuse a term of `pairs`, or a dilution, that the other parameters could stand in for.

    That is so if the slopes of the log hazards are collinear at a theta with nothing special about
    it. `at_risk` is by person; `rate` and each of the `statuses` of vaccination are by row.
    """
    pairing, names, fixed = effects.pairing, parameters.names, parameters.fixed
    own = {p.name for p in pairing.parameters} - set(fixed)
    if not own:
        return
    person, theta = pairing.filled.person, np.zeros(len(names))
    for k, p in enumerate(pairing.parameters):
        theta[pairing.first + k] = fixed.get(p.name, p.unit / np.sqrt(k + 2.5))
    first_rows = np.diff(person, prepend=-1) > 0
    roles = Roles(np.ones(len(at_risk), dtype=bool), at_risk)
    housemates = Housemates.of(effects, roles, pairing.design.of(statuses[-1]), 1.0 * first_rows)
    source, recipient = housemates.pairs
    known = pairing.design.complete(housemates.pairs) & effects.infectivity.complete[source]
    housemates = housemates._replace(
        pairs=PairRows(source[known], recipient[known]), circle=housemates.circle[known]
    )
    slopes = [
        PairRates.of(effects, housemates, rate, PairRows(*status))[0].slopes(theta)
        for status in product(statuses, repeat=2)
    ]
    if fixed.get("community") != 0:
        patterns = np.unique([effects.susceptibility.of(x)[at_risk[person]] for x in statuses])
        slopes.append(np.eye(len(names))[np.full(len(patterns), names.index("community"))])
        community = effects.predictors.community
        _add_columns(community, community.matrix[patterns], slopes[-1])
    _refuse_collinear(np.vstack(slopes), names, own, fixed)


def _refuse_collinear(
    slopes: np.ndarray, names: list[str], own: set[str], fixed: Mapping[str, float]
) -> None:
    used = [j for j, x in enumerate(names) if x in own or (x not in fixed and slopes[:, j].any())]
    involved = [names[j] for j in np.array(used)[inseparable(slopes[:, used])]]
    if not own.intersection(involved):
        return
    advice = "Leave a term out, or fix it."
    if involved[-1] == DILUTION:
        advice += " A dilution needs households of several sizes."
    if not slopes[:, names.index(involved[0])].any():
        raise StudyError(f"No rate in this study depends on {listed(involved)}. {advice}")
    raise StudyError(f"This study cannot tell {listed(involved)} apart. {advice}")
