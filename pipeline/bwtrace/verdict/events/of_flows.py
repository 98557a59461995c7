"""The outages and the bufferbloat that each of many flows met."""

import numpy as np
import polars as pl

from bwtrace.stages.flows.deliveries import Deliveries
from bwtrace.stages.flows.spells import UNSEEN
from bwtrace.tables.arrays import NO_TIME, Bools, Floats, Ints
from bwtrace.tables.flow_probes import CLOSED, FlowProbes
from bwtrace.tables.slices import Slices

OUTAGE_S = 0.5
BLOAT_S, BLOATED_FOR_S = 0.2, 1.0

MET = {"number": pl.Int64, "kind": pl.String, "start_ns": pl.Int64, "end_ns": pl.Int64, "size": pl.Float64}

_SLOW_LINK = 5  # times the usual time of its packets, which a silence must last
_FEWEST_LOST, _BY_CHANCE = 3, 1e-4  # in a row; and how likely at most that is at the flow's other losses
_DRAINED = 50_000  # packets, after which what was held has passed
_REPAIRED = 16  # segments, by which new data follows those that are sent again
_REVEALING = 4  # arrivals after a silence, by which the holes in the numbers show what was lost in it


def met_by_flows(chunk: FlowProbes, seen: Deliveries, delivered: Ints, adaptive: Bools) -> list[pl.DataFrame]:
    """Rows of `MET`. An outage's `size` is its lost packets, and bufferbloat's is its greatest delay."""
    found = {"outage": _outages(chunk, adaptive), "bufferbloat": _bufferbloat(chunk, seen, delivered)}
    return [
        pl.DataFrame(dict(zip(MET, (chunk.flow[met[0]], [kind] * len(met[0]), *met[1:]), strict=True)), MET)
        for kind, met in found.items()
        if met and len(met[0])
    ]


