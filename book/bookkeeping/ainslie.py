"""Ainslie's tables and figures."""

import re
from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hhtrans as ht
from hhtrans.report import page

from .layouts import ENDS, laid_out, with_numbers

SOURCES = ["household", "community", "overall"]
SYMBOLS = {
    "household[unvaccinated]": "β₀",
    "household[vaccinated]": "β₁",
    "community[unvaccinated]": "γ₀",
    "community[vaccinated]": "γ₁",
}


def printed(table: str) -> pd.DataFrame:
    """One of the paper's tables."""
    return ht.datasets.published(f"ainslie-2018/{table}")


def _arrange(cells: pd.Series) -> pd.DataFrame:
    """The paper's layout, of cells keyed as its own are: figures down, and quantities across."""
    rows, columns = cells.index.droplevel(-1).unique(), cells.index.unique(-1)
    shown = cells.unstack().loc[rows, columns].rename_axis([None] * rows.nlevels)
    if all(", " in row for row in rows):
        shown.index = pd.MultiIndex.from_tuples([tuple(row.rsplit(", ", 1)) for row in rows])
    return shown.rename(columns=SYMBOLS | {source: f"VE {source}" for source in SOURCES})


def layout(table: pd.DataFrame, digits: int = 3) -> pd.DataFrame:
    """Estimates and any intervals, in the paper's layout."""
    table = table.reindex(columns=ENDS)
    return laid_out(table.apply(page.interval, axis=1, digits=digits), table, _arrange)


def beside(comparison: pd.DataFrame) -> pd.DataFrame:
    """The paper's layout, with our figure in each cell and the printed one in brackets."""
    rows = comparison.index.get_level_values(0)
    scenario, kind = (pd.Index([row.rsplit(", ", 1)[k] for row in rows]) for k in (0, 1))
    place = kind.map(lambda x: ["true", *ENDS, x].index(x))
    numbers = comparison[["estimate", "printed"]].iloc[np.lexsort([place, scenario.factorize()[0]])]
    numbers = numbers.rename(lambda row: re.sub("(lower|upper)$", r"\1 limit", row), level=0)
    text = numbers.map(lambda x: page.interval(pd.Series({"estimate": x}, ENDS), 3))
    return laid_out(text["estimate"] + " [" + text["printed"] + "]", numbers, _arrange)


def two_intervals(effects: pd.DataFrame, bootstrap: pd.DataFrame) -> pd.DataFrame:
    """Estimates and their true values, and beside them a bootstrap's intervals."""
    both = {"estimate (95% interval)": effects, "bootstrap interval": bootstrap.loc[effects.index]}
    text = pd.DataFrame({k: x.apply(page.interval, axis=1, digits=2) for k, x in both.items()})
    text.index = effects.index
    text.insert(1, "true", effects["true"])
    parts = {end: pd.DataFrame({k: x[end] for k, x in both.items()}) for end in ENDS}
    parts["estimate"]["true"] = effects["true"]
    return with_numbers(text, parts)


def with_bootstrap(fit: ht.Fit, bootstrap: pd.DataFrame) -> pd.DataFrame:
    """Tables 6 and 7. The paper's interval is the estimate ± 1.96 bootstrap errors."""
    table = bootstrap.rename(lambda name: name.removesuffix(", per exposure"))
    table = table.loc[[*SYMBOLS, *SOURCES]]
    ends = {"lower": table["normal_lower"], "upper": table["normal_upper"]}
    rows = {
        "estimate": table[["estimate"]].assign(**ends),
        "Hessian SE": fit.summary()["se"].to_frame("estimate"),
        "bootstrap SE": table["se"].to_frame("estimate"),
    }
    return pd.concat(rows)


def with_the_printed(number: int, ours: pd.DataFrame) -> pd.DataFrame:
    """One of Tables 6 to 8, above the stand-in's version of it."""
    theirs = printed(f"table{number}")
    parts = {"As printed": theirs, "Synthetic": ours.loc[theirs.index]}
    return layout(pd.concat(parts), 2 if number == 8 else 3)


def with_doses(study: ht.Study, seed: int) -> pd.DataFrame:
    """The stand-in's people, with the days of a ``first_dose`` and a ``second_dose``.

    Children under 9 who are vaccinated had a first dose four weeks earlier. A fifth of the other
    young children are given a first dose alone, before the season.
    """
    people = study.people
    young, day = people["age"] < 9, people.pop("vaccinated_on")
    lone = young & day.isna() & (np.random.default_rng(seed).random(len(people)) < 0.2)
    first = day.mask(young, day - 28).mask(lone, -30)
    return people.drop(columns="vaccinated", errors="ignore").assign(
        first_dose=first, second_dose=day.where(young)
    )


def covered(seed: int) -> pd.Series:
    """In a new stand-in, whether each probability's two kinds of interval hold its true value."""
    model, truth = ht.DailyContact(ht.datasets.hive_2012(seed)), printed("text")["estimate"]["HIVE"]
    fit = model.maximize()
    bootstrap = model.bootstrap(fit, 50, seed + 1).loc[truth.index]
    ends = {
        "the paper's interval": (bootstrap["normal_lower"], bootstrap["normal_upper"]),
        "the package's interval": (fit.summary().loc[truth.index, end] for end in ENDS[1:]),
    }
    return pd.concat({name: truth.between(*pair) for name, pair in ends.items()})


def estimands(sweep: pd.DataFrame, attack_rate: float, points: Mapping[str, float]) -> np.ndarray:
    """True VE of both kinds against the attack rate, with the printed `points` at the design's."""
    _, axes = plt.subplots(1, 3, figsize=(7.5, 3), sharey=True)
    for ax, source in zip(axes, SOURCES, strict=True):
        for kind, style in [("per exposure", "o-"), ("per season", "s--")]:
            ax.plot(sweep["attack rate"], sweep[f"{source}, {kind}"], style, ms=3, label=kind)
        ax.plot(attack_rate, points[source], "k*", ms=9, label="printed")
        ax.set(title=source.capitalize(), xlabel="Attack rate", xlim=(0, 1))
        ax.axhline(0, color="grey", lw=0.6)
    axes[0].set_ylabel("True VE")
    axes[1].legend()
    return axes


def cases_by_size(fit: ht.Fit, study: ht.Study, outbreaks: int, seed: int) -> pd.DataFrame:
    """Cases in the households of each size, observed and in outbreaks simulated from a fit."""
    model, size = ht.DailyContact(study), study.people.groupby("household").transform("size")
    simulated = pd.DataFrame(
        model.simulate(fit.estimates, rng).people["infected"].groupby(size).sum()
        for rng in np.random.default_rng(seed).spawn(outbreaks)
    )
    columns = {
        "observed": study.people["infected"].groupby(size).sum(),
        "expected": simulated.mean(),
        "lower": simulated.quantile(0.025),
        "upper": simulated.quantile(0.975),
    }
    return pd.DataFrame(columns).rename_axis("household size (people)")
