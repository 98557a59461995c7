"""Removes the offset, skew and steps of a path's two clocks, and the steps of a capture's."""

from collections.abc import Callable
from itertools import chain, pairwise

import numpy as np
import polars as pl

from bwtrace.passes.contents import contents
from bwtrace.runtime.threads import in_parallel
from bwtrace.tables.arrays import Floats
from bwtrace.tables.frames import extended, floats_of, only, stacked
from bwtrace.tables.spool.spool import Spool, margin_rows, piece_rows
from bwtrace.tables.units import format_time
from bwtrace.timing.clocks.capture_steps import READ, CaptureStep, capture_steps
from bwtrace.timing.clocks.skew import MAX_SKEW, lowest_points, skew_of
from bwtrace.timing.clocks.steps import ClockStep, steps_in, with_both_times
from bwtrace.timing.repairs.swapped import are_swapped
from bwtrace.timing.udp.rtp import CLOCK_MISFIT, RTP_CLOCK

_BINS, _FEWEST = 96, 16
_AROUND = 8  # probes of a long path's sample


def with_delays(probes: Spool, one_clock: bool = False) -> tuple[Spool, float | None]:
    """The probes with `delay_ns`, and the receiver's skew in ppm if the trace shows it."""
    send, raw = pl.col("send_ns"), pl.col("recv_ns") - pl.col("send_ns")
    is_timed = send.is_not_null() & pl.col("recv_ns").is_not_null()
    timed = pl.when(is_timed).then(send)
    sizes = probes.grouped(
        ["size"], began=send.min(), least=raw.min(), count=is_timed.sum(), first=timed.min(), last=timed.max()
    )
    if sizes["least"].min() is None:
        return probes.view(lambda piece: piece.with_columns(delay_ns=raw)), None
    began, least = sizes.select(pl.min("began", "least")).row(0)

    def points(piece: pl.DataFrame) -> tuple[Floats, Floats]:
        """The time since the start and the delay above the least, which is NaN unless the probe has both times."""
        return floats_of(piece["send_ns"] - began), floats_of(_above(piece, least))

    # Small packets cross every link sooner, so they lie on a lower line.
    size, count, first, last = (
        sizes.group_by("size")
        .agg(
            pl.col("count").cast(pl.Int64).sum(),
            pl.min("first") - began,
            pl.max("last") - began,
        )
        .sort(-pl.col("count") * pl.col("size"), "size")
        .row(0)
    )
    skew = None
    if not one_clock and count >= _FEWEST and last > first:
        bins = np.linspace(first, last, _BINS, endpoint=False)

        def lowest(piece: pl.DataFrame) -> tuple[Floats, Floats]:
            alike = only(piece["size", "send_ns", "recv_ns"], (pl.col("size") == size) & is_timed)
            return lowest_points(*points(alike), bins)

        times, lows = zip(*probes.map(lowest), strict=True)
        most = CLOCK_MISFIT if "timing" in probes and probes.first("timing") == RTP_CLOCK else MAX_SKEW
        skew = skew_of(*lowest_points(np.concatenate(times), np.concatenate(lows), bins), most)
    if skew:
        return probes.beside(_without_skew(probes, points, skew)), skew * 1e6
    return probes.view(lambda piece: extended(piece, _above(piece, least))), skew


def _above(probes: pl.DataFrame, least_ns: int) -> pl.Series:
    return (probes["recv_ns"] - probes["send_ns"] - least_ns).alias("delay_ns")


def _without_skew(probes: Spool, points: Callable[[pl.DataFrame], tuple[Floats, Floats]], skew: float) -> Spool:
    def level(piece: pl.DataFrame) -> Floats:
        since, delay = points(piece)
        levelled: Floats = since * -skew
        levelled += delay
        levelled *= 1 / (1 + skew)
        return levelled

    floor = np.fmin.reduce(list(probes.map(lambda piece: np.fmin.reduce(level(piece), initial=np.inf))))

    def above_floor(piece: pl.DataFrame) -> pl.DataFrame:
        delay = np.rint(level(piece) - floor)
        delay[untimed := np.flatnonzero(np.isnan(delay))] = 0
        return pl.Series("delay_ns", delay.astype(np.int64)).scatter(untimed, None).to_frame()

    return probes.transform(above_floor)


