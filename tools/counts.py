"""The count tables in ``data/derived``, from the public Kiddivax files.

Klick's case definitions follow the authors' released analysis.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from hhtrans.datasets.kiddivax import (
    KLICK_ANALYSES,
    KLICK_COUNTS,
    KLICK_KEYS,
    TRIAL_COUNTS,
    kiddivax_trial,
    pilot_people,
)
from hhtrans.datasets.papers import published
from hhtrans.errors import StudyError
from hhtrans.study.serology import seroconversion

_LEFT_OUT = [9108, 9172]
_POST_TITRE_OF_20 = ["9186/0", "9194/0", "9213/0", "9218/0"]  # the appendix gives no reason
_CODED_9999 = "9193/0"  # who seems to have several rises, and keeps none
_SERA = {
    "pH1N1": ["ph1.mid.titer", "ph1.post.titer"],
    "sH1N1": ["sh1.mids", "sh1.posts"],
    "sH3N2": ["sh3.mids", "sh3.posts"],
}


def klick_tables() -> dict[str, pd.DataFrame]:
    """Those of `klick_2011_table`, from the public files."""
    people = pilot_people()
    people = people[~people["hhID"].isin(_LEFT_OUT)]
    people.index = people["hhID"].astype(str) + "/" + people["member"].astype(str)
    people["group"] = np.where(people["age"] <= 14, "child", "adult")
    people.loc[_POST_TITRE_OF_20, "ph1.post.titer"] = "20"
    positive = people["ph1.post.titer"] == "Positive"
    words = {"Negative": "5", "PositiveOne": "5", "Positive": None}
    people[_SERA["pH1N1"]] = people[_SERA["pH1N1"]].replace(words).astype(float)

    rises = pd.DataFrame({subtype: _infected(people[sera]) for subtype, sera in _SERA.items()})
    rises.loc[positive, "pH1N1"] = 1.0
    etable1 = published("klick-2011/etable1-rises").index.unique("row")
    kept = pd.Series(dict(row.split(" as ") for row in etable1) | {_CODED_9999: "none"})
    several = rises[rises.sum(axis=1) > 1]
    if set(several.index) != set(kept.index):
        raise StudyError("The people with several rises are not those of eTable 1.")
    single = rises.copy()
    for subtype in _SERA:
        single.loc[kept.index, subtype] = (kept == subtype).astype(float)
    patterns = several.apply(lambda row: " + ".join(row.index[row == 1]), axis=1)
    classified = pd.DataFrame({"rises": patterns, "kept": kept}).groupby(["rises", "kept"]).size()

    aged = people["age"].notna()

    def final_sizes(people: pd.DataFrame) -> pd.DataFrame:
        return pd.concat(_final_sizes(people[aged], rises[aged], single[aged]))

    to_16 = final_sizes(people.assign(group=np.where(people["age"] <= 16, "child", "adult")))
    trial_only = final_sizes(people.assign(**{"vac09.pre": 0, "vac09.mid": 0}))
    return {
        "final-sizes": final_sizes(people),
        "children-to-16": to_16.query("subtype == 'sH3N2' and titre_limit == '40'"),
        "trial-vaccine-only": trial_only.query("analysis == 'unvaccinated'"),
        "several-rises": classified.reset_index(name="people"),
        "subgroups": _subgroups(people[aged], single[aged]),
        "baselines": _baselines(people[aged], single[aged]),
    }


def _infected(sera: pd.DataFrame) -> pd.Series:
    """The paper's case definition, in which a last titre under 40 needs no baseline."""
    return seroconversion(sera, at_least=40).mask(sera.iloc[:, -1] < 40, 0.0)


def _baselines(people: pd.DataFrame, single: pd.DataFrame) -> pd.DataFrame:
    """The outcomes under that definition, of people with and without a baseline serum."""
    parts = {}
    for subtype, (baseline, _) in _SERA.items():
        outcome = single[subtype]
        kinds = {"infected": outcome == 1, "uninfected": outcome == 0, "unknown": outcome.isna()}
        serum = np.where(people[baseline].notna(), "taken", "missed")
        parts[subtype] = pd.DataFrame(kinds).groupby(serum).sum()
    return pd.concat(parts, names=["subtype", "baseline"]).reset_index()


def _final_sizes(
    people: pd.DataFrame, rises: pd.DataFrame, single: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    dropped = {
        "unvaccinated": people[["vac09.pre", "vac09.mid", "given_vaccine"]].eq(1).any(axis=1),
        "no seasonal infection": single[["sH1N1", "sH3N2"]].eq(1).any(axis=1),
    }
    for analysis, (subtypes, limits) in KLICK_ANALYSES.items():
        for limit, subtype in product(limits, subtypes):
            keep = ~dropped.get(analysis, pd.Series(False, people.index))
            if limit != "all":
                keep &= people[_SERA[subtype][0]] <= int(limit)
            infected = (rises if analysis == "several strains" else single)[subtype]
            kinds = {"size": True, "infected": infected == 1, "unknown": infected.isna()}
            columns = {
                f"{kind}[{group}]": mask & (people["group"] == group)
                for group in ("child", "adult")
                for kind, mask in kinds.items()
            }
            homes = pd.DataFrame(columns)[keep].groupby(people["hhID"]).sum()
            counts = homes.groupby(list(columns)).size().reset_index(name="households")
            keys = dict(zip(KLICK_KEYS, (analysis, limit, subtype), strict=True))
            yield counts.assign(**keys)[[*KLICK_KEYS, *counts]]


def _subgroups(people: pd.DataFrame, single: pd.DataFrame) -> pd.DataFrame:
    """eTable 2: people with a mid-season serum, and their infections, under each titre limit."""
    baseline = {subtype: people[_SERA[subtype][0]] for subtype in ("sH1N1", "sH3N2")}
    masks = {"all": baseline["sH1N1"].notna() & baseline["sH3N2"].notna()}
    for limit, (subtype, titre) in product((160, 40), baseline.items()):
        masks[f"{subtype} ≤ 1:{limit}"] = masks["all"] & (titre <= limit)
    counts = single.eq(1).astype(int).assign(people=1)[["people", *_SERA]]
    parts = {name: counts[mask].groupby(people["group"]).sum() for name, mask in masks.items()}
    return pd.concat(parts, names=["subgroup"]).reset_index()


def trial_children() -> pd.DataFrame:
    """The children by arm, titre and serological outcome, in the form that `read_counts` takes."""
    people = kiddivax_trial("serology").people
    kinds = people[["vaccinated", "titre"]].assign(
        size=1, infected=people["infected"] == 1, unknown=people["infected"].isna()
    )
    kinds = kinds.astype(dict.fromkeys(["vaccinated", "infected", "unknown"], int))
    counts = kinds.groupby(list(kinds), dropna=False, observed=True).size()
    return counts.reset_index(name="households")


def write_counts() -> None:
    """Rewrite the committed tables."""
    for name, table in klick_tables().items():
        table.to_csv(KLICK_COUNTS / f"{name}.csv", index=False)
    trial_children().to_csv(TRIAL_COUNTS, index=False, lineterminator="\n")
