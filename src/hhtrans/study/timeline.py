"""Who was followed on which days, for the models that use onset dates."""

from typing import NamedTuple

import numpy as np

from ..errors import StudyError, listed, refuse, warn
from . import limits
from .curve import Curve
from .line_list import LineList
from .roles import DAYS

NEVER = 10**9  # a day after every other
_NO_OUTCOME = (
    "this outcome is unknown, and the model needs every one; fill it in, or note that FinalSize "
    "and Digraph can take an unknown outcome"
)
_NO_ONSET = (
    "this person is infected but has no day of onset, which the model needs; fill it in, or note "
    "that FinalSize and Digraph can take a case with no onset"
)


class Timeline(NamedTuple):
    """Whole day numbers, one for each person."""

    start: np.ndarray
    end: np.ndarray
    onset: np.ndarray  # NEVER if not infected
    protected: np.ndarray  # first day of protection: -NEVER for the whole study, NEVER for none
    dated: bool

    @property
    def given(self) -> np.ndarray:
        """Cases from before their own follow-up, who infect others but add no term."""
        return self.onset < self.start

    @property
    def event(self) -> np.ndarray:
        """Cases that a model has to explain."""
        return (self.onset >= self.start) & (self.onset < NEVER)

    @property
    def at_risk(self) -> np.ndarray:
        """People with at least one day on which they could have fallen ill."""
        return self.start <= self.last_at_risk

    @property
    def last_at_risk(self) -> np.ndarray:
        """Each person's day of onset, or else their end."""
        return np.minimum(self.end, self.onset)

    @property
    def last_escape(self) -> np.ndarray:
        """The last day on which each person could have fallen ill and did not."""
        return np.minimum(self.end, self.onset - 1)

    @property
    def vaccinated_at_onset(self) -> np.ndarray:
        """For a case, whether protection had begun by their onset."""
        return self.onset >= self.protected

    @property
    def vaccinated_at_exit(self) -> np.ndarray:
        """Whether protection had begun by each person's onset, or else by their end."""
        return self.last_at_risk >= self.protected

    def by_vaccination(
        self, first: np.ndarray, last: np.ndarray, who: np.ndarray | None = None
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Split each person's span of days into its unvaccinated and vaccinated parts.

        A part whose first day is after its last is empty. If the spans are not one for each person
        in order, `who` says whose they are.
        """
        protected = self.protected if who is None else self.protected[who]
        return [(first, np.minimum(last, protected - 1)), (np.maximum(first, protected), last)]

    def outcomes(self, onset: np.ndarray) -> dict[str, np.ndarray]:
        """Columns for simulated onsets. Follow-up is written out, as its default could move."""
        return {
            "infected": (onset < NEVER).astype(float),
            "onset": np.where(onset < NEVER, onset, np.nan),
            "start": np.where(self.start <= self.end, self.start, np.nan),
            "end": self.end,
        }


def timeline(study: LineList, curve: Curve | None = None, delay: int = 0) -> Timeline:
    """Fill in the defaults of follow-up, and refuse what a timed model cannot take.

    `delay` is the number of days from a value of the curve to the onsets that it causes.
    """
    written = [study.numbers(name) for name in DAYS]
    _check_complete(study, written, curve)
    onset, start, end, dose = written
    index = study.index_case
    recruited = np.full(study.n_households, np.nan)
    np.fmax.at(recruited, study.household[index], onset[index] + 1)
    recruited = recruited[study.household]
    start = np.where(np.isnan(start), recruited, start)
    defaulted = np.isnan(start)
    if curve is not None:
        start[defaulted] = curve.first + delay
        end[np.isnan(end)] = curve.last
    elif defaulted.any():
        if np.isnan(onset).all():
            raise StudyError("With no onsets and no curve, the study needs a column 'start'.")
        start[defaulted] = np.nanmin(onset)
    # Only a given case can still lack an end. They are never at risk, so any day will do.
    latest = np.full(study.n_households, np.nan)
    np.fmax.at(latest, study.household, np.fmax(end, start))
    end = np.where(np.isnan(end), latest[study.household], end)
    message = "is after the curve ends, so the curve does not cover follow-up"
    refuse(study.faults(onset > end, "onset", message))
    span = end.max() - start.min() + 1
    if span > limits.FOLLOW_UP_DAYS:
        raise StudyError(
            f"Follow-up spans {span:,.0f} days; the limit is {limits.FOLLOW_UP_DAYS:,}. "
            "Look for a mistyped year, or give start and end columns."
        )

    if not study.synthetic:
        given = onset < start
        before_index = given & (onset < recruited) & ~index
        _warn_of_given(study, before_index, "on or before their index case's")
        _warn_of_given(study, given & defaulted, "before the first day that the curve can explain")
        _warn_of_counted(study, index & (onset >= start))
    protected = np.where(study.numbers("vaccinated") == 1, -NEVER, NEVER)
    protected = np.where(np.isnan(dose), protected, dose + study.vaccination_lag)
    days = (start, end, np.nan_to_num(onset, nan=NEVER), protected)
    first, last, ill, since = (day.astype(np.int64) for day in days)
    return Timeline(first, last, ill, since, study.dated if curve is None else curve.dated)


def _check_complete(study: LineList, days: list[np.ndarray], curve: Curve | None) -> None:
    """Refuse a study that lacks an outcome, an onset or an end, or has another calendar."""
    onset, start, end, _ = days
    problems = study.faults(np.isnan(study.infected), "infected", _NO_OUTCOME)
    problems += study.faults((study.infected == 1) & np.isnan(onset), "onset", _NO_ONSET)
    if curve is None and "end" in study.table:
        given = (onset < start) | (study.index_case & np.isnan(start))
        problems += study.faults(np.isnan(end) & ~given, "end", "give the last day of follow-up")
    refuse(problems)
    if curve is None and "end" not in study.table:
        raise StudyError("Add a column 'end', the last day on which an onset would have been seen.")
    has_days = not np.isnan(days).all()
    if curve is not None and has_days and curve.dated != study.dated:
        kinds = ("dates", "day numbers") if curve.dated else ("day numbers", "dates")
        raise StudyError("The curve has {} but the study has {}. Use one kind.".format(*kinds))


def _warn_of_given(study: LineList, cases: np.ndarray, when: str) -> None:
    if cases.any():
        warn(
            f"Rows {listed(study.rows[cases])} have an onset {when}. They can infect others, but "
            "their own infection is not modelled."
        )


def _warn_of_counted(study: LineList, index_cases: np.ndarray) -> None:
    if index_cases.any():
        warn(
            f"The index cases in rows {listed(study.rows[index_cases])} fall ill after their "
            "start, so they count as new infections, which inflates the community risk. "
            "Leave start empty to condition on them."
        )
