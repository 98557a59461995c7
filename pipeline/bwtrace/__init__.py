"""How much bandwidth a network path has, from packet traces.

The names in `__all__` are the whole public interface. The subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bwtrace.tables import display as _display

if TYPE_CHECKING:
    from bwtrace.batch.library import analyze_folder, compare, read_dataset
    from bwtrace.estimators.users.public import Estimator, Evidence, Tracker
    from bwtrace.jobs.analysis import analyze
    from bwtrace.jobs.flows import flows
    from bwtrace.jobs.prediction import predict
    from bwtrace.jobs.replay import replay
    from bwtrace.jobs.simulation import Simulation, simulate
    from bwtrace.jobs.steps import read_packets, read_probes, stage
    from bwtrace.output.comparing.comparison import Comparison
    from bwtrace.probing.users import Prober, Search
    from bwtrace.tables.answer import Answer, Estimate
    from bwtrace.tables.errors import InputError, UsageError
    from bwtrace.tables.result import PathResult, Result

__all__ = [
    "Answer", "Comparison", "Estimate", "Estimator", "Evidence", "InputError", "PathResult", "Prober", "Result",
    "Search", "Simulation", "Tracker", "UsageError", "analyze", "analyze_folder", "compare", "flows", "predict",
    "read_dataset", "read_packets", "read_probes", "replay", "simulate", "stage",
]  # fmt: skip

# Loaded on first use, so that `bwtrace --help` does not wait for polars and numba.
_HOMES = {
    "batch.library": ("analyze_folder", "compare", "read_dataset"),
    "estimators.users.public": ("Estimator", "Evidence", "Tracker"),
    "jobs.analysis": ("analyze",),
    "jobs.flows": ("flows",),
    "jobs.prediction": ("predict",),
    "jobs.replay": ("replay",),
    "jobs.simulation": ("Simulation", "simulate"),
    "jobs.steps": ("read_packets", "read_probes", "stage"),
    "output.comparing.comparison": ("Comparison",),
    "probing.users": ("Prober", "Search"),
    "tables.answer": ("Answer", "Estimate"),
    "tables.errors": ("InputError", "UsageError"),
    "tables.result": ("PathResult", "Result"),
}
_display.provide(lambda: import_module("bwtrace.output.notebook"))


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bwtrace.{home}"), name)
    raise AttributeError(f"module 'bwtrace' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
