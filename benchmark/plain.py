"""Each paper's algorithm in plain NumPy, as a careful analyst might write it.

They work on whole arrays of people by day, with no compilation and no sufficient statistics.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import comb

type Density = Callable[[np.ndarray], float]


def sweep(
    density: Density, theta: np.ndarray, steps: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """One Metropolis step for each parameter in turn, uniform within its step."""
    value = density(theta)
    for j, step in enumerate(steps):
        trial = theta.copy()
        trial[j] += rng.uniform(-step, step)
        new = density(trial)
        if new - value > np.log(rng.random()):
            theta, value = trial, new
    return theta


def final_size(theta: np.ndarray, sizes: np.ndarray, cases: np.ndarray) -> float:
    """Klick's recursion. theta is cpi, then sap; the counts have a column for each group."""
    outside, inside = 1 - theta[:2], 1 - theta[2:]
    everyone = np.zeros(cases.max(axis=0) + 1)
    for s, t in np.ndindex(everyone.shape):
        i, j = np.ogrid[: s + 1, : t + 1]
        first, second = (outside[g] * inside[g] ** (i + j) for g in (0, 1))
        others = comb(s, i) * comb(t, j) * first ** (s - i) * second ** (t - j)
        everyone[s, t] = 1 - np.sum(others * everyone[: s + 1, : t + 1])
    escapes = (sizes - cases) * np.log(outside * inside ** cases.sum(axis=1, keepdims=True))
    return np.log(np.maximum(everyone[*cases.T], 1e-300)).sum() + escapes.sum()


def klick(people: pd.DataFrame, iterations: int, rng: np.random.Generator) -> np.ndarray:
    """Metropolis within Gibbs, with Bernoulli imputation, under the priors for pH1N1."""
    home, group = (people[name].factorize(sort=True)[0] for name in ("household", "group"))
    unknown, infected = (
        people["infected"].isna().to_numpy(),
        people["infected"].fillna(0).to_numpy(),
    )

    def count(values: np.ndarray) -> np.ndarray:
        return np.bincount(2 * home + group, values, 2 * home.max() + 2).reshape(-1, 2).astype(int)

    def density(theta: np.ndarray) -> float:
        if theta.min() <= 0 or theta.max() >= 1:
            return -np.inf
        prior = np.array([0.2, 0.2, 0.5, 0.5]) @ np.log(theta) + 5 * np.log1p(-theta).sum()
        return prior + final_size(theta, sizes, cases)

    sizes, draws = count(np.ones(len(home))), [np.full(4, 0.1)]
    for _ in range(iterations):
        cases = count(infected)
        theta = sweep(density, draws[-1], np.full(4, 0.05), rng)
        draws.append(theta)
        escape = (1 - theta[group]) * (1 - theta[2 + group]) ** (cases.sum(1)[home] - infected)
        infected = np.where(unknown, rng.random(len(home)) > escape, infected)
    return np.array(draws)


def hazard(people: pd.DataFrame, curve: np.ndarray, covariates: np.ndarray) -> Density:
    """Petrie's likelihood over days from 1. `covariates` is by person, day and term."""
    days, home = np.arange(1, len(curve) + 1), people["household"].factorize()[0]
    onset = people["onset"].fillna(np.inf).to_numpy()[:, None]
    cases = np.flatnonzero(np.isfinite(onset))
    lag = days - onset[cases]

    def log_likelihood(theta: np.ndarray) -> float:
        survival = [np.exp(-((np.maximum(x, 0) / theta[3]) ** theta[2])) for x in (lag, lag + 1)]
        force = np.zeros((home.max() + 1, len(days)))
        np.add.at(force, home[cases], (survival[0] - survival[1]) * ((lag >= 1) & (lag <= 14)))
        rate = (theta[0] * curve + theta[1] * force[home]) * np.exp(covariates @ theta[4:])
        return np.log(-np.expm1(-rate[days == onset])).sum() - rate[days < onset].sum()

    return log_likelihood


