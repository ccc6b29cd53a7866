"""Ainslie's simulation study, which two chapters and the benchmark share."""

import numpy as np
import pandas as pd

from ..datasets.papers import printed_estimates
from ..models.daily_contact import DailyContact
from ..study.study import Study


def analyse_outbreak(
    study: Study, seed: int, bootstraps: int = 50, population: Study | None = None
) -> pd.DataFrame:
    """Analyse an outbreak of the paper's design as the paper does.

    Returns a row for each probability and each effectiveness, with its ``estimate``, the
    Hessian's ``lower`` and ``upper`` limits and ``hessian_se``, the bootstrap's ``bootstrap_se``
    and limits, and the ``true`` value. True effectiveness is that in the `population`, if the
    study is a sample of one.
    """
    model, truth = DailyContact(study), printed_estimates("ainslie-2018/text", "design")
    fit = model.maximize()
    table = pd.concat([fit.summary().rename(columns={"se": "hessian_se"}), fit.effectiveness()])
    whole = model if population is None else DailyContact(population)
    table["true"] = truth | whole.effectiveness_at(truth).to_dict()
    if bootstraps:
        # The outbreak may have been simulated from this same seed, so take a stream apart.
        boot = model.bootstrap(fit, bootstraps, np.random.default_rng(seed).spawn(1)[0])
        table[["bootstrap_se", "normal_lower", "normal_upper"]] = boot[
            ["se", "normal_lower", "normal_upper"]
        ]
    return table.rename(lambda name: name.removesuffix(", per exposure"))


def summarise_outbreaks(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the paper's Tables 2 to 5, from many outbreaks' analyses.

    A column that ends in ``_mcse`` is the Monte Carlo standard error of another.
    """
    table = table.assign(
        bias=table["estimate"] - table["true"],
        hessian=table["true"].between(table["lower"], table["upper"]),
    )
    if "bootstrap_se" in table:
        table["coverage"] = table["true"].between(table["normal_lower"], table["normal_upper"])
    groups = table.groupby(level=-1, sort=False)
    names = {
        "true": "true",
        "estimate": "estimate",
        "bias": "bias",
        "hessian_se": "Hessian SE",
        "bootstrap_se": "bootstrap SE",
        "coverage": "coverage",
        "hessian": "Hessian coverage",
    }
    means = groups.mean().filter(names).rename(columns=names)
    means.insert(3, "bias_mcse", groups["bias"].sem())
    means.insert(4, "empirical SE", groups["estimate"].std())
    # A mean's error is from the scatter of what was averaged. That of a standard deviation depends
    # on the estimates' tails, and is found from the scatter of their squared deviations.
    averaged = groups.sem().filter(["true", "hessian_se", "bootstrap_se"]).rename(columns=names)
    squares = (table["estimate"] - groups["estimate"].transform("mean")) ** 2
    averaged["empirical SE"] = squares.groupby(level=-1).sem() / (2 * means["empirical SE"])
    return means.join(averaged.add_suffix("_mcse")).rename_axis(None)
