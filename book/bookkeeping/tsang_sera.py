"""Three rounds of made-up sera for the stand-in of Tsang's trial, and the supplement's tables."""

import numpy as np
import pandas as pd

import hhtrans as ht

from .layouts import laid_out

ROUNDS = ["R1", "R2", "R3"]
# The first and last days on which the real children gave each serum.
_DATES = {
    "R1": ("2009-08-29", "2010-01-23"),
    "R2": ("2010-04-16", "2010-05-15"),
    "R3": ("2010-08-19", "2010-12-11"),
}
_PAIRS = {"R1 to R2": ("R1", "R2"), "R2 to R3": ("R2", "R3"), "R1 to R3, no R2": ("R1", "R3")}


def three_rounds(trial: ht.Study, seed: int) -> pd.DataFrame:
    """The trial's people, with titres and dates that would give their levels and outcomes.

    A third of the households give a second serum, as does anyone with no first. An infection is
    as likely before that serum as after it. Half of the unknown outcomes come from a lost last
    serum, and half from a vaccine during the season.
    """
    people, rng = trial.people, np.random.default_rng(seed)
    home, homes = people["household"].factorize()

    def coin() -> np.ndarray:
        return rng.random(len(people)) < 0.5

    no_first, case, unknown = (
        people["titre"].isna(),
        people["infected"] == 1,
        people["infected"].isna(),
    )
    first = 5.0 * 4.0 ** people["titre"].cat.codes.clip(lower=0) * 2 ** coin()
    jabbed = unknown & coin()
    sera = {
        "R1": first.mask(no_first),
        "R2": first.mask(case & coin() & ~no_first, 4 * first),
        "R3": first.mask(case | jabbed, 4 * first).mask(unknown & ~jabbed),
    }
    sera["R2"] = sera["R2"].where((rng.random(len(homes)) < 1 / 3)[home] | no_first)
    for name, ends in _DATES.items():
        days = rng.choice(pd.date_range(*ends), len(homes))[home]
        people[f"{name} date"] = pd.Series(days, people.index).where(sera[name].notna())
    return people.assign(**sera, vaccinated_during=jabbed)


def _shares(marks: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """How many of each group (columns) have each mark (rows), among those for whom it is known."""
    grouped = marks.astype(float).groupby(groups)
    numbers = pd.DataFrame({"estimate": grouped.sum().stack(), "of": grouped.count().stack()})
    numbers["%"] = 100 * numbers["estimate"] / numbers["of"]
    cells = numbers.apply(lambda x: "{:,.0f} of {:,.0f} ({:.0f}%)".format(*x), axis=1)
    return laid_out(
        cells, numbers, lambda x: x.unstack(0).loc[list(marks)].rename_axis(columns=None)
    )


def contacts(people: pd.DataFrame) -> pd.DataFrame:
    """Supplementary Table 1: the housemates of the trial's children, by arm."""
    people = people[people["trial_child"] == 0]
    marks = {
        "adult": people["adult"],
        "in a household of under four": people["size_class"] == "small",
    }
    marks |= {f"{x} titre": people["titre"] == x for x in people["titre"].cat.categories}
    marks |= {
        "no first titre": people["R1"].isna(),
        "vaccinated in the season": people["vaccinated_during"],
    }
    return _shares(pd.DataFrame(marks), people["arm"])


def _paired(people: pd.DataFrame) -> pd.DataFrame:
    """Who has each pair of consecutive sera."""
    has = people[ROUNDS].notna()
    paired = pd.DataFrame({name: has[a] & has[b] for name, (a, b) in _PAIRS.items()})
    return paired.assign(**{"R1 to R3, no R2": paired["R1 to R3, no R2"] & ~has["R2"]})


def _groups(people: pd.DataFrame) -> pd.Series:
    return people["arm"] + np.where(people["trial_child"] == 1, " children", " contacts")


def pairs(people: pd.DataFrame) -> pd.DataFrame:
    """Our reading of Supplementary Table 2: the people with each pair of sera."""
    return _shares(_paired(people), _groups(people))


def timing(people: pd.DataFrame) -> pd.DataFrame:
    """Supplementary Table 3: when each pair of sera was taken."""
    rows = {}
    for name, who in _paired(people).items():
        first, second = (people.loc[who, f"{x} date"] for x in _PAIRS[str(name)])
        days = (second - first).dt.days.quantile([0.5, 0.25, 0.75], interpolation="nearest")
        dates = [f"{x.median():%d %b %Y}" for x in (first, second)]
        rows[name] = [*dates, *days]
    columns = ["first serum", "second serum", "days between", "lower quartile", "upper quartile"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def infections(people: pd.DataFrame) -> pd.DataFrame:
    """Supplementary Table 4: fourfold rises in each pair of sera, and in any."""
    usable = _paired(people).mul(~people["vaccinated_during"], axis=0)
    rises = {k: (people[b] >= 4 * people[a]).where(usable[k]) for k, (a, b) in _PAIRS.items()}
    return _shares(pd.DataFrame(rises | {"in any pair": people["infected"]}), _groups(people))
