"""What a `Hazard` says of pairs of housemates."""

import numpy as np

from ...errors import refuse
from ...inference.result import Derived
from ...regression.pairs import PairRows
from ...study.line_list import TO_SIMULATE, LineList
from ..attack import Roles, Transmission, day_of_exposure
from ..pair_rates import Housemates, PairRates
from . import interval
from .kernel import HOUSEHOLD, SCALE, SHAPE
from .variants import Variants

_MOST_KINDS = 100


def _rates(
    study: LineList, variants: Variants
) -> tuple[Housemates, PairRates, np.ndarray, np.ndarray]:
    """The pairs, the rate of each kind, each pair's kind, and the status taken for each row."""
    (filled, person, share, _), effects, roles = variants.filled, variants.effects, Roles.of(study)
    refuse(effects.problems(roles.source[person], roles.recipient[person], TO_SIMULATE))
    vaccinated = variants.vaccinated_on(day_of_exposure(filled, variants.days))
    housemates = Housemates.of(effects, roles, effects.pairing.design.of(vaccinated), share)
    rate, status = np.full(len(person), HOUSEHOLD), PairRows(vaccinated, vaccinated)
    return housemates, *PairRates.of(effects, housemates, rate, status), vaccinated


def transmission_of(study: LineList, variants: Variants, lags: range) -> Transmission:
    """A pair's chance is 1 − exp(−rate × Σ w), over the `lags`."""
    (pairs, weight, *_), rates, kind, vaccinated = _rates(study, variants)

    def chances(thetas: np.ndarray) -> np.ndarray:
        ends = np.array([lags[0], lags[-1] + 1])
        with np.errstate(over="ignore"):
            survival = np.exp(-((ends / thetas[:, [SCALE]]) ** thetas[:, [SHAPE]]))
        return -np.expm1(rates(thetas) * np.diff(survival))

    return Transmission(study, pairs, weight, kind, chances, vaccinated, variants.filled)


def realised_interval(
    study: LineList, variants: Variants, lags: range, near: np.ndarray
) -> Derived:
    """The mean lag at which a case infects a housemate, over the attack rate's pairs.

    The first contact is the one that infects, so a high rate shortens it. Very many kinds of pair
    are stood in for by evenly spaced quantiles of their rates at the theta `near`.
    """
    housemates, rates, kind, _ = _rates(study, variants)
    share = np.bincount(kind, housemates.weight) / housemates.weight.sum()
    kinds = np.argsort(rates(near[None])[0])
    if len(kinds) > _MOST_KINDS:
        middles = (np.arange(_MOST_KINDS) + 0.5) / _MOST_KINDS
        kinds = kinds[np.searchsorted(np.cumsum(share[kinds]), middles)]
        share = np.ones_like(share)

    def mean(thetas: np.ndarray) -> np.ndarray:
        rate = np.clip(rates(thetas)[:, kinds, None], 1e-12, 1e12)
        hazard = rate * np.maximum(interval.weights(thetas, lags[-1])[:, None, lags[0] :], 1e-200)
        by_lag = share[kinds] @ (np.exp(hazard - hazard.cumsum(axis=2)) * -np.expm1(-hazard))
        return by_lag @ np.array(lags) / by_lag.sum(axis=1)

    def in_pieces(thetas: np.ndarray) -> np.ndarray:
        return np.concatenate([mean(thetas[k : k + 200]) for k in range(0, len(thetas), 200)])

    return in_pieces