def petrie(
    likelihood: Density,
    start: np.ndarray,
    steps: np.ndarray,
    iterations: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Metropolis within Gibbs under flat priors, from a good start and with good steps."""

    def density(theta: np.ndarray) -> float:
        return likelihood(theta) if 0 < theta[:4].min() < theta[:4].max() < 10 else -np.inf

    draws = [start]
    for _ in range(iterations):
        draws.append(sweep(density, draws[-1], steps, rng))
    return np.array(draws)


def ainslie(people: pd.DataFrame) -> np.ndarray:
    """The four probabilities by L-BFGS-B, with two latent and four infectious days."""
    days = np.arange(people["start"].min(), people["end"].max() + 1) - 3
    onset, dose = (people[x].fillna(np.inf).to_numpy()[:, None] for x in ("onset", "vaccinated_on"))
    infectious = (days >= onset) & (days < onset + 4)
    m = pd.DataFrame(infectious).groupby(people["household"].to_numpy()).transform("sum").to_numpy()
    prevalence = np.maximum(infectious.sum(axis=0), 1) / len(people)
    v = (days >= dose + 14).astype(int)

    def minus(theta: np.ndarray) -> float:
        escape = m * np.log1p(-theta[:2])[v] + np.log1p(-theta[2:][v] * prevalence)
        return -escape[days < onset - 3].sum() - np.log(-np.expm1(escape[days == onset - 3])).sum()

    return optimize.minimize(minus, [0.05, 0.05, 0.2, 0.2], bounds=[(1e-6, 1 - 1e-6)] * 4).x


def tsang(
    people: pd.DataFrame,
    covariates: np.ndarray,
    level: np.ndarray,
    iterations: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The augmented sampler with complete covariates, flipping one edge in each household.

    theta is the community hazard, the rate of each `level` of household, then the terms. Graphs
    are (household, source, member), where source 0 is the community.
    """
    home = people["household"].factorize()[0]
    place = people.groupby(home).cumcount().to_numpy()

    def padded(values: np.ndarray) -> np.ndarray:
        table = np.zeros((home.max() + 1, place.max() + 1, *values.shape[1:]), values.dtype)
        table[home, place] = values
        return table

    present, x = padded(np.ones(len(home), bool)), padded(covariates)
    known, ill = (padded(people["infected"].isin(v).to_numpy()) for v in ([0, 1], [1]))
    maybe, outside = present & (ill | ~known), np.ones((len(x), 1), bool)
    others = ~np.eye(present.shape[1] + 1, present.shape[1], -1, dtype=bool)
    pairs = np.hstack([outside, present])[:, :, None] & present[:, None] & others
    potential = np.hstack([outside, maybe])[:, :, None] & maybe[:, None] & others
    rate_of = np.where(np.arange(len(others)) == 0, 0, 1 + padded(level)[:, :1])
    rates = level.max() + 2

    def terms(theta: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """Edges between those who may be infected always count; the rest, from the infected."""
        hazards = theta[rate_of][:, :, None] * np.exp(x @ theta[rates:])[:, None]
        total = -np.sum(hazards * counted, axis=(1, 2))
        gain = np.log(np.expm1(hazards[edges]))
        return total + np.bincount(np.nonzero(edges)[0], gain, len(total))

    def reached(edges: np.ndarray) -> np.ndarray:
        found = np.hstack([outside, edges[:, 0]])
        for _ in range(present.shape[1] - 1):
            found[:, 1:] = (edges & found[:, :, None]).any(axis=1)
        return found

    def density(theta: np.ndarray) -> float:
        if not 0 < theta[:rates].min() <= theta[:rates].max() < 10:
            return -np.inf
        return terms(theta, graph).sum() - np.sum(theta[rates:] ** 2) / 18

    graph, draws = potential.copy(), [np.append(np.full(rates, 0.1), np.zeros(x.shape[2]))]
    steps = np.append(np.full(rates, 0.05), np.full(x.shape[2], 0.4))
    counted = potential | pairs & reached(graph)[:, :, None]
    for _ in range(iterations):
        theta = sweep(density, draws[-1], steps, rng)
        draws.append(theta)
        before = terms(theta, graph)
        noise = rng.random(graph.shape) * potential
        trial = graph ^ (potential & (noise == noise.max(axis=(1, 2), keepdims=True)))
        found, kept = reached(trial), counted
        counted = potential | pairs & found[:, :, None]
        accept = (found[:, 1:] | ~ill).all(axis=1)
        accept &= terms(theta, trial) - before > np.log(rng.random(len(x)))
        graph[accept], counted[~accept] = trial[accept], kept[~accept]
    return np.array(draws)
