"""Compiles the sequential loops with numba, and keeps the machine code between runs."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from bwtrace.runtime.progress import notice

_F = TypeVar("_F", bound=Callable[..., Any])

# Kernels fill arrays that the caller made. Without numba's allocator there is no reference counting
# in the loops, and they compile in half the time.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Cache(FunctionCache):  # type: ignore[misc]
    """Before it loads machine code numba imports its whole compiler, which takes longer than a small analysis.

    Kernels need none of it to run. Compiling loads it anyway.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # on any surprise, numba's own way
            if (loaded := self._load_overload(signature, context)) is not None:
                return loaded
        loaded = super().load_overload(signature, context)
        if loaded is None:
            notice("compiling for this machine; later runs start faster")
        return loaded


def kernel(function: _F) -> _F:
    """A loop that Python calls.

    The cache is keyed on the kernel's own file: after changing a helper in another, touch that one too.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder can be written
        compiled._cache = _Cache(function)
    return cast(_F, compiled)


def helper(function: _F) -> _F:
    """A function that only kernels call."""
    return cast(_F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
