"""Cuts each transfer into spells of a few round trips, and sums up what its sender waited for in each.

The time before a segment is a pause. What the sender knew at its start is that of the segment before.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bwtrace.stages.flows.deliveries import HOSTS_JITTER_S, Deliveries
from bwtrace.tables.arrays import NO_TIME, Bools, Floats, Ints
from bwtrace.tables.flow_probes import ASKED, CLOSED, MARKED, UNSCALED, FlowProbes
from bwtrace.tables.slices import Slices

JITTER_S = 4e-3  # that busy hosts, and radios on the way, may add
UNSEEN = 8  # times the usual time of the bytes that a capture lacks; a longer gap holds a silence too
NEAR = 4  # segments from one loss to the next
FULL_WINDOW = 0.85  # a sender waits for room for a whole batch of segments

_SHORTEST_S, ROUND_TRIPS, _SEGMENTS = 0.2, 4, 24  # of a spell
_FULL_BYTES = 576  # every path carries this much, so a flow of smaller packets has no full ones
_LONG_PAUSE = 1.5  # round trips
_LONGEST_RTT_S = 0.3  # of a path on the ground
_TIMER_S = 0.02  # a shorter rest may be TCP's pacing
_AT_ONCE_S = 1.5e-3  # after an ACK, with the time that the application takes to fill the buffer again
_WOKEN_S = 4e-4  # that a program takes which waited for room; a timer falls anywhere between two ACKs
_JITTERS = 2.5  # usual steps from one delay to the next, which a wait must exceed to be a queue's
_BEHIND = 1.5  # gaps between deliveries; a shorter wait may be for the next packet
_SAMPLE = 100
_BUNCHED = 1.5  # times its share of the time, beyond which a gap is a pause
_RUN = 4  # deliveries
_OPENING = (4, 9)  # of the ten segments that a sender starts with at once; a small bucket lets the first few pass


def spells(
    chunk: FlowProbes, seen: Deliveries, delivered: Ints, chosen: Bools, fills: Bools
) -> dict[str, NDArray[Any]]:
    """A row for each spell of the chosen flows. `delivered` are the rows of `seen` among the probes.

    A flow that `fills` its packets sends a short one only at the end of its data. Others also do to fill a window.
    """
    cut = _Cut(chunk, seen, delivered, fills)
    columns, kept = (
        cut.extents() | cut.windows() | cut.rests() | cut.queue() | cut.arrivals() | cut.losses(),
        chosen[cut.flow],
    )
    return {
        name: each[kept] if name == "number" or name.endswith("_ns") else _narrow(each[kept])
        for name, each in columns.items()
    }


def _narrow(values: NDArray[Any]) -> NDArray[Any]:
    """A long capture has millions of spells."""
    return values.astype({"f": np.float32, "i": np.int32}.get(values.dtype.kind, values.dtype))


@dataclass(frozen=True, eq=False)
class _Cut:
    chunk: FlowProbes
    seen: Deliveries
    delivered: Ints
    fills: Bools

    @cached_property
    def _time_ns(self) -> Ints:
        """Of sending, or else of arriving. It never runs back within a flow."""
        probes, flows = self.chunk.probes, self.chunk.flows
        time_ns = np.where(probes["send_ns"] == NO_TIME, probes["seen_ns"], probes["send_ns"])
        began = flows.min(time_ns, 0)
        span = flows.max(time_ns, 0) - began
        shift = flows.spread(np.cumsum(span) - span - began)
        return np.asarray(np.maximum.accumulate(time_ns + shift) - shift)

    @cached_property
    def _pause_s(self) -> Floats:
        """Before a flow's first segment, it is the wait for the answer to a request."""
        pause_s, first = np.diff(self._time_ns, prepend=0) / 1e9, np.flatnonzero(self.chunk.flows.is_first)
        opening = self.chunk.probes.records[first]
        pause_s[first] = np.fmax(opening["heard_s"], 0) * (opening["signals"] & ASKED > 0)
        return pause_s

    @cached_property
    def _rtt_s(self) -> Floats:
        return np.nan_to_num(self.chunk.rtt_s)

    @cached_property
    def _parts(self) -> Slices:
        """A pause that is longer than a spell is one by itself."""
        flows, time_ns = self.chunk.flows, self._time_ns
        began_ns, loaded_s = flows.first(time_ns, 0), self._rtt_s + self.seen.flows.mean(self.seen.delay_s)
        usual_s = (flows.last(time_ns, 0) - began_ns) / 1e9 / flows.counts.clip(1)
        width_s = flows.spread(np.fmax(np.fmax(ROUND_TRIPS * loaded_s, _SEGMENTS * usual_s), _SHORTEST_S))
        number, is_long = ((time_ns - flows.spread(began_ns)) / 1e9 / width_s).astype(np.int32), self._pause_s > width_s
        begins = flows.is_first | (number != np.roll(number, 1)) | is_long | np.roll(is_long, 1)
        return Slices.of_firsts(begins)

    @cached_property
    def flow(self) -> Ints:
        """Of each spell."""
        return self.chunk.flows.part_of(self._parts.starts)

    @cached_property
    def _timed(self) -> Slices:
        return self._parts.among(self.delivered)

    @cached_property
    def _delay_s(self) -> Floats:
        """Of each segment. One that has none gets that of the next that has."""
        counts = np.diff(self.delivered, prepend=-1, append=len(self._time_ns) - 1)
        delay_s, flows = np.repeat(np.append(self.seen.delay_s, 0), counts), self.chunk.flows
        delay_s[np.arange(len(delay_s)) > flows.spread(self.seen.flows.last(self.delivered, -1))] = 0
        return delay_s

    @cached_property
    def _noise_s(self) -> Floats:
        """Of each flow. A queue's delay changes little from one packet to the next, and jitter's does not."""
        rows, flows = self.seen.flows.sample(_SAMPLE)
        step_s = flows.quantile(np.abs(self.seen.delay_s[rows] - self.seen.delay_s[rows - 1]), 1 / 2)
        return np.asarray(np.fmax(self.seen.noise_s, _JITTERS * step_s))

    @cached_property
    def _full_bytes(self) -> Floats:
        """Of each flow. Datagrams differ by a few bytes, and some are larger, to try the path."""
        (rows, flows), size = self.chunk.flows.sample(_SAMPLE), self.chunk.probes["size"]
        is_tcp = self.chunk.flows.last(self.chunk.probes["flight_bytes"], 0) > 0
        usual = np.where(is_tcp & self.fills, self.chunk.flows.max(size, 0), 0.95 * flows.quantile(size[rows], 0.9))
        return np.asarray(np.fmax(usual, _FULL_BYTES))

    @cached_property
    def _is_pause(self) -> Bools:
        """Else the sender may have spent it on segments that the capture lacks."""
        (probes, flows), missed = self.chunk[:2], self.chunk.probes["missed_bytes"]
        if not missed.any():
            return np.ones(len(missed), np.bool_)
        pace = flows.sum(self._pause_s) / flows.sum(probes.crossed_bytes).clip(1)
        return np.asarray(self._pause_s >= UNSEEN * missed * flows.spread(pace))

    @cached_property
    def _watched(self) -> Floats:
        """The share of each spell's time that lies in real pauses."""
        if self._is_pause.all():
            return np.ones(len(self._parts))
        unseen_s, time_s = map(self._parts.sum, (self._pause_s * ~self._is_pause, self._pause_s))
        return np.asarray(1 - unseen_s / time_s.clip(1e-9))

    def _seconds(self, chosen: Bools, of_each_s: Floats | None = None) -> Floats:
        """The time that was watched stands for all of a spell."""
        rows, time_s = np.flatnonzero(chosen & self._is_pause), self._pause_s if of_each_s is None else of_each_s
        return np.asarray(self._parts.among(rows).sum(time_s[rows]) / self._watched.clip(1e-9))

    def extents(self) -> dict[str, NDArray[Any]]:
        probes, parts, flows = self.chunk.probes, self._parts, self.chunk.flows
        ahead_ns = np.where(probes["send_ns"] == NO_TIME, 0, probes["recv_ns"] - probes["send_ns"])[self.delivered]
        return {
            "number": self.chunk.flow[self.flow],
            "end_ns": parts.last(self._time_ns, 0) + self.seen.flows.min(ahead_ns, 0)[self.flow],
            "time_s": parts.sum(self._pause_s),
            "watched": self._watched,
            "segments": parts.counts,
            "bits": 8.0 * parts.sum(probes.crossed_bytes),
            "packet_bits": 8.0 * flows.max(probes["size"], 0)[self.flow],
            "rtt_s": self.chunk.rtt_s[self.flow],
        }

    @cached_property
    def _repairs(self) -> Bools:
        probes = self.chunk.probes
        return np.asarray(probes["resent"] | probes["lost"] & probes["unseen"])

    @cached_property
    def _asked(self) -> Bools:
        """Whether each answers a request that came when all was acknowledged."""
        probes = self.chunk.probes
        return np.asarray((probes["signals"] & ASKED > 0) & (probes["flight_bytes"] <= probes["size"]))

    @cached_property
    def _soon_s(self) -> Floats:
        """For each flow, how soon a segment follows the ACK that set it off."""
        return _AT_ONCE_S + 2 * self.chunk.tick_s

    @cached_property
    def _clocked(self) -> Bools:
        return np.asarray((self.chunk.probes["heard_s"] < self.chunk.flows.spread(self._soon_s)) & ~self._asked)

    def windows(self) -> dict[str, NDArray[Any]]:
        """The waits for an ACK, and for one that opens the receiver's window."""
        probes, flows, parts = self.chunk.probes, self.chunk.flows, self._parts
        signals, flight, share = (probes[name] for name in ("signals", "flight_bytes", "window_share"))
        # Without a send time, a segment also seems to have waited for as long as it queued.
        prompt = self._clocked | (probes["send_ns"] == NO_TIME) & (probes["heard_s"] < _TIMER_S)
        closed, window = signals & CLOSED > 0, flight / share.clip(1e-3)
        is_full = closed | np.roll(share >= FULL_WINDOW, 1) & ~flows.is_first & ~self._repairs & prompt
        met = np.flatnonzero((window - flight < probes["size"]) & ~self._repairs)
        return {
            "window_s": self._seconds(is_full),
            "closed_s": self._seconds(closed),
            "closings": parts.sum(closed),
            "unscaled": parts.last(signals, 0) & UNSCALED > 0,
            "fullest": parts.max(np.nan_to_num(share)),
            "met_span_bytes": parts.among(met).max(window[met], 0.0) - parts.among(met).min(window[met], 0.0),
            "clocked_s": self._seconds(self._clocked),
            "flight_bytes": parts.max(flight, 0).astype(np.float64),
        }

    def rests(self) -> dict[str, NDArray[Any]]:
        """The waits for the application: after a segment that it did not fill, or with all acknowledged."""
        probes, flows, parts, pause_s = self.chunk.probes, self.chunk.flows, self._parts, self._pause_s
        size, delay_s = probes["size"], np.roll(self._delay_s, 1) * ~flows.is_first
        rested = (
            pause_s
            > flows.spread(np.where(self._rtt_s > 0, _LONG_PAUSE * self._rtt_s + _TIMER_S, 1)) + _LONG_PAUSE * delay_s
        )
        is_short = np.roll(size < flows.spread(self._full_bytes), 1)
        is_empty = is_short | rested & ~np.roll(probes["lost"], 1) | self._asked | flows.is_first
        is_empty &= flows.spread(self.fills) | (probes["heard_s"] > flows.spread(self._soon_s))
        is_empty &= ~self._repairs & (probes["signals"] & CLOSED == 0) & self._is_pause
        empty_s, own_queue_s = pause_s * is_empty, delay_s - parts.spread(self._timed.min(self.seen.delay_s, 0.0))
        # At the receiver, only the handshake tells the round trip from a wait for the application.
        is_fine = (self.chunk.tick_s == 0) & (self.seen.flows.counts > 0)
        is_told = is_fine & ~np.isnan(flows.last(probes["heard_s"])) | (
            flows.last(probes["signals"], 0) & UNSCALED == 0
        )
        blocked = (probes["heard_s"] < flows.spread(np.where(is_fine, _WOKEN_S, self._soon_s))) & ~self._asked
        untold = ~flows.spread(is_told) & ~self._asked
        blocked = np.where(untold, (blocked | np.isnan(probes["heard_s"])) & (pause_s < _LONGEST_RTT_S), blocked)
        blocked &= pause_s > flows.spread(2 * self._soon_s)
        woken = blocked & flows.spread(is_fine)
        return {
            "empty_s": self._seconds(is_empty),
            "empty_s2": self._seconds(is_empty, pause_s**2),
            "longest_empty_s": parts.max(empty_s),
            "blocked_s": self._seconds(is_empty & blocked),
            "early_s": self._seconds(is_empty & woken & (probes["flight_bytes"] > size)),
            "rest_s": self._seconds(is_empty, np.clip(pause_s - own_queue_s, 0, pause_s)),
            "requests": parts.sum(self._asked),
            "asked_s": self._seconds(self._asked),
            "thought_s": parts.max(np.fmax(np.minimum(probes["heard_s"], pause_s), 0) * self._asked, 0.0),
        }

    def queue(self) -> dict[str, NDArray[Any]]:
        """The time for which a queue stood, and what it passed meanwhile.

        A card or a receiver holds a packet only until the next. Jitter is brief, and does not space them evenly.
        """
        seen, timed = self.seen, self._timed
        held_up = seen.held_up & (seen.delay_s > np.maximum(seen.flows.spread(self._noise_s), _BEHIND * seen.gap_s))
        pace = seen.gap_s / seen.gap_bits.clip(1)
        held_up &= (seen.delay_s > JITTER_S) | (np.abs(pace - np.roll(pace, 1)) < pace / 4)
        breaks = np.cumsum(~held_up)
        stood = held_up & (breaks == np.roll(breaks, _RUN - 1))
        return {
            "deliveries": timed.counts,
            "standing_s": timed.sum(seen.gap_s * held_up),
            "drained_s": timed.sum(seen.gap_s * stood),
            "drained_bits": timed.sum(seen.gap_bits * stood),
            "least_delay_s": timed.min(seen.delay_s) - self.chunk.tick_s[self.flow],
            "delay_s": timed.mean(seen.delay_s),
            "tick_s": self.chunk.tick_s[self.flow],
            "noise_s": self._noise_s[self.flow],
        }

    def arrivals(self) -> dict[str, NDArray[Any]]:
        """How evenly they came, which needs no send times."""
        probes, flows = self.chunk.probes, self.chunk.flows
        rows = np.flatnonzero(probes["recv_ns"] != NO_TIME)
        arrived, parts, recv_ns = flows.among(rows), self._parts.among(rows), probes["recv_ns"][rows]
        total = probes.crossed_bits[rows]
        gap_s, bits = (np.diff(each, prepend=0) * ~arrived.is_first for each in (recv_ns / 1e9, total))
        pace = parts.sum(gap_s) / parts.sum(bits).clip(1)
        opened = (arrived.counts > _OPENING[1]) & (flows.first(probes["signals"], 0) & ASKED > 0)
        first, last = (arrived.starts[opened] + k for k in _OPENING)
        opening_bps = np.full(len(flows), np.nan)
        opening_bps[opened] = 1e9 * (total[last] - total[first]) / (recv_ns[last] - recv_ns[first]).clip(1)
        after_loss = np.diff(np.cumsum(probes["lost"])[rows], prepend=0) > 0
        return {
            "arrivals": parts.counts,
            "after_loss": parts.sum(after_loss),
            "closed_up": parts.sum(after_loss & (gap_s < _BUNCHED * bits * parts.spread(pace))),
            "uneven_s": parts.sum((gap_s - _BUNCHED * bits * parts.spread(pace) - HOSTS_JITTER_S).clip(0)),
            "opening_bps": opening_bps[self.flow],
        }

    def losses(self) -> dict[str, NDArray[Any]]:
        probes, parts = self.chunk.probes, self._parts
        lost = probes["lost"]
        before = np.cumsum(lost) - lost
        begins = lost & ~np.roll(lost, 1)
        return {
            "lost": parts.sum(lost),
            "loss_runs": parts.sum(begins),
            "near_runs": parts.sum(begins & (before > np.roll(before, NEAR))),
            "repairs": parts.sum(self._repairs),
            "marks": parts.sum(probes["signals"] & MARKED > 0),
            "loss_delay_s": parts.max(self._delay_s * lost, 0.0),
        }
