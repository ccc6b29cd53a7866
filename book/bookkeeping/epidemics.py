"""Tables and figures of the Hong Kong cohort. `results` are keyed by epidemic and quantity."""

from collections.abc import Mapping
from typing import cast

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hhtrans as ht
from hhtrans.report import page, plots

from .layouts import ENDS, laid_out

_LABELS = {
    "at home": "Share of infections caught at home",
    "adults' risk": "Relative risk, if children are vaccinated",
    "child": "Ratio of children to younger adults",
    "titre": "Ratio for each doubling of the titre",
}


def counts(studies: Mapping[int, ht.Study]) -> pd.DataFrame:
    """Each epidemic's size, and its attack rates by the number of sera."""
    rows = {}
    for epidemic, study in studies.items():
        infected = study.people["infected"]
        rates = 100 * infected.groupby(study.people["three_sera"]).mean()
        rows[epidemic] = {
            "households": study.n_households,
            "people": len(study),
            "unknown": infected.isna().sum(),
            "cases": infected.sum(),
            "attack rate, three sera (%)": rates[1],
            "attack rate, two sera (%)": rates[0],
        }
    return pd.DataFrame(rows).T.rename_axis("epidemic")


def pooled_share(fits: Mapping[int, ht.Fit], draws: int) -> pd.Series:
    """The share caught at home over all the epidemics, each weighted by its cases."""
    shares, cases = [], []
    for turn, fit in enumerate(fits.values()):
        model = cast(ht.Digraph, fit.model)
        share = fit.draws(draws).apply(model.household_share, axis=1).to_numpy()
        shares.append(np.roll(share, turn))  # the fits are independent, though they share a seed
        cases.append(model.study.people["infected"].sum())
    pooled = np.average(shares, axis=0, weights=cases)
    return pd.Series(np.quantile(pooled, [0.5, 0.025, 0.975]), ENDS)


def published() -> pd.DataFrame:
    """The abstracts' figures, on the scales of ours. Only the share has an estimate."""
    table = ht.datasets.published("tsang-2022/abstracts")
    ranges = table["estimate"].unstack()[["lowest", "highest"]]
    rows = {
        "at home": table.loc["infections at home (%)", "all six"].to_numpy() / 100,
        "adults' risk": [np.nan, *ranges.loc["relative risk of the unvaccinated"]],
        "child": [np.nan, *ranges.loc["children over younger adults"]],
        "titre": [np.nan, *(1 - ranges.loc["protection per doubling (%)"][::-1] / 100)],
    }
    return pd.DataFrame(rows, ENDS).T


def by_epidemic(results: pd.DataFrame, printed: pd.DataFrame) -> np.ndarray:
    """A forest plot of each quantity, over a band for the `published` figures."""
    _, axes = plt.subplots(2, 2, figsize=(7.5, 5), sharey=True)
    for ax, (name, label) in zip(axes.flat, _LABELS.items(), strict=True):
        ax.axvspan(*printed.loc[name, ["lower", "upper"]], color="#E4E4E4", zorder=0)
        rows = results.xs(name, level=1).rename(lambda number: f"Epidemic {number}")
        plots.forest(rows, None if name == "at home" else 1, label, ax)
    return axes


def beside(results: pd.DataFrame, pooled: pd.Series, printed: pd.DataFrame) -> pd.DataFrame:
    """The pooled share, and the range of the six estimates of each other quantity."""
    ours = results["estimate"].groupby(level=1).agg(lower="min", upper="max")
    ours = ours.reindex(index=printed.index, columns=ENDS)
    ours.loc["at home"] = pooled
    tables = {"Published": printed, "Ours": ours}

    def text(row: pd.Series) -> str:
        if row.name == "at home":
            return page.interval(row, percent=True)
        places = 1 if row.name == "child" else 2
        return f"{row['lower']:.{places}f} to {row['upper']:.{places}f}, by epidemic"

    return laid_out(
        pd.concat({name: table.apply(text, axis=1) for name, table in tables.items()}),
        pd.concat(tables)[ENDS],
        lambda x: x.unstack(0).loc[printed.index, list(tables)].rename(_LABELS),
    )
