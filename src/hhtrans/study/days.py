"""Days as the package holds them: whole numbers, which for dates count from 1 January 1970."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd


def day_number(date: dt.date) -> int:
    """The number of one date."""
    return (date - dt.date(1970, 1, 1)).days


def day_numbers(days: pd.Series | pd.Index) -> np.ndarray:
    """Days as floats, NaN where empty."""
    if days.dtype.kind != "M":
        return np.array(days, dtype=float)
    whole = np.asarray(days, dtype="datetime64[D]")
    return np.where(np.isnat(whole), np.nan, whole.astype(np.int64))


def as_days(numbers: Any, dated: bool) -> np.ndarray:
    """The inverse of `day_numbers`."""
    numbers = np.asarray(numbers, dtype=float)
    if not dated:
        return numbers
    days = np.nan_to_num(numbers).astype(np.int64).astype("datetime64[D]").astype("datetime64[s]")
    return np.where(np.isnan(numbers), np.datetime64("NaT", "s"), days)


def show_day(number: float, dated: bool) -> str:
    """One day, for a message."""
    return str(np.datetime64(int(number), "D")) if dated else f"day {int(number)}"
