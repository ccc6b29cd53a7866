"""Clear errors for a file that is too large or is damaged."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...errors import StudyError
from .. import limits


def check_size(size: int) -> None:
    """Refuse more bytes than the limit."""
    if size > limits.FILE_BYTES:
        raise StudyError(
            f"The file holds at least {size:,} bytes; the limit is {limits.FILE_BYTES:,}."
        )


@contextmanager
def reading(kind: str, advice: str) -> Iterator[None]:
    """Around another library's reader, which can fail on a damaged file in any way at all."""
    try:
        yield
    except (StudyError, MemoryError, ImportError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0][:200]
        raise StudyError(f"The file is damaged, or is not {kind} ({cause}). {advice}") from error
