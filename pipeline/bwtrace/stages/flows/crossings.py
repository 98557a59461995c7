"""The packets of the flows that met a queue or lost some, with only what comparing those flows needs."""

import numpy as np

from bwtrace.stages.flows.deliveries import Deliveries
from bwtrace.tables.arrays import NO_TIME, Bools, Ints
from bwtrace.tables.flow_probes import FlowProbes
from bwtrace.timing.tcp.header import Records

CROSSING = np.dtype(
    [
        ("seen_ns", np.int64),
        ("recv_ns", np.int64),  # NO_TIME unless it has both its times, and no receiver may have held its ACK back
        ("delay_s", np.float32),
        ("size", np.uint32),
        ("missed_bytes", np.uint32),
        ("flow", np.uint32),
        ("lost", np.bool_),
        ("is_close", np.bool_),  # it left the link right behind the one before
    ],
    align=True,
)


def crossings(chunk: FlowProbes, seen: Deliveries, delivered: Ints, chosen: Bools) -> Records:
    """Of the chosen flows. `delivered` are the rows of `seen` among the probes."""
    probes, records = chunk.probes, np.zeros(len(chunk.probes) * chosen.any(), CROSSING)
    if not len(records):
        return records
    for name in ("seen_ns", "size", "missed_bytes", "lost"):
        records[name] = probes[name]
    records["flow"], records["recv_ns"] = chunk.flows.spread(chunk.flow), NO_TIME
    prompt = delivered[seen.is_prompt((probes["reported"] | probes["resent"])[delivered])]
    records["recv_ns"][prompt], records["delay_s"][delivered] = probes["recv_ns"][prompt], seen.delay_s
    if len(delivered):  # one that has no time of its own goes with the next that has
        records["is_close"][: delivered[-1] + 1] = np.repeat(seen.is_close, np.diff(delivered, prepend=-1))
    return records if chosen.all() else records.take(np.flatnonzero(chunk.flows.spread(chosen)))
