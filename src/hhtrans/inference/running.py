"""Running several chains at once, so that their draws depend on the seed alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import joblib
import numpy as np

from .interrupts import Stop, in_threads
from .progress import counted

# From a chain's number and a count to that many more of its draws.
type Extend = Callable[[int, int, Stop], np.ndarray]

_PIECE = 500


class Draws(NamedTuple):
    """Theta as (chain, draw, parameter), and the `sampler` that gave it, in words.

    One that follows trajectories also says, by chain and draw, whether any `diverged`. If the
    chains can go on, `longer` gives these draws and a number more.
    """

    thetas: np.ndarray
    sampler: str
    diverged: np.ndarray | None = None
    longer: "Callable[[int], Draws] | None" = None


@dataclass(frozen=True)
class Run:
    """How to run chains. Each has its own random stream, so `cores` cannot change a draw."""

    seed: int
    draws: int
    chains: int
    cores: int | None = None
    progress: bool = True
    until_converged: bool = False

    def generators(self) -> list[np.random.Generator]:
        return np.random.default_rng(self.seed).spawn(self.chains)

    def go(self, extend: Extend, count: int, label: str) -> np.ndarray:
        """`count` more draws from every chain. They are made in pieces, for the progress bar."""
        cores = 1 if self.chains == 1 else min(self.cores or joblib.cpu_count(), self.chains)
        sizes = [min(_PIECE, count - done) for done in range(0, count, _PIECE)]
        pieces = []
        with counted(sizes, label if self.progress else None, len(sizes)) as each:
            for size in each:
                tasks = [partial(extend, chain, size) for chain in range(self.chains)]
                pieces.append(np.stack(in_threads(tasks, cores)))
        return np.concatenate(pieces, axis=1)
