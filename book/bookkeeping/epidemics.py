"""Tables and figures of the Hong Kong cohort. `results` are keyed by epidemic and quantity."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hhtrans as ht
from hhtrans.report import page, plots

from .layouts import ENDS, laid_out, ratio_axis

_LABELS = {
    "at home": "Share of infections caught at home",
    "adults' risk": "Adults' relative risk, if children are vaccinated",
    "child": "Ratio of children to younger adults",
    "titre": "Ratio for each doubling of the titre",
}


def counts(studies: Mapping[int, ht.Study]) -> pd.DataFrame:
    """Each epidemic's size, and its attack rates by the number of sera."""
    rows = {}
    for epidemic, study in studies.items():
        infected = study.people["infected"]
        rates = 100 * infected.groupby(study.people["three_sera"]).mean()
        rows[f"{epidemic}: {years(epidemic)}"] = {
            "households": study.n_households,
            "people": len(study),
            "unknown": infected.isna().sum(),
            "cases": infected.sum(),
            "attack rate, three sera (%)": rates[1],
            "attack rate, two sera (%)": rates[0],
        }
    return pd.DataFrame(rows).T.rename_axis("epidemic")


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


def years(epidemic: int) -> str:
    """The years of the typical person's first and last serum, such as "2010–11".

    The files state no origin. Their sera match the Kiddivax trial's if day 1 is 1 July 2008.
    """
    days = pd.read_csv(ht.datasets.fetch(f"hong-kong-cohort/dataS{epidemic}.csv"))[["start", "end"]]
    first, last = pd.Timestamp("2008-06-30") + pd.to_timedelta(days[days > 0].median(), unit="D")
    return f"{first:%Y}" if first.year == last.year else f"{first:%Y}–{last:%y}"


def by_epidemic(results: pd.DataFrame, printed: pd.DataFrame) -> np.ndarray:
    """A forest plot of each quantity, with the `published` figures in a last row."""
    _, axes = plt.subplots(2, 2, figsize=(7.5, 5.6), sharey=True)
    names = {number: f"{number}: {years(number)}" for number in results.index.unique(0)}
    for ax, (name, label) in zip(axes.flat, _LABELS.items(), strict=True):
        rows = results.xs(name, level=1).rename(names)
        rows.loc["Published"] = np.nan
        plots.forest(rows, None if name == "at home" else 1, label, ax)
        estimate, *ends = printed.loc[name, ENDS]
        row, colour = len(names), plots.PALETTE[1]
        if name == "at home":
            ax.plot(ends, [row, row], color=colour)
            ax.plot(estimate, row, "o", color=colour, ms=4.5, label="Published, for all six")
        else:
            words = "Published, lowest and highest of the six" if name == "child" else None
            ax.plot(ends, [row, row], "d", color=colour, ms=5, label=words)
            ratio_axis(
                ax,
                min(rows["lower"].min(), ends[0]) / 1.03,
                1.03 * max(rows["upper"].max(), ends[1], 1),
            )
    axes[0, 0].figure.legend(loc="outside upper center", ncols=2)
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
