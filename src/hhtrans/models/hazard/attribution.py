"""Where each case was probably infected, and when each uncertain person probably was."""

import numpy as np
import pandas as pd

from ...arrays import spread
from ...inference.progress import counted
from ...study.columns import as_days
from ..prediction import Scenario, scenario_thetas
from . import interval
from .core import HazardCore
from .exposure import Exposure
from .incomplete.averages import DRAWS, averages
from .kernel import hazard_factors, tie_strengths
from .statistics import statistics_of


def infected_at_home(core: HazardCore, fit: Scenario) -> pd.Series:
    """See `Hazard.infected_at_home`."""
    chance, exposure = np.zeros(len(core.study)), core.evidence.complete
    incomplete = core.evidence.incomplete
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
    table, incomplete = np.zeros((len(people), len(days))), core.evidence.incomplete
    if incomplete:
        found = averages(incomplete, statistics_of(core.evidence.complete), thetas)
        first = np.zeros(len(core.study), dtype=np.int64)
        first[incomplete.members] = found.first[:-1]
        table[row, column] = found.by_day[first[people][row] + offset]
    columns = pd.Index(as_days(days, True) if core.dated else days, name="onset")
    return pd.DataFrame(table, core.study.table.index[people], columns)


def _household_shares(exposure: Exposure, thetas: np.ndarray) -> np.ndarray:
    """The household's mean share of the hazard on each case's day of onset."""
    cases, links = exposure.cases, exposure.links
    total = np.zeros(len(cases.person))
    distinct, counts = np.unique(thetas, axis=0, return_counts=True)
    with counted(zip(distinct, counts, strict=True), "Averaging", len(distinct)) as each:
        for theta, count in each:
            factors = hazard_factors(theta, exposure.effects.predictors)
            weights = interval.weights(theta[None], exposure.window)[0]
            strength = tie_strengths(exposure.ties, factors)[links.tie] * weights[links.lag]
            force = np.bincount(links.case, strength, len(cases.person))
            inside = factors.household[cases.pattern] * force
            outside = factors.community[cases.pattern] * cases.curve
            total += count * inside / (inside + outside)
    return total / len(thetas)
