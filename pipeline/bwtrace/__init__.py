"""How much bandwidth a network path has, from packet traces.

The names in `__all__` are the whole public interface. The subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bwtrace.jobs.analysis import analyze, read_packets
    from bwtrace.tables.answer import Answer, Estimate
    from bwtrace.tables.errors import InputError, UsageError
    from bwtrace.tables.result import PathResult, Result

__all__ = ["Answer", "Estimate", "InputError", "PathResult", "Result", "UsageError", "analyze", "read_packets"]

# Loaded on first use, so that `bwtrace --help` does not wait for polars and numba.
_HOMES = {
    "analyze": "jobs.analysis",
    "read_packets": "jobs.analysis",
    "Answer": "tables.answer",
    "Estimate": "tables.answer",
    "InputError": "tables.errors",
    "UsageError": "tables.errors",
    "PathResult": "tables.result",
    "Result": "tables.result",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bwtrace' has no attribute {name!r}")
    return getattr(import_module(f"bwtrace.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
