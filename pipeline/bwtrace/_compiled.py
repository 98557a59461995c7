"""Compiles the sequential loops with numba, and keeps the machine code between runs."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])

# Kernels fill arrays that the caller made. Without numba's allocator there is no reference counting
# in the loops, and they compile in half the time.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: _F) -> _F:
    """A loop that Python calls.

    The cache is keyed on the kernel's own file, so a kernel calls only helpers of that file.
    """
    try:
        return cast(_F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(_F, numba.njit(**_OPTIONS)(function))


def helper(function: _F) -> _F:
    """A function that only kernels call."""
    return cast(_F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
