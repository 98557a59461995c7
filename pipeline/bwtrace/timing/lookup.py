"""Looks up what is known of each row's path or flow, quicker than a join."""

import numpy as np
import polars as pl

from bwtrace.tables.constants import is_constant, repeated
from bwtrace.tables.frames import only
from bwtrace.tables.schemas import HOSTS


def of_path(rows: pl.DataFrame, paths: pl.DataFrame, column: str) -> pl.Series:
    """For each row, that column of `paths`; null where they lack its path."""
    if all(is_constant(rows[name]) for name in HOSTS):
        return rows.select(HOSTS).head(1).join(paths, on=HOSTS, how="left")[column].new_from_index(0, rows.height)
    return rows.select(HOSTS).join(paths, on=HOSTS, how="left", maintain_order="left")[column]


def of_flow(rows: pl.DataFrame, flows: pl.DataFrame, column: str) -> pl.Series:
    """For each row, that column of `flows`; null where they lack its flow."""
    if is_constant(rows["flow"]) and (at := flows["flow"].index_of(rows["flow"][0])) is not None:
        return repeated(flows[column].dtype, flows[column][at], rows.height).alias(column)
    size = int(max(rows["flow"].to_numpy().max(initial=0), flows["flow"].to_numpy().max(initial=0))) + 1
    return flows[column].clear(size).scatter(flows["flow"], flows[column]).gather(rows["flow"])


def only_flows(packets: pl.DataFrame, flows: pl.Series) -> pl.DataFrame:
    if is_constant(packets["flow"]) and packets["flow"][0] in flows:
        return packets
    return only(packets, in_flows(flows))


def in_flows(flows: pl.Series) -> pl.Expr:
    """Whether a packet's `flow` is one of these."""
    chosen = np.zeros(int(flows.to_numpy().max(initial=0)) + 2, np.bool_)
    chosen[flows.to_numpy()] = True
    return pl.lit(pl.Series(chosen)).gather(pl.col("flow").clip(upper_bound=len(chosen) - 1))
