"""Klick's tables and figures. A set of fits is keyed by its row, as in ``"pH1N1, ≤ 1:40"``."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hhtrans as ht
from hhtrans.report import page, plots

from .layouts import ENDS, laid_out, with_numbers

type Fits = Mapping[str, ht.Fit]

SUBTYPES = ["pH1N1", "sH1N1", "sH3N2"]
LIMITS = {"all": None, "≤ 1:160": 160, "≤ 1:40": 40}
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
    """One of eFigures 1 to 3."""
    _, axes = plt.subplots(3, 4, figsize=(8, 5))
    for row, subtype in zip(axes, SUBTYPES, strict=True):
        for ax, (name, heading) in zip(row, HEADINGS.items(), strict=True):
            plots.prior_posterior(fits[f"{subtype}, {limit}"], name, ax)
            ax.get_legend().remove()
            ax.set(ylabel="", yticks=[], xlabel="Probability" if subtype == SUBTYPES[-1] else "")
            ax.set_title(heading if subtype == SUBTYPES[0] else "", size=9)
        row[0].set_ylabel(f"{subtype}: density")
    return axes
