"""The sampler's compiled loop.

A sweep is two Metropolis–Hastings steps. The first proposes afresh from a t distribution fitted
to the target, and gives nearly independent draws where that fits. The second is a random walk, of
all the parameters or of one, which gets into corners where it does not.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiling import Compiled, step
from .density import Target, log_density, new_target
from .interrupts import Stop
from .likelihood import KernelCall
from .records import Packed, Reals, RealTable

_FREEDOM = 5.0  # of the t proposal, whose tails must outweigh the target's
_WIDE_SHARE, _WIDER = 0.1, 2.5  # some proposals are wider, for tails that the warm-up missed
_WALK_ALL_SHARE = 0.6


class Proposal(NamedTuple):
    """The target's mean, the Cholesky root of its covariance, and that root's inverse."""

    centre: Reals
    root: RealTable
    inverse: RealTable

    @classmethod
    def of(cls, centre: np.ndarray, covariance: np.ndarray) -> "Proposal":
        root = np.linalg.cholesky(covariance)
        return cls(centre, root, np.linalg.inv(root))


@step
def accept(log_odds: float, rng: np.random.Generator) -> bool:
    """Metropolis's rule."""
    return log_odds > -rng.standard_exponential()


@step
def _scatter(
    origin: Reals, size: float, root: RealTable, rng: np.random.Generator, noise: Reals, out: Reals
) -> None:
    """Draw `out` from the normal distribution about `origin`, of this size and shape."""
    for i in range(len(origin)):
        noise[i] = size * rng.standard_normal()
        out[i] = origin[i]
        for j in range(i + 1):
            out[i] += root[i, j] * noise[j]


@step
def _propose_afresh(proposal: Proposal, rng: np.random.Generator, noise: Reals, out: Reals) -> None:
    size = math.sqrt(_FREEDOM / rng.chisquare(_FREEDOM))
    if rng.random() < _WIDE_SHARE:
        size *= _WIDER
    _scatter(proposal.centre, size, proposal.root, rng, noise, out)


@step
def _afresh_density(z: Reals, proposal: Proposal) -> float:
    """The log density with which `_propose_afresh` gives z, up to a constant."""
    d, distance = len(z), 0.0
    for i in range(d):
        standardised = 0.0
        for j in range(i + 1):
            standardised += proposal.inverse[i, j] * (z[j] - proposal.centre[j])
        distance += standardised * standardised
    near = -(_FREEDOM + d) / 2 * math.log1p(distance / _FREEDOM)
    far = -(_FREEDOM + d) / 2 * math.log1p(distance / _FREEDOM / _WIDER**2) - d * math.log(_WIDER)
    return far + math.log(_WIDE_SHARE + (1 - _WIDE_SHARE) * math.exp(near - far))


@step
def _propose_walk(
    z: Reals, proposal: Proposal, rng: np.random.Generator, noise: Reals, out: Reals
) -> None:
    if rng.random() < _WALK_ALL_SHARE:
        size = 2.38 / math.sqrt(len(z)) * math.exp(1.5 * rng.random() - 1)
        _scatter(z, size, proposal.root, rng, noise, out)
        return
    for i in range(len(z)):
        out[i] = z[i]
    i = int(rng.random() * len(z))
    out[i] += proposal.root[i, i] * math.exp(4 * rng.random() - 1.5) * rng.standard_normal()


@step
def sweep(
    z: Reals,
    height: float,
    kernel: KernelCall,
    target: Target,
    proposal: Proposal,
    rng: np.random.Generator,
    noise: Reals,
    proposed: Reals,
) -> float:
    """Take the two steps from z, whose log density is `height`. Returns the new height."""
    for move in range(2):
        if move == 0:
            _propose_afresh(proposal, rng, noise, proposed)
            hastings = _afresh_density(z, proposal) - _afresh_density(proposed, proposal)
        else:
            _propose_walk(z, proposal, rng, noise, proposed)
            hastings = 0.0
        trial = log_density(proposed, kernel, target)
        if accept(trial - height + hastings, rng):
            height = trial
            for i in range(len(z)):
                z[i] = proposed[i]
    return height


@Compiled
def advance(
    kernel: KernelCall,
    data: Packed,
    space: Packed,
    proposal: Proposal,
    thin: int,
    rng: np.random.Generator,
    z: Reals,
    draws: RealTable,
    stop: Stop,
) -> None:
    """Move a chain on from z, filling `draws` with every `thin`-th sweep."""
    target = new_target(data, space, stop)
    proposed, noise = np.zeros(len(z)), np.zeros(len(z))
    height = log_density(z, kernel, target)
    for draw in range(len(draws)):
        if stop[0]:
            return
        for _ in range(thin):
            height = sweep(z, height, kernel, target, proposal, rng, noise, proposed)
        for i in range(len(z)):
            draws[draw, i] = z[i]
