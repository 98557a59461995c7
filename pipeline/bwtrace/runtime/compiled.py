"""Compiles the sequential loops with numba, and keeps the machine code between runs."""

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar, cast

import numba

from bwtrace.runtime import ahead
from bwtrace.runtime.kernel_files import KernelFiles
from bwtrace.runtime.progress import notice

_F = TypeVar("_F", bound=Callable[..., Any])

_PUBLIC: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def _private(**wanted: bool) -> dict[str, bool]:
    """Those of these undocumented options that this numba has. They only save time."""
    with suppress(ImportError, AttributeError):
        known = import_module("numba.core.cpu").CPUTargetOptions
        return {name: value for name, value in wanted.items() if hasattr(known, name)}
    return {}


# Kernels fill arrays that the caller made. Without numba's allocator there is no reference counting
# in the loops, and they compile in half the time.
_OPTIONS = _PUBLIC | _private(_nrt=False, no_cfunc_wrapper=True)


def _hasten(compiled: Any) -> None:
    """Before it loads machine code numba imports its whole compiler, which takes longer than a small analysis.

    Kernels need none of it to run. This leans on numba's private parts, so on any surprise it leaves the work to
    numba's own cache.
    """
    cache = compiled._cache
    quick, usual = cache._load_overload, cache.load_overload

    def load_overload(*arguments: Any, **named: Any) -> Any:
        with suppress(Exception):
            if "_nrt" in _OPTIONS and (loaded := quick(*arguments, **named)) is not None:
                return loaded
        if (loaded := usual(*arguments, **named)) is not None:
            return loaded
        notice("compiling for this machine; later runs start faster")
        return usual(*arguments, **named) if ahead.has_compiled(compiled.py_func.__module__) else None

    cache.load_overload = load_overload


def _keep_safely(compiled: Any) -> None:
    """A cache that cannot be written costs only time."""
    cache, save = compiled._cache, compiled._cache.save_overload

    def save_overload(*arguments: Any) -> None:
        try:
            save(*arguments)
        except OSError as problem:
            notice(f"compiled code cannot be kept ({str(problem.strerror).lower()}), so each run compiles anew")

    cache.save_overload, cache._cache_file = save_overload, KernelFiles(compiled.py_func, cache.cache_path, _OPTIONS)


def kernel(function: _F) -> _F:
    """A loop that Python calls."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(_F, numba.njit(**_OPTIONS)(function))
    for improve in (_keep_safely, _hasten):
        with suppress(AttributeError):
            improve(compiled)
    return cast(_F, compiled)


def helper(function: _F) -> _F:
    """A function that only kernels call."""
    return cast(_F, numba.njit(**_OPTIONS, **_private(no_cpython_wrapper=True, forceinline=True))(function))
