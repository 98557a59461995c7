"""Asks of single flows whether a token bucket made their losses, as the judge asks of a whole path."""

from functools import partial

import numpy as np

from bwtrace.estimators.own.tokens import FEWEST_LOSSES, tokens
from bwtrace.passes.flows.store import FlowStore
from bwtrace.stages.flows.deliveries import Deliveries
from bwtrace.stages.flows.passages import passages_of
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.flow_probes import FlowProbes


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
    passages = partial(passages_of, chunk, *Deliveries.of(chunk))
    return {int(chunk.flow[k]): found.rate_bps for k in lossy if (found := tokens(passages(int(k))))}
