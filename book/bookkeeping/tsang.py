"""Tsang's tables and figures."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hhtrans as ht
from hhtrans.report import page, plots

from .layouts import laid_out, ratio_axis


def arms(fits: Mapping[str, ht.Fit]) -> pd.DataFrame:
    """Cases in each arm of the real trial, by each way of finding them."""
    tables = {
        k: fit.model.study.describe("vaccinated").loc["vaccinated"] for k, fit in fits.items()
    }
    table = pd.concat(tables, names=["found by", "arm"]).rename({"0": "placebo", "1": "vaccine"})
    return table[["people", "unknown", "cases", "attack_rate", "lower", "upper"]]


def two_routes(fits: Mapping[str, ht.Fit]) -> np.ndarray:
    """Each parameter's posterior by each sampler, over its prior."""
    _, axes = plt.subplots(4, 2, figsize=(7, 6.5))
    names = next(iter(fits.values())).estimates
    for ax, name in zip(axes.flat, names, strict=False):
        plots.prior_posterior(fits, name, ax)
        legend = ax.get_legend()
        legend.remove()
    labels = [text.get_text() for text in legend.texts]
    axes[-1, -1].legend(legend.legend_handles, labels, loc="center")
    axes[-1, -1].set_axis_off()
    return axes


def final_sizes(sizes: pd.DataFrame) -> pd.DataFrame:
    """Supplementary Table 5: observed and expected households, by cases down and size across."""
    shown = sizes[(sizes["observed"] > 0) | (sizes["upper"] > 0)]
    cells = shown.apply(
        lambda x: f"{x.observed:.0f} / {x.expected:.0f} ({x.lower:.0f} to {x.upper:.0f})", axis=1
    )
    return laid_out(
        cells, shown, lambda x: x.unstack().add_prefix("Cases: ").rename_axis("known outcomes")
    )


def strategies(table: pd.DataFrame, relative: bool) -> np.ndarray:
    """Contacts' risk under each strategy, for one way of assigning the inconclusive infections."""
    order = ["one child", "all children", "none"]
    if relative:
        table = table.filter(like="relative_").rename(columns=lambda x: x.removeprefix("relative_"))
        order.remove("none")
    rows = pd.MultiIndex.from_product([["any", "community", "household"], order])
    _, axes = plt.subplots(1, 2, figsize=(7.5, 2.8), sharex=True, sharey=True)
    for ax, group in zip(axes, ["child", "adult"], strict=True):
        label = f"{'Relative risk' if relative else 'Probability of infection'}, {group} contacts"
        part = table.xs(group, level="contacts").swaplevel().loc[rows]
        plots.forest(part, 1 if relative else None, label, ax)
    if relative:
        ratio_axis(axes[0], table["lower"].min() / 1.15, 1.15 * max(table["upper"].max(), 1))
    axes[0].set_ylabel("Source")
    axes[0].get_legend().remove()
    return axes


def show_strategies(table: pd.DataFrame, inconclusive: str, names: tuple[str, str]) -> None:
    """The paper's pair of figures, of absolute and of relative risk, for one assignment."""
    where = "half each way" if inconclusive == "half" else f"to the {inconclusive}"
    for relative, name in zip((False, True), names, strict=True):
        page.figure(
            strategies(table.loc[inconclusive], relative),
            f"After the paper's {name}: "
            f"{'risk relative to no vaccination' if relative else 'risk'}, by who is "
            f"vaccinated, with 95% intervals. Inconclusive infections go {where}.",
            "Forest plots for child and adult contacts. Vaccination lowers household risk by a "
            "large fraction, but total risk falls little unless the contact is vaccinated too.",
            name=f"tsang-{'relative-' if relative else ''}risk-{inconclusive}",
        )
