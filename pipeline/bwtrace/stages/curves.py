"""Dispersions and trends to the `curves` table: the gap and rate response at each probing rate."""

import numpy as np
import polars as pl

from bwtrace.stages.trains import are_steady
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.schemas import CURVES

_SAME_RATE = 1.03
_THINNED = 0.05  # share of a train lost
_FINE = 0.001  # of a rate


def rate_groups(rates: Floats, within: float = _SAME_RATE) -> Ints:
    """Number the rates from the slowest up, so that those within the factor of a group's least share one."""
    ordered = np.sort(rates)
    least, at = [], 0
    while at < len(ordered):
        least.append(ordered[at])
        at = int(np.searchsorted(ordered, ordered[at] * within, side="right"))
    return np.searchsorted(least, rates, side="right") - 1


def responses(trains: pl.DataFrame, dispersions: pl.DataFrame, trends: pl.DataFrame) -> pl.DataFrame:
    """A point for each `long` train and each short one."""
    fitted = trends.select("train", "rate_bps", "slope")
    # A train that was thinned without being delayed, as by a policer, shows its response only in its rate out.
    in_over_out = pl.col("rate_in_bps") / pl.col("rate_out_bps")
    lossy = pl.col("lost") > _THINNED * pl.col("probes")
    thinned = pl.col("slope").is_null() | lossy & (pl.col("slope") < (in_over_out - 1) / 10)
    long = (
        trains.filter(are_steady(trains))
        .join(fitted, on="train", how="left", maintain_order="left")
        .select(
            "path",
            "size",
            "probes",
            rate=pl.when(thinned).then("rate_in_bps").otherwise("rate_bps"),
            ratio=pl.when(thinned).then(in_over_out).otherwise(1 + pl.col("slope")),
            long=True,
        )
        .drop_nulls()
    )
    short = dispersions.join(trains.filter(pl.col("kind").is_in(["pair", "burst"])), on="train").select(
        "path", "size", "probes", rate="rate_in_bps", ratio=pl.col("gap_out_s") / pl.col("gap_in_s"), long=False
    )
    return pl.concat([long, short]).with_columns(
        pl.col("probes").cast(pl.Int64), gap=8 * pl.col("size") / pl.col("rate"), count=1, squares=0.0
    )


def condensed(points: pl.DataFrame) -> pl.DataFrame:
    """Fewer points that give the same curves: those at all but the same rate become one."""
    return _pooled(points, "long", (pl.col("rate").log() / _FINE).floor().alias("group"))


def curves(points: pl.DataFrame) -> pl.DataFrame:
    """Long trains respond more like the fluid than pairs do, so the curve is of whichever sent more probes."""
    long, short = points.filter("long"), points.filter(long=False)
    points = (long if long["probes"].sum() >= short["probes"].sum() else short).filter(pl.col("rate") > 0)
    rate, gap, ratio, count = (pl.col(name) for name in ("rate", "gap", "ratio", "count"))
    table = _pooled(points, pl.Series("group", rate_groups(points["rate"].to_numpy()))).with_columns(
        rate_in_bps=rate,
        rate_out_bps=rate / ratio,
        gap_in_s=gap,
        gap_out_s=gap * ratio,
        ratio_sd=pl.when(count > 1).then((pl.col("squares") / (count - 1)).sqrt()),
    )
    return CURVES.conform(table.sort("rate_in_bps"))


def _pooled(points: pl.DataFrame, *by: str | pl.Expr | pl.Series) -> pl.DataFrame:
    """`squares` are those of the ratios' distances from their mean."""
    count = pl.col("count")
    means = {name: (pl.col(name) * count).sum() / count.sum() for name in ("rate", "gap", "ratio")}
    squares = (pl.col("squares") + count * (pl.col("ratio") - means["ratio"]) ** 2).sum()
    return points.group_by(by).agg(pl.col("path").first(), pl.col("probes", "count").sum(), squares, **means)
