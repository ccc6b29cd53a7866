"""From a user's seed to a random stream."""

import secrets

import numpy as np

from ..errors import whole_number

type Seed = int | np.random.Generator | None


def generator(seed: Seed) -> np.random.Generator:
    """A random stream from a checked seed."""
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole_number("seed", seed, 0))


def fresh(seed: int | None) -> int:
    """The seed, or a new one that can be reported."""
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)
