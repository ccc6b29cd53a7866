"""The plots that show days of onset. Users reach them through `plots`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..arrays import spread
from ..errors import StudyError, choose, whole_number
from ..models.cox import classify_cases
from ..models.fit import Fit
from ..models.hazard import Hazard
from ..study.columns import ONSET_BOUNDS, as_days, day_numbers
from ..study.line_list import LineList, levels_of
from ..study.study import Study, line_list
from .style import ABOVE, GREY, PALETTE, colour, day_axis, legend, own_axes, plain


def epidemic_curve(
    study: Study, by: str | None = None, days: int = 7, ax: Axes | None = None
) -> Axes:
    """Cases by onset in bins of some `days`, stacked by the levels of a column.

    Cases with no onset are hatched, on top, each spread evenly over their possible days.

    Examples
    --------
    A synthetic outbreak, by source of infection:

    >>> import hhtrans as ht
    >>> from hhtrans.report import plots
    >>> ax = plots.epidemic_curve(ht.datasets.outbreak(seed=1), by="source")
    """
    people = line_list(study)
    ax, onset, undated = own_axes(ax), people.numbers("onset"), people.undated
    if not np.any(people.infected == 1):
        raise StudyError("The study has no cases to plot.")
    earliest, latest = _possible_days(people)
    first, dated = np.nanmin([earliest, people.numbers("start")]), ~np.isnan(onset)
    count = int(latest[dated | undated].max() - first) // whole_number("days", days) + 1
    left, bottom = as_days(first + days * np.arange(count), people.dated), np.zeros(count)

    def stack(onsets: np.ndarray, weights: np.ndarray | None = None, **style: Any) -> Any:
        nonlocal bottom
        heights = np.bincount((onsets - first).astype(int) // days, weights, count)
        width = np.timedelta64(days, "D") if people.dated else days
        bars, bottom = ax.bar(left, heights, width, bottom, align="edge", **style), bottom + heights
        return bars

    codes, levels = (0 * dated, ["Onset known"]) if by is None else levels_of(people.column(by))
    bars: dict[str, Any] = {}
    for code in np.unique(codes[dated]):
        style: dict[str, Any] = {"color": colour(len(bars)), "ec": "white", "lw": 0.3}
        bars[levels[code] if code >= 0 else "missing"] = stack(
            onset[dated & (codes == code)], **style
        )
    if undated.any():
        lengths = (latest - earliest + 1)[undated].astype(int)
        case, offset = spread(lengths)
        style = {"color": "white", "ec": "grey", "lw": 0.3, "hatch": "////"}
        bars["No onset: spread over possible days"] = stack(
            earliest[undated][case] + offset, 1 / lengths[case], **style
        )
    if by is not None or undated.any():
        legend(ax, bars, by)
    day_axis(ax, people.dated, "onset")
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set_ylim(0, 1.05 * bottom.max())
    ax.set_ylabel({1: "Cases a day", 7: "Cases a week"}.get(days, f"Cases in {days} days"))
    return ax


def household_timelines(
    study: Study, households: int | Sequence[Any] = 8, ax: Axes | None = None
) -> Axes:
    """Each member's follow-up and onset, in days from the household's first case.

    `households` is a list of labels, or how many of those with the most cases to show. A case with
    no onset is a band over their possible days, and an unknown outcome a dotted line.
    """
    people = line_list(study)
    ax, labels, home = own_axes(ax), people.household_labels, people.household
    cases = np.bincount(home, people.infected == 1)
    if isinstance(households, int):
        chosen = np.argsort(-cases, kind="stable")[: min(households, np.count_nonzero(cases))]
    else:
        for label in households:
            choose("household", label, labels)
        chosen = labels.get_indexer(list(households))
    if not len(chosen) or not cases[chosen].all():
        raise StudyError("A timeline needs an onset in each household that it shows.")
    who = np.concatenate([np.flatnonzero(home == h) for h in chosen])
    order = pd.Index(chosen).get_indexer(home[who])
    y, undated = np.arange(len(who)) + 1.5 * order, people.undated[who]

    # Days count from the first known onset or, if there is none, the first possible one.
    earliest, latest = _possible_days(people)
    firsts = [
        pd.Series(x).groupby(home).transform("min") for x in (people.numbers("onset"), earliest)
    ]
    zero = firsts[0].fillna(firsts[1]).to_numpy()
    columns = people.numbers("onset"), earliest, latest, _recruited(people), people.numbers("end")
    onset, earliest, latest, start, end = ((day - zero)[who] for day in columns)
    left, right = min(np.nanmin(earliest) - 1, -2), max(np.nanmax(latest) + 2, 10)
    start, end = np.clip(
        [np.nan_to_num(start, nan=left), np.nan_to_num(end, nan=right)], left, right
    )

    unknown = np.isnan(people.infected[who])
    marks: dict[str, Any] = {
        "A member's follow-up": ax.hlines(
            y[~unknown], start[~unknown], end[~unknown], GREY, lw=1.5
        ),
        "Onset": ax.scatter(onset, y, s=22, color=PALETTE[1], zorder=3),
    }
    if unknown.any():
        lines = y[unknown], start[unknown], end[unknown]
        marks["Outcome unknown"] = ax.hlines(*lines, color=PALETTE[0], lw=1.5, ls=":")
    if undated.any():
        bands = y[undated], earliest[undated] - 0.3, latest[undated] + 0.3
        marks["Possible onsets"] = ax.hlines(*bands, color=PALETTE[1], lw=4, alpha=0.45)
    ax.set_yticks(np.bincount(order, y) / np.bincount(order), [plain(x) for x in labels[chosen]])
    ax.set(
        xlabel="Days since the household's first onset", ylabel="Household", ylim=(y[-1] + 1, -1)
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(marks.values(), marks, ncols=2, **ABOVE)
    return ax


def serial_interval(fit: Fit, ax: Axes | None = None) -> Axes:
    """A `Hazard` fit's weights by lag, over the observed days from first to later cases.

    Those days come from the households in which every case has an onset.
    """
    model = _hazard(fit, "a serial interval")
    ax, weights, people = own_axes(ax), model.serial_interval(fit), line_list(model.study)
    dated = ~np.isin(people.household, people.household[people.undated])
    if np.any(dated & (people.infected == 1)):
        cases = classify_cases(
            Study(people.with_table(people.table[dated])), int(weights.index[-1])
        )
        seen = cases["interval"][cases["role"] == "secondary"].value_counts(normalize=True)
        where = "" if dated.all() else ",\nin households with every onset"
        label = f"Observed, from the household's first case{where}"
        ax.bar(seen.index, seen, color=GREY, label=label)
    ax.fill_between(
        weights.index, weights["lower"], weights["upper"], color=PALETTE[0], alpha=0.2, lw=0
    )
    ax.plot(weights["estimate"], "o-", color=PALETTE[0], ms=4, label="Model, with 95% interval")
    ax.set(xlabel="Days between onsets", ylabel="Probability")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.legend(ncols=2, fontsize="small", **ABOVE)
    return ax


def infection_by_day(fit: Fit, people: int | Sequence[Any] = 20, ax: Axes | None = None) -> Axes:
    """When a `Hazard` fit's uncertain people probably fell ill, with a row for each.

    Unless all of them are known cases, each one's probability of infection is shown on the right.

    `fit` is a fit of `Hazard`. `people` is a list of labels of ``study.people``, or how many of the
    first to show.
    """
    model = _hazard(fit, "days of infection")
    table, study = model.infection_by_day(fit), line_list(model.study)
    home = study.table["household"][model.internal.unseen.uncertain].to_numpy()
    if isinstance(people, int):
        rows = np.arange(min(people, len(table)))
    else:
        for label in people:
            choose("uncertain person", label, table.index)
        rows = table.index.get_indexer_for(list(people))
    if not len(rows):
        raise StudyError("There is nobody to show whose onset or outcome is unknown.")
    table, home = table.iloc[rows], home[rows]
    table = table.set_axis(day_numbers(table.columns), axis=1).loc[:, table.any().to_numpy()]
    days = np.arange(table.columns.min(), table.columns.max() + 1)
    ax, y = own_axes(ax, 1.3 + 0.2 * len(table)), np.arange(len(table))
    values = np.ma.masked_equal(table.reindex(columns=days, fill_value=0).to_numpy(), 0)
    mesh = ax.pcolormesh(as_days(days, model.internal.dated), y, values, cmap="Blues", vmin=0)
    ax.figure.colorbar(mesh, ax=ax, label="Probability of onset that day")
    who = zip(home, table.index, strict=True)
    ax.set_yticks(y, [f"Household {plain(h)}, row {plain(row)}" for h, row in who])
    ax.set(ylabel="Person in the line list", ylim=(len(table) - 0.5, -0.5))
    if not np.allclose(table.sum(axis=1), 1):
        totals = ax.secondary_yaxis("right")
        totals.set_yticks(y, [f"{total:.2f}" for total in table.sum(axis=1)])
        totals.set_ylabel("Probability of infection")
    day_axis(ax, model.internal.dated, "onset")
    return ax


def _hazard(fit: Fit, what: str) -> Hazard:
    if not isinstance(fit.model, Hazard):
        raise StudyError(f"Only a fit of Hazard has {what}.")
    return fit.model


def _recruited(people: LineList) -> np.ndarray:
    """Each person's start or else, where there is one, their index case's latest day of onset."""
    latest = np.fmin(people.numbers("onset"), people.numbers("onset_latest"))
    index = pd.Series(np.where(people.index_case, latest, np.nan))
    start = people.numbers("start")
    return np.where(np.isnan(start), index.groupby(people.household).transform("max"), start)


def _possible_days(people: LineList) -> tuple[np.ndarray, np.ndarray]:
    """Each case's first and last possible onset, and NaN for anyone else.

    A plot has no community curve to give it follow-up, so it falls back on the study's own span.
    """
    onset, start, end = (people.numbers(name) for name in ("onset", "start", "end"))
    lower, upper = (people.numbers(name) for name in ONSET_BOUNDS)
    every_day = np.array([onset, start, end, lower, upper])
    if np.isnan(every_day).all():
        raise StudyError("This plot needs days of onset, or of follow-up, and the study has none.")
    start = np.where(np.isnan(start), _recruited(people) + 1, start)
    given = people.index_case | (upper < start)
    latest = np.nan_to_num(np.fmin(upper, end), nan=np.nanmax(every_day))
    earliest = np.where(given, lower, np.fmax(lower, start))
    earliest = np.minimum(np.nan_to_num(earliest, nan=np.nanmin(every_day)), latest)
    return np.where(people.undated, earliest, onset), np.where(people.undated, latest, onset)
