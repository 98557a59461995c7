"""The ways in which a table says that a probe was lost, other than by an empty cell."""

import polars as pl

from bwtrace.read.numbered import all_with_lost
from bwtrace.tables.spool.spool import Spool, piece_rows

_PLACEHOLDERS = [0, -1, -(10**3), -(10**6), -(10**9)]  # 0, and -1 in each unit
_ROUNDING_NS = 1000
_CONSECUTIVE = 0.05  # share of the steps that are 1, even in a flood
_BLOCK = 100  # numbers that start anew at a multiple of this with each train are a scheme
_MODULUS = 2**62
_SEND = pl.col("send_ns")


def without_placeholders(probes: Spool, column: str) -> Spool:
    """With null for a 0 or -1 in this column, unless that gives its probe a delay like the others'."""
    suspect = pl.col(column).is_in(_PLACEHOLDERS)
    if not probes.any(suspect):
        return probes
    delay = pl.col("recv_ns") - pl.col("send_ns") if column == "recv_ns" else pl.col(column)
    others = probes.sample().filter(~suspect).select(delay).to_series().drop_nulls().sort()
    if others.is_empty():  # without send times, only a value that repeats is no time
        real = pl.lit(probes.sum(suspect) == 1 and probes.max(pl.col(column)) < 10**17)
    else:
        least, usual, most = others[0], others[len(others) // 2], others[-1]
        real = delay.is_between(2 * least - usual - _ROUNDING_NS, most + _ROUNDING_NS).fill_null(False)
        real &= (pl.col(column) == 0) | pl.lit(probes.min(pl.col(column).filter(~suspect)) or 0).lt(0)
        if column == "recv_ns":  # times that count from the first arrival have one zero
            real &= pl.lit(probes.sum(suspect) == 1) | (pl.col("send_ns") <= (probes.min(pl.col("send_ns")) or 0))
    return probes.transform(lambda piece: piece.with_columns(pl.when(~suspect | real).then(column)))


def with_skipped_numbers(probes: Spool) -> Spool:
    """With a lost probe for each number that is missing, if the table's numbers count probes."""
    if probes.first("timing") == "none" or probes.min(pl.col("seq")) < 0:
        return probes
    head = probes.slice(0, piece_rows()).sort("order_ns", "seq")
    streams = pl.struct("src", "dst", "flow").hash()
    # The numbers may run through each flow, or through all together.
    each, together = (
        head.select("seq", step=step) for step in (pl.col("seq").diff().over(streams), pl.col("seq").diff())
    )
    shared = (together["step"] == 1).sum() > (each["step"] == 1).sum()
    if not _counts_probes(together if shared else each):
        return probes
    stream = 0 if shared else streams.reinterpret(signed=True)

    def as_arrivals(piece: pl.DataFrame) -> pl.DataFrame:
        return piece.with_columns(own_flow="flow", flow=0, stream=stream, timed=_SEND.is_not_null(), send_ns="order_ns")

    def restored(piece: pl.DataFrame) -> pl.DataFrame:
        own = piece.with_columns(pl.when("timed").then(_SEND), flow="own_flow", lost=pl.col("recv_ns").is_null())
        return own.drop("own_flow", "timed")

    return all_with_lost(probes.view(as_arrivals), _MODULUS).view(restored)


def _counts_probes(numbers: pl.DataFrame) -> bool:
    step = numbers["step"]
    landings = numbers.filter(step > _BLOCK / 10)["seq"] % _BLOCK
    in_blocks = len(landings) >= 3 and (landings <= 1).sum() > len(landings) / 2
    return (step == 1).sum() >= _CONSECUTIVE * len(step) and not in_blocks
