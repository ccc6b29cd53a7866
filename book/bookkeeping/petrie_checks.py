"""Petrie's printed figures, beside arithmetic on them and beside the stand-in's predictions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

import hhtrans as ht
from hhtrans.report.verdicts import compare_published

from .layouts import ENDS
from .petrie import GENERATIONS, SPLITS, counts, exposed, printed
from .rules import Claim, Key, against_repeats, at_best_consistent, claims, ranges, with_limits

_THEIR_SEASONS = 1000
_SHARE = ("household", "predicted %")

# Arithmetic on printed figures


def table1_tests(study: ht.Study) -> pd.DataFrame:
    """Whether each chi-square test of Table 1 falls in the band that the paper marks."""
    bands = {0.001: "under 0.001", 0.05: "0.001 to 0.05", 1: "0.05 or more"}
    rows = {}
    for (name, column), mark in printed("table1-tests")["estimate"].items():
        table = study.describe(name).loc[name]
        cells = [table[column], table["people"] - table[column]]
        p = stats.chi2_contingency(cells, correction=False).pvalue
        band = min(limit for limit in bands if p < limit or limit == 1)
        rows[name.replace("_", " "), column] = Claim(
            bands[mark], f"{p:.2g}", "same band", band == mark, p
        )
    return claims(rows)


def p_values(table2: pd.DataFrame, web_table2: pd.DataFrame) -> pd.DataFrame:
    """Pearson's test of the observed against the median predicted counts.

    Web Table 2's full model is Table 2's test by source, and is counted once.
    """
    observed, predicted = (table2["estimate"].xs(k, level=1) for k in ("observed", "predicted"))

    def pearson(rows: list[str], expected: np.ndarray) -> float:
        statistic = ((observed[rows] - expected) ** 2 / expected).sum()
        return stats.chi2.sf(statistic, len(rows) - 1)

    ours = {(split, "p-value"): pearson(rows, predicted[rows]) for split, rows in SPLITS.items()}
    for name in web_table2.index.unique(0).drop("full"):
        medians = web_table2.loc[name, "estimate"][GENERATIONS].to_numpy()
        by_source = np.array([medians[0], medians[1:].sum()])
        ours[name, "p-value"] = pearson(SPLITS["by source"], by_source)
    both = pd.concat([table2, web_table2]).loc[list(ours)]
    return compare_published(both, ours, tolerance=0.005)


def percentages(table2: pd.DataFrame, shares: pd.DataFrame) -> pd.DataFrame:
    """Table 2's percentages from its counts. Predicted contacts are not printed, so one is not."""
    shares = shares.drop(index=[("household", "predicted")])
    people = exposed()[shares.index.get_level_values(0)].to_numpy()
    ours = with_limits(100 * table2.loc[shares.index, ENDS].div(people, axis=0))
    return compare_published(with_limits(shares).to_frame("estimate"), ours, tolerance=0.05)


def serial_interval(model: ht.Hazard, truth: Mapping[str, float]) -> pd.DataFrame:
    """The printed mean from the printed shape and scale, allowing for the rounding of all three."""

    def mean(parameters: Mapping[str, float]) -> float:
        return model.mean_serial_interval(parameters).at["paper", "estimate"]

    moves = [abs(mean({**truth, k: truth[k] + 0.005}) - mean(truth)) for k in ("shape", "scale")]
    key = ("mean serial interval", "model")
    table = printed("serial-interval").loc[[key], ["estimate"]]
    return compare_published(table, {key: mean(truth)}, tolerance=0.05 + sum(moves))


def dic(web_table2: pd.DataFrame) -> pd.DataFrame:
    """Each printed DIC against the least that its model's own printed estimates allow.

    The first case in each household had a chance of under `community` on their day of onset, since
    the curve is at most one and every printed term is negative. No other factor exceeds one.
    """
    introductions = printed("timing").at[("households with a case", "observed"), "estimate"]
    rates = printed("web-table1")["estimate"].xs("community", level=1)
    rows = {}
    for name, rate in rates.items():
        value, least = web_table2.at[(name, "DIC"), "estimate"], -2 * introductions * np.log(rate)
        rows[name, "DIC"] = Claim(
            f"{value}", f"over {least:.0f}", "above that", value > least, least
        )
    return claims(rows)


# Predictions on assumed households


def unrounded(estimates: pd.Series, rng: np.random.Generator) -> dict[str, float]:
    """Parameters that would be printed as these: two decimals, or three figures for `community`."""
    unit = pd.Series(0.01, estimates.index)
    unit["community"] = 10 ** (np.floor(np.log10(estimates["community"])) - 2)
    return (estimates + unit * rng.uniform(-0.5, 0.5, len(unit))).to_dict()


def repeat_predictions(model: ht.Hazard, seed: int) -> pd.Series:
    """The paper's predictions once more, on new assumed households, keyed by table and cell."""
    rng = np.random.default_rng(seed)
    study, found = ht.datasets.hive_2010(rng), {}
    values = unrounded(printed("web-table1").loc["full", "estimate"], rng)
    model = model.with_study(study)

    def predicted(effectiveness: float | None = None) -> pd.DataFrame:
        cases = model.predict(values, _THEIR_SEASONS, rng, effectiveness=effectiveness)
        return counts(cases, study)

    full = predicted()
    medians = full.median().drop("contacts")
    found["table2"] = {(row, "predicted"): x for row, x in medians.items()}
    found["table2"][_SHARE] = 100 * (full["household"] / full["contacts"]).median()
    found["higher-ve"] = {}
    estimated = -np.expm1(values["susceptibility[vaccinated]"])
    for name, times in [("doubled", 2), ("tripled", 3)]:
        better = predicted(times * estimated).median()
        found["higher-ve"][name, "vaccinated cases"] = better["vaccinated"]
        for source in SPLITS["by source"]:
            fall = 100 * (1 - better[source] / medians[source])
            found["higher-ve"][name, f"fall in {source} cases (%)"] = fall
    return pd.concat({name: pd.Series(cells) for name, cells in found.items()})


def predictions(name: str, repeats: pd.DataFrame) -> pd.DataFrame:
    """One printed table of predictions, against many runs of `repeat_predictions`."""
    table = printed(name)[["estimate"]]
    rounding = pd.Series(0.5, repeats[name].columns)
    if name == "table2":
        table.loc[_SHARE, :] = printed("table2-percentages").loc["household", "predicted"]
        rounding[_SHARE] = 0.05
    return at_best_consistent(against_repeats(table, repeats[name], rounding))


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
