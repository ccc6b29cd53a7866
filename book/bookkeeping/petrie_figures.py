"""Petrie's figures of cases by week, from a study and from simulated seasons."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import hhtrans as ht
from hhtrans.report import plots

from .petrie import central

_WEEKS = range(1, 16)


def weekly(seasons: pd.DataFrame) -> pd.DataFrame:
    """A row for each season, and a column for each week."""
    week = pd.Categorical((seasons["onset"].astype(int) + 6) // 7, _WEEKS)
    return seasons.groupby([seasons["simulation"], week], observed=False).size().unstack()


def _seen(study: ht.Study) -> pd.Series:
    return weekly(study.people.query("infected == 1").assign(simulation=0)).loc[0]


def _against(predicted: pd.DataFrame, seen: pd.Series, label: str, ax: Axes) -> None:
    table = central(predicted).rename(columns={"estimate": "expected"}).assign(observed=seen)
    plots.observed_vs_predicted(table.rename_axis("week"), label, ax)


def season(study: ht.Study, curve: pd.Series, seasons: pd.DataFrame) -> np.ndarray:
    """Figure 2: the community curve, then weekly and cumulative cases."""
    _, axes = plt.subplots(3, 1, figsize=(7, 6.4))
    axes[0].bar(_WEEKS, curve)
    axes[0].set(xlabel="Week", ylabel="Community curve\n(reports a week)", xticks=_WEEKS)
    _against(weekly(seasons), _seen(study), "Cases a week", axes[1])
    _against(weekly(seasons).cumsum(axis=1), _seen(study).cumsum(), "Cases so far", axes[2])
    axes[2].get_legend().remove()
    return axes


def serial_interval(fit: ht.Fit, true: pd.Series) -> Axes:
    """Figure 3, with the weights that the cohort was simulated from."""
    ax = plots.serial_interval(fit)
    ax.plot(true, "kx--", lw=1, label="True")
    ax.legend(ncols=3, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def alternatives(study: ht.Study, seasons: Mapping[str, pd.DataFrame]) -> Axes:
    """Figure 4: each model's mean weekly cases."""
    _, ax = plt.subplots()
    ax.bar(_WEEKS, _seen(study), color="#BBBBBB", label="observed")
    for (name, cases), style in zip(seasons.items(), ["-", "--", "-.", ":", "-"], strict=False):
        ax.plot(_WEEKS, weekly(cases).mean().to_numpy(), style, label=name)
    ax.set(xlabel="Week", ylabel="Cases a week", xticks=_WEEKS)
    ax.legend()
    return ax


def better_vaccines(study: ht.Study, seasons: Mapping[float, pd.DataFrame]) -> Axes:
    """Web Figure 3: weekly cases at each effectiveness."""
    return alternatives(study, {f"VE {ve:.0%}": cases for ve, cases in seasons.items()})
