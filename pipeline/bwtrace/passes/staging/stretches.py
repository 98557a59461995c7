"""Cuts a long transfer into stretches that the methods can hold at once, and picks those that may tell most."""

from itertools import pairwise

import numpy as np

from bwtrace.runtime.once import once
from bwtrace.runtime.threads import in_parallel
from bwtrace.stages.passages import Arrivals
from bwtrace.tables.schemas import CROSSED_BYTES
from bwtrace.tables.spool.spool import Spool, even_borders, piece_rows

_STRETCH = 0.4  # of a piece
_MOST = 8
_LEAST_DATA_BYTES = 128


def stretches(probes: Spool) -> list[tuple[int, int]]:
    """All of them if they are few. Else the first and the last, those that stand out, and some in between."""
    spans = list(pairwise(even_borders(probes.height, _STRETCH)))
    if len(spans) <= _MOST:
        return spans

    def outline(span: tuple[int, int]) -> tuple[float, float, float]:
        rows = probes.slice(*span)
        times, delays = (rows[name].drop_nulls().to_numpy() for name in ("recv_ns", "delay_ns"))
        rate = rows["size"].to_numpy().sum() / max(np.ptp(times), 1) if len(times) else 0.0
        return rate, float(np.mean(delays)) if len(delays) else 0.0, float(rows["lost"].sum())

    rate, delay, lost = np.array(list(in_parallel(outline, spans))).T
    slowest_queued = np.where(delay >= delay.max() / 4, rate, np.inf).argmin()
    evenly = np.linspace(0, len(spans) - 1, _MOST).round().astype(np.int64)
    wanted = [0, len(spans) - 1, rate.argmax(), delay.argmax(), lost.argmax(), slowest_queued, *evenly[1::2], *evenly]
    return [spans[k] for k in sorted(list(dict.fromkeys(map(int, wanted)))[:_MOST])]


def arrivals_from(probes: Spool, first_ns: int) -> Arrivals | None:
    """A stretch of a path's packets from about that time. None for a path of ACKs and other small packets."""
    if probes.height <= piece_rows(_STRETCH):
        return _of_short_path(probes)
    return _arrivals(probes, sum(probes.map(lambda piece: int((piece["recv_ns"].backward_fill() < first_ns).sum()))))


@once
def _of_short_path(probes: Spool) -> Arrivals | None:
    return _arrivals(probes, 0)


def _arrivals(probes: Spool, start: int) -> Arrivals | None:
    rows = probes.slice(start, start + piece_rows(_STRETCH)).filter(lost=False).select("recv_ns", size=CROSSED_BYTES)
    bits, timed = 8.0 * np.cumsum(rows["size"].to_numpy()), rows["recv_ns"].is_not_null().to_numpy()
    if not timed.any() or bits[-1] < 8 * _LEAST_DATA_BYTES * len(bits):
        return None
    return Arrivals(rows["recv_ns"].drop_nulls().to_numpy(), np.diff(bits[timed], prepend=0))
