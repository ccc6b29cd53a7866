"""Plots. Each takes matplotlib axes, or makes its own, and returns them."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..errors import StudyError, choose, listed, refuse, whole_number
from ..models.cox import classify_cases
from ..models.fit import Fit, sampled
from ..models.hazard import Hazard
from ..study.covariates import levels_of
from ..study.days import as_days
from ..study.study import Study, line_list
from ..validation.calibration import Calibration
from .fits import compare

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
_GREY = "#BBBBBB"
_MARKERS = "osD^v<>P"


def epidemic_curve(
    study: Study, by: str | None = None, days: int = 7, ax: Axes | None = None
) -> Axes:
    """Cases by onset in bins of some `days`, stacked by the levels of a column."""
    people = line_list(study)
    ax, onset, cases = _axes(ax), people.numbers("onset"), people.infected == 1
    refuse(people.faults(cases & np.isnan(onset), "onset", "an epidemic curve needs every onset"))
    if not cases.any():
        raise StudyError("The study has no cases to plot.")
    codes, levels = (0 * cases, [""]) if by is None else levels_of(people.column(by))
    first = np.nanmin([onset, people.numbers("start")])
    bins = (onset[cases] - first).astype(int) // whole_number("days", days)
    left = as_days(first + days * np.arange(bins.max() + 1), people.dated)
    width, bottom = np.timedelta64(days, "D") if people.dated else days, np.zeros(len(left))
    bars: dict[str, Any] = {}
    for code in np.unique(codes[cases]):
        counts = np.bincount(bins[codes[cases] == code], minlength=len(left))
        bars[levels[code] if code >= 0 else "missing"] = ax.bar(
            left, counts, width, bottom, align="edge", color=_colour(len(bars)), ec="white", lw=0.3
        )
        bottom = bottom + counts
    if by is not None:
        _legend(ax, bars, by)
    _day_axis(ax, people.dated, "onset")
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set_ylim(0, 1.05 * bottom.max())
    ax.set_ylabel({1: "Cases a day", 7: "Cases a week"}.get(days, f"Cases in {days} days"))
    return ax


def household_timelines(
    study: Study, households: int | Sequence[Any] = 8, ax: Axes | None = None
) -> Axes:
    """Each member's follow-up and onset, in days from the household's first case.

    `households` is a list of labels, or how many of those with the most cases to show.
    """
    people = line_list(study)
    ax, labels, home = _axes(ax), people.household_labels, people.household
    onset, start, end = (people.numbers(name) for name in ("onset", "start", "end"))
    cases = np.bincount(home, ~np.isnan(onset))
    recruited = pd.Series(np.where(people.index_case, onset, np.nan)).groupby(home).transform("max")
    start = np.where(np.isnan(start), recruited, start)
    if isinstance(households, int):
        chosen = np.argsort(-cases, kind="stable")[: min(households, np.count_nonzero(cases))]
    else:
        for label in households:
            choose("household", label, labels)
        chosen = labels.get_indexer(list(households))
    if not len(chosen) or not cases[chosen].all():
        raise StudyError("A timeline needs an onset in each household that it shows.")
    zero = np.full(len(labels), np.nan)
    np.fmin.at(zero, home, onset)
    who = np.concatenate([np.flatnonzero(home == h) for h in chosen])
    order = pd.Index(chosen).get_indexer(home[who])
    y, ill = np.arange(len(who)) + 1.5 * order, (onset - zero[home])[who]
    left, right = -2, max(np.nanmax(ill) + 2, 10)
    ends = [
        np.nan_to_num((day - zero[home])[who], nan=x) for day, x in [(start, left), (end, right)]
    ]
    followed = ax.hlines(y, *np.clip(ends, left, right), color=_GREY, lw=1.5)
    dots = ax.scatter(ill, y, s=22, color=PALETTE[1], zorder=3)
    ax.set_yticks(np.bincount(order, y) / np.bincount(order), [_text(x) for x in labels[chosen]])
    ax.set(
        xlabel="Days since the household's first onset", ylabel="Household", ylim=(y[-1] + 1, -1)
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend([followed, dots], ["A member's follow-up", "Onset"], ncols=2, **_ABOVE)
    return ax


def forest(
    results: Fit | Mapping[str, Fit] | pd.DataFrame,
    reference: float | None = None,
    xlabel: str = "Estimate and 95% interval",
    ax: Axes | None = None,
) -> Axes:
    """Estimates and intervals, one a row, with a vertical line at `reference`.

    Takes a fit, a dict of fits, or any table of ``estimate``, ``lower`` and ``upper``. The
    second level of a table's index, if any, is told apart by colour. An interval with no end
    runs to the edge of the plot.
    """
    table = compare(results) if isinstance(results, Mapping) else results
    table = table.summary() if isinstance(table, Fit) else table
    absent = {"estimate", "lower", "upper"} - set(table.columns)
    if absent:
        raise StudyError(f"A forest plot needs the columns {listed(sorted(absent))}.")
    row, rows = table.index.get_level_values(0).factorize()
    series, names = (
        (0 * row, [""]) if table.index.nlevels == 1 else table.index.droplevel(0).factorize()
    )
    ax = _axes(ax, 1.2 + len(rows) * (0.18 + 0.12 * len(names)))
    values = table[["estimate", "lower", "upper"]].to_numpy(dtype=float)
    finite = np.append(values[np.isfinite(values)], [] if reference is None else reference)
    margin = 0.06 * (np.ptp(finite) or 1)
    edges = finite.min() - margin, finite.max() + margin
    y, marks = row + 0.7 * ((series + 0.5) / len(names) - 0.5), {}
    for k, name in enumerate(names):
        estimate, lower, upper = np.clip(values[series == k], *edges).T
        ax.hlines(y[series == k], lower, upper, color=_colour(k))
        (marks[name],) = ax.plot(
            estimate, y[series == k], _MARKERS[k % 8], color=_colour(k), ms=4.5
        )
    if reference is not None:
        ax.axvline(reference, color="grey", lw=0.8, ls="--")
    ax.set_yticks(range(len(rows)), [_text(label) for label in rows])
    ax.set(xlabel=xlabel, xlim=edges, ylim=(len(rows) - 0.5, -0.5))
    if len(names) > 1:
        ax.legend(marks.values(), map(_text, marks), ncols=min(len(names), 3), **_ABOVE)
    return ax


def serial_interval(fit: Fit, ax: Axes | None = None) -> Axes:
    """A `Hazard` fit's weights by lag, over the observed days from first to later cases."""
    if not isinstance(fit.model, Hazard):
        raise StudyError("Only a fit of Hazard has a serial interval.")
    ax, weights = _axes(ax), fit.model.serial_interval(fit)
    cases = classify_cases(fit.model.study, window=int(weights.index[-1]))
    seen = cases["interval"][cases["role"] == "secondary"].value_counts(normalize=True)
    ax.bar(seen.index, seen, color=_GREY, label="Observed, from the household's first case")
    ax.fill_between(
        weights.index, weights["lower"], weights["upper"], color=PALETTE[0], alpha=0.2, lw=0
    )
    ax.plot(weights["estimate"], "o-", color=PALETTE[0], ms=4, label="Model, with 95% interval")
    ax.set(xlabel="Days between onsets", ylabel="Probability")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.legend(frameon=False)
    return ax


