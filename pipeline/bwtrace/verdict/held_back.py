"""What kept a TCP sender from sending faster, period by period.

Each pause between two segments is put down to one cause, and each stretch of the transfer to the cause that took
most of its time (after Zhang, Breslau, Paxson and Shenker, On the Characteristics and Origins of Internet Flow
Rates, 2002).
"""

from typing import get_args

import numpy as np
import polars as pl

from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.result import Bottleneck, Period, Restraint
from bwtrace.timing.clocks.skew import least_delay_ns

_CAUSES: tuple[Restraint, ...] = get_args(Restraint)
_PATH, _POLICER, _RECEIVER, _APPLICATION, _SENDER = range(len(_CAUSES))

_STRETCHES = 40
_SHORTEST_S, _SHORTEST_ROUND_TRIPS = 0.1, 4  # of a stretch
_FULL = 0.85  # of the window; a sender waits for room for a whole batch of segments
_JITTER_S = 1e-3
_LONG_PAUSE = 1.5  # round trips
_DEEP = 0.25  # of the round trip; a window that keeps such a queue standing does not set the rate


def held_back(evidence: PathEvidence, bottleneck: Bottleneck) -> list[Period]:
    """Of a transfer."""
    probes = evidence.whole.probes
    first_ns, last_ns = probes.min(pl.col("send_ns")), probes.max(pl.col("send_ns"))
    length_s = (last_ns - first_ns) / 1e9
    count = int(np.clip(length_s // max(_SHORTEST_S, _SHORTEST_ROUND_TRIPS * evidence.passages.rtt_s), 1, _STRETCHES))
    edges_s = np.linspace(0, length_s, count + 1)

    def seconds_by_cause(piece: pl.DataFrame) -> Floats:
        """Until each edge."""
        send_s = (piece["send_ns"].backward_fill().forward_fill().fill_null(first_ns) - first_ns).to_numpy() / 1e9
        pause_s = np.diff(send_s)
        cause, passed = (
            _causes(evidence, piece, pause_s, bottleneck.kind == "policer"),
            np.zeros((len(_CAUSES), count + 1)),
        )
        for each in np.flatnonzero(np.bincount(cause)):
            passed[each] = np.interp(edges_s, send_s, np.append(0, np.cumsum(pause_s * (cause == each))))
        return passed

    main = np.diff(sum(probes.map(seconds_by_cause))).argmax(axis=0)
    starts = np.flatnonzero(np.diff(main, prepend=-1))
    times_s = (first_ns + (least_delay_ns(probes) or 0)) / 1e9 + edges_s[np.append(starts, count)]
    return [Period(float(times_s[k]), float(times_s[k + 1]), _CAUSES[main[at]]) for k, at in enumerate(starts)]


def _causes(evidence: PathEvidence, piece: pl.DataFrame, pause_s: Floats, policed: bool) -> Ints:
    """Of the pause after each segment but the last. The first rule that holds decides."""
    delay_s = piece["delay_ns"].backward_fill().fill_null(0).to_numpy()[:-1] / 1e9
    lost, resent = piece["lost"].to_numpy(), piece["resent"].fill_null(False).to_numpy()
    full = (piece["window_share"] >= _FULL).fill_null(False).to_numpy()[:-1]
    short = piece["size"].to_numpy()[:-1] * 8 < evidence.passages.packet_bits
    least_s = _JITTER_S + evidence.passages.precision.wait_s
    idle = (
        pause_s > _LONG_PAUSE * (evidence.passages.rtt_s + delay_s) + least_s
    )  # all was acknowledged, or lost, long before
    after_loss, loss = np.logical_or.accumulate(lost)[:-1], _POLICER if policed else _PATH
    rules = [
        (full & (idle | (delay_s < least_s + _DEEP * evidence.passages.rtt_s)) & ~resent[1:], _RECEIVER),
        (resent[1:] | lost[:-1], loss),
        (idle & (short | ~(after_loss & policed)), _APPLICATION),
        (after_loss & policed, _POLICER),
        (delay_s > least_s, _PATH),
        (short, _APPLICATION),
        (after_loss, _PATH),
    ]
    return np.select([holds for holds, _ in rules], [cause for _, cause in rules], _SENDER)
