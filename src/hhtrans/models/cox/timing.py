"""Putting each case down to the household or the community by its timing alone."""

import numpy as np
import pandas as pd

from ...arrays import distinct
from ...errors import refuse, whole_number
from ...study.study import Study, line_list
from ...study.timeline import NEVER


def classify_cases(study: Study, window: int = 7) -> pd.DataFrame:
    """Class each case by its timing in the household, as Petrie et al. (2017) do.

    The first onset introduces the virus: that case is the ``index``, or a ``co-index`` if the
    day is shared. An onset 1 to `window` days later is ``secondary``. A later one is a new
    introduction.

    Returns
    -------
    DataFrame
        For each case, labelled as in ``study.people``: its ``role``, its ``source`` (household
        for a secondary case, else community), the number of its ``introduction`` within the
        household, and the ``interval`` in days since that.
    """
    people = line_list(study)
    onset, household = people.numbers("onset"), people.household
    message = "a case cannot be classed without its onset; Hazard.infected_at_home can do without"
    refuse(people.faults(people.undated, "onset", message))
    onset = np.nan_to_num(onset, nan=NEVER).astype(np.int64)
    introduced, number = classify_by_timing(household, onset, whole_number("window", window))
    cases = np.flatnonzero(onset < NEVER)
    interval = (onset - introduced)[cases]
    _, group = distinct(np.column_stack([household, number])[cases])
    shared = np.bincount(group, interval == 0)[group] > 1
    columns = {
        "role": np.select([interval > 0, shared], ["secondary", "co-index"], "index"),
        "source": np.where(interval > 0, "household", "community"),
        "introduction": number[cases],
        "interval": interval,
    }
    return pd.DataFrame(columns, people.table.index[cases])


def classify_by_timing(
    household: np.ndarray, onset: np.ndarray, window: int
) -> tuple[np.ndarray, np.ndarray]:
    """Petrie's timing definitions, for people in any order.

    The first onset in a household introduces the virus, and so does any onset more than
    `window` days after the last introduction. Returns each case's day of introduction (NEVER
    for the uninfected) and that introduction's number within the household, from 1.
    """
    introduced, number = np.full(len(onset), NEVER), np.zeros(len(onset), dtype=np.int64)
    waiting = onset < NEVER
    while waiting.any():
        first = np.full(household.max() + 1, NEVER)
        np.minimum.at(first, household[waiting], onset[waiting])
        taken = waiting & (onset <= first[household] + window)
        introduced[taken], number[taken] = first[household[taken]], number.max() + 1
        waiting &= ~taken
    return introduced, number
