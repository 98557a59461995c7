"""Finds where trains begin and end, from the send times alone."""

import numpy as np

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.order import median, quantiles, row_quantile

LONG_TRAIN = 10  # probes; fewer have no trend of their own

# Senders wake on timer ticks of up to 4 ms and then send what is due, so a shorter gap is not a pause.
_LONGEST_TICK_S = 0.005
_LONGEST_STALL_S = 0.04
_STANDS_OUT = 4.0
_RATE_STEP = 1.07


def cut(send_s: Floats, sent_bits: Floats, tick_s: float) -> Ints:
    """The position of each train's first probe. `sent_bits` is cumulative, lost probes included."""
    gaps = np.diff(send_s)
    if len(gaps) < 2:
        return np.zeros(min(len(send_s), 1), np.int64)
    limit = gaps + tick_s
    limit *= _STANDS_OUT
    peaks = np.flatnonzero(np.append(gaps[:-1] > limit[1:], False) | np.append(False, gaps[1:] > limit[:-1]))
    if _is_fast_pattern(_starts(peaks), send_s, sent_bits):
        return _starts(peaks)
    peaks = peaks[gaps[peaks] >= _LONGEST_TICK_S]
    pauses = peaks[gaps[peaks] > _STANDS_OUT * _pace(gaps, peaks)]
    pauses = pauses[~_made_up_for(pauses, send_s, sent_bits)]
    starts = _without_stalls(_starts(pauses), send_s, sent_bits)
    starts = _without_stutter(starts, send_s)
    return _at_rate_steps(starts, send_s, sent_bits)


def is_chirp(starts: Ints, ends: Ints, send_s: Floats) -> Bools:
    """Whether each train's gaps shrink steadily, to less than half."""
    count, last = ends - starts, np.maximum(ends - 2, starts)
    after = np.minimum(np.stack([starts, last]) + 1, len(send_s) - 1)
    chirp: Bools = (count >= 5) & (send_s[after[1]] - send_s[last] < (send_s[after[0]] - send_s[starts]) / 2)
    if chirp.any():
        gaps = np.diff(send_s)
        shrinking = np.flatnonzero(gaps[1:] < 0.99 * gaps[:-1])
        chirp &= np.searchsorted(shrinking, last) - np.searchsorted(shrinking, starts) >= 0.75 * (count - 2)
    return chirp


def _starts(cut_gaps: Ints) -> Ints:
    return np.concatenate([[0], cut_gaps + 1])


def _pauses(starts: Ints, send_s: Floats) -> Floats:
    return np.asarray(send_s[starts[1:]] - send_s[starts[1:] - 1])


def _pace(gaps: Floats, at: Ints) -> Floats:
    """The usual gap around the given ones. Half the gaps of pairs are pauses, so it is below the median."""
    around = np.clip(at[:, None] + np.arange(-10, 11), 0, len(gaps) - 1)
    return np.partition(gaps[around], 7, axis=1)[:, 7]


def _extent(starts: Ints, send_s: Floats, sent_bits: Floats) -> tuple[Ints, Floats, Floats]:
    last = np.append(starts[1:], len(send_s)) - 1
    duration = send_s[last] - send_s[starts]
    return last - starts + 1, duration, (sent_bits[last] - sent_bits[starts]) / np.maximum(duration, 1e-9)


def _total_between(lengths_s: Floats, at: Floats | Ints, since: Floats | Ints, until: Floats | Ints) -> Floats:
    """How long the pauses last together that lie in each of these spans."""
    totals = np.append(0.0, np.cumsum(lengths_s))
    return np.asarray(totals[np.searchsorted(at, until)] - totals[np.searchsorted(at, since)])


def _is_fast_pattern(starts: Ints, send_s: Floats, sent_bits: Floats) -> bool:
    """On a fast path, pauses can be shorter than a tick.

    Unlike a tick's bursts and the pieces between a sender's stalls, trains then have one length and an uneven
    period, or differ in rate with no longer pause between them.
    """
    count, duration, rate = _extent(starts, send_s, sent_bits)
    if len(starts) < 8:
        return False
    pauses = _pauses(starts, send_s)
    if not median(duration) / 2 < median(pauses) < 4 * _LONGEST_TICK_S:
        return False
    short_period, long_period = quantiles(np.diff(send_s[starts]), 0.25, 0.75)
    if np.mean(count == median(count)) > 0.95 and long_period > 1.05 * short_period:
        return True
    long = count >= LONG_TRAIN
    if count[long].sum() < 0.98 * len(send_s):
        return False
    stretch = np.cumsum(np.append(0, pauses >= _LONGEST_TICK_S))[long]
    usual = np.bincount(stretch, rate[long])[stretch] / np.bincount(stretch)[stretch]
    slow, fast = quantiles(rate[long] / usual, 0.15, 0.85)
    return bool(fast > 2 * slow and median(pauses) < _LONGEST_TICK_S)


