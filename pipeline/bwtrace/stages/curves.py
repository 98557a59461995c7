"""Dispersions and trends to the `curves` table: the gap and rate response at each probing rate."""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.schemas import CURVES

_SAME_RATE = 1.03


def rate_groups(rates: Floats, within: float = _SAME_RATE) -> Ints:
    """Number the rates from the slowest up, so that those within the factor of a group's least share one."""
    ordered = np.sort(rates)
    least, at = [], 0
    while at < len(ordered):
        least.append(ordered[at])
        at = int(np.searchsorted(ordered, ordered[at] * within, side="right"))
    return np.searchsorted(least, rates, side="right") - 1


def curves(trains: pl.DataFrame, dispersions: pl.DataFrame, trends: pl.DataFrame) -> pl.DataFrame:
    """Long trains respond more like the fluid than pairs do, so the curve is of whichever sent more probes."""
    long = trends.join(trains, on="train", suffix="_sent").select(
        "path", "size", probes="probes_sent", rate="rate_bps", ratio=1 + pl.col("slope")
    )
    short = dispersions.join(trains.filter(pl.col("kind").is_in(["pair", "burst"])), on="train").select(
        "path", "size", "probes", rate="rate_in_bps", ratio=pl.col("gap_out_s") / pl.col("gap_in_s")
    )
    points = (long if long["probes"].sum() >= short["probes"].sum() else short).filter(pl.col("rate") > 0)
    return CURVES.conform(
        points.group_by(pl.Series("group", rate_groups(points["rate"].to_numpy())))
        .agg(
            pl.col("path").first(),
            pl.col("ratio").mean(),
            rate_in_bps=pl.col("rate").mean(),
            gap_in_s=(8 * pl.col("size") / pl.col("rate")).mean(),
            ratio_sd=pl.col("ratio").std(),
            count=pl.len(),
        )
        .with_columns(
            rate_out_bps=pl.col("rate_in_bps") / pl.col("ratio"), gap_out_s=pl.col("gap_in_s") * pl.col("ratio")
        )
        .sort("rate_in_bps")
    )
