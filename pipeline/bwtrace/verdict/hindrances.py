"""Names what kept a trace from telling more: a fault of its sender, its clock or its capture."""

import numpy as np

from bwtrace.stages.bursts import bursts
from bwtrace.stages.passages import Passages
from bwtrace.tables.reason import Reason, because

_COARSE_S = 2e-3  # slower than any card's interrupts
_SOME = 0.005  # of the bytes


def missed_by_capture(share: float | None) -> list[Reason]:
    return [because("capture_missed", share=share)] if (share or 0) >= _SOME else []


def hindrances(seen: Passages) -> list[Reason]:
    found = [because("offload")] if seen.precision.merged else []
    tick_s = seen.precision.tick_s
    if tick_s >= _COARSE_S and not (
        seen.precision.nominal or (np.diff(seen.send_s).all() and np.diff(seen.recv_ns).all())
    ):
        found.append(because("coarse_clock", tick_s=tick_s))
    if burst := bursts(seen):
        found.append(because("sender_bursts", rate_bps=burst.rate_bps, period_s=float(f"{burst.period_s:.2g}")))
    return found
