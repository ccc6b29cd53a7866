"""Tsang's printed figures, beside the stand-in's predictions and beside arithmetic."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import optimize, stats

import hhtrans as ht
from hhtrans.report.verdicts import compare_published

from .rules import Claim, Key, against_repeats, at_best_consistent, claims

type Parameters = Mapping[str, float]


def with_share(model: ht.Digraph, parameters: Parameters, share: float) -> dict[str, float]:
    """The parameters, with the household rates scaled until this share is infected at home."""

    def scaled(log_factor: float) -> dict[str, float]:
        rates = [name for name in parameters if name.startswith("household")]
        return {**parameters, **{name: parameters[name] * np.exp(log_factor) for name in rates}}

    found = optimize.brentq(lambda x: model.household_share(scaled(x)) - share, -9, 12, xtol=1e-4)
    return scaled(found)


def falls(model: ht.Digraph, parameters: Parameters, share: float = 0.3) -> dict[Key, float]:
    """The abstract's two falls in risk, in per cent. The second has this share caught at home."""

    def fall(point: Parameters, strategy: str, child: str) -> float:
        table = model.vaccination_strategies(point, child, "trial_child")
        return 100 * (1 - table.at[("half", strategy, "adult", "any"), "relative_estimate"])

    higher = with_share(model, parameters, share)
    return {
        # Calling only the trial's child a child pools all of that child's contacts.
        ("as in the trial", "fall in risk (%)"): fall(parameters, "one child", "trial_child"),
        ("30% at home, all children", "fall in risk (%)"): fall(higher, "all children", "child"),
    }


def abstract(printed: pd.DataFrame, trials: pd.DataFrame) -> pd.DataFrame:
    """The two figures that did not build the stand-in, against the `falls` of simulated trials."""
    return at_best_consistent(against_repeats(printed, trials, rounding=0.5))


def largest_inconclusive(model: ht.Digraph, draws: pd.DataFrame) -> float:
    """The largest per cent of infections with no clear source, in any group and strategy.

    It is taken at the draw that has the most infection at home.
    """
    point = draws.loc[draws.apply(model.household_share, axis=1).idxmax()].to_dict()
    risks = model.vaccination_strategies(point, chosen="trial_child")["estimate"].unstack()
    unclear = risks.loc["household", "household"] - risks.loc["community", "household"]
    return 100 * (unclear / risks.loc["half", "any"]).max()


def ceiling(printed: float, largest: float) -> pd.DataFrame:
    """Whether our largest inconclusive share stays under the printed one, to its rounding."""
    holds = largest < printed + 0.5
    claim = Claim(f"at most {printed:g}%", f"at most {largest:.1f}%", "no more", holds, largest)
    return at_best_consistent(claims({("inconclusive source", "share"): claim}))


def power(risk: float, effect: float, treated: float, controls: float) -> dict[str, float]:
    """The per cent power of a two-sided 5% test of two proportions, by the usual formulas."""
    p, n = risk * np.array([1 - effect, 1]), np.array([treated, controls])
    common = np.average(p, weights=n)
    null, error = (np.sqrt(np.sum(x * (1 - x) / n)) for x in (common, p))
    z, gap = stats.norm.isf(0.025), risk * effect
    scores = {
        "pooled": (gap - z * null) / error,
        "pooled, with continuity correction": (gap - np.sum(0.5 / n) - z * null) / error,
        "unpooled": gap / error - z,
        "arcsine": 2 * np.ptp(np.arcsin(np.sqrt(p))) / np.sqrt(np.sum(1 / n)) - z,
    }
    return {name: 100 * stats.norm.cdf(score) for name, score in scores.items()}


def stated_power(printed: pd.DataFrame, powers: pd.DataFrame) -> pd.DataFrame:
    """Each printed power against the span of `power`'s formulas, which are the rows of `powers`."""
    low, high = powers.min(), powers.max()
    keys = [(name, "power (%)") for name in powers]
    middle, tolerance = ((low + high) / 2).set_axis(keys), ((high - low) / 2 + 0.5).set_axis(keys)
    return compare_published(printed, middle.to_dict(), tolerance=tolerance.to_dict())
