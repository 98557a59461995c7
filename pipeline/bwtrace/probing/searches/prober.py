"""What the searches share: sending politely, and reading what came back."""

from collections.abc import Callable

import numpy as np
import polars as pl

from bwtrace.passes.paths import TimedPath
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.probing.train import Channel, Train

_LEAST_PAUSE_S = 0.02
_DRAIN = 8  # a queue at a link that is 90% busy takes this many times its delay to drain
_MAX_FLEETS = 14
# Equal pauses would make every train of a fleet meet periodic traffic in the same phase, and so err alike.
_UNEVEN, _GOLDEN = 0.3, 0.618034


class PoliteSender:
    """Sends trains one after another, each after a pause in which the last one's queue drains."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.sent: list[pl.DataFrame] = []
        self.at_full_rate = 0  # trains that were asked to run as fast as the channel may
        self.pause_s = _LEAST_PAUSE_S  # before the next train

    @property
    def bytes_sent(self) -> int:
        return sum(int(train["size"].sum()) for train in self.sent)

    @property
    def elapsed_s(self) -> float:
        return float(self.sent[-1]["send_ns"][-1] - self.sent[0]["send_ns"][0]) / 1e9 if self.sent else 0.0

    def send(self, make: Callable[[float], Train]) -> pl.DataFrame:
        """`make` takes the pause."""
        train = make(self.pause_s * (1 + _UNEVEN * (len(self.sent) * _GOLDEN % 1)))
        probes = self.channel.send(train)
        delays = (probes["recv_ns"] - probes["send_ns"]).drop_nulls().to_numpy()
        queue_s = max(delays[-1] - delays.min(), 0) / 1e9 if len(delays) else 0.0
        self.pause_s = max(_LEAST_PAUSE_S, min(train.offset_s[-1], 0.5), _DRAIN * queue_s)
        self.sent.append(probes)
        return probes

    def steady(self, rate_bps: float, length: int, size: int) -> pl.DataFrame:
        self.at_full_rate += rate_bps >= self.channel.max_rate_bps
        rate_bps, size = min(rate_bps, self.channel.max_rate_bps), min(size, self.channel.max_size)
        return self.send(lambda pause: Train.steady(rate_bps, length, size, pause))

    def dispersion_rate(self, length: int, size: int) -> float | None:
        """The rate at which a train arrives when sent as fast as can be: above the available bandwidth."""
        for _ in range(3):
            if rate := rate_out(self.steady(np.inf, length, size)):
                return rate
        return None


def rate_out(probes: pl.DataFrame) -> float | None:
    arrived = probes.drop_nulls("recv_ns")
    span = np.ptp(arrived["recv_ns"].to_numpy()) / 1e9 if arrived.height else 0.0
    return 8 * float(arrived["size"][1:].sum()) / span if span else None


def evidence(trains: list[pl.DataFrame], capacity_bps: float | None = None) -> PathEvidence:
    return PathEvidence.of(TimedPath.sent(pl.concat(trains), "", "").probes, capacity_bps=capacity_bps)


def bisect(
    side_of: Callable[[float], int | None], highest_bps: float, resolution_bps: float, grey_bps: float | None = None
) -> None:
    """Pathload's search. `side_of` sends a fleet, and says 1 for too fast, -1 for slow enough, 0 for grey, or None to
    give up.

    With a grey region, it closes in on each of its edges instead, to within `grey_bps` or else the resolution.
    """
    low, high, rate = 0.0, 2 * highest_bps, highest_bps
    grey: list[float] = []
    for _ in range(_MAX_FLEETS):
        if (side := side_of(rate)) is None:
            return
        low, high = rate if side < 0 else low, rate if side > 0 else high
        grey = [each for each in [*grey, rate] if low < each < high]
        spans = [(max(grey), high), (low, min(grey))] if grey else [(low, high)]
        wide = [span for span in spans if span[1] - span[0] > (grey_bps if grey and grey_bps else resolution_bps)]
        if not wide:
            return
        rate = sum(wide[0]) / 2
