"""The errors of a maximum when the likelihood's terms come in clusters that it ignores."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .profile import Z95

FEW_CLUSTERS = 5  # effective ones, below which no correction can be trusted
_MOST_LEVERAGE = 0.75  # Fay and Graubard's (2001) bound


class Errors(NamedTuple):
    """Of an estimate: its standard error, half its 95% interval, and the clusters it rests on."""

    se: float
    half_width: float
    clusters: float


class Sandwich(NamedTuple):
    """The sandwich estimator, on the maximiser's unconstrained scale.

    `bread` is the model's own covariance, and `scores` has a row for each cluster. `information`
    gives each cluster's along a direction. The plain estimator is multiplied by `factor`.
    """

    bread: np.ndarray
    scores: np.ndarray
    information: Callable[[np.ndarray], np.ndarray]
    factor: float = 1.0

    def errors(self, gradient: np.ndarray) -> Errors:
        """Of a function with this gradient. The interval is corrected for a small sample.

        A cluster's leverage h is its share of the information on that function. The fit follows
        the cluster so far, so its squared score is divided by 1 − h (Kauermann and Carroll 2001).
        The quantile is Student's, for 1 / Σ h² effective clusters (Carter and colleagues 2017).
        With very few, the errors are never less than the model's own.
        """
        direction = self.bread @ gradient
        own = np.sqrt(np.maximum(gradient @ direction, 0))
        if not 0 < own < np.inf:
            return Errors(own, own, np.inf)
        squares, leverage = (self.scores @ direction) ** 2, abs(self.information(direction / own))
        leverage /= leverage.sum()
        clusters, se = float(1 / (leverage @ leverage)), np.sqrt(self.factor * squares.sum())
        corrected = np.sqrt(np.sum(squares / (1 - np.minimum(leverage, _MOST_LEVERAGE))))
        half_width = stdtrit(max(clusters - 1, 1), 0.975) * corrected
        if clusters < FEW_CLUSTERS:
            return Errors(max(se, own), max(half_width, Z95 * own), clusters)
        return Errors(se, half_width, clusters)
