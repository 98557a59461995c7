"""Trains to the `dispersions` table."""

import polars as pl

from bwtrace.tables.probe_arrays import ProbeArrays, spans
from bwtrace.tables.schemas import DISPERSIONS


def dispersions(arrays: ProbeArrays, trains: pl.DataFrame) -> pl.DataFrame:
    if trains.is_empty():
        return DISPERSIONS.empty()
    whole = trains.filter(pl.col("lost") == 0)
    first, end = spans(whole)
    gaps = end - first - 1
    table = whole.select("path", "train").with_columns(
        gap_in_s=(arrays.send_s[end - 1] - arrays.send_s[first]) / gaps,
        gap_out_s=(arrays.recv_s[end - 1] - arrays.recv_s[first]) / gaps,
    )
    return DISPERSIONS.conform(table.drop_nans())
