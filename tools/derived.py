"""Rewrite the committed files that the package computes: ``make derived``."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import hhtrans as ht
from hhtrans.report import plots
from tools.counts import write_counts

BOOK = Path(__file__).parents[1] / "book"


def example_cohort() -> pd.DataFrame:
    """The guide's synthetic line list: 250 households, and a vaccine that halves the hazard."""
    design = ht.datasets.cohort(250, {3: 1, 4: 2, 5: 1}, days=90, seed=1)
    truth = {"community": 0.0012, "household": 0.2, "shape": 3.0, "scale": 3.2}
    truth |= {"susceptibility[child]": np.log(2), "susceptibility[vaccinated]": np.log(0.5)}
    people = ht.Hazard(design, None, "child + vaccinated").simulate(truth, 1).people
    for name in ("onset", "start", "end"):
        people[name] = pd.Timestamp("2024-12-31") + pd.to_timedelta(people[name], unit="D")
    people["age_group"] = np.where(people["child"], "child", "adult")
    columns = ["household", "infected", "onset", "start", "end", "vaccinated", "age_group"]
    return people[columns].astype({"infected": int, "vaccinated": int})


def field_study() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The guide's people and their swabs: 300 synthetic households, recruited through a case."""
    rng = np.random.default_rng(1)
    design = ht.datasets.cohort(300, {3: 1, 4: 2, 5: 1}, days=12, index_cases=True, seed=rng)
    truth = {"community": 0.002, "household": 0.2, "shape": 3.0, "scale": 3.2}
    truth |= {"susceptibility[child]": np.log(2), "susceptibility[vaccinated]": np.log(0.5)}
    people = ht.Hazard(design, None, "child + vaccinated").simulate(truth, rng).people
    count, contact = len(people), people["index_case"] == 0
    recruited = rng.integers(60, size=301)[people["household"]]

    def dates(days: pd.Series) -> pd.Series:
        stamps = pd.Timestamp("2025-01-06") + pd.to_timedelta(recruited + days, unit="D")
        return stamps.dt.strftime("%d/%m/%Y")

    def by_chance(share: float) -> pd.Series:
        return pd.Series(rng.random(count) < share, people.index)

    labels, rounds = pd.Series([f"P{k:04}" for k in range(1, count + 1)]), []
    swabbed = contact & ~by_chance(0.05)
    for day in range(0, 13, 3):  # a case sheds for nine days from their onset
        result = (day - people["onset"]).between(0, 8).map({True: "POS", False: "NEG"})
        result = result.mask(contact & by_chance(0.02), "inconclusive")
        swabs = pd.DataFrame({"ID": labels, "Date": dates(0 * people["end"] + day), "PCR": result})
        rounds.append(swabs[swabbed if day else ~contact])
    swabs = pd.concat(rounds).sort_index(kind="stable")
    confirmed = labels.isin(swabs["ID"][swabs["PCR"] == "POS"])
    age_group = people["child"].map({1: "Child", 0: "Adult"})
    columns = {
        "ID": labels,
        "HH no": people["household"].map("H{:03}".format),
        "Role": np.where(contact, "CONTACT", "CASE"),
        "Age group": age_group.mask(by_chance(0.02), "999"),
        "Flu jab": people["vaccinated"].map({1: "Yes", 0: "No"}).mask(by_chance(0.04), "?"),
        "Fell ill": dates(people["onset"].where(confirmed & ~(contact & by_chance(0.3)))),
    }
    return pd.DataFrame(columns), swabs


def draw_readme_figure() -> None:
    """The pandemic virus's four probabilities, from the real Hong Kong households."""
    priors = {"cpi": stats.beta(1.2, 6), "sap": stats.beta(1.5, 6)}
    table = ht.FinalSize(ht.datasets.klick_2011(), "group", priors=priors).sample(2011).summary()
    sources = {"cpi": "From the community", "sap": "From one ill housemate"}
    table.index = pd.MultiIndex.from_tuples((sources[name[:3]], name[4:-1]) for name in table.index)
    ax = plots.forest(table, xlabel="Probability of infection: median and 95% interval")
    ax.set_title("pH1N1, Hong Kong, 2009", loc="left", fontsize="medium")
    figure = ax.get_figure(root=True)
    assert figure is not None
    figure.savefig(BOOK / "_static" / "klick-2011.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    example_cohort().to_csv(BOOK / "guide" / "synthetic-cohort.csv", index=False)
    for name, table in zip(["people", "swabs"], field_study(), strict=True):
        table.to_csv(BOOK / "guide" / f"synthetic-{name}.csv", index=False, lineterminator="\n")
    write_counts()
    draw_readme_figure()
