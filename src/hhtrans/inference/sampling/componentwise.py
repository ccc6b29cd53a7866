"""Metropolis–Hastings that moves one parameter at a time, as Petrie's paper does.

The paper does not give its proposals. Ours are normal steps on the unconstrained scale, whose
sizes are tuned during the burn-in.
"""

from functools import partial

import numpy as np

from ..compiling import Compiled
from ..density import log_density_at, move_to, new_target
from ..likelihood import KernelCall, Likelihood
from ..progress import Stop
from ..records import Packed, Reals, RealTable
from ..space import Space
from .chain import Redraw, accept_and_tune, nothing_unseen
from .sampler import Run, at_mode, dispersed


def sample_componentwise(
    likelihood: Likelihood, space: Space, run: Run, redraw: Compiled = nothing_unseen
) -> np.ndarray:
    """Draws as (chain, draw, parameter), after a burn-in of half their number."""
    normal, rngs = at_mode(likelihood.without_gradient(), space), run.generators()
    states = [dispersed(likelihood, space, normal, rng) for rng in rngs]
    sizes = [np.diag(normal.root).copy() for _ in rngs]
    data = [likelihood.packed.copy() for _ in rngs]

    def extend(adapt: bool, chain: int, count: int, stop: Stop) -> np.ndarray:
        draws = np.zeros((count, len(space.free)))
        own = data[chain], rngs[chain], states[chain], sizes[chain]
        _advance(likelihood.kernel.call, redraw, space.packed, adapt, *own, draws, stop)
        return draws

    run.go(partial(extend, True), run.draws // 2, "Burning in")
    return space.theta(run.go(partial(extend, False), run.draws, "Sampling"))


@Compiled
def _advance(
    kernel: KernelCall,
    redraw: Redraw,
    space: Packed,
    adapt: bool,
    data: Packed,
    rng: np.random.Generator,
    z: Reals,
    sizes: Reals,
    draws: RealTable,
    stop: Stop,
) -> None:
    """Move a chain on from z. An iteration redraws any unseen data, and then each parameter."""
    target = new_target(data, space, stop)
    log_density = log_density_at(z, kernel, target, None)
    for draw in range(len(draws)):
        if stop[0]:
            return
        move_to(z, target.space, target.point)
        log_density += redraw(target.point.theta, data, rng)
        for j in range(len(z)):
            old = z[j]
            z[j] += sizes[j] * rng.standard_normal()
            trial = log_density_at(z, kernel, target, None)
            if accept_and_tune(trial - log_density, sizes, j, adapt, rng):
                log_density = trial
            else:
                z[j] = old
            draws[draw, j] = z[j]
