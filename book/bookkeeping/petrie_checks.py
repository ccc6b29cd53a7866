"""Petrie's printed figures, beside arithmetic on them and beside the stand-in's predictions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

import hhtrans as ht
from hhtrans.report.verdicts import compare_published

from .layouts import ENDS
from .petrie import GENERATIONS, SPLITS, central, counts, higher_effectiveness, printed
from .rules import Claim, Key, against_repeats, at_best_consistent, claims, ranges, with_limits

_THEIR_SEASONS = 1000
_SHARE = ("household", "predicted %")

# Arithmetic on printed figures


def table1_tests(study: ht.Study, on_percentages: bool = False) -> pd.DataFrame:
    """Whether each chi-square test of Table 1 falls in the band that the paper marks."""
    bands = {0.001: "under 0.001", 0.05: "0.001 to 0.05", 1: "0.05 or more"}
    rows = {}
    for (name, column), mark in printed("table1-tests")["estimate"].items():
        table = study.describe(name).loc[name]
        cells = np.array([table[column], table["people"] - table[column]], dtype=float)
        if on_percentages:
            cells = 100 * cells / cells.sum(axis=0)
        p = stats.chi2_contingency(cells, correction=False).pvalue
        band = min(limit for limit in bands if p < limit or limit == 1)
        rows[name.replace("_", " "), column] = Claim(
            bands[mark], f"{p:.2g}", "same band", band == mark, p
        )
    return claims(rows)


def p_values(lost: int = 1) -> dict[str, pd.DataFrame]:
    """Pearson's test of the observed against the median predicted counts, in both tables.

    Its degrees of freedom are the categories, less those that are `lost`.
    """
    table2, web_table2 = printed("table2"), printed("web-table2")
    observed, predicted = (table2["estimate"].xs(k, level=1) for k in ("observed", "predicted"))

    def pearson(rows: list[str], expected: np.ndarray) -> float:
        statistic = ((observed[rows] - expected) ** 2 / expected).sum()
        return stats.chi2.sf(statistic, len(rows) - lost)

    splits = {(split, "p-value"): pearson(rows, predicted[rows]) for split, rows in SPLITS.items()}
    models = {}
    for name in web_table2.index.unique(0):
        medians = web_table2.loc[name, "estimate"][GENERATIONS].to_numpy()
        by_source = np.array([medians[0], medians[1:].sum()])
        models[name, "p-value"] = pearson(SPLITS["by source"], by_source)
    return {
        "Table 2": compare_published(table2.loc[list(splits)], splits, tolerance=0.005),
        "Web Table 2": compare_published(web_table2.loc[list(models)], models, tolerance=0.005),
    }


def percentages(people: pd.Series) -> pd.DataFrame:
    """Table 2's counts as percentages of `people`. One has no printed denominator."""
    shares = printed("table2-percentages").drop(index=[("household", "predicted")])
    totals = people[shares.index.get_level_values(0)].to_numpy()
    ours = with_limits(100 * printed("table2").loc[shares.index, ENDS].div(totals, axis=0))
    return compare_published(with_limits(shares).to_frame("estimate"), ours, tolerance=0.05)


def serial_interval(model: ht.Hazard, truth: Mapping[str, float]) -> pd.DataFrame:
    """The printed mean from the printed shape and scale, allowing for the rounding of all three."""

    def mean(parameters: Mapping[str, float]) -> float:
        return model.mean_serial_interval(parameters).at["paper", "estimate"]

    moves = [abs(mean({**truth, k: truth[k] + 0.005}) - mean(truth)) for k in ("shape", "scale")]
    key = ("mean serial interval", "model")
    table = printed("serial-interval").loc[[key], ["estimate"]]
    return compare_published(table, {key: mean(truth)}, tolerance=0.05 + sum(moves))


