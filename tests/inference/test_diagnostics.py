"""Our R-hat and effective sample size, against ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from hhtrans.inference.sampling.diagnostics import convergence, convergence_warnings


@pytest.mark.parametrize("memory", [-0.9, 0, 0.5, 0.99])
@pytest.mark.parametrize(("chains", "length"), [(2, 10), (3, 13), (2, 40), (4, 501)])
def test_they_equal_arviz_with_ties_and_with_chains_apart(memory, chains, length):
    noise = np.random.default_rng(length).normal(size=(3, chains, length))
    plain, tied, apart = lfilter([1], [1, -memory], noise)
    draws = np.array([plain, tied.round(), apart + 3 * np.arange(chains)[:, None]])
    ess, r_hat, ess_tail = convergence(np.moveaxis(draws, 0, -1))
    np.testing.assert_allclose(ess, array_stats.ess(draws, method="bulk"))
    np.testing.assert_allclose(ess_tail, array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))
    np.testing.assert_allclose(r_hat, array_stats.rhat(draws, method="rank"))


def test_a_chain_that_is_too_short_or_stuck_or_not_a_number_has_no_r_hat():
    draws = np.random.default_rng(1).normal(size=(1, 100, 3))
    assert np.isnan(convergence(draws[:, :15])).all()
    draws[..., 0], draws[0, 5, 1] = 1, np.nan
    assert np.isnan(convergence(draws)[1]).tolist() == [True, True, False]


def test_chains_that_linger_in_a_tail_are_warned_of():
    draws = np.random.default_rng(1).normal(size=(4, 2000, 1))
    for chain in draws:
        chain[500:560] = chain[1500:1560] = -2 - np.abs(chain[:60])
    found = convergence(draws)
    assert found.ess_tail < 400
    [message] = convergence_warnings(["a"], found._replace(ess=[1000], r_hat=[1]))
    assert f"under 400 for a ({found.ess_tail[0]:.0f})" in message
