"""How the package's functions are compiled: on first use, into a cache if one can be written.

The architecture page says which decorator to use. A model's likelihood has `likelihood.Kernel`.
"""

import functools
import gc
import hashlib
import linecache
import logging
import os
from collections.abc import Callable
from typing import Any, cast

import numba
from numba import types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from . import linking, progress, records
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
            "hhtrans is compiling code for this machine, which can take a minute. %s", later
        )

    def on_end(self, _: Any) -> None:
        pass


_notice = _Notice()


def jit[F: Callable[..., Any]](function: F) -> F:
    """Decorate a function to be compiled for the types that Python calls it with.

    To other compiled code it is a `routine`.
    """
    dispatcher = _dispatcher(function, no_cfunc_wrapper=True)

    @functools.wraps(function)
    def either(*arguments: Any) -> Any:
        return dispatcher(*arguments)

    linking.link(either, function, inline=False)
    return cast(F, either)


def step[F: Callable[..., Any]](function: F, *, any_order: bool = False) -> F:
    """Decorate a part of a compiled function. From Python it runs uncompiled.

    It must neither make nor return an array, so that numba need not count references to those that
    it is given. It then costs no more than the same lines would in its caller, however large the
    records that it takes.

    With `any_order` its sums may be rearranged, so that the processor can add many terms at once.
    """
    _mark(function)
    linking.link(function, function, inline=True, any_order=any_order)
    return function


def routine[F: Callable[..., Any]](function: F) -> F:
    """Decorate a large part of a compiled function, or one that makes arrays.

    Its callers share one copy.
    """
    _mark(function)
    linking.link(function, function, inline=False)
    return function


class Compiled:
    """A function that is compiled or loaded on its first call, for the types in its annotations.

    numba can cache a function that takes another only if given its signature, and would then
    compile it on import. This puts that off.
    """

    def __init__(self, function: Callable[..., Any], cache: bool = True) -> None:
        self._function, self._cache = function, cache
        functools.update_wrapper(self, function)

    def load(self) -> Any:
        """numba's own function, compiled now if it has not been yet."""
        return self._loaded

    def __call__(self, *arguments: Any) -> Any:
        return self.load()(*(a.address if isinstance(a, Compiled) else a for a in arguments))

    @functools.cached_property
    def address(self) -> Any:
        """The function as an argument of another. numba would look it up again at every call."""
        loaded = self.load()
        if loaded is self._function:  # NUMBA_DISABLE_JIT is set
            return loaded
        (compiled,) = loaded.overloads.values()
        return types.CompileResultWAP(compiled)

    @functools.cached_property
    def _loaded(self) -> Any:
        signature = tuple(map(records.numba_type, records.annotations(self._function).values()))
        # One that takes a function is never an argument itself, and so needs no way in from C.
        takes_one = any(isinstance(kind, types.FunctionType) for kind in signature)
        dispatcher = _dispatcher(self._function, self._cache, no_cfunc_wrapper=takes_one)
        if dispatcher is not self._function:
            dispatcher.compile(signature)
            dispatcher.disable_compile()
        return dispatcher


def _dispatcher(function: Any, cache: bool = True, **options: Any) -> Any:
    # numba names a cache file after its function. With the fingerprint in that name, a change to
    # anything that the function uses leads to a new file.
    function.__qualname__ = f"{function.__name__}_{_mark(function)}"
    dispatcher: Any
    options |= {"nogil": True, "error_model": "numpy", "_nrt": True}
    try:
        dispatcher = numba.njit(cache=cache, **options)(function)
    except RuntimeError:  # neither the installation nor the home folder can be written
        dispatcher, _notice.cached = numba.njit(**options)(function), False
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set
        return dispatcher
    compile_now = dispatcher.compile

    def announced(signature: Any) -> Any:
        with global_compiler_lock, event.install_listener("numba:compile", _notice):
            collecting = gc.isenabled()
            gc.disable()  # numba makes millions of objects, and frees next to none of them
            try:
                return compile_now(signature)
            finally:
                if collecting:
                    gc.enable()

    def compile_aside(signature: Any) -> Any:
        # In the main thread, Ctrl-C would wait for LLVM, or be lost in one of its callbacks.
        if global_compiler_lock.is_locked():  # by this thread, for a function that calls this one
            return compile_now(signature)
        with progress.paused():
            return interruptible(lambda _: announced(signature))

    dispatcher.compile = compile_aside
    return dispatcher


def _mark(function: Any) -> str:
    """Give a function a fingerprint of its file, and of what that file imports by name.

    numba's cache notices changes to a function's own file only, but compiled code also holds the
    functions, numbers and records that it takes from other files.
    """
    parts = [function.__name__]
    for file in (function.__code__.co_filename, __file__, linking.__file__, records.__file__):
        parts += linecache.getlines(file)
    for name, value in sorted(function.__globals__.items()):
        if isinstance(value, int | float):
            parts.append(f"{name}={value}")
        elif records.is_record(value):
            parts.append(_fields(value))
        elif callable(value):
            parts.append(getattr(value, "__dict__", {}).get("fingerprint", ""))
    function.fingerprint = hashlib.sha256("".join(parts).encode()).hexdigest()[:10]
    return function.fingerprint


def _fields(record: Any) -> str:
    return ", ".join(
        f"{name}: {_fields(hint) if records.is_record(hint) else hint}"
        for name, hint in record.__annotations__.items()
    )
