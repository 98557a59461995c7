"""Finds where probes met a full queue, after which delay stops telling how overloaded the path is."""

import numpy as np
import polars as pl
from numpy import count_nonzero as count

from bwtrace.tables.arrays import Bools
from bwtrace.tables.frames import frame_of
from bwtrace.tables.order import median, quantile
from bwtrace.tables.probe_arrays import ProbeArrays, spans

# Cross traffic is dropped before the first probe is, so the queue counts as full a little below the top.
_NEARLY_FULL = 0.8
_RARE_LOSS = 0.002


def overflowed(arrays: ProbeArrays) -> Bools:
    """Whether each probe was dropped by a full queue or waited in one.

    A full queue drops only at high delays. Loss that is as common at low delays is a link's own, and is ignored.
    """
    delay, full = arrays.delay_s, np.zeros(len(arrays.bits), np.bool_)
    if not (arrays.lost[1:] & arrays.arrived[:-1]).any():
        return full
    seen, loss_follows = delay[:-1][arrays.arrived[:-1]], arrays.lost[1:][arrays.arrived[:-1]]
    top, before_loss = float(quantile(seen, 0.995)), seen[loss_follows]
    low = max(min(float(quantile(seen, 0.3)), top / 2), float(seen.min()))
    parts = np.array_split(loss_follows, 1 + min(len(seen) // 1000, 9))
    link_loss = min(count(before_loss <= low) / count(seen <= low), *(count(part) / len(part) for part in parts))
    # Where links lose packets too, only the loss near the top of the delays can be blamed on a queue.
    high = 0.7 * top if link_loss > _RARE_LOSS else 0.0
    suspects, by_chance = before_loss[before_loss > high], link_loss * count(seen > high)
    if len(suspects) <= 2 * by_chance + 3 * np.sqrt(by_chance):
        return full
    ceiling = float(quantile(suspects, 0.2))
    # Losses that come by chance, or records that the capture missed, follow a high delay only half of the time.
    lead = 2 * count(before_loss > median(seen)) - len(before_loss)
    if (ceiling > 2 * quantile(seen, 0.1) and lead > 2.5 * np.sqrt(len(before_loss))) or ceiling > top / 2:
        full = delay >= _NEARLY_FULL * ceiling
    full[1:] |= arrays.lost[1:] & (delay[:-1] >= high)
    return full


def queue_edges(arrays: ProbeArrays, trains: pl.DataFrame, before_s: float = 0.0) -> pl.DataFrame:
    """The delay with which each train `begins` and `ends`, and with which the one `before` ended.

    A probe that did not arrive goes with the next that did.
    """
    first, end = spans(trains)
    rows = np.array([first, end - 1])
    if not arrays.arrived[rows].all() and len(arrived := np.flatnonzero(arrays.arrived)):
        rows = arrived[np.searchsorted(arrived[:-1], rows)]
    begins, ends = np.nan_to_num(arrays.delay_s[rows])
    return frame_of(begins=begins, ends=ends, before=np.append(before_s, ends)[:-1])


def at_rest_s(edges: pl.DataFrame) -> float:
    """The delay with which a path's trains usually begin."""
    begins, ends = (column.to_numpy() for column in edges["begins", "ends"])
    usual_s = quantile(begins, 0.4)
    # Where many began in a queue, only a few show the path at rest.
    return quantile(begins, 0.1) if usual_s > ends.max() / 8 else usual_s


def inherits_queue(edges: pl.DataFrame, rest_s: float) -> Bools:
    """Whether each train began before the queue that the one before it built had drained."""
    begins, ends, before = (column.to_numpy() for column in edges["begins", "ends", "before"])
    left_over = (begins > 4 * rest_s) & (begins > before / 8) & (before > 12 * rest_s)
    return np.asarray(left_over & (before > 1.2 * np.minimum(begins, ends)))