def observed_vs_predicted(
    table: pd.DataFrame, ylabel: str = "Count", ax: Axes | None = None
) -> Axes:
    """Bars of ``observed`` under points of ``expected``, with ``lower`` to ``upper``.

    ``model.final_sizes(fit)`` gives such a table. The axis is labelled from its index.
    """
    absent = {"observed", "expected", "lower", "upper"} - set(table.columns)
    if absent:
        raise StudyError(f"The table needs the columns {listed(sorted(absent))}.")
    ax, index = _axes(ax), table.index
    group, groups = index.get_level_values(0).factorize()
    x = np.arange(len(table)) + (group if index.nlevels > 1 else 0)
    ax.bar(x, table["observed"], color=_GREY, label="Observed")
    ax.vlines(x, table["lower"], table["upper"], color=PALETTE[0])
    ax.plot(x, table["expected"], "o", color=PALETTE[0], ms=4, label="Predicted, with 95% range")
    ax.set_xticks(x, [_text(label) for label in index.get_level_values(-1)])
    names = [_text(name or "") for name in index.names]
    if index.nlevels > 1:
        below = ax.secondary_xaxis(-0.09)
        below.set_xticks(np.bincount(group, x) / np.bincount(group), [_text(g) for g in groups])
        below.tick_params(length=0)
        below.spines["bottom"].set_visible(False)
        below.set_xlabel(f"{names[-1].capitalize()} (upper row) by {names[0]} (lower row)")
        ax.tick_params(axis="x", labelsize="small")
    else:
        ax.set_xlabel(names[0].capitalize())
    ax.set_ylabel(ylabel)
    ax.legend(ncols=2, **_ABOVE)
    return ax


def prior_posterior(fits: Fit | Mapping[str, Fit], parameter: str, ax: Axes | None = None) -> Axes:
    """One parameter's prior density, under the posterior of a fit or of each fit in a dict."""
    named = fits if isinstance(fits, Mapping) else {"Posterior": fits}
    ax = _axes(ax)
    lines: dict[str, Any] = {}
    for fit in named.values():
        choose("parameter", parameter, sampled(fit, "prior").posterior.space.names)
    draws = {name: fit.draws()[parameter] for name, fit in named.items()}
    low, high = np.quantile(np.concatenate(list(draws.values())), [0.0005, 0.9995])
    core = sampled(next(iter(named.values())), "prior").core
    prior, own = core.marginal_priors()[parameter], core.parameters[parameter]
    x = np.linspace(
        max(low - (high - low) / 3, own.lower), min(high + (high - low) / 3, own.upper), 300
    )
    inside = prior.cdf(own.upper) - prior.cdf(own.lower)
    (lines["Prior"],) = ax.plot(x[1:-1], prior.pdf(x[1:-1]) / inside, "--", color="grey")
    for k, (name, values) in enumerate(draws.items()):
        density, edges = np.histogram(values, 36, (low, high), density=True)
        lines[name] = ax.stairs(density, edges, color=_colour(k), lw=1.3)
    ax.set(xlabel=_text(parameter), ylabel="Density")
    _legend(ax, lines)
    return ax


