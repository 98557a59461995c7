"""How much data a TCP segment carried, where a log gives only the whole packet's size."""

import polars as pl

from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.wrapping import shortest

IP_HEADER = pl.when(pl.col("src").cast(pl.String).str.contains(":")).then(40).otherwise(20)
_LEAST_TCP_HEADER, _MOST_TCP_HEADER = 20, 60
_ROOM = pl.col("ip_size").cast(pl.Int64) - IP_HEADER  # for TCP's header and data
_STEP = shortest(-(pl.col("payload_0") // 2**32).cast(pl.Int64).diff(-1).over("flow"), 32)
# A size that was taken from a frame's length may be some bytes short, so only the upper limit is firm.
_FITS = (_STEP >= 0) & (_ROOM - _STEP).is_between(0, _MOST_TCP_HEADER) & (pl.col("payload_captured") > 0)


def tcp_header(option_bytes: pl.Expr) -> pl.Expr:
    return _LEAST_TCP_HEADER + (option_bytes + 3) // 4 * 4


def with_payloads(packets: Spool) -> Spool:
    """A segment's data reaches to the next one's number. Where that one does not follow on, the header is as usual."""
    if not packets.any(pl.col("payload_size").is_null()):
        return packets

    def headers(piece: pl.DataFrame) -> pl.DataFrame:
        return piece.select(
            "flow", usual=pl.when(_FITS & (_STEP != 1)).then(_ROOM - _STEP), has_data=_STEP > 1
        ).drop_nulls()

    counts = pl.concat(packets.map(lambda piece: headers(piece).group_by(pl.all()).len()))
    usual = counts.group_by(pl.exclude("len")).sum().sort("has_data", "len", "usual").unique("flow", keep="last")

    def sized(piece: pl.DataFrame) -> pl.DataFrame:
        header = pl.col("flow").replace_strict(usual["flow"], usual["usual"], default=_LEAST_TCP_HEADER)
        odd = (_ROOM - header) % 4  # headers differ by whole words
        is_syn_or_fin = (_STEP > 0) & ((_STEP - odd) % 4 == 1)  # which take up a number too
        is_bare = (_ROOM <= _MOST_TCP_HEADER) & (odd == 0)
        data = pl.when(_FITS).then(_STEP - is_syn_or_fin).when(is_bare).then(0).otherwise(_ROOM - header)
        return piece.with_columns(pl.col("payload_size").fill_null(data.clip(0).cast(pl.UInt32)))

    return packets.with_margins(sized, "finding sizes")
