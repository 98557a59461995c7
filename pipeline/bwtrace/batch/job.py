"""One trace of a batch, and how it is to be analysed."""

import hashlib
import json
from dataclasses import astuple, dataclass
from functools import cache
from importlib.metadata import version

from bwtrace.batch.entries import Entry


@dataclass(frozen=True)
class Options:
    estimators: tuple[str, ...] = ()
    capacity_bps: float | None = None
    window_s: float | None = None
    probes: tuple[str, ...] = ()  # sending addresses and destination ports, in link traces


@dataclass(frozen=True)
class Link:
    """One direction of a traced link."""

    experiment: str
    name: str
    node: str
    rate_bps: float | None
    why_no_rate: str | None = None


@dataclass(frozen=True)
class Job:
    source: str
    received: tuple[Entry, ...]
    sent: tuple[Entry, ...] = ()
    link: Link | None = None

    def fingerprint(self, options: Options) -> str:
        """Changes if the result could."""
        files = [[(str(part.name), part.size, part.version) for part in side] for side in (self.received, self.sent)]
        facts = [_release(), files, self.link and astuple(self.link), astuple(options)]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]


@cache
def _release() -> str:
    return version("bwtrace")
