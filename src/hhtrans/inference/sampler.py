"""The sampler: a warm-up that fits the proposals, then fixed chains."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import joblib
import numpy as np
from tqdm import tqdm

from .compiling import Compiled
from .interrupts import Stop, in_threads
from .likelihood import Likelihood
from .metropolis import Proposal, advance
from .newton import find_mode
from .space import Space

# From a chain's number and a count to that many more of its draws.
type Extend = Callable[[int, int, Stop], np.ndarray]

_WINDOWS = (100, 200, 500, 500, 500, 500, 1000, 1000)
_PIECE = 500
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

    def go(self, extend: Extend, count: int, label: str) -> np.ndarray:
        """`count` more draws from every chain. They are made in pieces, for the progress bar."""
        cores = min(self.cores or joblib.cpu_count(), self.chains)
        sizes = [min(_PIECE, count - done) for done in range(0, count, _PIECE)]
        pieces = []
        for size in tqdm(sizes, label, leave=False, delay=2) if self.progress else sizes:
            tasks = [partial(extend, chain, size) for chain in range(self.chains)]
            pieces.append(np.stack(in_threads(tasks, cores)))
        return np.concatenate(pieces, axis=1)


def sample(
    likelihood: Likelihood, space: Space, run: Run, augmented: Compiled | None = None
) -> np.ndarray:
    """Posterior draws of theta, as (chain, draw, parameter).

    The warm-up starts from the normal approximation at the mode. After each of its windows the
    proposals take the pooled chains' mean and covariance, and the thinning is set from their
    autocorrelation. Nothing adapts after it.

    If the likelihood's record holds unseen data, `augmented` takes the place of
    `metropolis.advance`, and draws them between sweeps. Each chain then has its own record.
    """
    mode = find_mode(likelihood, space)
    size, information = len(mode.z), mode.information
    if not np.isfinite(information).all():  # the mode is at the edge of a constraint
        information = 10 * np.eye(size)
    curvatures, axes = np.linalg.eigh(information)
    covariance = axes / np.maximum(np.abs(curvatures), 0.1) @ axes.T
    proposal, thin = Proposal.of(mode.z, covariance), 1
    rngs = run.generators()
    states = [_dispersed(likelihood, space, proposal, rng) for rng in rngs]
    move = augmented or advance
    data = [likelihood.packed.copy() if augmented else likelihood.packed for _ in rngs]

    def extend(chain: int, count: int, stop: Stop) -> np.ndarray:
        draws = np.empty((count, size))
        target = likelihood.kernel.call, data[chain], space.packed
        move(*target, proposal, thin, rngs[chain], states[chain], draws, stop)
        return draws

    move.load()  # once, before the threads start
    for number, length in enumerate(_WINDOWS):
        window = run.go(extend, length, "Warming up")
        if number == 0:
            window = window[:, _BATCH:]
        pooled = window.reshape(-1, size)
        weight = len(pooled) / (len(pooled) + 3 * size)
        covariance = weight * np.atleast_2d(np.cov(pooled.T)) + (1 - weight) * covariance
        proposal = Proposal.of(pooled.mean(axis=0), covariance)
        if number >= 2:
            lag = _autocorrelation_time(window)
            thin = int(np.clip(np.ceil(thin * lag / _AIM - 0.5), 1, _MOST_THINNING))
            if lag < 2 * _AIM:
                break
    return space.theta(run.go(extend, run.draws, "Sampling"))


def _dispersed(
    likelihood: Likelihood, space: Space, proposal: Proposal, rng: np.random.Generator
) -> np.ndarray:
    """A start from twice the posterior's spread, so that R-hat has something to find."""
    mode = proposal.centre
    for _ in range(100):
        z = mode + 2 * proposal.root @ rng.standard_normal(len(mode))
        if np.isfinite(likelihood(space.theta(z))):
            return z
    return mode.copy()


def _autocorrelation_time(window: np.ndarray) -> float:
    """The worst parameter's, by batch means: rough, but enough to choose the thinning."""
    means = window.reshape(-1, _BATCH, window.shape[-1]).mean(axis=1)
    total = window.var(axis=(0, 1))
    return float(np.max(_BATCH * means.var(axis=0) / total)) if total.all() else _BATCH
