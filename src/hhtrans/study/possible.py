"""The days on which each person could have fallen ill, where a study does not say."""

from typing import NamedTuple

import numpy as np

from ..errors import refuse
from .line_list import LineList
from .roles import ONSET_BOUNDS
from .timeline import Timeline


class PossibleDays(NamedTuple):
    """Each person fell ill on a day from `earliest` to `latest`, or else `may_escape`.

    Both days are the onset if that is known, and NEVER for someone known to have escaped.
    `uncertain` marks the cases with no onset, and the people at risk whose outcome is unknown.
    """

    earliest: np.ndarray
    latest: np.ndarray
    may_escape: np.ndarray
    uncertain: np.ndarray


def possible_days(study: LineList, days: Timeline) -> PossibleDays:
    """Follow-up, narrowed by any bounds. A given case has their bounds as they stand."""
    undated, unknown = study.undated, np.isnan(study.infected) & days.at_risk
    uncertain = undated | unknown
    if not uncertain.any():
        return PossibleDays(days.onset, days.onset, unknown, uncertain)
    lower, upper = (study.numbers(name) for name in ONSET_BOUNDS)
    given = undated & (upper < days.start)
    earliest = np.where(given, lower, np.fmax(lower, days.start))
    latest = np.where(given, upper, np.fmin(upper, days.end))

    message = "a case from before their own start needs both onset_earliest and onset_latest"
    problems = study.faults(given & np.isnan(lower), "onset_earliest", message)
    message = "has no possible day, as none from start to end lies within this person's bounds"
    refuse(problems + study.faults(uncertain & (earliest > latest), "onset", message))
    first, last = (np.where(uncertain, x, days.onset).astype(np.int64) for x in (earliest, latest))
    return PossibleDays(first, last, unknown, uncertain)