def _made_up_for(at: Ints, send_s: Floats, sent_bits: Floats) -> Bools:
    """Whether the sender caught up after each of these gaps, so that the probes around keep one schedule.

    It must have been sending for most of that time, since trains at random times seem to keep one now and then.
    """
    gap = send_s[at + 1] - send_s[at]
    first = np.searchsorted(send_s, send_s[at] - 6 * gap)
    last = np.searchsorted(send_s, send_s[at + 1] + 6 * gap) - 1
    shares = np.sort(np.arange(1, 13) * 0.618034 % 1)  # uneven, so as to match no train's length
    before = (first[:, None] + shares * (at - first)[:, None]).astype(np.int64)
    after = (at[:, None] + 1 + shares * (last - at - 1)[:, None]).astype(np.int64)
    pace = row_quantile((send_s[after] - send_s[before]) / (sent_bits[after] - sent_bits[before]).clip(1), 0.5)
    both = np.hstack([before, after])
    late = send_s[both] - pace[:, None] * sent_bits[both]
    spread = row_quantile(np.abs(late - row_quantile(late, 0.5)[:, None]), 0.6)
    sending = _total_between(gap, at, first, last) < (send_s[last] - send_s[first]) / 2
    return np.asarray(sending & (np.minimum(at - first, last - at) >= 16) & (spread < 0.14 * gap))


def _without_stalls(starts: Ints, send_s: Floats, sent_bits: Floats) -> Ints:
    """A brief halt in a long run at one rate is the sender stalling."""
    _, duration, rate = _extent(starts, send_s, sent_bits)
    brief = _pauses(starts, send_s) < 0.1 * (duration[:-1] + duration[1:])
    same_rate = np.maximum(rate[:-1], rate[1:]) < 1.3 * np.minimum(rate[:-1], rate[1:])
    return np.compress(np.concatenate([[True], ~(brief & same_rate)]), starts)


def _without_stutter(starts: Ints, send_s: Floats) -> Ints:
    """A busy sender halts often and briefly. Its pieces have any length, where real trains repeat theirs."""
    counts = np.diff(starts, append=len(send_s))
    lengths, which, repeats = np.unique(counts, return_inverse=True, return_counts=True)
    deliberate = ((repeats >= 3) & (lengths * repeats >= 0.15 * len(send_s)))[which]
    resumed, halted = send_s[starts[1:]], send_s[starts[1:] - 1]
    brief = resumed - halted < _LONGEST_STALL_S
    if deliberate.any() or not brief.any():
        return starts
    halts_s, reach_s = np.where(brief, resumed - halted, 0.0), 5 * _LONGEST_STALL_S
    mostly_sending = _total_between(halts_s, halted, halted - reach_s, halted + reach_s) < 7 * _LONGEST_STALL_S
    return np.compress(np.append(True, ~(brief & mostly_sending)), starts)


def _at_rate_steps(starts: Ints, send_s: Floats, sent_bits: Floats) -> Ints:
    """Also cut where a stream changes its rate without a pause: at the corners of bits against time."""
    count, duration, _ = _extent(starts, send_s, sent_bits)
    ends = starts + count
    long = (count >= 3 * LONG_TRAIN) & (duration > 4 * _LONGEST_TICK_S) & ~is_chirp(starts, ends, send_s)
    uneven = np.zeros(len(starts), np.bool_)
    _leave_schedule(send_s, sent_bits, starts, ends, uneven)
    todo, corners = list(zip(starts[long & uneven], ends[long & uneven], strict=True)), []
    while todo:
        start, end = todo.pop()
        stride = 1 + (end - start) // 65536
        time, bits = send_s[start:end:stride] - send_s[start], sent_bits[start:end:stride] - sent_bits[start]
        if len(time) < 2 * LONG_TRAIN or not time[-1]:
            continue
        behind = np.abs(time - bits * (time[-1] / bits[-1]))
        corner = int(behind.argmax())
        least = max(_LONGEST_TICK_S, 2 * time[-1] / len(time))
        if behind[corner] <= least or median(behind) <= least:
            continue
        # Poisson senders, such as OWAMP, wander from their mean schedule by this much.
        if _is_poisson(time) and median(behind) <= np.std(np.diff(time)) * np.sqrt(len(time)):
            continue
        paces = [_usual_pace(time[side], bits[side]) for side in (np.s_[: corner + 1], np.s_[corner:])]
        if max(paces) > _RATE_STEP * min(paces):
            at = start + corner * stride
            at += (send_s[at + 1] - send_s[at]) > (send_s[at] - send_s[at - 1])  # cut the longer gap
            corners.append(at)
            todo += [(start, at), (at, end)]
    return np.union1d(starts, np.array(corners, np.int64))


@kernel
def _leave_schedule(send_s: Floats, sent_bits: Floats, starts: Ints, ends: Ints, out: Bools) -> None:
    """Whether each train has a probe that is more than a tick from where an even rate would put it."""
    for train in range(len(starts)):
        first, last = starts[train], ends[train] - 1
        pace = (send_s[last] - send_s[first]) / (sent_bits[last] - sent_bits[first])
        for i in range(first, last):
            if abs(send_s[i] - send_s[first] - (sent_bits[i] - sent_bits[first]) * pace) > _LONGEST_TICK_S:
                out[train] = True
                break


def _usual_pace(time: Floats, bits: Floats) -> float:
    """Seconds per bit, whatever a stall did to a few probes."""
    lag = max(len(time) // 3, 1)
    return float(median((time[lag:] - time[:-lag]) / (bits[lag:] - bits[:-lag])))


def _is_poisson(time: Floats) -> bool:
    gaps = np.diff(time)
    quartiles = quantiles(gaps, 0.25, 0.5, 0.75) / gaps.mean()
    return bool(np.allclose(quartiles, -np.log([0.75, 0.5, 0.25]), rtol=0.3))
