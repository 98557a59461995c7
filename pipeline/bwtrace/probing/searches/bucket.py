"""The part of bwtrace's own search that finds a token bucket, empties it, and measures the rate behind it."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.probing.searches.prober import PoliteSender, evidence
from bwtrace.probing.train import Train
from bwtrace.verdict.claims import Explanation
from bwtrace.verdict.kinds.policer import policer
from bwtrace.verdict.kinds.shaper import shaper

_PARTS = (0.25, 0.45, 1.0)  # of what is left of the budget
_OVERLOADS = (2.0, 1.4, 1.1, 3.0) * 2  # times the sustained rate; a faster train wastes less on emptying the bucket
_MEASURING_PROBES, _FEWEST_PROBES = 400, 40
_MEASURING_S = 0.6
_REFILLING_S = 0.5  # about what waiting for lost probes, backing off and thinking add to a pause
_DRAINING, _LEAST_PAUSE_S = 2.0, 0.05  # times a queue's delay
_JITTER_S = 200e-6
_CUT_OFF = 0.6  # share of a train's last tenth lost


@dataclass(frozen=True)
class Budget:
    bytes: int
    seconds: float

    def probes_left(self, prober: PoliteSender, rate_bps: float, size: int) -> int:
        """Half of the time is kept for the pauses."""
        left_s = self.seconds - prober.elapsed_s - max(prober.pause_s, 1.0)
        return int(min(self.bytes - prober.bytes_sent, left_s * rate_bps / 16) / size)


def found_in(seen: PathEvidence) -> Explanation | None:
    return policer(seen.passages) or shaper(seen.passages)


def suspected(prober: PoliteSender, seen: PathEvidence) -> bool:
    """A train whose end is lost with no queue is too short to name a policer, but shows where to look."""
    return bool(found_in(seen)) or any(map(_cut_off, prober.sent))


def look(prober: PoliteSender, rate_bps: float, size: int, budget: Budget) -> None:
    """Send one long train at a rate that short ones showed the path to carry.

    It goes in parts with no pause between them, so that it can end once the path holds it back.
    """
    for share in _PARTS:
        length = int(share * budget.probes_left(prober, rate_bps, size))
        if length < _FEWEST_PROBES or _held_back(prober.send(lambda _, n=length: Train.steady(rate_bps, n, size, 0.0))):  # type: ignore[misc]
            return


def measure(prober: PoliteSender, size: int, budget: Budget, precision: float) -> None:
    """Send trains that outlast the bucket, at a few rates above the one that it sustains."""
    for overload in _OVERLOADS:
        found = found_in(evidence(prober.sent))
        if found and not found.doubt and _is_sharp(found, precision) and len(_overloading(prober)) > 1:
            return
        sustained_bps, burst_bytes = _guess(prober, found)
        rate_bps = min(overload * sustained_bps, prober.channel.max_rate_bps)
        # Once the queue has drained, a longer pause only refills the bucket.
        prober.pause_s = min(prober.pause_s, _DRAINING * _delays_s(prober.sent[-1])[-1] + _LEAST_PAUSE_S)
        refill = min(burst_bytes, sustained_bps * (prober.pause_s + _REFILLING_S) / 8)
        emptying = refill / size / max(1 - sustained_bps / rate_bps, 0.1)
        measuring = np.clip(rate_bps * _MEASURING_S / 8 / size, _FEWEST_PROBES, _MEASURING_PROBES)
        length = min(int(emptying + measuring), budget.probes_left(prober, rate_bps, size))
        # The fastest is the last resort, as the bucket may have refilled less than is allowed for.
        if length >= _FEWEST_PROBES + (emptying if overload < max(_OVERLOADS) else 0):
            prober.steady(rate_bps, length, size)


def _is_sharp(found: Explanation, precision: float) -> bool:
    low, high = found.claim("available").low, found.claim("available").high
    return bool(low and high and high - low <= 2 * precision * low)


def _overloading(prober: PoliteSender) -> list[pl.DataFrame]:
    return [train for train in prober.sent if _held_back(train)]


def _guess(prober: PoliteSender, found: Explanation | None) -> tuple[float, float]:
    """The sustained rate and the bucket's bytes: from the fit, or from the last train that lost its end."""
    if found and (rate_bps := found.claim("available").value or found.claim("available").high):
        return rate_bps, found.bottleneck.burst_bytes or 0
    train = (_overloading(prober) or prober.sent)[-1]
    tail = train[train["lost"].arg_max() or 0 :]
    passed_bits = 8 * (tail.filter(lost=False)["size"].sum() + train["size"][0] / 2)
    return passed_bits / max(np.ptp(tail["send_ns"].to_numpy()) / 1e9, 1e-5), prober.bytes_sent


def _delays_s(train: pl.DataFrame) -> np.ndarray:
    delays = (train["recv_ns"] - train["send_ns"]).drop_nulls().to_numpy()
    return (delays - delays.min()) / 1e9 if len(delays) else np.zeros(1)


def _held_back(train: pl.DataFrame) -> bool:
    """Whether its end lost probes, or waited for a tenth of the time that it took to send."""
    sending_s = np.ptp(train["send_ns"].to_numpy()) / 1e9
    waited_s = _delays_s(train)[-4:].min()
    return bool(train["lost"][-train.height // 10 :].to_numpy().mean() > 0.1 or waited_s > sending_s / 10 + _JITTER_S)


def _cut_off(train: pl.DataFrame) -> bool:
    lost = train["lost"].to_numpy()
    ended = not lost[0] and lost[-len(lost) // 10 :].mean() > _CUT_OFF and lost.sum() >= _FEWEST_PROBES / 4
    return bool(ended and np.quantile(_delays_s(train), 0.9) < _JITTER_S)
