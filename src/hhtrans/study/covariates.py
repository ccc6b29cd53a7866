"""Single columns of a study, as models need them."""

import numpy as np
import pandas as pd

from ..errors import Problem, refuse
from .line_list import LineList

VACCINATED = "vaccinated"
FILL_IN = "the model needs this covariate; fill it in, or leave these people out"
OR_SUM_OUT = f"{FILL_IN}, or have the model sum over it with sum_out="
TO_SIMULATE = "the fit does without this value, but a simulation or a prediction needs it"

type Mask = np.ndarray | bool


def no_status(advice: str = FILL_IN) -> str:
    """The message for unknown vaccination, with the usual advice on a missing covariate."""
    return (
        f"vaccination is unknown, and {advice}. If an empty cell means unvaccinated, pass "
        "values={'vaccinated': {'': 0}} to read_study"
    )


def missing_covariate(
    study: LineList, name: str, needed: Mask = True, message: str = FILL_IN
) -> list[Problem]:
    """A problem for each person who lacks a covariate that is needed."""
    column = study.column(name)
    return study.faults(column.isna().to_numpy() & needed, str(column.name), message)


def covariate(study: LineList, name: str, needed: Mask = True, message: str = FILL_IN) -> pd.Series:
    """A column that may be empty only for people whose value is not needed."""
    refuse(missing_covariate(study, name, needed, message))
    return study.column(name)


def check_vaccination(study: LineList, needed: Mask) -> None:
    """Refuse unknown vaccination, which a timeline alone would take for none."""
    refuse(study.faults(np.isnan(study.vaccinated) & needed, VACCINATED, no_status()))


def levels_of(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each person's level, or −1 for none, and the levels' names in order."""
    codes, levels = column.factorize(sort=True)
    return codes, [f"{x:.12g}" if isinstance(x, float) else str(x) for x in levels]
