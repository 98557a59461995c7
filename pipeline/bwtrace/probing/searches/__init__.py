"""Searches that choose each train from what the last ones showed. Each takes a `Channel` and returns its answer."""

from collections.abc import Callable
from itertools import count

from bwtrace.model.scenario import Search
from bwtrace.probing.searches import envelope, igi, moseab, own, pathload, prc_mt
from bwtrace.probing.searches.prober import Prober
from bwtrace.probing.train import Channel
from bwtrace.tables.answer import Estimate

SEARCHES: dict[Search, Callable[[Channel], list[Estimate]]] = {
    "bwtrace": own.search,
    "prc-mt": prc_mt.search,
    "moseab": moseab.search,
    "envelope": envelope.search,
    "pathload": pathload.search,
    "igi": igi.search,
}

Round = Callable[[float | None], object]
"""Measures a path once more, given the available bandwidth that the last round's probes showed."""


def _own_rounds(channel: Channel, budget_bytes: int) -> Round:
    rounds = count()
    return lambda last_bps: own.search(channel, budget_bytes, start_bps=last_bps, thorough=next(rounds) == 0)


def _moseab_rounds(channel: Channel, _budget_bytes: int) -> Round:
    tracker = moseab.Tracker(channel)

    def measure(_last_bps: float | None) -> object:
        tracker.prober = Prober(channel)
        return tracker.measure()

    return measure


# The searches that start from what their last round found. Each takes a budget of bytes for a round.
FOLLOWERS: dict[str, Callable[[Channel, int], Round]] = {"bwtrace": _own_rounds, "moseab": _moseab_rounds}
