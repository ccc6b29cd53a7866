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


def field_study() -> str:
    """The guide's untidy file: 300 synthetic households, each recruited through a case."""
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

    unswabbed, silent = contact & by_chance(0.05), contact & by_chance(0.3)
    age = np.where(people["child"], rng.integers(1, 18, count), rng.integers(22, 65, count))
    columns = {
        "HH no": people["household"].map("H{:03}".format),
        "Role": np.where(contact, "CONTACT", "CASE"),
        "Age": pd.Series(age, people.index).mask(by_chance(0.02), 999),
        "Flu jab": people["vaccinated"].map({1: "Y", 0: "N"}).mask(by_chance(0.04), "?"),
        "PCR": people["infected"].map({1: "POS", 0: "NEG"}).mask(unswabbed, "not done"),
        "Fell ill": dates(people["onset"].mask(unswabbed | silent)),
        "First pos swab": dates((3 * np.ceil(people["onset"] / 3)).mask(unswabbed)),
        "Last visit": dates(people["end"]),
    }
    table = pd.DataFrame(columns).to_csv(sep=";", index=False, lineterminator="\n")
    return f"Household flu study (synthetic data)\n{table}"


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
    (BOOK / "guide" / "synthetic-field-study.csv").write_text(field_study(), "utf-8")
    write_counts()
    draw_readme_figure()
