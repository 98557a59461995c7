"""One trace of a batch, and how it is to be analysed."""

import hashlib
import json
from dataclasses import astuple, dataclass
from typing import Any

from bwtrace.batch.emulab.ns.topology import Shaping
from bwtrace.batch.finding.entries import Entry
from bwtrace.estimators.users import plugins
from bwtrace.estimators.users.public import Own
from bwtrace.probing.users import Search
from bwtrace.tables.release import VERSION
from bwtrace.timing.selection import EVERYTHING, Selection


@dataclass(frozen=True)
class Options:
    estimators: tuple[str, ...] = ()
    capacity_bps: float | None = None
    window_s: float | None = None
    probes: tuple[str, ...] = ()  # sending addresses and destination ports, in link traces
    overhead_bytes: int | None = None  # in link traces
    selection: Selection = EVERYTHING
    label: str | None = None
    join: bool = False
    own: tuple[Own, ...] = ()
    # Whatever else changes the methods. A caller's own may have changed in any way, and are never taken as done.
    plugins: tuple[tuple[str, str, int], ...] = ()
    run_id: str | None = None
    searches: tuple[Search, ...] = ()  # the caller's own
    any_probes: bool = False  # a comparison judges each method on other methods' searches too

    def chosen(self) -> list[str | Own]:
        return [*self.estimators, *self.own]

    def fingerprint(self) -> object:
        return [VERSION, self.by_name(), self.plugins, self.run_id]

    def missing_plugins(self) -> list[str]:
        """Warnings, on a worker of a cluster."""
        return [f"its worker lacks the plug-in {place}" for place, *_ in self.plugins if place not in plugins.places()]

    def by_name(self) -> dict[str, Any]:
        return {
            "estimators": [*self.estimators, *(method.name for method in self.own)],
            "capacity": self.capacity_bps,
            "window": self.window_s,
            "src": self.selection.src,
            "dst": self.selection.dst,
            "port": self.selection.port,
            "probes": self.probes,
            "overhead": self.overhead_bytes,
            "label": self.label,
            "join": self.join or None,
            **({"any_probes": True} if self.any_probes else {}),
        }


@dataclass(frozen=True)
class TracedLink:
    """One direction of a traced link."""

    experiment: str
    name: str
    node: str
    shaping: Shaping
    why_no_rate: str | None = None
    is_archived: bool = False  # apart from its NS file


@dataclass(frozen=True)
class Job:
    source: str
    received: tuple[Entry, ...]
    sent: tuple[Entry, ...] = ()
    link: TracedLink | None = None
    truth: Entry | None = None

    def files(self) -> str:
        """Changes if the trace could have."""
        return hashed(
            [[(str(part.name), part.size, part.version) for part in side] for side in (self.received, self.sent)]
        )

    def fingerprint(self, options: Options) -> str:
        """Changes if the result could."""
        truth = self.truth and (self.truth.size, self.truth.version)
        return hashed([self.files(), self.link and astuple(self.link), truth, options.fingerprint()])


def hashed(facts: object) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]
