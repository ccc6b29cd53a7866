"""Klick's printed figures and claims, beside ours."""

from typing import Any, cast

import arviz_stats
import numpy as np
import pandas as pd

import hhtrans as ht
from hhtrans.report import page
from hhtrans.report.verdicts import compare_published

from .klick import LIMITS, Fits
from .layouts import ENDS
from .rules import Claim, Key, claims, critical, with_limits

ANALYSES = {3: "unvaccinated", 4: "no seasonal infection", 5: "several strains"}
_THEIR_DRAWS = 5001  # the released scripts summarise iterations 10,000 to 15,000
_CHAINS = 4
_TO_16 = "sH3N2, ≤ 1:40"


def rises(titres: pd.DataFrame) -> pd.DataFrame:
    """eTable 1, whose rises must equal those in `klick.several_rises`."""
    printed = ht.datasets.published("klick-2011/etable1-rises")
    return compare_published(printed, titres["rise"][printed.index], tolerance=0)


def subgroups(counts: pd.DataFrame) -> pd.DataFrame:
    """eTable 2, whose counts must equal those of a table like the package's ``"subgroups"``."""
    rows = counts["subgroup"] + ", " + counts["group"]
    ours = counts.drop(columns=["subgroup", "group"]).set_axis(rows).stack()
    return compare_published("klick-2011/etable2", ours, tolerance=0)


def _with_counts(fit: ht.Fit, table: str, analysis: str, row: str) -> ht.FinalSize:
    """The same model, on one analysis of another table of counts."""
    subtype, limit = row.split(", ")
    counts = ht.datasets.klick_2011_table(table)
    keys = {"analysis": analysis, "subtype": subtype, "titre_limit": str(LIMITS[limit])}
    wanted = (counts[list(keys)] == list(keys.values())).all(axis=1)
    model = cast(ht.FinalSize, fit.model)
    return model.with_study(ht.read_counts(counts[wanted].drop(columns=list(keys))))


def by_their_conventions(fits: Fits, analysis: str, seed: int) -> dict[str, ht.Fit]:
    """The same models under the paper's sampler, and the released scripts' ages of a child."""
    models: dict[str, Any] = {row: fit.model for row, fit in fits.items()}
    if _TO_16 in fits:
        models[_TO_16] = _with_counts(fits[_TO_16], "children-to-16", analysis, _TO_16)
    return {row: m.sample(seed, chains=_CHAINS, method="paper") for row, m in models.items()}


def with_the_trials_vaccine_only(fits: Fits, seed: int) -> dict[str, ht.Fit]:
    """eTable 3, keeping those who reported a vaccine from elsewhere."""
    return {
        row: _with_counts(fit, "trial-vaccine-only", ANALYSES[3], row).sample(seed)
        for row, fit in fits.items()
    }


def tolerances(theirs: Fits) -> pd.Series:
    """For one table: rounding, plus `critical` Monte Carlo errors of the gap between two chains.

    `theirs` are our longer runs of their sampler, whose errors are scaled up to their length.
    """
    errors = {}
    for row, fit in theirs.items():
        for name, draws in fit.draws().items():
            chains = draws.to_numpy().reshape(_CHAINS, -1)
            own = [arviz_stats.mcse(chains, method="mean")]
            own += [arviz_stats.mcse(chains, method="quantile", prob=p) for p in (0.025, 0.975)]
            errors[row, name] = np.ravel(own) * np.sqrt(chains.size / _THEIR_DRAWS + 1)
    error = with_limits(pd.DataFrame(errors, ENDS).T)
    return 0.005 + critical(len(error)) * error


def estimates(printed: pd.DataFrame, ours: pd.DataFrame, tolerance: pd.Series) -> pd.DataFrame:
    """A printed table of means and intervals, number by number."""
    values = with_limits(printed).to_frame("estimate")
    return compare_published(
        values, with_limits(ours)[values.index], tolerance=tolerance[values.index]
    )


def ratio(fits: Fits, top: Key, bottom: Key) -> pd.Series:
    """The posterior of one risk over another. Each is named by its fit's row and its parameter."""
    above, below = (fits[row].draws()[name].to_numpy() for row, name in (top, bottom))
    if top[0] != bottom[0]:  # the fits are independent, though they may share a seed
        below = np.roll(below, len(below) // 2)
    return pd.Series(np.quantile(above / below, [0.5, 0.025, 0.975]), ENDS)


def higher(found: pd.Series) -> Claim:
    """The claim that the first of two risks is the higher, from the interval of their ratio."""
    holds = None if found["lower"] <= 1 <= found["upper"] else found["lower"] > 1
    return Claim("higher", page.interval(found, 2), "all above 1", holds, *found[ENDS])


def similar(found: pd.Series) -> Claim:
    """The claim that two risks are alike: they could be equal, and neither is twice the other."""
    could_be_equal = found["lower"] <= 1 <= found["upper"]
    too_wide = found["lower"] < 0.5 or found["upper"] > 2
    holds = None if could_be_equal and too_wide else could_be_equal
    return Claim("similar", page.interval(found, 2), "has 1, within ½ to 2", holds, *found[ENDS])


def abstract(main: Fits, child: str = "child", adult: str = "adult") -> pd.DataFrame:
    """The abstract's claims on the main analysis, with these groups as children and adults."""

    def by_age(subtype: str, kind: str) -> pd.Series:
        row = f"{subtype}, all"
        return ratio(main, (row, f"{kind}[{child}]"), (row, f"{kind}[{adult}]"))

    def by_virus(limit: str, name: str) -> pd.Series:
        return ratio(main, (f"pH1N1, {limit}", name), (f"sH3N2, {limit}", name))

    groups = {child: "children", adult: "adults"}
    rows = {}
    for subtype in ("pH1N1", "sH1N1", "sH3N2"):
        rows["Community: children over adults", subtype] = higher(by_age(subtype, "cpi"))
    for group, label in groups.items():
        rows["Community: pH1N1 over sH3N2", label] = similar(by_virus("all", f"cpi[{group}]"))
    rows["Household: children over adults", "pH1N1"] = higher(by_age("pH1N1", "sap"))
    rows["Household: children over adults", "sH3N2"] = similar(by_age("sH3N2", "sap"))
    for limit in list(LIMITS)[1:]:
        for group, label in groups.items():
            found = by_virus(limit, f"sap[{group}]")
            rows["Household: pH1N1 over sH3N2", f"{label}, {limit}"] = similar(found)
    return claims(rows)
