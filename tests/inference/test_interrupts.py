"""Ctrl-C ends compiled loops. The kernel here counts its calls, so that nothing is timed."""

import os
import signal
import threading
import time
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from hhtrans.inference.likelihood import Kernel, Likelihood
from hhtrans.inference.newton import find_mode
from hhtrans.inference.progress import in_threads
from hhtrans.inference.records import Ints, Reals, unpack
from hhtrans.inference.sampling import sampler
from hhtrans.inference.sampling.sampler import Run
from hhtrans.inference.space import Parameter, Space


class Counter(NamedTuple):
    calls: Ints
    patience: int
    waste: Reals


@Kernel
def slow(theta, data: Counter, out, gradient):
    """A normal density, which turns slow after `patience` calls."""
    data.calls[0] += 1
    for k in range(3_000_000 if data.calls[0] > data.patience else 0):
        data.waste[0] = np.sin(data.waste[0] + k)
    out[0] -= np.sum(theta**2)
    if gradient is not None:
        for i in range(len(theta)):
            gradient[i] = -2 * theta[i]


def space_of(size):
    parameters = [Parameter(str(j), stats.norm(), 0.5, -np.inf) for j in range(size)]
    return Space.of(parameters, {}, {p.name: p.prior for p in parameters})


@pytest.mark.parametrize(
    ("patience", "work"),
    [
        (0, lambda f: find_mode(f, space_of(30))),
        (200, lambda f: sampler.sample(f, space_of(1), Run(1, 2000, 2, progress=False))),
        (0, lambda f: f.terms(np.zeros((1000, 1)), 1)),
        (200, lambda f: sampler.sample(f, space_of(4), Run(1, 2000, 2, progress=False))),
    ],
    ids=["maximiser", "sampler", "pointwise", "Hamiltonian"],
)
def test_ctrl_c_stops_the_work_too(patience, work):
    likelihood = Likelihood(slow, Counter([0], patience, [0.0]), 3_000_000, 1)
    calls, others = unpack(likelihood.packed, Counter).calls, set(threading.enumerate())

    def press():
        while calls[0] <= patience + 1:
            time.sleep(0.001)
        os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        work(likelihood)
    signal.signal(signal.SIGINT, before)
    for thread in set(threading.enumerate()) - others:
        thread.join()
    assert calls[0] < patience + 100  # each would need several hundred to finish its stretch


def test_an_error_in_a_thread_reaches_the_caller():
    assert in_threads([lambda _, k=k: k for k in range(5)], 2) == [0, 1, 2, 3, 4]
    with pytest.raises(ZeroDivisionError):
        in_threads([lambda _: 1, lambda _: 1 / 0], 2)
