"""Lines up two captures of which one shows datagrams as offload (GSO, GRO) merged them.

Of a merger only the first datagram's payload is seen, and its others are as long as that one, but for the last. So
each datagram is named anew, by the last one before it that both captures show, and by its turn after that one. Where
some of them were lost, the last ones are taken to be, as a full queue drops the tail of a burst.
"""

import numpy as np
import polars as pl

from bwtrace.tables.schemas import PAYLOAD_WORDS
from bwtrace.tables.slices import Slices
from bwtrace.timing.identity import identity


def cut(packets: pl.DataFrame, each: pl.Series) -> pl.DataFrame:
    """With a row for each datagram. `each` is their payload's size, or null for a packet that is no merger's.

    All but the last of a merger are `merged`, and all but its first are `hidden`.
    """
    payload, step = packets["payload_size"].to_numpy().astype(np.int64), each.fill_null(2**20).to_numpy()
    count = np.where(payload > 1.05 * step, -(-payload // step), 1)
    row = np.repeat(np.arange(packets.height), count)
    turn = Slices.of_counts(count).places
    more = turn < count[row] - 1
    size = pl.Series(np.where(more, step[row], payload[row] - turn * step[row]).astype(np.uint32))
    return packets[row].with_columns(
        ip_size=pl.col("ip_size") - pl.col("payload_size") + size,
        payload_size=size,
        merged=pl.any_horizontal("^merged$", pl.lit(pl.Series(more))),
        hidden=pl.Series(turn > 0),
    )


def shown(packets: pl.DataFrame, common: int) -> pl.Series:
    """What tells apart the datagrams whose payload was seen, from that many of its bytes; null for the others."""
    return pl.Series("key", identity(packets, common, by_id=False)).set(packets["hidden"], None)


def renamed(packets: pl.DataFrame, chosen: pl.Series, common: int, in_both: pl.Series) -> pl.DataFrame:
    """Those that are `chosen` get a payload that tells which they are, whatever their sizes and ids.

    One that the other capture hides counts as `merged` too, since its time may be matched with a neighbour's.
    """
    key = pl.lit(shown(packets, common))
    anchor = pl.when(key.is_in(in_both.implode())).then(key.hash())
    rows = packets.select("flow", anchor=anchor).with_columns(pl.col("anchor").forward_fill().over("flow"))
    rows = rows.with_columns(
        pl.col("anchor").fill_null(0), turn=pl.int_range(pl.len(), dtype=pl.UInt64).over("flow", "anchor")
    )
    names = [pl.lit(rows["anchor"] ^ rows["turn"].hash()), *[pl.lit(0, pl.UInt64)] * 3]
    return packets.with_columns(
        *(
            pl.when(chosen).then(new).otherwise(word).alias(word)
            for word, new in zip(PAYLOAD_WORDS, names, strict=True)
        ),
        ip_id=pl.when(chosen).then(0).otherwise("ip_id"),
        any_size=chosen,
        merged=pl.col("merged") | chosen & ~pl.col("hidden") & (rows["turn"] > 0),
    ).drop("hidden")