def least_delay_ns(probes: Spool) -> int | None:
    """Receive time less send time on an empty path, at the start of the trace. It includes the clocks' offset."""
    floor = pl.col("recv_ns") - pl.col("send_ns") - pl.col("delay_ns")
    floors = probes.slice(0, 10_000).select(floor).to_series().drop_nulls()
    return int(floors[0]) if len(floors) else None


def without_steps(probes: Spool, warnings: list[str]) -> Spool:
    """One path's probes, with later times moved so that both clocks run on."""
    steps = _long_steps(probes) if probes.is_long else steps_in(with_both_times(probes.whole(), 0))
    for step in steps:
        warnings.append(
            f"{probes.first('src')} → {probes.first('dst')}: a clock was set, or the route changed, by "
            f"{format_time(abs(step.size_ns) / 1e9)} during the trace; the step is taken out"
        )
    if not steps:
        return probes
    later = [(pl.col(step.clock) >= step.since_ns).forward_fill().backward_fill().fill_null(False) for step in steps]
    by_sender, by_receiver = (
        pl.sum_horizontal(
            0, *(on.cast(pl.Int64) * s.size_ns for on, s in zip(later, steps, strict=True) if s.by_sender == side)
        )
        for side in (True, False)
    )
    moved = pl.col("send_ns", "order_ns") + by_sender, pl.col("recv_ns") - by_receiver
    return probes.transform(lambda piece: piece.with_columns(moved))


def _long_steps(probes: Spool) -> list[ClockStep]:
    """Steps are sought among a sample of the probes, and then again with all the probes around each."""
    stride, ends = probes.height // piece_rows(1 / 4) + 1, np.arange(piece_rows(1 / 500))
    between = np.arange(-(-len(ends) // stride) * stride, probes.height - len(ends), stride)
    positions = np.concatenate([ends, between, probes.height - len(ends) + ends])
    sample = stacked(probes.map_placed(lambda piece, start: with_both_times(piece, start, positions)))
    if not (steps := steps_in(sample)):
        return []
    around = []
    for step in steps:
        times = sample[step.clock].sort()
        at = times.search_sorted(step.since_ns)
        around.append(
            pl.col(step.clock).is_between(times[max(at - _AROUND, 0)], times[min(at + _AROUND, len(times) - 1)])
        )
    near = probes.map_placed(lambda piece, start: with_both_times(piece, start).filter(pl.any_horizontal(around)))
    return steps_in(stacked([sample, *near]).unique("row").sort("row"))


def on_steady_clock(packets: Spool, name: str, warnings: list[str]) -> Spool:
    """A capture's packets, in the order of its file, with later times moved to where the clock would have run on."""

    read = packets.view(lambda piece: piece[READ])

    def own_steps(span: tuple[int, int]) -> list[CaptureStep]:
        first = max(span[0] - margin_rows(), 0)
        found = capture_steps(read.slice(first, span[1] + margin_rows()))
        return [CaptureStep(first + row, size_ns) for row, size_ns in found if span[0] <= first + row < span[1]]

    if not contents(packets).tcp or not (steps := [*chain(*in_parallel(own_steps, pairwise(packets.borders)))]):
        return packets
    rows, moved_ns = np.array([step.row for step in steps]), np.cumsum([0, *(step.size_ns for step in steps)])
    since_s = (packets.rows(rows[:1] - 1)["time_ns"][0] - packets.first("time_ns")) / 1e9
    warnings.append(
        f"{name}: TCP shows that the capture's clock was set {'forward' if moved_ns[1] > 0 else 'back'} by "
        f"{format_time(abs(moved_ns[1]) / 1e9)} after {format_time(since_s)}"
        f"{f', and {len(steps) - 1:,} more times' * (len(steps) > 1)}; later times are moved to undo that"
    )

    def moved(piece: pl.DataFrame, start: int) -> pl.DataFrame:
        passed = np.searchsorted(rows, start + np.arange(piece.height), "right")
        return piece.with_columns(pl.col("time_ns") - moved_ns[passed])

    return Spool.collect(packets.map_placed(moved))


def turned_round(probes: Spool, warnings: list[str]) -> Spool:
    if not are_swapped(probes.slice(0, piece_rows()), warnings):
        return probes
    send, recv = pl.col("send_ns"), pl.col("recv_ns")
    turned = probes.view(lambda piece: piece.with_columns(send_ns=recv, recv_ns=send, lost=send.is_null()))
    return turned.transform(lambda piece: piece.with_columns(order_ns=send.forward_fill().backward_fill()))
