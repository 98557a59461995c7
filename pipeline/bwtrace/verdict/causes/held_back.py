"""What kept a TCP sender from sending faster, period by period: in each, the cause that took most of its time."""

import numpy as np
import polars as pl

from bwtrace.passes.repairs.clocks import least_delay_ns
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.stages.flows.deliveries import HOSTS_JITTER_S
from bwtrace.stages.passages import Passages
from bwtrace.tables.arrays import Floats
from bwtrace.tables.result import Bottleneck, Period
from bwtrace.verdict.causes.pauses import RESTRAINTS, Pauses, restraints

_STRETCHES = 40
_SHORTEST_S, _SHORTEST_ROUND_TRIPS = 0.1, 4  # of a stretch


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
        cause = restraints(_pauses(evidence.passages, piece, pause_s), bottleneck.kind == "policer")
        passed = np.zeros((len(RESTRAINTS), count + 1))
        for each in np.flatnonzero(np.bincount(cause)):
            passed[each] = np.interp(edges_s, send_s, np.append(0, np.cumsum(pause_s * (cause == each))))
        return passed

    main = np.diff(sum(probes.map(seconds_by_cause))).argmax(axis=0)
    starts = np.flatnonzero(np.diff(main, prepend=-1))
    times_s = (first_ns + (least_delay_ns(probes) or 0)) / 1e9 + edges_s[np.append(starts, count)]
    return [Period(float(times_s[k]), float(times_s[k + 1]), RESTRAINTS[main[at]]) for k, at in enumerate(starts)]


def _pauses(seen: Passages, piece: pl.DataFrame, length_s: Floats) -> Pauses:
    """After each segment but the last."""
    lost, delay_s = piece["lost"].to_numpy()[:-1], piece["delay_ns"].backward_fill().fill_null(0).to_numpy()[:-1] / 1e9
    return Pauses(
        length_s=length_s,
        delay_s=delay_s,
        queue_s=delay_s,
        window_share=piece["window_share"].to_numpy()[:-1],
        is_short=piece["size"].to_numpy()[:-1] * 8 < seen.packet_bits,
        lost=lost,
        after_loss=np.logical_or.accumulate(lost),
        ends_in_resending=piece["resent"].fill_null(False).to_numpy()[1:],
        rtt_s=seen.rtt_s,
        noise_s=HOSTS_JITTER_S + seen.precision.wait_s,
    )
