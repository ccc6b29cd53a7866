"""Recording a replicate's warnings, when other threads may be running replicates too.

`warnings.catch_warnings` changes the whole process. Used by several threads it mixes up their
warnings, and can leave them switched off for good. So it is entered once, by the first thread in,
and left by the last one out.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..errors import StudyWarning

_lock = threading.Lock()
_caught = ExitStack()
_open: dict[int, list[list[str]]] = {}  # for each thread, its recordings, with the innermost last


@contextmanager
def recording() -> Iterator[list[str]]:
    """Gather this thread's warnings, and do not show them."""
    messages: list[str] = []
    thread = threading.get_ident()
    with _lock:
        if not _open:
            _divert()
        _open.setdefault(thread, []).append(messages)
    try:
        yield messages
    finally:
        with _lock:
            _open[thread].pop()
            if not _open[thread]:
                del _open[thread]
            if not _open:
                _caught.close()


def _divert() -> None:
    show = warnings.showwarning

    def route(message: Any, *details: Any, **more: Any) -> None:
        recordings = _open.get(threading.get_ident())
        if recordings:
            recordings[-1].append(str(message))
        else:
            show(message, *details, **more)

    _caught.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", StudyWarning)
    warnings.showwarning = route
