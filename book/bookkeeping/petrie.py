"""Petrie's tables. *Seasons* are simulated cases, as `Hazard.predict` gives them."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from scipy import stats

import hhtrans as ht
from hhtrans.report import page

from .layouts import ENDS, laid_out, with_numbers

FULL = "age_group + high_risk + vaccinated"
GENERATIONS = ["community", "secondary", "tertiary", "quaternary"]
SPLITS = {
    "by source": ["community", "household"],
    "by age": ["under 9", "9 to 17", "18 and over"],
    "by high risk": ["high risk", "not high risk"],
    "by vaccination": ["vaccinated", "unvaccinated"],
}
PARAMETERS = {
    "shape": "Weibull shape",
    "scale": "Weibull scale",
    "household": "Household rate",
    "community": "Community rate, × 1,000",
    "susceptibility[age_group=9 to 17]": "Age 9 to 17",
    "susceptibility[age_group=18 and over]": "Age 18 and over",
    "susceptibility[high_risk]": "High risk",
    "susceptibility[vaccinated]": "Vaccinated",
}
_ROWS = ["community", "household", *GENERATIONS[1:], *SPLITS["by age"]]
_ROWS += [*SPLITS["by high risk"], *SPLITS["by vaccination"], "all"]


def printed(table: str) -> pd.DataFrame:
    """One of the paper's tables."""
    return ht.datasets.published(f"petrie-2017/{table}")


def table1(study: ht.Study) -> pd.DataFrame:
    """People, the vaccinated and the cases, by each characteristic."""
    counts = study.describe(["age_group", "race", "sex", "high_risk", "vaccinated"])
    counts = counts.rename({"0": "no", "1": "yes"}, level=1)[["people", "vaccinated", "cases"]]
    counts = counts.rename(lambda name: name.replace("_", " "), level=0)
    shares = 100 * counts.div(counts["people"], axis=0).assign(people=counts["people"] / len(study))
    text = counts.map("{:,.0f}".format) + shares.map(" ({:.1f}%)".format)
    return with_numbers(text, {"estimate": counts, "%": shares})


def counts(seasons: pd.DataFrame, study: ht.Study) -> pd.DataFrame:
    """A row for each season, and a column for each row of Table 2.

    ``contacts`` are the housemates of the cases from the community.
    """
    kinds = {name: seasons["generation"] == k for k, name in enumerate(GENERATIONS, 1)}
    kinds["household"] = seasons["generation"] > 1
    kinds |= {age: seasons["age_group"] == age for age in SPLITS["by age"]}
    for column, split in [("high_risk", "by high risk"), ("vaccinated", "by vaccination")]:
        yes, no = SPLITS[split]
        kinds |= {yes: seasons[column] == 1, no: seasons[column] == 0}
    table = pd.DataFrame(kinds | {"all": True}).groupby(seasons["simulation"], observed=False).sum()
    homes = seasons.drop_duplicates(["simulation", "household"])
    sizes = homes["household"].map(study.people["household"].value_counts())
    members = sizes.groupby(homes["simulation"], observed=False).sum()
    return table[_ROWS].assign(contacts=members - table["community"])


def central(table: pd.DataFrame) -> pd.DataFrame:
    """Each column's median and central 95%."""
    ends = table.quantile([0.5, 0.025, 0.975], interpolation="nearest")
    return ends.T.astype(float).set_axis(ENDS, axis=1)


def exposed() -> pd.Series:
    """The printed denominators of Table 2."""
    people = printed("table1")["estimate"].xs("people", level="column")
    contacts = printed("timing").at[("household contacts", "observed"), "estimate"]
    return pd.concat([people, pd.Series({"community": people["all"], "household": contacts})])


