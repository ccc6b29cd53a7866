"""How the package's functions are compiled: on first use, into a cache if one can be written.

numba's cache notices changes to a function's own file only. So a compiled function calls those in
its own file, and receives any other as an argument.
"""

import functools
import logging
import os
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from .interrupts import interruptible


class _Notice(event.Listener):
    """Says once, when numba first finds nothing in its cache, why the user is waiting."""

    given = False
    cached = True

    def on_start(self, _: Any) -> None:
        if self.given or os.environ.get("HHTRANS_QUIET", "0") not in ("", "0"):
            return
        self.given = True
        later = (
            "It is kept, so later fits start at once."
            if self.cached
            else "No folder can be written to keep it in: set NUMBA_CACHE_DIR to one that can."
        )
        logging.getLogger("hhtrans").warning(
            "hhtrans is compiling code for this machine, which can take half a minute. %s", later
        )

    def on_end(self, _: Any) -> None:
        pass


_notice = _Notice()


def jit(function: Callable[..., Any]) -> Any:
    """Decorate a function to be compiled for the types that it is called with."""
    dispatcher: Any
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the home folder can be written
        dispatcher, _notice.cached = numba.njit(**options)(function), False
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set
        return dispatcher
    compile_now = dispatcher.compile

    def announced(signature: Any) -> Any:
        with global_compiler_lock, event.install_listener("numba:compile", _notice):
            return compile_now(signature)

    def compile_aside(signature: Any) -> Any:
        # In the main thread, Ctrl-C would wait for LLVM, or be lost in one of its callbacks.
        if global_compiler_lock.is_locked():  # by this thread, for a function that calls this one
            return compile_now(signature)
        return interruptible(lambda _: announced(signature))

    dispatcher.compile = compile_aside
    return dispatcher


class Compiled:
    """A function with one signature, which is compiled or loaded on its first call.

    numba can cache a function that takes another only if given its signature, and would then
    compile it on import. This puts that off.
    """

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self._function, self._signature = function, signature
        functools.update_wrapper(self, function)

    @functools.cached_property
    def dispatcher(self) -> Any:
        dispatcher = jit(self._function)
        if dispatcher is not self._function:
            dispatcher.compile(self._signature)
            dispatcher.disable_compile()
        return dispatcher

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*(a.dispatcher if isinstance(a, Compiled) else a for a in arguments))

    def __reduce__(self) -> str:
        return self._function.__name__  # by name, so that a worker process uses the cache


def compiled(signature: Any) -> Callable[[Callable[..., Any]], Compiled]:
    """Decorate a function that is passed to a compiled function, or that takes one."""
    return lambda function: Compiled(function, signature)
