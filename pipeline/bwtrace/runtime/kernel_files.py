"""The files that keep a kernel's machine code between runs. One that is stale or damaged counts as missing."""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numba
import numpy as np
from numba.core.serialize import dumps

_DIGEST_BYTES = 32


class KernelFiles:
    """Takes the place of numba's own, which looks only at the kernel's file and trusts whatever it reads.

    A key is the arguments' types and the processor. Its file begins with a digest of the rest and of the source.
    """

    def __init__(self, function: Callable[..., Any], folder: str, options: Mapping[str, Any] | None = None) -> None:
        self._function, self._folder, self._options = function, Path(folder), options

    def load(self, key: tuple[Any, ...]) -> Any:
        with suppress(OSError):
            content = self._file(key).read_bytes()
            if content[:_DIGEST_BYTES] == self._digest(key, content[_DIGEST_BYTES:]):
                return pickle.loads(content[_DIGEST_BYTES:])
        return None

    def save(self, key: tuple[Any, ...], data: Any) -> None:
        file, content = self._file(key), dumps(data)
        draft = file.with_suffix(f".{uuid.uuid4().hex[:8]}.tmp")
        try:
            draft.write_bytes(self._digest(key, content) + content)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """numba asks for this before it compiles anew, which overwrites the files anyway."""

    def _file(self, key: tuple[Any, ...]) -> Path:
        kind = hashlib.sha256(repr((key[:2], numba.__version__, sys.implementation.cache_tag)).encode()).hexdigest()[
            :16
        ]
        return self._folder / f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}.{kind}.nbc"

    def _digest(self, key: tuple[Any, ...], content: bytes) -> bytes:
        return hashlib.sha256(repr([*_fields(key[0]), self._source, self._options]).encode() + content).digest()

    @cached_property
    def _source(self) -> list[object]:
        return list(_all_it_uses(self._function.__code__, self._function, set()))


def _all_it_uses(code: CodeType, function: Callable[..., Any], seen: set[object]) -> Iterator[object]:
    """Its code, that of the helpers that it calls, and the constants that are compiled into them."""
    yield code.co_code, code.co_names, function.__defaults__
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    for value in (*code.co_consts, *map(function.__globals__.get, code.co_names), *enclosed):
        if isinstance(value, CodeType):
            yield from _all_it_uses(value, function, seen)
        elif (helper := _compiled_from(value)) and helper not in seen:
            yield from _all_it_uses(helper.__code__, helper, seen | {helper})
        elif isinstance(value, np.ndarray):
            yield value.tobytes()
        elif isinstance(value, int | float | str | bytes | tuple | np.generic):
            yield value
        else:
            yield getattr(value, "_fields", None) if isinstance(value, type) else None


def _compiled_from(value: object) -> Any:
    """The Python function behind a helper or an intrinsic, or the value itself if it is one."""
    attributes = getattr(value, "__dict__", {})
    return value if isinstance(value, FunctionType) else attributes.get("py_func") or attributes.get("_defn")


def _fields(types: Any) -> Iterator[object]:
    """A named tuple's type does not spell out the order of its fields."""
    for each in types:
        if isinstance(each, numba.types.BaseNamedTuple):
            yield each.fields, *_fields(each.types)