def table2(predicted: pd.DataFrame) -> pd.DataFrame:
    """The printed table, with a last column of our predictions from `counts`."""
    theirs, shares = printed("table2"), printed("table2-percentages")
    tests = {rows[0]: theirs.at[(split, "p-value"), "estimate"] for split, rows in SPLITS.items()}
    ours, people = central(predicted), exposed()
    observed = {
        "estimate": theirs["estimate"].xs("observed", level=1),
        "of": people,
        "%": shares["estimate"].xs("observed", level=1),
    }
    numbers = {
        "observed": pd.DataFrame(observed).dropna(),
        "predicted cases": theirs.xs("predicted", level=1),
        "predicted %": shares.xs("predicted", level=1),
        "p-value": pd.Series(tests).to_frame("estimate"),
        "ours, synthetic": ours,
    }
    formats = {
        "observed": lambda x: f"{x['estimate']:.0f} of {x['of']:,.0f} ({x['%']}%)",
        "predicted %": partial(page.interval, digits=1),
        "p-value": lambda x: f"{x['estimate']:.2f}",
    }
    cells = {k: x.apply(formats.get(k, page.interval), axis=1) for k, x in numbers.items()}
    return laid_out(
        pd.concat(cells),
        pd.concat(numbers),
        lambda x: x.unstack(0).loc[_ROWS, list(numbers)].rename_axis(None),
    )


def effectiveness(hazard: list[ht.Fit], cox: list[ht.Fit]) -> pd.DataFrame:
    """Every VE of these fits in per cent, keyed as Table 3 is."""
    fits = {"Cox": cox, "Hazard": hazard}
    table = pd.concat({k: pd.concat(fit.effectiveness() for fit in v) for k, v in fits.items()})
    return 100 * table.swaplevel().rename(lambda name: name.removeprefix("age_group="))


def table3(estimates: pd.DataFrame) -> pd.DataFrame:
    """VE by group and source down the side, and by method across."""
    cells = estimates.apply(page.interval, axis=1, digits=1)
    order = ["overall", *SPLITS["by age"], *SPLITS["by source"]]
    return laid_out(
        cells,
        estimates[ENDS],
        lambda x: x.unstack().loc[order].rename_axis(None).add_suffix(" model, VE (%)"),
    )


def serial_intervals(fit: ht.Fit) -> pd.DataFrame:
    """The model's mean, and the mean of the days from a first to a secondary case."""
    model = cast(ht.Hazard, fit.model)
    days = ht.classify_cases(model.study).query("role == 'secondary'")["interval"]
    seen = [days.mean(), *stats.t.interval(0.95, len(days) - 1, days.mean(), days.sem())]
    rows = {"model": model.mean_serial_interval(fit).loc["paper"].tolist(), "observed": seen}
    return pd.DataFrame(rows, ENDS).T


def higher_effectiveness(counted: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The text's results for a better vaccine, from `counts` at one, two and three times the VE.

    A fall's estimate compares two medians. Its limits compare the seasons' 2.5% points and their
    97.5% points, which is how we read the printed ones.
    """
    base, rows = central(counted[0]), {}
    for name, table in zip(["as estimated", "doubled", "tripled"], counted, strict=True):
        rows[name, "vaccinated cases"] = central(table).loc["vaccinated"].tolist()
        for source in SPLITS["by source"] if table is not counted[0] else []:
            fall, *ends = 100 * (1 - central(table).loc[source] / base.loc[source])
            rows[name, f"fall in {source} cases (%)"] = [fall, *sorted(ends)]
    return pd.DataFrame(rows, ENDS).T


def web_table1(estimates: pd.DataFrame) -> pd.DataFrame:
    """Parameters down the side and models across, from a table keyed by model and parameter."""
    scale = np.where(estimates.index.get_level_values(1) == "community", 1000, 1)
    numbers, models = estimates[ENDS].mul(scale, axis=0), estimates.index.unique(0)
    return laid_out(
        numbers.apply(page.interval, axis=1, digits=2),
        numbers,
        lambda x: x.unstack(0).loc[list(PARAMETERS), models].rename(PARAMETERS).rename_axis(None),
    )


def web_table2(predicted: Mapping[str, pd.DataFrame], criteria: pd.DataFrame) -> pd.DataFrame:
    """Predicted cases by generation, and DIC, with the models across."""
    models = {}
    for name, table in predicted.items():
        dic = {
            "DIC of the stand-in": criteria.at[name, "dic"],
            "DIC as printed": printed("web-table2").at[(name, "DIC"), "estimate"],
        }
        models[name] = pd.concat([central(table[GENERATIONS]), pd.Series(dic).to_frame("estimate")])
    numbers = pd.concat(models)
    cells = numbers.apply(
        lambda x: page.interval(x) if x.name[1] in GENERATIONS else f"{x['estimate']:.1f}", axis=1
    )
    return laid_out(cells, numbers, lambda x: x.unstack(0).loc[cells.index.unique(1), list(models)])
