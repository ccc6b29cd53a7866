"""A `Hazard` in words, for its display and for a methods paragraph."""

import numpy as np

from ...study.curve import Curve
from ...study.possible import PossibleDays
from ...study.timeline import Timeline
from ..filling import SumOut, described
from .exposure import Exposure


def in_words(
    exposure: Exposure,
    possible: PossibleDays,
    community: Curve | None,
    sum_out: SumOut,
    borrowed: list[str],
) -> str:
    """`borrowed` are the covariates of cases that were filled in for other people."""
    first_lag, window = exposure.lags[0], exposure.window
    outside = "is constant" if community is None else "follows a given curve"
    parts = [
        f"a community hazard that {outside}",
        f"a Weibull serial interval over lags {first_lag} to {window} days (of which a "
        f"posterior must put 80% within {window} days)",
        *exposure.effects.described(),
        *described(sum_out),
        *(
            f"{name} following the cases' distribution where the outcome is unknown"
            for name in borrowed
            if name not in sum_out
        ),
        *_unknowns(exposure.days, possible),
    ]
    return f"the transmission hazard model of Petrie et al. (2017), with {'; '.join(parts)}"


def _unknowns(days: Timeline, possible: PossibleDays) -> list[str]:
    counts = {
        "unknown onset": np.sum(possible.uncertain & days.event),
        "unknown outcome": np.sum(possible.may_escape),
        "undated index case": np.sum(possible.uncertain & days.given),
    }
    found = [f"{n:,} {what}{'' if n == 1 else 's'}" for what, n in counts.items() if n]
    if not found:
        return []
    return [
        f"allowance for {' and '.join(found)}, taking the lack of a day or an outcome to say "
        "nothing about it"
    ]
