"""The simulator as a channel: hosts with clocks and cards at the ends of a simulated network."""

from math import ceil
from typing import Any

import numpy as np
import polars as pl

from bwtrace.model.network import Network
from bwtrace.model.scenario import MAX_PROBES, CardKeys, Scenario
from bwtrace.probing.rounds import Finished, overall
from bwtrace.probing.train import StopProbingError, Train, timetable
from bwtrace.runtime.memory import require
from bwtrace.tables.answer import Estimate
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.errors import UsageError

SENDER, RECEIVER = "192.0.2.1", "198.51.100.2"  # addresses set aside for documentation
EPOCH_S = 1_800_000_000

MAX_SECONDS, MAX_PACKETS = 50_000, 5_000_000_000

_BYTES_PER_PROBE = 170  # at the peak, which is in writing the captures
_LEAST_SPAN_NS = 1_000_000  # over which the load is counted
_WARM_UP_S, _WARM_UP_PACKETS = 0.2, 2000


class TooLargeError(UsageError, StopProbingError):
    """It ends a user's search too, whose own faults do not end a run."""


class SimulatedPath:
    """A `Channel`. It remembers what was sent, and knows the truth."""

    max_size = 65535

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.capacity_bps = min(link.capacity for link in scenario.link)
        self.max_rate_bps = scenario.sender.rate or 10 * self.capacity_bps
        self.ready_s = _WARM_UP_S + _WARM_UP_PACKETS * 12_000 / self.capacity_bps
        self.await_round()
        self.changes_from_s = self.ready_s
        self.network = Network(scenario.link, np.random.default_rng([scenario.seed, 0]), self.ready_s)
        self.rounds: list[Finished] = []  # of the scenario's search
        self._way_back_s = np.cumsum([0.0] + [link.delay for link in scenario.link])
        self._sent: list[pl.DataFrame] = []
        self.probe_count = 0

    @property
    def found(self) -> list[Estimate]:
        return overall(self.rounds)

    def await_round(self) -> None:
        """Rounds begin at multiples of their period, as windows do."""
        if period_ns := round((self.scenario.probes.every or 0) * 1e9):
            now_ns = EPOCH_S * 10**9 + ceil(self.ready_s * 1e9)
            self.ready_s = (now_ns + -now_ns % period_ns - EPOCH_S * 10**9) / 1e9

    def finish_round(self, answers: list[Estimate]) -> None:
        self.rounds.append(Finished(self._sent[-1]["send_ns"][-1] if self._sent else 0, answers))

    def send(self, train: Train) -> pl.DataFrame:
        return self.send_all([train])

    def send_all(self, trains: list[Train]) -> pl.DataFrame:
        """Send trains on schedule, without waiting for each to arrive."""
        count = sum(len(train.size) for train in trains)
        if self.probe_count + count > MAX_PROBES:
            raise TooLargeError(f"it would send over {MAX_PROBES:,} probes, which is the limit")
        require(_BYTES_PER_PROBE * count, f"simulating {count:,} probes")
        _, send_s = timetable(trains, self.ready_s)
        size, ttl = (np.concatenate([getattr(train, name) for train in trains]) for name in ("size", "ttl"))
        if send_s[-1] > MAX_SECONDS or send_s[-1] * self.network.packets_per_s > MAX_PACKETS:
            raise TooLargeError(
                f"the probes would take {send_s[-1]:,.0f} s, beside {send_s[-1] * self.network.packets_per_s:,.0f} "
                f"cross packets; the limits are {MAX_SECONDS:,} s and {MAX_PACKETS:,}"
            )
        enters_s = _behind(self.scenario.sender.coalescence, send_s)
        end_s = self.network.carry(enters_s, size, ttl)
        expires = ttl <= len(self._way_back_s)
        self.ready_s = max(self.network.now_s, np.nanmax(np.append(end_s, send_s[-1]))) + self._way_back_s[-1]

        receiver, arrived = self.scenario.receiver, ~expires & ~np.isnan(end_s)
        recv_s = np.full(len(size), np.nan)
        recv_s[arrived] = _behind(receiver.coalescence, end_s[arrived]) * (1 + receiver.skew_ppm / 1e6)
        reply_s = np.where(expires, end_s + self._way_back_s[np.minimum(ttl, len(self._way_back_s)) - 1], np.nan)
        probes = pl.select(
            size=pl.Series(size, dtype=pl.UInt32),
            ttl=pl.Series(ttl, dtype=pl.UInt8),
            send_ns=_since_1970(send_s),
            recv_ns=_since_1970(recv_s) + round(receiver.offset_s * 1e9),
            reply_ns=_since_1970(reply_s),
            lost=pl.Series(~expires & ~arrived),
            routers=pl.when(pl.Series(arrived)).then(len(self._way_back_s)),
        )
        self._sent.append(probes)
        self.probe_count += count
        return probes

    def probes(self) -> pl.DataFrame:
        """Everything sent so far."""
        return pl.concat(self._sent)

    def available_bps(self, start_ns: int, end_ns: int) -> Floats:
        """Each link's spare rate between two times on the sender's clock."""
        start_s, end_s = ((time - EPOCH_S * 10**9) / 1e9 for time in (start_ns, end_ns))
        capacities = np.array([link.capacity for link in self.scenario.link])
        return np.asarray(np.maximum(capacities - self.network.cross_rates(start_s, end_s), 0.0))

    def available_in(self, start_s: float, end_s: float) -> float:
        """The path's spare rate in a window of the receiver's clock, from the first probe on."""
        receiver = self.scenario.receiver
        since_s = ((time - EPOCH_S - receiver.offset_s) / (1 + receiver.skew_ppm / 1e6) for time in (start_s, end_s))
        start_ns, end_ns = (EPOCH_S * 10**9 + round(1e9 * time) for time in since_s)
        first_ns = max(start_ns, self._sent[0]["send_ns"][0])
        ended_ns = EPOCH_S * 10**9 + round(1e9 * self.network.now_s)
        if min(end_ns, ended_ns) - first_ns < _LEAST_SPAN_NS:  # only the last probes' arrivals reach into it
            first_ns = max(min(end_ns, ended_ns) - (end_ns - start_ns), EPOCH_S * 10**9)
        return float(self.available_bps(first_ns, end_ns).min())

    def cost(self) -> dict[str, float]:
        """The seconds are from the first probe until the sender knew of the last."""
        probes = self.probes()
        first_s = (probes["send_ns"][0] - EPOCH_S * 10**9) / 1e9
        sent_bytes = int(probes["size"].cast(pl.Int64).sum())
        return {"bytes": sent_bytes, "packets": probes.height, "duration_s": round(self.ready_s - first_s, 6)}

    def truth(self) -> dict[str, Any]:
        """The true rates over the time from the first probe to the last."""
        sent = self.probes()["send_ns"]
        available = self.available_bps(sent[0], sent[-1])
        capacities = [link.capacity for link in self.scenario.link]
        return {
            "available_bps": round(available.min()),
            "capacity_bps": round(self.capacity_bps),
            "tight_capacity_bps": round(capacities[available.argmin()]),
            "links": [
                {"capacity_bps": round(capacity), "available_bps": round(spare)}
                for capacity, spare in zip(capacities, available, strict=True)
            ],
        }


def _behind(coalescence: CardKeys | None, time_s: Floats) -> Floats:
    if coalescence is None:
        return time_s
    nanoseconds: Ints = np.round(time_s * 1e9).astype(np.int64)
    return coalescence.card().handed_over(nanoseconds) / 1e9


def _since_1970(time_s: Floats) -> pl.Series:
    return pl.Series(np.round(time_s * 1e9), nan_to_null=True).cast(pl.Int64) + EPOCH_S * 10**9
