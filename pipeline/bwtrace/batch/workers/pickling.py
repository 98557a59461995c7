"""Pickles a task for the workers. It may hold a user's method from a notebook, or from a file unknown to them."""

import io
import marshal
import pickle
from types import CodeType
from typing import Any

import cloudpickle


class _WithFileNames(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle drops the name of a function's file, which a warning about its fault must give."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def pickled(value: object) -> bytes:
    _WithFileNames(stream := io.BytesIO()).dump(value)
    return stream.getvalue()


def call(function: bytes, task: object) -> Any:
    return pickle.loads(function)(task)
