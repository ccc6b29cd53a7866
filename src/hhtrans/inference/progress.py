"""A progress bar for any work that lasts more than two seconds.

Only the outermost piece of work has a bar, so a fit within a simulation study shows none.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_DELAY_SECONDS = 2.0
_EVALUATIONS = " evaluations"


class _Bar:
    """tqdm's is made only when it is due, since making one takes as long as a small search."""

    def __init__(self, label: str | None, total: int | None, unit: str) -> None:
        self.label, self.total, self.unit = label, total, unit
        self._done, self.due = 0, time.monotonic() + _DELAY_SECONDS
        self._shown: Any = None

    def advance(self, count: int) -> None:
        self._done += count
        if self._shown is not None:
            self._shown.update(count)
        elif self.label and time.monotonic() >= self.due:
            options = {"unit": self.unit, "initial": self._done, "miniters": 0, "smoothing": 0}
            self._shown = tqdm(None, self.label, self.total, False, mininterval=0.5, **options)

    def close(self) -> None:
        if self._shown is not None:
            self._shown.close()


_outermost: ContextVar[_Bar | None] = ContextVar("progress", default=None)


@contextmanager
def working(
    label: str | None, total: int | None = None, unit: str = _EVALUATIONS
) -> Iterator[_Bar]:
    """A block, or a function, whose bar counts evaluations of a likelihood.

    With no `label` there is no bar, for it or for anything within it.
    """
    outer = _outermost.get()
    bar = _Bar(None if outer else label, total, unit)
    _outermost.set(outer or bar)
    try:
        yield bar
    finally:
        _outermost.set(outer)
        bar.close()


@contextmanager
def paused() -> Iterator[None]:
    """A block that is no part of the work, and that has its own notice."""
    bar, start = _outermost.get(), time.monotonic()
    _outermost.set(None)
    try:
        yield
    finally:
        _outermost.set(bar)
        if bar:
            bar.due += time.monotonic() - start


def evaluated(count: int) -> None:
    """Report so many more evaluations. A bar that counts something else only moves its clock."""
    if bar := _outermost.get():
        bar.advance(count if bar.unit == _EVALUATIONS else 0)


@contextmanager
def counted[T](items: Iterable[T], label: str | None, total: int) -> Iterator[Iterator[T]]:
    """A block that goes through some items, with a bar that counts those."""

    def each(bar: _Bar) -> Iterator[T]:
        for item in items:
            yield item
            bar.advance(1)

    with working(label, total, "it") as bar:
        yield each(bar)
