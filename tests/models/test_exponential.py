import numba
import numpy as np

from hhtrans.regression.exponential import exp


@numba.njit
def compiled(values):
    return np.array([exp(x) for x in values])


def test_it_agrees_with_numpy_to_the_last_digit():
    rng = np.random.default_rng(1)
    x = np.concatenate([rng.uniform(-708, 709, 100_000), rng.normal(size=100_000), [-708, 709]])
    assert np.abs(compiled(x) / np.exp(x) - 1).max() < 4e-16
    assert [exp(each) for each in x[:100]] == compiled(x[:100]).tolist()


def test_the_ends():
    assert compiled(np.array([0, -709, -np.inf])).tolist() == [1, 0, 0]
    assert np.isnan(compiled(np.array([np.nan]))[0])
