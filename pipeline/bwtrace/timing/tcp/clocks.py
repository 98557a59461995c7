"""A TCP sender's clocks, read from the timestamp option (RFC 7323). Each connection has its own."""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints
from bwtrace.tables.spool.frames import stacked
from bwtrace.tables.spool.spool import Spool, Step, piece_rows
from bwtrace.timing.lookup import of_flow

_TICKS_NS = np.array([10**3, 10**6, 2 * 10**6, 4 * 10**6, 10**7, 10**8])  # of the systems in use
_FEWEST = 10
_JITTER_NS = 300_000
_DRIFT = 1e-4  # between the two clocks
_TIME = pl.col("time_ns")


class Clocks(NamedTuple):
    tick_ns: int
    flows: pl.DataFrame  # with `zero_ns`: when the flow's counter stood at 0, on the capture's clock

    def send_ns(self, data: pl.DataFrame) -> pl.Series:
        """On the capture's clock."""
        zero = of_flow(data, self.flows, "zero_ns")
        return data.select(_TIME - _wrapped(_late(data, self.tick_ns) - zero, self.tick_ns)).to_series()


def sender_clocks(
    packets: Spool, stamped: Step = lambda rows: rows, echoes: pl.DataFrame | None = None
) -> Clocks | None:
    """None if there is no clock of a known rate. `stamped` picks the sender's packets, with their `tsval`.

    A queue that keeps growing stretches the time between arrivals, and so the ticks. It does not stretch that between
    the ACKs that the segments answered, whose times are those of the `echoes`.
    """
    head = stamped(packets.slice(0, piece_rows(1 / 2)))
    if head.height < _FEWEST or head["tsval"].null_count() > 0.1 * head.height:
        return None
    if not (tick := (echoes is not None and _tick_ns(echoes, 0.1)) or _tick_ns(head, 0.25)):
        return None

    # A clock starts anywhere, so its least delayed segment is taken to have met no queue.
    def least(rows: pl.DataFrame) -> pl.DataFrame:
        plain = rows.group_by("flow").agg(pl.min("late"), most=pl.max("late")).drop_nulls()
        if (plain["most"] - plain["late"] < 2**31 * tick).all():  # no counter wrapped
            return plain.drop("most")
        first = pl.col("late").first()
        return rows.drop_nulls().group_by("flow").agg(first + _wrapped(pl.col("late") - first, tick).min())

    def of_piece(piece: pl.DataFrame) -> pl.DataFrame:
        data = stamped(piece)
        return least(data.select("flow", late=_late(data, tick)))

    flows = least(stacked(packets.map(of_piece)))
    return Clocks(tick, flows.select("flow", zero_ns=pl.col("late") // tick * tick))


def _tick_ns(rows: pl.DataFrame, most_misfit: float) -> int | None:
    rows = rows.drop_nulls("tsval").select("flow", "time_ns", ticks=unwrapped(pl.col("tsval")))
    both = pl.col("time_ns", "ticks")
    passed, ticks = rows.group_by("flow").agg(both.max() - both.min()).select(both.cast(pl.Float64).sum()).row(0)
    if ticks < _FEWEST or not passed:
        return None
    misfit = np.abs(np.log(_TICKS_NS * ticks / passed))
    return int(_TICKS_NS[misfit.argmin()]) if misfit.min() <= most_misfit else None


def queued_before_capture(data: pl.DataFrame, clocks: Clocks, after_ns: Ints, unrouted: bool) -> bool:
    """Whether the timestamps tell the departures better than the capture does. `after_ns` are the delays beyond it.

    A sender that paces holds its segments for a little while. That matters only if they wait less on the path.
    """
    before_ns = np.quantile((data["time_ns"] - clocks.send_ns(data)).drop_nulls().to_numpy(), 0.9)
    unseen_ns = 2 * clocks.tick_ns + _JITTER_NS + _DRIFT * np.ptp(data["time_ns"].to_numpy())
    return bool(before_ns > max(unseen_ns, (np.quantile(after_ns, 0.9) - after_ns.min()) * unrouted))


def unwrapped(counter: pl.Expr) -> pl.Expr:
    """A 32-bit counter's advance since its flow's first packet."""
    return _wrapped(counter.cast(pl.Int64).diff().fill_null(0), 1).cum_sum().over("flow")


def _late(data: pl.DataFrame, tick_ns: int) -> pl.Expr:
    tsval = pl.col("tsval").forward_fill().over("flow") if data["tsval"].has_nulls() else pl.col("tsval")
    return _TIME - tsval.cast(pl.Int64) * tick_ns


def _wrapped(difference: pl.Expr, tick: int) -> pl.Expr:
    return (difference + 2**31 * tick) % (2**32 * tick) - 2**31 * tick
