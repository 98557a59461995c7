"""Searches that choose each train from what the last ones showed. Each takes a `Channel` and returns its answer."""

from collections.abc import Callable

from bwtrace.model.scenario import Search
from bwtrace.probing.searches import envelope, igi, moseab, own, pathload, prc_mt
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
