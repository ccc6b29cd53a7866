"""Days that lie far from all the others, as one with a mistyped year does."""

from collections.abc import Mapping

import numpy as np

FAR = 120  # days with no other day between; a wrong year leaves more in any one season


def stray_days(days: Mapping[str, np.ndarray], household: np.ndarray) -> dict[str, np.ndarray]:
    """For each column of days, the rows that look wrong.

    A study of several seasons has gaps too, and there a wrong year can land among real days. So a
    day is also judged by the length of follow-up that it gives.
    """
    empty = np.full(len(household), np.nan)
    onset, start, end = (days.get(name, empty) for name in ("onset", "start", "end"))
    table = np.array([onset, start, end])
    group = _groups(table)
    stray = in_small_groups(table)
    seasons = len(np.unique(group[(group >= 0) & ~stray]))
    for number in np.unique(group[stray]):
        inside = group == number
        begins_and_ends = inside[:2].any() and inside[2].any()
        households = len(np.unique(household[inside.any(axis=0)]))
        if begins_and_ends and (households > 1 or seasons > 1):
            stray &= ~inside  # a small season of its own

    begin = np.where(np.isnan(start), onset, start)
    trusted = ~stray.any(axis=0)
    for day in np.unique(table[stray]):
        if np.any(trusted & (begin <= day) & (day <= end)):
            stray &= table != day  # others were being followed then

    stray[0] |= start - onset > FAR
    unexplained = ~stray.any(axis=0)
    # People do stay on for another season, so with a start only a few long spans are suspect.
    lengths = end - start
    stray[1:] |= _long(lengths) & in_small_groups(lengths[None])[0] & unexplained
    stray[0] |= _long(np.where(np.isnan(start), end - onset, np.nan)) & unexplained
    found = dict(zip(("onset", "start", "end"), stray, strict=True))
    for name in days.keys() - found.keys():
        found[name] = in_small_groups(np.array([*table, days[name]]))[3]
    return {name: found[name] for name in days}


def in_small_groups(table: np.ndarray) -> np.ndarray:
    """The cells of any group with only a few of the days of each kind (rows), and under half.

    A few is judged by the largest group, since a series may cover twenty winters and no summer.
    """
    group = _groups(table)
    counts = np.array([np.bincount(row[row >= 0], minlength=group.max() + 1) for row in group])
    totals = counts.sum(axis=1, keepdims=True)
    few = (counts <= np.maximum(3, counts.max(axis=1, keepdims=True, initial=0) / 19)) & (
        2 * counts < totals
    )
    small = np.append((few | (counts == 0)).all(axis=0), False)
    return small[group]


def _groups(values: np.ndarray) -> np.ndarray:
    """Number the runs of values with no gap of `FAR`, from 0. NaN is −1."""
    distinct = np.unique(values[~np.isnan(values)])
    firsts = distinct[1:][np.diff(distinct) > FAR]
    return np.where(np.isnan(values), -1, np.searchsorted(firsts, values, side="right"))


def _long(lengths: np.ndarray) -> np.ndarray:
    """The lengths that a gap separates from most of them."""
    group = _groups(lengths)
    if group.max() < 1:
        return np.zeros(len(lengths), dtype=bool)
    return group > np.quantile(group[group >= 0], 0.5, method="higher")
