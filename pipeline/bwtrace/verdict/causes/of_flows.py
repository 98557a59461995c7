"""For how long each of many flows was held back by what."""

import numpy as np

from bwtrace.stages.flows.deliveries import Deliveries
from bwtrace.tables.arrays import NO_TIME, Floats, Ints
from bwtrace.tables.flow_probes import FlowProbes
from bwtrace.verdict.causes.pauses import RESTRAINTS, Pauses, restraints

HELD = tuple(f"held_by_{name}_s" for name in RESTRAINTS)


def seconds_held(chunk: FlowProbes, seen: Deliveries, delivered: Ints) -> dict[str, Floats]:
    """By restraint. `delivered` are the rows of `seen` among the probes."""
    probes, flows, send_ns = chunk.probes, chunk.flows, chunk.probes["send_ns"]
    is_timed, length_s = send_ns != NO_TIME, np.diff(send_ns, append=0) / 1e9
    following = np.zeros(len(probes), np.int64)
    following[delivered] = 1
    following = np.cumsum(following) - following
    following[following == flows.spread(seen.flows.edges[1:])] = -1
    pauses = Pauses(
        length_s=length_s * (is_timed & np.roll(is_timed & ~flows.is_first, -1)),
        delay_s=np.append(seen.delay_s, 0)[following],
        queue_s=np.append(seen.delay_s * seen.held_up, 0)[following],
        window_share=probes["window_share"],
        is_short=8 * probes["size"] < flows.spread(seen.packet_bits),
        lost=probes["lost"],
        after_loss=flows.running_sum(probes["lost"]) > 0,
        ends_in_resending=np.roll(probes["resent"], -1),
        rtt_s=flows.spread(np.nan_to_num(chunk.rtt_s)),
        noise_s=flows.spread(seen.noise_s),
    )
    slot = flows.spread(len(RESTRAINTS) * np.arange(len(flows))) + restraints(pauses)
    seconds = np.bincount(slot, pauses.length_s, len(RESTRAINTS) * len(flows)).reshape(len(flows), -1)
    return dict(zip(HELD, seconds.T.astype(np.float64, order="C"), strict=True))
