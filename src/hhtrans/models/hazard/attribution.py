"""Where each case was probably infected, and when each uncertain person probably was."""

import numpy as np
import pandas as pd

from ...arrays import spread
from ...inference.progress import counted
from ...regression.rates import factors_at, rates_by_theta
from ...study.columns import as_days
from ..prediction import Scenario, scenario_thetas
from . import interval
from .core import HazardCore
from .exposure import Exposure
from .incomplete.averages import DRAWS, averages
from .statistics import statistics_of


def infected_at_home(core: HazardCore, fit: Scenario) -> pd.Series:
    """See `Hazard.infected_at_home`."""
    chance, exposure = np.zeros(len(core.study)), core.partition.complete
    incomplete = core.partition.incomplete
    chance[exposure.cases.person] = _household_shares(exposure, scenario_thetas(core, fit, 2000))
    if incomplete:
        thetas = scenario_thetas(core, fit, DRAWS)
        found = averages(incomplete, statistics_of(exposure), thetas)
        chance[incomplete.members] = found.at_home
    cases = core.days.event
    return pd.Series(chance[cases], core.study.table.index[cases], name="infected_at_home")


def infection_by_day(core: HazardCore, fit: Scenario) -> pd.DataFrame:
    """See `Hazard.infection_by_day`."""
    thetas, (earliest, latest, _, uncertain) = scenario_thetas(core, fit, DRAWS), core.possible
    people = np.flatnonzero(uncertain)
    row, offset = spread(latest[people] - earliest[people] + 1)
    days, column = np.unique(earliest[people][row] + offset, return_inverse=True)
    table, incomplete = np.zeros((len(people), len(days))), core.partition.incomplete
    if incomplete:
        found = averages(incomplete, statistics_of(core.partition.complete), thetas)
        first = np.zeros(len(core.study), dtype=np.int64)
        first[incomplete.members] = found.first[:-1]
        table[row, column] = found.by_day[first[people][row] + offset]
    columns = pd.Index(as_days(days, True) if core.dated else days, name="onset")
    return pd.DataFrame(table, core.study.table.index[people], columns)


def _household_shares(exposure: Exposure, thetas: np.ndarray) -> np.ndarray:
    """The household's mean share of the hazard on each case's day of onset."""
    cases, links, predictors = exposure.cases, exposure.links, exposure.regression.predictors
    total = np.zeros(len(cases.person))
    distinct, counts = np.unique(thetas, axis=0, return_counts=True)
    with counted(zip(distinct, counts, strict=True), "Averaging", len(distinct)) as each:
        for theta, count in each:
            rates = rates_by_theta(theta[None], predictors, exposure.pairs[0])[0, links.pair]
            weights = interval.weights(theta[None], exposure.window)[0, links.lag]
            inside = np.bincount(links.case, rates * weights, len(cases.person))
            outside = factors_at(theta, predictors).community[cases.pattern] * cases.curve
            total += count * inside / (inside + outside)
    return total / len(thetas)
