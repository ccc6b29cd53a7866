"""A `Hazard` in words, for its display and for a methods paragraph."""

import numpy as np

from ...study.curve import Curve
from ...study.timeline import PossibleDays
from .exposure import Exposure


def in_words(
    exposure: Exposure, possible: PossibleDays, community: Curve | None, covariates: list[str]
) -> str:
    """`covariates` says what is assumed of those that are missing."""
    first_lag, window = exposure.lags[0], exposure.window
    outside = "is constant" if community is None else "follows a given curve"
    parts = [
        f"a community hazard that {outside}",
        f"a Weibull serial interval over lags {first_lag} to {window} days (of which a "
        f"posterior must put 80% within {window} days)",
        *exposure.effects.described(),
        *covariates,
        *_unknowns(exposure, possible),
    ]
    return f"the transmission hazard model of Petrie et al. (2017), with {'; '.join(parts)}"


def _unknowns(exposure: Exposure, possible: PossibleDays) -> list[str]:
    index = exposure.study.index_case
    counts = {
        "unknown onset": np.sum(exposure.study.undated & ~index),
        "unknown outcome": np.sum(possible.may_escape),
        "undated index case": np.sum(possible.uncertain & index),
    }
    found = [f"{n:,} {what}{'' if n == 1 else 's'}" for what, n in counts.items() if n]
    if not found:
        return []
    return [
        f"allowance for {' and '.join(found)}, taking the lack of a day or an outcome to say "
        "nothing about it"
    ]
