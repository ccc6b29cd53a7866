"""Klick's tables and figures. A set of fits is keyed by its row, as in ``"pH1N1, ≤ 1:40"``."""

from collections.abc import Mapping
from typing import cast

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import hhtrans as ht
from hhtrans.report import page, plots

from .layouts import ENDS, laid_out, with_numbers

type Fits = Mapping[str, ht.Fit]

SUBTYPES = ["pH1N1", "sH1N1", "sH3N2"]
LIMITS = {"all": None, "≤ 1:160": 160, "≤ 1:40": 40}
_SERA = {  # the columns of the three rounds
    "sH1N1": ("sh1.pre", "sh1.mids", "sh1.posts"),
    "sH3N2": ("sh3.pre", "sh3.mids", "sh3.posts"),
    "pH1N1": ("ph1.pre", "ph1.mid.titer", "ph1.post.titer"),
}
HEADINGS = {
    "cpi[child]": "Community: children",
    "cpi[adult]": "Community: adults",
    "sap[child]": "Household: children",
    "sap[adult]": "Household: adults",
}


def means(fits: Fits) -> pd.DataFrame:
    """Posterior means, which the paper prints, with their intervals."""
    table = pd.concat({row: fit.summary() for row, fit in fits.items()})
    return table.assign(estimate=table["mean"])[ENDS]


def layout(estimates: pd.DataFrame) -> pd.DataFrame:
    """The paper's layout: titre limits and subtypes down, and the four risks across."""

    def arrange(cells: pd.Series) -> pd.DataFrame:
        rows = {
            (limit, subtype): cells[f"{subtype}, {limit}"][list(HEADINGS)].rename(HEADINGS)
            for limit in LIMITS
            for subtype in SUBTYPES
            if f"{subtype}, {limit}" in cells.index
        }
        return pd.DataFrame(rows).T.rename_axis(["baseline titre", "subtype"])

    return laid_out(estimates.apply(page.interval, axis=1, digits=2), estimates[ENDS], arrange)


def subgroups() -> pd.DataFrame:
    """eTable 2: the people under each titre limit, and their infections."""
    counts = ht.datasets.klick_2011_table("subgroups").set_index(["subgroup", "group"])
    counts = counts.rename_axis(["baseline titre", "group"])
    text, shares = counts.copy(), 100 * counts[list(SUBTYPES)].div(counts["people"], axis=0)
    for subtype in SUBTYPES:
        text[subtype] = counts[subtype].astype(str) + shares[subtype].map(" ({:.0f}%)".format)
    return with_numbers(text, {"estimate": counts, "%": shares})


def several_rises(baseline: str = "mid") -> pd.DataFrame:
    """The titres of eTable 1's people, from the public file. `baseline` is "mid" or "pre"."""
    sera = pd.read_csv(ht.datasets.fetch("kiddivax-pilot/serology_m.csv"))
    sera.index = sera["hhID"].astype(str) + "/" + sera["member"].astype(str)
    rows = ht.datasets.published("klick-2011/etable1-rises").index.unique(0)
    sera = sera.loc[[row.split(" as ")[0] for row in rows]].set_axis(rows)
    titres = {}
    for subtype, (pre, mid, post) in _SERA.items():
        pair = sera[[mid if baseline == "mid" else pre, post]].replace("Negative", "5")
        titres[subtype] = pair.astype(float).set_axis(["before", "after"], axis=1)
    table = pd.concat(titres).swaplevel()
    return table.assign(rise=table["after"] / table["before"])


def etable1(titres: pd.DataFrame) -> pd.DataFrame:
    """The paper's layout of `several_rises`, with the subtype that the authors kept."""

    def arrange(cells: pd.Series) -> pd.DataFrame:
        table = cells.unstack()[list(_SERA)]
        keys = [tuple(row.split(" as ")) for row in table.index]
        return table.set_axis(pd.MultiIndex.from_tuples(keys, names=["person", "counted as"]))

    cells = titres.apply(lambda x: f"{x.before:g} / {x.after:g} ({x.rise:g})", axis=1)
    return laid_out(cells, titres, arrange)


def surface(heights: pd.DataFrame, chain: np.ndarray | None = None) -> Axes:
    """Contours of a log-likelihood, by `sap` (rows) and `cpi`, under the path of any chain."""
    _, ax = plt.subplots(figsize=(5.5, 4))
    below = heights.max(axis=None) - heights
    lines = ax.contour(heights.columns, heights.index, below, [1, 3, 10, 20, 40], colors="grey")
    ax.clabel(lines, fmt=lambda x: f"−{x:g}")
    ax.plot(*below.stack().idxmin()[::-1], "k+", ms=9, zorder=3, label="Maximum")
    if chain is not None:
        ax.plot(*chain.T, ".-", ms=3, lw=0.5, label="Chain")
    ax.set(xlabel="Risk from the community (cpi)", ylabel="Risk from one housemate (sap)")
    ax.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def risks(fits: Fits) -> np.ndarray:
    """The four risks of each fit, as a forest plot for each source."""
    _, axes = plt.subplots(1, 2, figsize=(7.5, 1.9 + 0.3 * len(fits)), sharex=True, sharey=True)
    labels = {"cpi": "Risk from the community,\nover the season", "sap": "Risk from one\nhousemate"}
    for ax, (kind, label) in zip(axes, labels.items(), strict=True):
        groups = {f"{kind}[child]": "children", f"{kind}[adult]": "adults"}
        part = means(fits).loc[pd.MultiIndex.from_product([list(fits), list(groups)])]
        plots.forest(100 * part.rename(groups), xlabel=f"{label} (%)", ax=ax)
    axes[0].set_xlim(0, 105 * means(fits)["upper"].max())
    axes[0].get_legend().remove()
    return axes


def priors_and_posteriors(fits: Fits, limit: str) -> np.ndarray:
    """One of eFigures 1 to 3. Each kind of risk has the same axes in every panel and figure."""
    _, axes = plt.subplots(3, 4, figsize=(8, 5))
    for row, subtype in zip(axes, SUBTYPES, strict=True):
        for ax, (name, heading) in zip(row, HEADINGS.items(), strict=True):
            fit = fits[f"{subtype}, {limit}"]
            widest, highest = (0.36, 55) if name.startswith("cpi") else (0.72, 13)
            x = np.linspace(0, widest, 61)
            counts, _ = np.histogram(fit.draws()[name], x)
            ax.stairs(counts / len(fit.draws()) / x[1], x, lw=1.3)
            ax.plot(x, cast(ht.FinalSize, fit.model).priors[name].pdf(x), "--", color="grey")
            ax.set(xlim=(0, widest), ylim=(0, highest))
            ax.set_xlabel("Probability" if subtype == SUBTYPES[-1] else "")
            ax.set_title(heading if subtype == SUBTYPES[0] else "", size=9)
        row[0].set_ylabel(f"{subtype}: density")
    return axes
