"""Drawings of made-up households, most of them a child, a mother and a father."""

from collections.abc import Collection, Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from hhtrans import Study
from hhtrans.report.plots import PALETTE

type Edge = tuple[str, str]

OUTSIDE = "outside"
_PLACES = {OUTSIDE: (0, 1.25), "child": (-1, 0), "mother": (1, 0), "father": (0, -1.25)}
_STATES = {
    "at risk": "#E4E4E4",
    "infected": PALETTE[6],
    "latent": PALETTE[5],
    "infectious": PALETTE[4],
    "immune": "white",
}


def reached(edges: Collection[Edge]) -> set[str]:
    """The people to whom some path of edges leads from outside."""
    found = {OUTSIDE}
    for _ in edges:
        found |= {head for tail, head in edges if tail in found}
    return found - {OUTSIDE}


def graphs(stories: Mapping[str, Sequence[Edge]]) -> np.ndarray:
    """A panel for each set of edges. The infected are filled in, and an unused edge is dashed."""
    _, axes = plt.subplots(1, len(stories), figsize=(2.4 * len(stories), 2.9))
    for ax, (title, edges) in zip(axes, stories.items(), strict=True):
        infected = reached(edges)
        for tail, head in edges:
            style = "-" if tail in {OUTSIDE, *infected} else "--"
            arrow = {"arrowstyle": "-|>", "shrinkA": 23, "shrinkB": 23, "ls": style, "color": "k"}
            ax.annotate("", _PLACES[head], _PLACES[tail], arrowprops=arrow)
        for name, (x, y) in _PLACES.items():
            colour = PALETTE[5] if name == OUTSIDE else PALETTE[4] if name in infected else "white"
            ax.scatter(x, y, 1750, colour, edgecolors="black")
            ax.text(x, y, name, ha="center", va="center", size=9)
        ax.set(title=title, xlim=(-1.6, 1.6), ylim=(-1.8, 1.8))
        ax.set_axis_off()
    return axes


def hazards(daily: Mapping[str, pd.DataFrame], onsets: Mapping[str, int]) -> np.ndarray:
    """Each person's hazard on their days at risk, from a table of days by sources."""
    _, axes = plt.subplots(len(daily), 1, figsize=(7, 4.6), sharex=True, sharey=True)
    colours = dict(zip([OUTSIDE, *onsets], PALETTE, strict=False))
    for ax, (person, table) in zip(axes, daily.items(), strict=True):
        below = table.cumsum(axis=1) - table
        for source in table:
            ax.bar(table.index, table[source], bottom=below[source], color=colours[source])
        if person in onsets:
            ax.axvline(onsets[person], color="black", ls=":")
            ax.annotate("falls ill", (onsets[person] + 0.6, 0.8), xycoords=ax.get_xaxis_transform())
        ax.set_ylabel(f"{person.capitalize()}'s\nhazard a day")
    axes[-1].set(xlabel="Day", xticks=range(2, max(map(len, daily.values())) + 1, 2))
    keys = [Patch(color=colour, label=f"from {name}") for name, colour in colours.items()]
    axes[0].figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))
    return axes


def state_on(day: int, onset: int | None, latent: int = 2, infectious: int = 4) -> str:
    """Where someone stands in the course of an infection with fixed periods."""
    if onset is None or day < onset - latent - 1:
        return "at risk"
    if day < onset:
        return "infected" if day == onset - latent - 1 else "latent"
    return "infectious" if day < onset + infectious else "immune"


def courses(onsets: Mapping[str, int | None], days: range) -> Axes:
    """A row of days for each person, coloured by their state."""
    _, ax = plt.subplots(figsize=(7, 2.2))
    for row, onset in enumerate(onsets.values()):
        colours = [_STATES[state_on(day, onset)] for day in days]
        ax.bar(days, 0.7, 0.9, row - 0.35, color=colours, edgecolor="grey", lw=0.5)
    ax.set_yticks(range(len(onsets)), list(onsets))
    ax.set(xlabel="Day", xticks=days, ylim=(len(onsets) - 0.5, -0.5))
    keys = [Patch(fc=colour, ec="grey", label=name) for name, colour in _STATES.items()]
    ax.figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))
    return ax


def generations(study: Study) -> Axes:
    """Simulated contacts' cases by the days since their index case's onset, and by source."""
    cases = study.people.query("infected == 1")
    days = cases["onset"] - cases.groupby("household")["onset"].transform("min")
    at_home = cases["source"] == "household"
    sources = {
        "outside the home": ~at_home & (cases["index_case"] == 0),
        "a housemate who caught it outside,\nusually the first case": at_home
        & (cases["generation"] == 2),
        "a housemate who caught it at home": at_home & (cases["generation"] > 2),
    }
    _, ax = plt.subplots(figsize=(7, 2.8))
    parts, bins = [days[x].astype(float) for x in sources.values()], np.arange(days.max() + 1) + 0.5
    ax.hist(parts, list(bins), stacked=True, rwidth=0.9, label=list(sources))
    ax.set(xlabel="Days since the first case fell ill", ylabel="Cases", xticks=bins[1::2] - 0.5)
    ax.legend(title="Infected by")
    return ax
