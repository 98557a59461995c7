"""Finds in each spell of a transfer the mark of what held it back.

The marks follow Zhang, Breslau, Paxson and Shenker, On the Characteristics and Origins of Internet Flow Rates, 2002,
and Ghasemi, Benson and Rexford, Dapper: Data Plane Performance Diagnosis of TCP, 2017.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bwtrace.stages.flows.spells import FULL_WINDOW, JITTER_S, NEAR, ROUND_TRIPS
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.slices import Slices


class Mark(IntEnum):
    NONE = 0
    BUSY = 1  # the link was, or the window was still growing back after the link's queue had cut it
    LOSS = 2  # the window was growing back after losses at no queue
    POLICED = 3  # the same, and a token bucket made those losses
    WINDOW = 4  # the receiver's was full
    CEILING = 5  # the bytes in flight stayed level, below that window
    SOME_CEILING = 6  # the same, but the trace does not show whether that is the window
    EMPTY = 7  # the application had nothing to send
    GROWING = 8  # the congestion window was, and nothing had cut it yet
    SOME_LOSS = 9  # the window was growing back, but the trace does not show the queue
    EVEN = 10  # the rate was steady, and the trace does not show whether the link or the sender set it
    REPAIR = 11  # the link stood idle while the sender waited to repair its losses
    CUT = 12  # the window was growing back after a queue had cut it, at a link that the flow hardly ever filled
    SOME_WRITES = 13  # the application wrote whenever all was acknowledged, for its buffer's sake or by a timer
    LOSS_OR_POLICER = 14  # losses at no queue came in bunches, or were too few to rule a policer out


_MOSTLY = 0.8  # of a spell
_SOME_REST, _MUCH_REST = 0.1, 0.2  # of a spell; a sender that ran dry so often kept up with its application
_FEWEST_DRAINED = 6  # packets, to show a link's rate
_DEEP = 0.25  # of the round trip; a flow's own bursts on an idle link queue for less
_EVEN = 0.1  # of the time, for which a busy link's arrivals may seem to pause
_NEAR_TOP = 0.85  # of the most in flight
_BATCH = 2  # segments that one ACK frees
_FEWEST_ROUNDS = 12
# In segments a round trip. The slowest congestion control in use, CUBIC's imitation of Reno, gains 0.53.
_LEVEL = 0.15
_EXACTLY = 0.99  # of a window; one flight in seventy comes so close to a power of two by chance
_OVERLOAD = 0.05  # of the packets; a source that loses so many in a queue sends more than the link takes
_FEW_CUTS = 2
_HIDDEN = 0.01  # of the packets, which is as much as the replay through a bucket forgives
_WATCHED = 1 / 3  # of a spell; where the capture lacks more, only a standing queue shows


def marks(spells: pl.DataFrame) -> tuple[Ints, Bools]:
    """Of rows that `stages.flows.spells` made, with whether the link was busy. The first rule that holds decides."""
    s = _Spells({column.name: column.to_numpy() for column in spells})
    dry = s.share("rest_s") > np.where(s.is_busy, _SOME_REST, _MUCH_REST)
    dry &= (s.share("empty_s") > 1 / 2) & (s["lost"] < _OVERLOAD * s["segments"]) | ~s.is_busy
    # Nagle's rule leaves one short segment a round trip. A sender that TCP paces has a backlog, and so none.
    # By a coarse clock, every segment seems to follow an ACK.
    ran_dry = (s["empty_s"] > 0) & s.is_level & ~s.touches_window & ~s.is_busy
    dry |= ran_dry & (s.share("clocked_s") < 1 / 2)
    filled = s.is_filled & ~(dry & (s["window_s"] < s["rest_s"]))
    rules: list[tuple[Bools, Any]] = [
        (s["watched"] < _WATCHED, Mark.BUSY * s.fills_link * (s["deliveries"] > _FEWEST_DRAINED)),
        (s.share("closed_s") > 1 / 4, Mark.WINDOW),
        (filled & s.knows_window & ~s.fills_link, Mark.WINDOW),
        (dry & ~s.mostly_empty("blocked_s"), Mark.EMPTY),
        (s.is_busy, Mark.BUSY),
        (dry & ~s.mostly_empty("early_s") | ran_dry & (s["tick_s"] > JITTER_S / 2), Mark.SOME_WRITES),
        ((dry | s.is_level) & s.touches_window, np.where(s.knows_window, Mark.WINDOW, Mark.SOME_CEILING)),
        (s.is_level & s.is_at_most & s.may_be_full, Mark.EVEN),
        (dry | s.is_level & s.is_at_most, np.where(s.may_be_window, Mark.SOME_CEILING, Mark.CEILING)),
        (s.is_repairing, Mark.REPAIR),
        (
            s.last_cut == Mark.NONE,
            np.where(s.is_timed & s.saw_start & (s["flight_bytes"] > 0), Mark.GROWING, Mark.NONE),
        ),
    ]
    mark = np.select([holds for holds, _ in rules], [mark for _, mark in rules], s.last_cut).astype(np.int8)
    busy_s, marked_s = (s.flows.sum(s["time_s"] * each) for each in (s.is_busy, mark == Mark.BUSY))
    mark[(mark == Mark.BUSY) & ~s.is_busy & s.flows.spread(busy_s < marked_s / 4)] = Mark.CUT
    mark[(mark == Mark.LOSS) & (s.loses_bunches | s.hides_losses)] = Mark.LOSS_OR_POLICER
    return mark, s.is_busy


def slow_readers(spells: pl.DataFrame) -> Ints:
    """The flows whose delays may mostly be the waits of their receivers' ACKs, and no queue."""
    s = _Spells({column.name: column.to_numpy() for column in spells})
    is_slight = s["delay_s"] < s["noise_s"] + _DEEP * s["rtt_s"]
    waited_s = s.flows.sum(s["window_s"] * ((is_slight | ~s.is_streaming) & s.knows_window))
    return np.asarray(s.flows.first(s["number"], 0)[waited_s > 2 / 3 * s.flows.sum(s["time_s"])])


