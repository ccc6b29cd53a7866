"""The sampler: a warm-up that fits the proposals, then fixed chains."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import joblib
import numpy as np
from tqdm import tqdm

from ..errors import StudyError
from . import kernels
from .interrupts import in_threads, interruptible
from .likelihood import Likelihood
from .space import Space

type Step = Callable[[int, int, np.ndarray], np.ndarray]

_WINDOWS = (100, 200, 500, 500, 500, 500, 1000, 1000)
_PIECE = 500
_NEWTON_STEPS = 50  # more than a search usually takes
_BATCH = 25
_AIM = 3.0  # kept draws for each effective one
_MOST_THINNING = 50


@dataclass(frozen=True)
class Run:
    """How to run chains. Each has its own random stream, so `cores` cannot change a draw."""

    seed: int
    draws: int
    chains: int
    cores: int | None = None
    progress: bool = True

    def generators(self) -> list[np.random.Generator]:
        return np.random.default_rng(self.seed).spawn(self.chains)

    def go(self, step: Step, count: int, label: str) -> np.ndarray:
        """Stack ``step(chain, count, stop)`` over the chains, in pieces for the progress bar."""
        cores = min(self.cores or joblib.cpu_count(), self.chains)
        sizes = [min(_PIECE, count - done) for done in range(0, count, _PIECE)]
        pieces = []
        for size in tqdm(sizes, label, leave=False, delay=2) if self.progress else sizes:
            tasks = [partial(step, chain, size) for chain in range(self.chains)]
            pieces.append(np.stack(in_threads(tasks, cores)))
        return np.concatenate(pieces, axis=1)


def climb(likelihood: Likelihood, space: Space, z: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Move z uphill. Gives the information there, its height, and what one more step promised."""
    information = np.zeros((len(z), len(z)))
    evaluations = _NEWTON_STEPS * (len(z) + 1) ** 2
    value, promise = interruptible(
        partial(kernels.climb, *likelihood.arguments, *space.arguments, z, information),
        evaluations * (likelihood.steps + len(z)),
    )
    return information, value, promise


def find_mode(
    likelihood: Likelihood, space: Space, start: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The highest point, the information there, its height, and what one more step promised."""
    z = space.start if start is None else start.copy()
    information, value, promise = climb(likelihood, space, z)
    if not np.isfinite(value):
        raise StudyError(
            "These data are impossible under the model. Look for a fixed value or a prior that "
            "rules out an infection, or an escape, that was observed."
        )
    return z, information, value, promise


def sample(likelihood: Likelihood, space: Space, run: Run) -> np.ndarray:
    """Posterior draws of theta, as (chain, draw, parameter).

    The warm-up starts from the normal approximation at the mode. After each of its windows the
    proposals take the pooled chains' mean and covariance, and the thinning is set from their
    autocorrelation. Nothing adapts after it.
    """
    centre, information, _, _ = find_mode(likelihood, space)
    if not np.isfinite(information).all():  # the mode is at the edge of a constraint
        information = 10 * np.eye(len(centre))
    curvatures, axes = np.linalg.eigh(information)
    covariance = axes / np.maximum(np.abs(curvatures), 0.1) @ axes.T
    root, thin = np.linalg.cholesky(covariance), 1
    rngs = run.generators()
    states = [_dispersed(likelihood, space, centre, root, rng) for rng in rngs]

    def step(chain: int, count: int, stop: np.ndarray) -> np.ndarray:
        draws = np.empty((count, len(centre)))
        kernels.advance(
            *likelihood.arguments, *space.arguments, centre, root, np.linalg.inv(root), thin,
            rngs[chain], states[chain], draws, stop,
        )  # fmt: skip
        return draws

    kernels.advance.dispatcher  # noqa: B018 (compile once, before the threads start)
    for number, length in enumerate(_WINDOWS):
        window = run.go(step, length, "Warming up")[:, _BATCH if number == 0 else 0 :]
        pooled = window.reshape(-1, len(centre))
        centre, weight = pooled.mean(axis=0), len(pooled) / (len(pooled) + 3 * len(centre))
        covariance = weight * np.atleast_2d(np.cov(pooled.T)) + (1 - weight) * covariance
        root = np.linalg.cholesky(covariance)
        if number >= 2:
            lag = _autocorrelation_time(window)
            thin = int(np.clip(np.ceil(thin * lag / _AIM - 0.5), 1, _MOST_THINNING))
            if lag < 2 * _AIM:
                break
    return space.theta(run.go(step, run.draws, "Sampling"))


def _dispersed(
    likelihood: Likelihood, space: Space, mode: np.ndarray, root: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:  # fmt: skip
    """A start from twice the posterior's spread, so that R-hat has something to find."""
    for _ in range(100):
        z = mode + 2 * root @ rng.standard_normal(len(mode))
        if np.isfinite(likelihood(space.theta(z))):
            return z
    return mode.copy()


def _autocorrelation_time(window: np.ndarray) -> float:
    """The worst parameter's, by batch means: rough, but enough to choose the thinning."""
    means = window.reshape(-1, _BATCH, window.shape[-1]).mean(axis=1)
    total = window.var(axis=(0, 1))
    return float(np.max(_BATCH * means.var(axis=0) / total)) if total.all() else _BATCH
