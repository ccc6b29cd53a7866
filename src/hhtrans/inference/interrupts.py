"""Hearing Ctrl-C during compiled code.

Python acts on a signal only in its main thread, and only between two bytecodes. So long calls run
in other threads while the main one waits. If the wait is interrupted it raises a flag, which each
compiled loop reads before it evaluates a likelihood. The loops count their evaluations beside that
flag, and the waiting thread shows the count as `progress`.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np
from numba import types

from . import progress

Stop = Annotated[np.ndarray, types.int64[::1]]  # the flag, and then the count
_APART = 16  # numbers between two threads' counts, which would be slow in one line of cache
_POLL_SECONDS = 0.1  # on Windows, a wait with no end cannot be interrupted
_GRACE_SECONDS = 0.5
_BRIEF_STEPS = 1e7  # about a tenth of a second

type Task[T] = Callable[[Stop], T]


def interruptible[T](task: Task[T], steps: float = math.inf) -> T:
    """The result of ``task(stop)``, which takes about this many `steps` of arithmetic.

    A thread would double the cost of a small fit, so brief work is simply waited for.
    """
    if steps < _BRIEF_STEPS:
        stop = np.zeros(2, dtype=np.int64)
        result = task(stop)
        progress.evaluated(int(stop[1]))
        return result
    return in_threads([task], 1)[0]


def in_threads[T](tasks: Sequence[Task[T]], count: int) -> list[T]:
    """The result of each ``task(stop)``, from `count` threads."""
    stops, reported = np.zeros((count, _APART), dtype=np.int64), 0
    if count == 1 and threading.current_thread() is not threading.main_thread():
        return [task(stops[0]) for task in tasks]
    results: dict[int, T] = {}
    errors: list[BaseException] = []

    def work(first: int) -> None:
        try:
            for number in range(first, len(tasks), count):
                results[number] = tasks[number](stops[first])
        except BaseException as error:  # raised again in the waiting thread
            errors.append(error)
            stops[:, 0] = 1

    # A compilation cannot be stopped, so Python must be free to exit without these.
    threads = [threading.Thread(target=work, args=(k,), daemon=True) for k in range(count)]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            waiting = True
            while waiting:
                thread.join(_POLL_SECONDS)
                waiting, done = thread.is_alive(), int(stops[:, 1].sum())
                progress.evaluated(done - reported)
                reported = done
    except BaseException:
        stops[:, 0] = 1
        deadline = time.monotonic() + _GRACE_SECONDS
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join(max(deadline - time.monotonic(), 0))
        raise
    if errors:
        raise errors[0]
    return [results[number] for number in range(len(tasks))]