@dataclass(frozen=True, eq=False)
class _Spells:
    columns: dict[str, NDArray[Any]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def share(self, name: str) -> Floats:
        return np.asarray(self[name] / self["time_s"].clip(1e-9))

    @cached_property
    def flows(self) -> Slices:
        return Slices.of_runs(self["number"])

    def _in_flow(self, holds: Bools) -> Bools:
        return self.flows.spread(self.flows.sum(holds) > 0)

    def _latest(self, values: NDArray[Any], known: Bools, missing: float) -> NDArray[Any]:
        """The flow's last known value, by each spell."""
        row = np.maximum.accumulate(np.arange(len(known)) * (known | self.flows.is_first))
        return np.where(known[row], values[row], missing)

    @cached_property
    def is_timed(self) -> Bools:
        return self._in_flow(self["deliveries"] > 0)

    @cached_property
    def saw_start(self) -> Bools:
        return ~self["unscaled"]

    @cached_property
    def touches_window(self) -> Bools:
        """Against a scale that is only the least that fits, any flight is over half of the window."""
        room = (1 - self["fullest"]) * self["flight_bytes"] * 8 / self["packet_bits"]
        return np.asarray((self["fullest"] >= FULL_WINDOW) & (self.saw_start | (room < _BATCH)))

    @cached_property
    def may_be_window(self) -> Bools:
        """After an ACK that the capture lacks, the flight seems larger, and with it the least scale that fits."""
        return ~self.saw_start & self.lacks_packets

    @cached_property
    def lacks_packets(self) -> Bools:
        return self._in_flow(self["watched"] < 1)

    @cached_property
    def is_filled(self) -> Bools:
        """The receiver's window. A sender that paces spends only a part of each round trip waiting for it."""
        return np.asarray(self.touches_window & (self.share("window_s") > _MUCH_REST) | (self["closings"] > 0))

    @cached_property
    def knows_window(self) -> Bools:
        """Without the handshake, it shows its scale by closing, or by being met exactly or at several sizes."""
        is_met = (self["fullest"] > _EXACTLY) | (8 * self["met_span_bytes"] > self["packet_bits"])
        often = self.flows.sum(self["time_s"] * (is_met & self.touches_window)) > self.flows.sum(self["time_s"]) / 3
        return np.asarray(self.saw_start | self._in_flow(self["closings"] > 0) | self.flows.spread(often))

    @cached_property
    def fullness(self) -> Floats:
        """The flow's rate, over that at which its queue last drained; or NaN."""
        shown = (self["drained_bits"] >= _FEWEST_DRAINED * self["packet_bits"]) & (self["drained_s"] > 0)
        pace = self._latest(self["drained_s"] / self["drained_bits"].clip(1), shown, np.nan)
        return np.asarray(self.share("bits") * pace)

    def mostly_empty(self, name: str) -> Bools:
        """Whether most of a flow's waits for its application ended with an ACK, in this way. A timer whose period
        divides the round trip seems to follow the ACKs too, but its pauses are all alike.

        Where the capture lacks some ACKs, half of the waits will do.
        """
        longest_s = self["longest_empty_s"]
        is_timer = (self["empty_s2"] > 0.9 * longest_s * self["empty_s"]) & (longest_s < 0.6 * self["rtt_s"])
        flows = self.flows
        lacks = self.lacks_packets
        ended_s, empty_s = (
            flows.spread(flows.sum(each)) for each in (self[name] * (lacks | ~is_timer), self["empty_s"])
        )
        return np.asarray(ended_s > np.where(lacks, 1 / 2, _MOSTLY) * empty_s)

    @cached_property
    def is_streaming(self) -> Bools:
        """A slow reader answers a whole window at once, and so late that it seems to have queued."""
        return np.asarray(self.share("arrivals") * np.nan_to_num(self["rtt_s"] + self["delay_s"]) > _FEWEST_DRAINED / 2)

    @cached_property
    def is_even(self) -> Bools:
        """Whether packets came without a pause, as from a busy link. A sender that paces sends them so too."""
        often = self.share("arrivals") * self["rtt_s"] > _FEWEST_DRAINED
        return np.asarray((self.share("uneven_s") < _EVEN) & (often | ~(self["rtt_s"] > 1e-3)) & (self["arrivals"] > 8))

    @cached_property
    def fills_link(self) -> Bools:
        """Its own packets kept a queue standing, or it ran as fast as that had drained."""
        return np.asarray((self.share("standing_s") > _MOSTLY) | (self.fullness > _MOSTLY))

    @cached_property
    def is_busy(self) -> Bools:
        """The flow filled the link, or all its packets waited behind others'.

        Where no queue can be seen, an even rate is the link's if losses or marks set it, or the first burst had it.
        A queue's loss leaves no hole in the arrivals, and one by chance does.
        """
        stood = (self["least_delay_s"] > JITTER_S) & (self["deliveries"] > 1)
        overflowed = self.flows.spread(2 * self.flows.sum(self["closed_up"]) > self.flows.sum(self["after_loss"]))
        is_set = overflowed | self._in_flow(self["marks"] > 0) | (self.share("bits") > _MOSTLY * self["opening_bps"])
        is_hidden = ~self.is_timed | (self["rtt_s"] < self["noise_s"]) & np.isnan(self.fullness)
        return np.asarray(self.fills_link | stood | is_hidden & self.is_even & is_set)

    @cached_property
    def may_be_full(self) -> Bools:
        """ACKs clock a level flight evenly through a link that it fills, whose queue then never shows."""
        return np.asarray(
            self.is_even & ((self.share("clocked_s") > _MOSTLY) & np.isnan(self.fullness) | ~self.is_timed)
        )

    @cached_property
    def is_level(self) -> Bools:
        """Whether the flight stayed at its top, for so long after the last cut that any window would have grown."""
        flight, rounds = self["flight_bytes"], self["time_s"] / np.fmax(self["rtt_s"] + self["delay_s"], 1e-3)
        is_cut = self["lost"] + self["repairs"] + self["marks"] > 0
        # Without send times, the flight leaves out what was queued, so a window that grew may seem level.
        is_known = self.is_timed | self.flows.spread(self.flows.sum(self["lost"] > 0) <= _FEW_CUTS)
        epochs = Slices.of_firsts(self.flows.is_first | is_cut | np.roll(is_cut, 1))
        usual = epochs.quantile(flight, _NEAR_TOP)
        at_top = (
            (flight >= _NEAR_TOP * epochs.spread(usual) - _BATCH * self["packet_bits"] / 8)
            & (flight > 0)
            & ~is_cut
            & is_known
        )
        rounds = rounds * at_top
        total = epochs.sum(rounds)
        is_late = epochs.running_sum(rounds) - rounds / 2 > epochs.spread(total / 2)
        early, late = (epochs.sum(flight * rounds * h) / epochs.sum(rounds * h).clip(1e-9) for h in (~is_late, is_late))
        most_bytes = _LEVEL * total / 2 * epochs.first(self["packet_bits"]) / 8
        return np.asarray(at_top & epochs.spread((total > _FEWEST_ROUNDS) & (late > 0) & (late - early < most_bytes)))

    @cached_property
    def is_at_most(self) -> Bools:
        """A buffer bounds the flight at all times. CUBIC also keeps it level for long, but had more before its cut."""
        flight, cut_before = self["flight_bytes"], self.last_cut != Mark.NONE
        most = self.flows.spread(self.flows.max(flight * (self["lost"] + self["repairs"] + self["marks"] > 0)))
        return np.asarray(~cut_before | (flight > _NEAR_TOP**2 * most) | (self.share("clocked_s") < 1 / 2))

    @cached_property
    def is_repairing(self) -> Bools:
        """After a timeout, or without SACK, a sender repairs about one loss a round trip and sends little else."""
        return np.asarray(
            (self["repairs"] > 0)
            & (self.last_cut == Mark.BUSY)
            & (self["segments"] < _FEWEST_DRAINED * self["repairs"])
            & (self.share("repairs") * self["rtt_s"] < _BATCH)
            & (self.fullness < _MUCH_REST)
        )

    @cached_property
    def loses_bunches(self) -> Bools:
        """Losses that come by chance keep a window so small that few round trips have even one; and they
        follow each other closely no more often than their number explains. An empty bucket drops every few."""
        rounds = np.fmax(self["time_s"] / self["rtt_s"].clip(1e-4), ROUND_TRIPS)
        lost = self["lost"] * (self.flows.running_sum(self["lost"] > 0) > 1)  # slow start may end with a bunch
        runs, near, segments = (
            self.flows.sum(self[name] * ~self.is_busy) for name in ("loss_runs", "near_runs", "segments")
        )
        by_chance = NEAR * runs**2 / segments.clip(1)
        is_bunched = 2 * self.flows.sum(lost * (lost > 1.5 * rounds)) > self.flows.sum(lost)
        return np.asarray(self.flows.spread(is_bunched | (near > 1.5 * by_chance + 3 * np.sqrt(by_chance + 1))))

    @cached_property
    def hides_losses(self) -> Bools:
        """Whether the capture lacks so many that a bucket would not foretell the rest."""
        lost, segments = self.flows.sum(self["lost"]), self.flows.sum(self["segments"])
        return self.flows.spread(lost * (1 - self.flows.mean(self["watched"])) > _HIDDEN * segments)

    @cached_property
    def last_cut(self) -> Ints:
        """What last made the sender shrink its window: a queue, or a loss without one."""
        deep = self["loss_delay_s"] > self["noise_s"] + _DEEP * np.nan_to_num(self["rtt_s"])
        was_busy = self.is_busy | np.roll(self.is_busy, 1) & ~self.flows.is_first
        # Without send times, segments that come one idle round trip after their ACKs show that no queue stood.
        clocked_s, time_s = (self.flows.sum(self[name] * ~self.is_busy) for name in ("clocked_s", "time_s"))
        is_clear = self.is_timed | self.flows.spread(clocked_s > _NEAR_TOP * time_s)
        # A queue that never emptied is part of the least delay, which packets then seldom have.
        waited_s = self.flows.sum(self["time_s"] * (self["least_delay_s"] > self["noise_s"]))
        deep |= self.flows.spread(waited_s > self.flows.sum(self["time_s"]) / 2)
        cut = np.select([(self["marks"] > 0) | deep | was_busy, is_clear], [Mark.BUSY, Mark.LOSS], Mark.SOME_LOSS)
        return self._latest(cut, self["lost"] + self["marks"] > 0, Mark.NONE)
