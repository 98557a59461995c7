"""Asks of single flows whether a token bucket made their losses, as the judge asks of a whole path."""

from functools import partial

import numpy as np

from bwtrace.estimators.own.gap_modes import FULL_PACKET_BITS
from bwtrace.estimators.own.tokens import FEWEST_LOSSES, tokens
from bwtrace.passes.flows.store import FlowStore
from bwtrace.stages.flows.deliveries import Deliveries
from bwtrace.stages.flows.passages import passages_of
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.flow_probes import FlowProbes

_FEW_PACKETS = 8


def policed_bps(store: FlowStore, numbers: Ints) -> Floats:
    """The rate of each of these flows' policers, or NaN. Their numbers ascend."""
    found = np.full(len(numbers), np.nan)
    for rates in store.map(partial(_of_chunk, numbers), "looking for policers", numbers) if len(numbers) else ():
        found[np.searchsorted(numbers, list(rates))] = list(rates.values())
    return found


def _of_chunk(numbers: Ints, chunk: FlowProbes) -> dict[int, float]:
    lossy = np.flatnonzero(np.isin(chunk.flow, numbers) & (chunk.flows.sum(chunk.probes["lost"]) >= FEWEST_LOSSES))
    if not len(lossy):
        return {}
    seen, delivered = Deliveries.of(chunk)
    found = {int(k): tokens(passages_of(chunk, seen, delivered, int(k))) for k in lossy}
    # Without send times, any loss seems to end a burst. Then the losses must come at one very level of the bucket,
    # and that must hold more than the few packets by which a full queue's arrivals run ahead.
    return {
        int(chunk.flow[k]): its.rate_bps
        for k, its in found.items()
        if its and (seen.flows.counts[k] or (its.exact and its.burst_bits > _FEW_PACKETS * FULL_PACKET_BITS))
    }
