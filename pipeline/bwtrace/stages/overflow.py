"""Finds where probes met a full queue, after which delay stops telling how overloaded the path is."""

import numpy as np

from bwtrace.tables.arrays import Bools, Ints
from bwtrace.tables.probe_arrays import ProbeArrays

# Cross traffic is dropped before the first probe is, so the queue counts as full a little below the top.
_NEARLY_FULL = 0.8
_RARE_LOSS = 0.002


def overflowed(arrays: ProbeArrays) -> Bools:
    """Whether each probe was dropped by a full queue or waited in one.

    A full queue drops only at high delays. Loss that is as common at low delays is a link's own, and is ignored.
    """
    delay, full = arrays.delay_s, np.zeros(len(arrays.bits), np.bool_)
    seen = delay[:-1][arrays.arrived[:-1]]
    loss_follows = arrays.lost[1:][arrays.arrived[:-1]]
    if not loss_follows.any():
        return full
    top = float(np.quantile(seen, 0.995))
    link_loss = loss_follows[seen <= max(min(np.quantile(seen, 0.3), top / 2), seen.min())].mean()
    link_loss = min(link_loss, *(part.mean() for part in np.array_split(loss_follows, 1 + min(len(seen) // 1000, 9))))
    # Where links lose packets too, only the loss near the top of the delays can be blamed on a queue.
    suspect = seen > (0.7 * top if link_loss > _RARE_LOSS else 0.0)
    by_chance = link_loss * suspect.sum()
    if (loss_follows & suspect).sum() <= 2 * by_chance + 3 * np.sqrt(by_chance):
        return full
    ceiling = float(np.quantile(seen[loss_follows & suspect], 0.2))
    if ceiling > 2 * np.quantile(seen, 0.1) or ceiling > top / 2:
        full = delay >= _NEARLY_FULL * ceiling
    full[1:] |= arrays.lost[1:] & (delay[:-1] >= (0.7 * top if link_loss > _RARE_LOSS else 0.0))
    return full


def inherits_queue(arrays: ProbeArrays, first: Ints, end: Ints) -> Bools:
    """Whether each train began before the queue that the one before it built had drained."""
    rows = np.flatnonzero(arrays.arrived)
    if not len(rows):
        return np.zeros(len(first), np.bool_)
    begins, ends = (
        arrays.delay_s[rows[np.clip(np.searchsorted(rows, at), 0, len(rows) - 1)]] for at in (first, end - 1)
    )
    before, at_rest = np.append(0.0, ends[:-1]), np.quantile(begins, 0.4)
    if at_rest > np.max(ends) / 8:  # so many began in a queue that only the first few show the path at rest
        at_rest = np.quantile(begins, 0.1)
    left_over = (begins > 4 * at_rest) & (begins > before / 8) & (before > 12 * at_rest)
    return np.asarray(left_over & (before > 1.2 * np.minimum(begins, ends)))