def traces(fit: Fit, axes: Sequence[Axes] | None = None) -> np.ndarray:
    """Each parameter's draws in order, a line a chain. Takes and returns axes for each."""
    posterior = sampled(fit, "trace").posterior
    draws, names = posterior.chains, posterior.space.names
    grid = _grid(axes, len(names), 2, 1.5)
    for j, (ax, name) in enumerate(zip(grid, names, strict=True)):
        for k, chain in enumerate(draws[..., j]):
            ax.plot(chain, color=_colour(k), lw=0.3, alpha=0.6)
        ax.set_title(_text(name), fontsize="medium")
        ax.set(xlabel="Draw" if j >= len(names) - 2 else "", ylabel="Value")
    return grid


def pairs(
    fit: Fit, labels: Sequence[str] | None = None, axes: np.ndarray | None = None
) -> np.ndarray:
    """Posterior histograms, scatter plots and correlations. Takes and returns a square of axes."""
    draws = fit.draws()
    d, shown, correlation = draws.shape[1], fit.draws(800), draws.corr().to_numpy()
    if axes is None:
        axes = plt.subplots(d, d, figsize=(7.5, 7.5), squeeze=False, layout="constrained")[1]
    for (i, j), ax in np.ndenumerate(axes):
        if i < j:
            ax.annotate(f"{correlation[i, j]:z.2f}", (0.5, 0.5), xycoords=ax.transAxes, ha="center")
            ax.set_axis_off()
        elif i == j:
            ax.hist(draws.iloc[:, i], 25, color=PALETTE[0])
        else:
            ax.plot(shown.iloc[:, j], shown.iloc[:, i], ".", ms=1, color=PALETTE[0], alpha=0.5)
        names = [_text(name) for name in labels or draws.columns]
        ax.set(xlabel=names[j] if i == d - 1 else "", ylabel=names[i] if j == 0 else "")
        ax.locator_params(nbins=2)
        ax.tick_params(labelsize="x-small", labelbottom=i == d - 1, labelleft=j == 0 < i)
        ax.tick_params(axis="x", labelrotation=90)
    axes[0, 0].figure.align_labels()
    return axes


def rank_ecdf(calibration: Calibration, ax: Axes | None = None) -> Axes:
    """Each quantity's ranks against the uniform, in the band that should hold them all."""
    ax, band, lines = _axes(ax), calibration.band(), {}
    ax.fill_between(band.index, band["lower"], band["upper"], color="#E4E4E4", lw=0)
    for k, (name, curve) in enumerate(calibration.ecdf().items()):
        (lines[name],) = ax.plot(curve, color=_colour(k), lw=1.1, ls="-" if k < 7 else "--")
    ax.set(xlabel="Rank of the true value, as a fraction", ylabel="ECDF minus uniform")
    ax.legend(
        lines.values(), map(_text, lines), frameon=False, loc="center left", bbox_to_anchor=(1, 0.5)
    )
    return ax


_ABOVE: dict[str, Any] = {
    "frameon": False,
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "borderaxespad": 0,
}


def _axes(ax: Axes | None, height: float = 3.4) -> Axes:
    return ax or plt.subplots(figsize=(7, height), layout="constrained")[1]


def _grid(axes: Sequence[Axes] | None, count: int, columns: int, height: float) -> np.ndarray:
    if axes is not None:
        if np.size(np.asarray(axes)) != count:
            raise StudyError(f"This plot needs {count} axes, one for each parameter.")
        return np.ravel(np.asarray(axes))
    rows = -(-count // columns)
    figure = plt.figure(figsize=(7.5, 0.4 + height * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])


def _colour(k: int) -> str:
    return PALETTE[k % 7]  # the yellow is too pale for lines


def _text(label: Any) -> str:
    """A user's label, kept from being read as a formula."""
    return (", ".join(map(str, label)) if isinstance(label, tuple) else str(label)).replace(
        "$", r"\$"
    )


def _legend(ax: Axes, artists: Mapping[Any, Any], title: str | None = None) -> None:
    ax.legend(artists.values(), map(_text, artists), title=title and _text(title), frameon=False)


def _day_axis(ax: Axes, dated: bool, of: str) -> None:
    if dated:
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_xlabel(f"{'Date' if dated else 'Day'} of {of}")