def dic(web_table2: pd.DataFrame, introductions: float) -> pd.DataFrame:
    """Each printed DIC against the least that its model's own printed estimates allow.

    The first case in each household had a chance of under `community` on their day of onset, since
    the curve is at most one and every printed term is negative. No other factor exceeds one.
    """
    rates = printed("web-table1")["estimate"].xs("community", level=1)
    rows = {}
    for name, rate in rates.items():
        value, least = web_table2.at[(name, "DIC"), "estimate"], -2 * introductions * np.log(rate)
        rows[name, "DIC"] = Claim(
            f"{value}", f"over {least:.0f}", "above that", value > least, least, printed=value
        )
    return claims(rows)


# Predictions on assumed households


def unrounded(estimates: pd.Series, rng: np.random.Generator) -> dict[str, float]:
    """Parameters that would be printed as these: two decimals, or three figures for `community`."""
    unit = pd.Series(0.01, estimates.index)
    unit["community"] = 10 ** (np.floor(np.log10(estimates["community"])) - 2)
    return (estimates + unit * rng.uniform(-0.5, 0.5, len(unit))).to_dict()


def repeat_predictions(model: ht.Hazard, seed: int, effect: float = 1) -> pd.Series:
    """The paper's predictions once more, on new assumed households, keyed by table and cell.

    The vaccine has its printed log hazard ratio times `effect`.
    """
    rng = np.random.default_rng(seed)
    study = ht.datasets.hive_2010(rng)
    values = unrounded(printed("web-table1").loc["full", "estimate"], rng)
    values["susceptibility[vaccinated]"] *= effect
    model, estimated = model.with_study(study), -np.expm1(values["susceptibility[vaccinated]"])
    counted = [
        counts(model.predict(values, _THEIR_SEASONS, rng, effectiveness=ve), study)
        for ve in (None, 2 * estimated, 3 * estimated)
    ]
    share = 100 * counted[0]["household"] / counted[0]["contacts"]
    table2 = {
        "predicted": central(counted[0].drop(columns="contacts")),
        "predicted %": central(share.to_frame("household")),
    }
    tables = {"table2": pd.concat(table2).swaplevel(), "higher-ve": higher_effectiveness(counted)}
    return pd.concat({name: with_limits(table) for name, table in tables.items()})


def predictions(name: str, repeats: pd.DataFrame) -> pd.DataFrame:
    """One printed table of predictions, against many runs of `repeat_predictions`."""
    table = printed(name)
    if name == "table2":
        table.loc[_SHARE, :] = printed("table2-percentages").loc["household", "predicted"]
    keys = repeats[name].columns
    rounding = pd.Series(
        [0.05 if column.startswith(_SHARE[1]) else 0.5 for _, column in keys], keys
    )
    values = with_limits(table).to_frame("estimate")
    return at_best_consistent(against_repeats(values, repeats[name], rounding))


def vaccinated_by_household(study: ht.Study, seed: int) -> ht.Study:
    """The same people, with everyone given the vaccination of one member of their household."""
    people = study.people
    chosen = people.sample(frac=1, random_state=seed).drop_duplicates("household")
    doses = people["household"].map(chosen.set_index("household")["vaccinated_on"])
    return ht.read_study(people.assign(vaccinated_on=doses))


def timing(study: ht.Study) -> dict[Key, float]:
    """The counts that the paper's text gives by its timing definitions."""
    people, cases = study.people, ht.classify_cases(study)
    homes = people.loc[cases.index, "household"].unique()
    first = (cases["introduction"] == 1) & (cases["source"] == "community")
    return {
        ("households with a case", "observed"): len(homes),
        ("co-index cases", "observed"): (cases["role"] == "co-index").sum(),
        ("household contacts", "observed"): people["household"].isin(homes).sum() - first.sum(),
    }


def among_cohorts(values: pd.Series, cohorts: pd.DataFrame) -> pd.DataFrame:
    """Printed results, against their `ranges` in simulated cohorts."""
    table = values.to_frame("estimate")
    return compare_published(table, cohorts.median(), replicates=ranges(cohorts))
