"""The maximiser, and intervals that stay inside each parameter's range."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import optimize
from scipy.special import ndtri

from .likelihood import Likelihood
from .sampler import climb, find_mode
from .space import Space, constrain

Z95 = float(ndtri(0.975))
_DROP = Z95**2 / 2  # the fall in log-likelihood at the end of a 95% profile interval
_FAR = 25.0  # on the unconstrained scale, as good as the bound
_AT_BOUND = 5.0  # a search that is heading for a bound does not stop short of this
_WEAK = 1.0  # a standard error on that scale past which a Wald interval is not trusted


class Optimum:
    """The maximum of a likelihood, on the unconstrained scale.

    Intervals are Wald's on that scale. For a parameter that the data barely determine, or whose
    maximum is on a bound, they come from the profile likelihood.
    """

    def __init__(self, likelihood: Likelihood, space: Space) -> None:
        self.likelihood, self.space = likelihood, space
        self.z, information, self.value, promise = find_mode(likelihood, space)
        self.converged = promise < 1e-4
        if not np.isfinite(information).all():
            information = np.zeros_like(information)
        curvatures, axes = np.linalg.eigh(information)
        self.covariance = axes / np.maximum(curvatures, 1e-6) @ axes.T
        self.weak = np.sqrt(np.diag(self.covariance)) > _WEAK
        self.theta = space.theta(self.z)
        self._ends: dict[tuple[int, int], tuple[float, np.ndarray]] = {}

    @cached_property
    def open(self) -> np.ndarray:
        """Whether the likelihood stays at its maximum towards each lower and upper bound."""
        flat = np.zeros((len(self.z), 2), dtype=bool)
        for j in np.flatnonzero(self.weak).tolist():
            for column, side in enumerate((-1, 1)):
                far = self.z[j] + 3 * side if side * self.z[j] > -3 else 0.0
                flat[j, column] = self._profile(j, far, self.z)[0] > self.value - 1e-4
        return flat

    @property
    def undetermined(self) -> np.ndarray:
        """Which coordinates have no one best value: they reach both bounds, or lie on a ridge."""
        ridge = self.open & (self.z[:, None] * [-1, 1] < _AT_BOUND)
        return self.open.all(axis=1) | ridge.any(axis=1)

    def use_covariance(self, covariance: np.ndarray) -> None:
        """Replace the Hessian's covariance, as by a sandwich, wherever the maximum is interior."""
        self.weak = self.open.any(axis=1)
        inside = np.ix_(~self.weak, ~self.weak)
        self.covariance[inside] = covariance[inside]

    def estimate(self, j: int) -> tuple[float, float]:
        """A coordinate's estimate and standard error. One on a bound has no standard error."""
        lower, upper, unit = self.space.frame[j, 1:4]
        if self.open[j].any():
            return np.nan if self.undetermined[j] else lower if self.open[j, 0] else upper, np.nan
        below, at, above = constrain(self.z[j] + np.array([-1e-5, 0, 1e-5]), lower, upper, unit)
        return at, (above - below) / 2e-5 * np.sqrt(self.covariance[j, j])

    def interval(self, j: int) -> np.ndarray:
        """A coordinate's 95% interval."""
        if self.weak[j]:
            ends = np.array([self._end(j, -1)[0], self._end(j, 1)[0]])
        else:
            ends = self.z[j] + np.array([-Z95, Z95]) * np.sqrt(self.covariance[j, j])
        return constrain(ends, *self.space.frame[j, 1:4])

    @cached_property
    def table(self) -> np.ndarray:
        """Estimate, 95% interval and standard error (columns) for each free parameter."""
        space = self.space
        table = np.empty((len(self.z), 4))
        for j in range(len(self.z)):
            table[j, [0, 3]], table[j, 1:3] = self.estimate(j), self.interval(j)
        if not space.mixed.any():
            return table
        places = space.places[space.mixed]
        mixed = self.derive(lambda thetas: thetas[:, places])
        logged = space.logged[places]
        with np.errstate(over="ignore", invalid="ignore"):
            mixed[logged, :3] = np.exp(mixed[logged, :3])
            mixed[logged, 3] *= mixed[logged, 0]
        # A parameter goes to a bound with its own coordinate, whatever else is mixed into it.
        below, above = self.open[space.mixed].T
        bounded = np.column_stack([below | above, below, above, below | above])
        table[space.mixed] = np.where(bounded, table[space.mixed], mixed)
        return table

    def derive(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Estimate, 95% interval and standard error (columns) for each output of a function.

        It maps rows of theta to rows of outputs. The interval is the delta method's or, for an
        output that leans on a weak parameter, its range over the likelihood region.
        """
        d = len(self.z)
        steps = 1e-4 * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
        values = function(self.space.theta(self.z + steps))
        slopes = (values[1 : d + 1] - values[d + 1 :]) / 2e-4
        se = np.sqrt(np.maximum(np.einsum("ik,ij,jk->k", slopes, self.covariance, slopes), 0))
        table = np.column_stack([values[0], values[0] - Z95 * se, values[0] + Z95 * se, se])
        if not self.weak.any():
            return table
        ends = np.array(
            [self._end(j, s)[1] for j in np.flatnonzero(self.weak).tolist() for s in (-1, 1)]
        )
        reached = function(self.space.theta(ends))
        leaning = np.abs(slopes[self.weak]).T @ np.sqrt(np.diag(self.covariance))[self.weak]
        for k in np.flatnonzero(leaning > 0.1 * se):
            for column, side in [(1, -1), (2, 1)]:
                table[k, column] = side * self._highest(
                    lambda z, k=k, side=side: side * function(self.space.theta(z[None]))[0, k],
                    ends[np.argmax(side * reached[:, k])],
                )
        return table

    def _highest(self, function: Callable[..., float], start: np.ndarray) -> float:
        """The function's maximum over the points within `_DROP` of the likelihood's."""

        def slack(z: np.ndarray) -> float:
            return max(self.likelihood(self.space.theta(z)) - self.value + _DROP, -1e6)

        found = optimize.minimize(
            lambda z: -function(z),
            start,
            method="SLSQP",
            bounds=[(min(z, -_FAR), max(z, _FAR)) for z in start],
            constraints={"type": "ineq", "fun": slack},
            options={"eps": 1e-6, "maxiter": 50, "ftol": 1e-5},
        )
        return max(function(start), -found.fun if slack(found.x) > -1e-3 else -np.inf)

    def _profile(self, j: int, at: float, near: np.ndarray) -> tuple[float, np.ndarray]:
        """The maximum with one parameter held, and where it is."""
        held = self.space.holding(j, at)
        starts = [np.delete(near, j)]
        if np.any(np.abs(starts[0]) > 9):  # a parameter left on its bound has no slope to follow
            starts.append(held.start)
        heights = [climb(self.likelihood, held, z)[1] for z in starts]
        return max(heights), np.insert(starts[int(np.argmax(heights))], j, at)

    def _end(self, j: int, side: int) -> tuple[float, np.ndarray]:
        """One end of a profile interval (infinite if it is open), and the point reached there."""
        if (j, side) not in self._ends:
            inner, stride, floor = self.z, 1.0, self.value - _DROP
            while True:
                at = inner[j] + side * stride
                height, outer = self._profile(j, at, inner)
                if height < floor:
                    end = optimize.brentq(
                        lambda x, near: max(self._profile(j, x, near)[0] - floor, -1e6),
                        inner[j], at, args=(inner,), xtol=1e-5,
                    )  # fmt: skip
                    self._ends[j, side] = end, self._profile(j, end, inner)[1]
                    break
                if side * at > _FAR:
                    self._ends[j, side] = side * np.inf, outer
                    break
                inner, stride = outer, min(2 * stride, 4.0)
        return self._ends[j, side]
