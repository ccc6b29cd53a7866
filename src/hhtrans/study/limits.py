"""Sizes past which input is far more likely to be a mistake than a study."""

from ..errors import StudyError

FILE_BYTES = 500_000_000
COUNTED_PEOPLE = 10_000_000  # a table of counts this large is fitted within 4 GB
HOUSEHOLD_SIZE = 1_000
FOLLOW_UP_DAYS = 3_660
LEVELS = 100  # of a covariate
WINDOW_DAYS = 365


def check_levels(name: str, count: int) -> None:
    """Refuse a covariate that would need too many parameters."""
    if count > LEVELS:
        raise StudyError(f"{name} has {count:,} levels; the limit is {LEVELS}.")
