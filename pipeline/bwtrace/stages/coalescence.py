"""Recognises receive times that were stamped in batches, and the stamps that are still worth having."""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Bools, Ints
from bwtrace.tables.order import median, quantile
from bwtrace.tables.probe_arrays import ProbeArrays
from bwtrace.tables.result import Coalescence

BATCH_GAP_S = 12e-6  # the most that a host takes between stamping two packets of one batch
_FEWEST_CLUMPS = 8
_BEATS_NS = range(20_000, 2_000_000)  # of a card with a fixed interrupt rate; slower is a kernel's tick
_OFTEN = 0.1  # share of the gaps
_TICK_ERROR = 0.005
_SAMPLE = 200_000


def clock_tick_s(times: pl.Series) -> float:
    """The resolution of a clock."""
    steps = _first_steps(times)
    return (min(_beat_ns(steps), 1000) if _is_even(steps) else _beat_ns(steps)) / 1e9


def _first_steps(times: pl.Series) -> Ints:
    return np.diff(times.drop_nulls().head(4096).to_numpy())


def _is_even(steps: Ints) -> bool:
    """A perfectly even sender has a beat as well, but its step changes only from one train to the next."""
    return bool(
        np.count_nonzero(np.diff(np.sort(steps))) < 2 or np.count_nonzero(np.diff(steps)) + 2 < (len(steps) + 1) / 100
    )


def _beat_ns(steps: Ints) -> int:
    if len(steps) < _FEWEST_CLUMPS:
        return 1
    return max(int(np.gcd.reduce(steps)), _slow_tick_ns(np.abs(steps)), 1)


def _slow_tick_ns(steps: Ints) -> int:
    """A system's tick, such as Windows' of about 15.6 ms, need be no whole number of the file's units; else 0."""
    ticks = steps[steps > 0]
    if len(ticks) < _FEWEST_CLUMPS or len(ticks) == len(steps) or (least := int(ticks.min())) < _BEATS_NS.stop:
        return 0
    short = ticks[ticks < 10 * least] / least
    return least if (np.abs(short - short.round()) < _TICK_ERROR * short).all() else 0


def detect(probes: pl.DataFrame, arrays: ProbeArrays) -> Coalescence:
    """A card leaves probes that were sent apart with almost one receive time, and a hole up to its delay.

    A bursty sender's probes were not sent apart. A coarse clock's times are round numbers. A queue that
    releases probes back to back, or a stalling host, leaves no hole.
    """
    timed = probes.select("send_ns", "recv_ns").filter(pl.Series(arrays.arrived)).head(_SAMPLE)
    timed = timed.sort("recv_ns", maintain_order=True)
    if timed.height <= _FEWEST_CLUMPS:
        return Coalescence(False)
    beat = _beat_ns(steps := _first_steps(timed["recv_ns"]))
    if beat >= _BEATS_NS.start:
        card = beat in _BEATS_NS and timed["recv_ns"][0] % beat and (timed["send_ns"].diff() % beat != 0).any()
        # A link that is never idle has a beat too, but it sends no two at once and loses the beat in a pause.
        beats = timed["recv_ns"].diff() // beat
        card = card and not _is_even(steps)
        card = card and ((beats == 0).any() or (beats > 50).sum() >= _FEWEST_CLUMPS)
        return Coalescence(True, beat / 1e9) if card else Coalescence(False)

    send = (timed["send_ns"] - timed["send_ns"][0]).to_numpy() / 1e9
    gap_in, gap_out = np.abs(np.diff(send)), np.diff(timed["recv_ns"].to_numpy()) / 1e9
    clumped = (gap_out <= BATCH_GAP_S) & (gap_in > 3 * gap_out + 2 * max(beat / 1e9, clock_tick_s(timed["send_ns"])))
    if clumped.sum() < max(_FEWEST_CLUMPS, 0.002 * len(send)):
        return Coalescence(False)
    together = gap_out <= 2 * quantile(gap_out[clumped], 0.75) + beat / 1e9
    if together.all():
        return Coalescence(False)
    first = np.append(0, np.flatnonzero(~together) + 1)
    spans = (np.maximum.reduceat(send, first) - np.minimum.reduceat(send, first))[np.diff(first, append=len(send)) > 1]
    longest_wait, hole = quantile(spans, 0.9), quantile(gap_out[~together], 0.01)
    # The hole is the timer itself, unless a frame count or a shorter timer fills it, or no probe falls past it.
    typical = median(spans)
    delay = hole if 0.9 * typical <= hole <= 30 * longest_wait else longest_wait
    inside = ~together & (gap_out < typical / 2)
    rare = together[gap_in <= delay].mean() < 0.1 if (gap_in <= delay).any() else False
    # Packets with the very same stamp need no hole: no link is that fast.
    same_stamp = gap_out[together].max() == 0
    doubtful = not same_stamp and (rare or hole < max(2 * BATCH_GAP_S, 4 * gap_out[together].max()))
    if doubtful or (inside.sum() > clumped.sum() / 4 and not (same_stamp and clumped.mean() > _OFTEN)):
        return Coalescence(False)
    return Coalescence(True, float(f"{delay:.3g}"))


def held_back(arrays: ProbeArrays, first: Ints, end: Ints, by_card: bool) -> Bools:
    """The probes of these trains that waited for a batch to be handed over.

    The last of a batch waited least, and by about the same each time, so it keeps the train's trend. A train's
    final batch is the exception: no further probe cut its wait short.
    """
    gap = np.full(len(arrays.bits) + 1, np.nan)
    np.subtract(arrays.recv_s[1:], arrays.recv_s[:-1], out=gap[1:-1])
    held: Bools = np.abs(gap[1:]) <= BATCH_GAP_S
    rows = np.flatnonzero(held)
    train = np.searchsorted(first, rows, side="right") - 1
    usual = np.nan_to_num((arrays.send_s[end - 1] - arrays.send_s[first]) / (end - first - 1), nan=np.inf)
    held[rows] = (train >= 0) & (rows < end[train] - 1) & (np.abs(gap[1:][rows]) < 0.2 * usual[train])
    batched = np.bincount(train[held[rows]], minlength=len(first)) > 0.2 * (end - first)
    held[end[batched] - 1] = True
    if not by_card:  # after a stall of the host, the last of the batch is as late as the rest
        held[1:] |= held[:-1].copy()
    return held
