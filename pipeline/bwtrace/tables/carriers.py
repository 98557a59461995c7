"""A table of flows, each beside another name that its packets had: a tunnel's, or one that a NAT gave or took."""

import polars as pl

from bwtrace.tables.schemas import FLOW

OUTER = tuple(f"outer_{name}" for name in FLOW)


def carriers_of(flows: pl.DataFrame, outer: pl.DataFrame) -> pl.DataFrame:
    """From two tables with the columns `FLOW`, row by row."""
    return flows.select(FLOW).hstack(outer.select(FLOW).rename(dict(zip(FLOW, OUTER, strict=True))))
