"""Picks the gaps during which a link was sure to be busy, and the probes that met no queue."""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.own.gap_modes import FULL_PACKET_BITS, alike
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.once import once
from bwtrace.tables.arrays import Floats
from bwtrace.tables.order import median, quantile

FEWEST = 20
_FASTEST = 3.0  # times the capacity; a faster run is over before cross traffic can slip into it
_PIECE = 64  # gaps of a long run that count as one sample
_STRETCHED_PROBES = 6  # of a run; after these, the other links' queues have settled
# Of a full packet's time. Where clocks are exact, a probe that met no queue is within them.
_FINE_STEPS = 1 / 64, 1 / 16
_EXACT_ERROR = 0.015  # of the share of such probes


class Busy(NamedTuple):
    """Shares of the time that the busy gaps span."""

    utilisation: float
    error: float
    stretchable: float  # the service time s/C of the probes that other links can hold back
    runs_per_s: float
    variance_s: float  # of the cross traffic's work, per second
    lumpiness: float  # that over the variance of full packets at random
    fast_excess: tuple[float, float] | None  # what other links add to back-to-back probes over s/C, and its error
    squeezed: float  # share of gaps that came out shorter than s/C, which takes a queue further on
    squeezed_to: float  # the shortest of them over s/C, which is how much slower this link is than that one


class Unqueued(NamedTuple):
    share: float
    error: float
    cold_s: float  # how much longer the hosts take over a probe that follows a silence
    wait_s: float  # their mean
    wait_error: float  # relative


@once
def _queued_s(evidence: PathEvidence) -> Floats:
    """Delay above the least for the probe's size; NaN for rare sizes and behind a full queue."""
    arrays = evidence.arrays
    sizes = (arrays.bits / 8).astype(np.int64)
    floor = np.full(sizes.max() + 1, np.inf)
    np.fmin.at(floor, sizes, arrays.delay_s)
    floor[np.bincount(sizes) < FEWEST] = np.nan
    return np.where(evidence.overflowed, np.nan, arrays.delay_s - floor[sizes])


def busy_gaps(evidence: PathEvidence, capacity: float) -> Busy | None:
    arrays, queued = evidence.arrays, _queued_s(evidence)
    service, gap_in = arrays.bits / capacity, np.diff(arrays.send_s)
    # Probes that a stalled host stamped all at once say nothing of the link.
    bunched = np.diff(arrays.recv_s) < 0.1 * service[1:]
    stalled = np.append(bunched, False) | np.append(False, bunched)
    queued = np.where(stalled, np.nan, queued)
    # Part of a probe's delay is jitter, or was spent at another link, so a little of it is not counted on.
    busy_for = np.fmax(queued - service / 4, 0.0) + 1.03 * service
    usable = ~np.isnan(queued[:-1]) & (arrays.arrived & ~stalled)[1:] & (arrays.bits[1:] == arrays.bits[:-1])
    rows = np.flatnonzero(usable & (gap_in <= busy_for[:-1]))
    # Choosing by the queue favours one phase of even or bursty cross traffic, so do without it where that is cheap.
    anyway = rows[gap_in[rows] <= 1.03 * service[rows]]
    rows = anyway if gap_in[anyway].sum() > 0.4 * gap_in[rows].sum() else rows
    gap_in, service = gap_in[rows], service[rows]
    cross = arrays.recv_s[rows + 1] - arrays.recv_s[rows] - service
    begins = np.diff(rows, prepend=-2) > 1
    run = np.cumsum(begins) - 1
    too_fast = (np.bincount(run, service) >= _FASTEST * np.bincount(run, gap_in))[run]
    kept = ~too_fast
    piece = np.cumsum(begins | (np.arange(len(rows)) % _PIECE == 0))
    time, work = (np.bincount(piece[kept], values[kept]) for values in (gap_in, cross))
    if np.count_nonzero(time) < FEWEST:
        return None
    utilisation = work.sum() / time.sum()
    early = np.arange(len(rows)) - np.flatnonzero(begins)[run] < _STRETCHED_PROBES
    excess = ((cross - utilisation * gap_in) / service)[too_fast]
    squeezed = cross < -0.05 * service - evidence.passages.precision.noise_s
    variance_s = np.sum((work - utilisation * time) ** 2) / time.sum()
    return Busy(
        utilisation,
        max(np.sqrt(variance_s / time.sum()), 0.003),
        service[kept & early].sum() / time.sum(),
        np.sum(kept & begins & (np.append(np.inf, np.diff(arrays.send_s))[rows] > 12 * service)) / time.sum(),
        variance_s,
        variance_s / max(utilisation, 0.01) * capacity / FULL_PACKET_BITS,
        (excess.mean(), excess.std() / np.sqrt(len(excess)) + 0.01) if len(excess) > 5 * FEWEST else None,
        squeezed.mean(),
        1 + quantile((cross / service)[squeezed], 0.15) if squeezed.any() else 1.0,
    )


def unqueued(evidence: PathEvidence, capacity: float) -> Unqueued | None:
    """Among the probes far behind any other, the share that met no queue."""
    queued, service = _queued_s(evidence)[1:], FULL_PACKET_BITS / capacity
    alone = queued[
        np.diff(evidence.arrays.send_s) > 12 * service + 4 * np.nan_to_num(queued[np.arange(len(queued)) - 1])
    ]
    alone = alone[~np.isnan(alone)]
    if len(alone) < FEWEST:
        return None
    step = max(service / 4, 2 * evidence.passages.precision.noise_s)  # wider than a host's jitter
    wait = alone.mean(), alone.std() / np.sqrt(len(alone)) / (alone.mean() + 1e-9)
    if (share := _exactly_unqueued(alone, service, evidence.passages.stated.noise_s)) is not None:
        return Unqueued(share, np.hypot(_counting_error(share, len(alone)), _EXACT_ERROR * share), 0.0, *wait)
    one, two = np.mean(alone <= step), np.mean(alone <= 2 * step)
    if not one or alike(evidence.passages).floor_doubt_s > step:
        return Unqueued(0.0, 1 / len(alone), 0.0, *wait)
    # Two steps extrapolate to no wait at all: in a line for even traffic, exponentially for random.
    cold_s = float(median(alone[alone <= step]))
    back = 1 - cold_s / step
    even, random = max(one - back * (two - one), 0.0), one * (one / two) ** back
    share = (even + random) / 2
    noise = _counting_error(share, len(alone))
    return Unqueued(share, np.hypot(noise, (random - even) / 3 + 0.04 * share + 1 / len(alone)), cold_s, *wait)


def _exactly_unqueued(waits_s: Floats, service_s: float, tick_s: float) -> float | None:
    """The share at no wait at all, if two fine steps point to the same. Jitter would blur it over the finer."""
    finer, fine = (
        float(2 * np.mean(waits_s <= step * service_s) - np.mean(waits_s <= 2 * step * service_s))
        for step in _FINE_STEPS
    )
    resolved = 2 * tick_s <= _FINE_STEPS[0] * service_s and finer * len(waits_s) >= FEWEST
    return finer if resolved and fine - finer < 2 * _counting_error(finer, len(waits_s)) else None


def _counting_error(share: float, probes: int) -> float:
    """A little more than the binomial error, since neighbouring probes meet the same bursts."""
    return float(np.sqrt(share * (1.3 - share) / probes))
