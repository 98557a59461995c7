"""Splits the UDP datagrams that offload (GSO, GRO) shows to a capture as one.

Only the first one's stamp is seen, but the next stamp's number shows how many there were.
"""

import numpy as np
import polars as pl

from bwtrace.read.captures.network import ETHERNET_MTU
from bwtrace.tables.constants import is_constant
from bwtrace.tables.slices import Slices

_AGREEMENT = 0.98  # reordering can shorten a step
_FEWEST = 4
_PAUSE = 3  # times the usual spacing
_STREAM = ("flow", "stream")
_PAYLOAD, _STEP = pl.col("payload_size").cast(pl.Int64), pl.col("step")


def unmerged(probes: pl.DataFrame) -> pl.DataFrame:
    """Stamped probes in order of arrival. Those of one merger arrive together, and are sent evenly."""
    if not probes.height or (is_constant(probes["size"]) and probes["size"][0] <= ETHERNET_MTU):
        return probes
    steps = probes.with_columns(step=-pl.col("seq").diff(-1).over(_STREAM))
    if (sizes := _datagram_sizes(steps)).is_empty():
        return probes
    spacing = pl.when(_STEP > 0).then(-pl.col("send_ns").diff(-1) // _STEP)
    usual = spacing.rolling_median(5, min_samples=1)
    rows = steps.join(sizes, on="flow", how="left", maintain_order="left").with_columns(
        count=(-(-_PAYLOAD // pl.col("each"))).clip(1).fill_null(1),
        # A pause may follow the last merger of a train.
        spacing=pl.when(spacing <= _PAUSE * usual).then(spacing).otherwise(usual).over(_STREAM).clip(0).cast(pl.Int64),
    )
    count = rows["count"].to_numpy()
    row = np.repeat(np.arange(rows.height), count)
    turn = pl.Series(Slices.of_counts(count).places)
    own = pl.min_horizontal("each", _PAYLOAD - turn * pl.col("each")).fill_null(_PAYLOAD)
    split = rows[row].with_columns(
        pl.col("seq") + turn,
        pl.col("send_ns") + turn * pl.col("spacing").fill_null(0),
        (pl.col("size") - _PAYLOAD + own).cast(pl.UInt32),
        merged=pl.col("count") > 1,
    )
    return split.select(*probes.columns, "merged")


def _datagram_sizes(steps: pl.DataFrame) -> pl.DataFrame:
    """For the flows with mergers, the payload of `each` datagram: a merger's over the step to the next number."""
    whole = steps.filter(_STEP > 0, _PAYLOAD % _STEP == 0, ~pl.col("in_pieces"))
    sizes = whole.group_by("flow").agg(each=(_PAYLOAD // _STEP).mode().max())
    mergers = steps.join(sizes, on="flow").filter(pl.col("each") > 0, 2 * pl.col("each") <= _PAYLOAD, _STEP > 0)
    return (
        mergers.group_by("flow")
        .agg(pl.first("each"), pl.len(), fits=(_STEP * pl.col("each") >= _PAYLOAD).mean(), largest=pl.max("size"))
        .join(steps.group_by("flow").agg(sizes=pl.col("size").n_unique()), on="flow")
        .filter(pl.col("len") >= _FEWEST, pl.col("fits") >= _AGREEMENT)
        .filter((pl.col("largest") > ETHERNET_MTU) | (pl.col("sizes") > 1))
        .select("flow", "each")
    )
