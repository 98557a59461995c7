"""What a user's method sees, and the two kinds of it. These are public."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, get_args

from bwtrace.tables.answer import Estimate, Metric
from bwtrace.tables.errors import UsageError

if TYPE_CHECKING:
    import polars as pl

Returned = float | Estimate | Iterable[Estimate] | None

_NAME = re.compile(r"\w[\w .+-]{0,59}(?<! )")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Evidence:
    """One path's tables. They hold no truth and no file's name; `schemas/` describes their columns."""

    probes: "pl.DataFrame"
    trains: "pl.DataFrame"
    dispersions: "pl.DataFrame"
    trends: "pl.DataFrame"
    curves: "pl.DataFrame"
    timeline: "pl.DataFrame"
    capacity_bps: float | None = None  # of the tight link, if the user gave it

    def __repr__(self) -> str:
        sizes = (f"{name}: {len(table):,} rows" for name, table in vars(self).items() if name != "capacity_bps")
        return f"<Evidence with {', '.join(sizes)}>"


@dataclass(frozen=True)
class Estimator:
    """A method of your own. It is listed beside the others, and changes no headline answer.

    Args:
        name: What results call it, of up to 60 letters, digits, spaces and `_.+-`.
        run: Gives one path's rate in bit/s at the IP layer, or None if the trace does not suit the method. For an
            interval, a bound or several rates, it gives an `Estimate` or a list of them.
        metric: What a plain number from `run` measures.
        needs: The probes that suit it, as that reads after the word "needs".
    """

    name: str
    run: Callable[[Evidence], Returned]
    _: KW_ONLY
    metric: Metric = "available"
    needs: str = "other probes"

    def __post_init__(self) -> None:
        check_definition(self.name, self.run, self.metric, "an estimator", "the evidence")


@dataclass(frozen=True)
class Tracker:
    """A method of your own that remembers what it saw in earlier windows. It is used as an `Estimator` is.

    Args:
        name: As for an `Estimator`.
        run: Takes an iterator of the `Evidence` of one window after another, and yields an answer for each, of the
            kinds that an `Estimator` gives. For the whole trace's answer, the trace is a single window.
        metric: What a plain number from `run` measures.
        needs: The probes that suit it, as that reads after the word "needs".
    """

    name: str
    run: Callable[[Iterator[Evidence]], Iterable[Returned]]
    _: KW_ONLY
    metric: Metric = "available"
    needs: str = "other probes"

    def __post_init__(self) -> None:
        check_definition(self.name, self.run, self.metric, "a tracker", "the windows")


Own = Estimator | Tracker


def check_definition(name: object, run: object, metric: object, kind: str, argument: str) -> None:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise UsageError(f"{kind}'s name is up to 60 letters, digits, spaces and _.+-, not {name!r}")
    if not callable(run):
        raise UsageError(f"{name}: `run` must be a function of {argument}, not {type(run).__name__}")
    if metric not in get_args(Metric):
        raise UsageError(f"{name}: `metric` is one of {', '.join(get_args(Metric))}, not {metric!r}")