def _outages(chunk: FlowProbes, adaptive: Bools) -> tuple[Ints, Ints, Ints, Floats] | None:
    """A silence is one if the packets behind it were held for all that time, or were lost one after another."""
    probes, flows = chunk.probes, chunk.flows
    recv_ns, send_ns = probes["recv_ns"].copy(), probes["send_ns"]
    # At a sender that never got through again, its last attempt ends the silence.
    ends = flows.edges[1:][(flows.counts > 0) & chunk.by_acks] - 1
    ends = ends[probes["resent"][ends] & (recv_ns[ends] == NO_TIME) & (send_ns[ends] != NO_TIME)]
    recv_ns[ends] = send_ns[ends]
    rows = np.flatnonzero(recv_ns != NO_TIME)
    arrived, time_ns = flows.among(rows), recv_ns[rows]
    after = np.flatnonzero((np.diff(time_ns, prepend=0) >= OUTAGE_S * 1e9) & ~arrived.is_first)
    if not len(after):
        return None
    flow, a, b = arrived.part_of(after), rows[after - 1], rows[after]
    start_ns, end_ns = _without_answers(chunk, flow, time_ns[after - 1], time_ns[after])
    has_sent = (send_ns[a] != NO_TIME) & (send_ns[b] != NO_TIME)
    added_ns = np.where(has_sent, (recv_ns[b] - send_ns[b]) - (recv_ns[a] - send_ns[a]), 0)
    usual_ns = arrived.quantile(np.diff(time_ns, prepend=0), 1 / 2)[flow]
    was_held = (
        (added_ns > 0.9 * OUTAGE_S * 1e9) & (2 * added_ns > end_ns - start_ns) & (added_ns > _SLOW_LINK * usual_ns)
    )
    if was_held.any():  # after a clock is set, the delay never comes back
        delay_ns = np.append(np.where(send_ns[rows] == NO_TIME, -NO_TIME // 2, time_ns - send_ns[rows]), 0)
        for k in np.flatnonzero(was_held):
            later_ns = delay_ns[after[k] : min(after[k] + _DRAINED, arrived.edges[flow[k] + 1])]
            was_held[k] = len(later_ns) < _REVEALING or later_ns.min() < later_ns[0] - added_ns[k] / 2

    losses = np.append(0, np.cumsum(probes["lost"]))
    beyond = rows[np.minimum(after + _REVEALING * adaptive[flow], arrived.edges[flow + 1] - 1)]
    lost = losses[beyond] - losses[a]
    chance = (flows.sum(probes["lost"])[flow] - lost + 1) / (flows.counts[flow] - lost + 1)
    were_lost = (lost >= _FEWEST_LOST) & (chance**lost < _BY_CHANCE)
    # Where the lost packets' send times are known, they tell since when, and for how long, any were under way.
    is_told = has_sent & (b > a + 1) & ~probes["unseen"][a + 1] & (send_ns[a + 1] != NO_TIME)
    due_ns = np.where(is_told, recv_ns[a] + send_ns[a + 1] - send_ns[a], start_ns)
    tried_ns = np.where(is_told, send_ns[b - 1] - send_ns[a + 1], 0)
    were_lost &= adaptive[flow] | (tried_ns > 0.9 * (end_ns - start_ns))
    start_ns = np.where(was_held, start_ns, np.maximum(start_ns, due_ns))
    closings = np.append(0, np.cumsum(probes["signals"] & CLOSED > 0))
    # What passed unseen: without a time of its own where no ACK gives those, or shown by holes soon afterwards.
    untimed = np.cumsum(probes["size"] * ~(probes["lost"] | flows.spread(chunk.by_acks)), dtype=np.int64)
    missed = np.cumsum(probes["missed_bytes"], dtype=np.int64)
    unseen = untimed[b - 1] - untimed[a] + missed[np.minimum(b + _REPAIRED, flows.edges[flow + 1] - 1)] - missed[a]
    pace = (arrived.last(time_ns, 0) - arrived.first(time_ns, 0)) / flows.sum(probes.crossed_bytes).clip(1)
    was_silent = unseen * pace[flow] < (end_ns - start_ns) / UNSEEN
    holds = (
        (was_held | were_lost)
        & was_silent
        & (end_ns - start_ns >= OUTAGE_S * 1e9)
        & (closings[b + 1] == closings[a + 1])
    )
    return flow[holds], start_ns[holds], end_ns[holds], (lost * ~was_held)[holds].astype(np.float64)


def _without_answers(chunk: FlowProbes, flow: Ints, start_ns: Ints, end_ns: Ints) -> tuple[Ints, Ints]:
    """At the sender, a silence begins only after the last ACK, even if that timed no segment."""
    probes, flows = chunk.probes, chunk.flows
    rows = np.flatnonzero(flows.spread(chunk.by_acks) & (probes["heard_s"] >= 0) & (probes["send_ns"] != NO_TIME))
    if not len(rows):
        return start_ns, end_ns
    heard = pl.DataFrame({"flow": flows.part_of(rows), "ns": probes["send_ns"][rows]})
    heard = heard.with_columns(pl.col("ns") - (probes["heard_s"][rows] * 1e9).astype(np.int64)).sort("ns")
    silences = pl.DataFrame({"flow": flow, "ns": end_ns - (end_ns - start_ns) // 10}).with_row_index().sort("ns")
    last = silences.join_asof(heard, on="ns", by="flow", coalesce=False, check_sortedness=False).sort("index")
    return np.maximum(start_ns, last["ns_right"].fill_null(NO_TIME).to_numpy()), end_ns


def _bufferbloat(chunk: FlowProbes, seen: Deliveries, delivered: Ints) -> tuple[Ints, Ints, Ints, Floats] | None:
    """A queue takes time to fill or to drain. A clock that is set, or a new route, shifts the delay at once."""
    is_deep = seen.delay_s > BLOAT_S
    if not is_deep.any():
        return None
    runs = Slices.of_firsts((is_deep != np.roll(is_deep, 1)) | seen.flows.is_first)
    first, last, greatest_s = runs.starts, runs.edges[1:] - 1, runs.max(seen.delay_s)
    arriving_s = seen.recv_s[last] - seen.recv_s[first]
    sending_s = arriving_s - seen.delay_s[last] + seen.delay_s[first]
    is_smooth = np.append((np.abs(seen.steps(seen.delay_s)) < BLOAT_S / 2) & ~seen.flows.is_first, False)
    is_queue = is_smooth[first] | is_smooth[last + 1] | (greatest_s - runs.min(seen.delay_s) > BLOAT_S)
    holds = is_deep[first] & is_queue & (np.minimum(arriving_s, sending_s) >= BLOATED_FOR_S)
    start_ns, end_ns = (chunk.probes["recv_ns"][delivered[edge[holds]]] for edge in (first, last))
    return seen.flows.part_of(first[holds]), start_ns, end_ns, greatest_s[holds]
