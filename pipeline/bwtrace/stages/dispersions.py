"""Trains to the `dispersions` table."""

import numpy as np
import polars as pl

from bwtrace.tables.probe_arrays import ProbeArrays, spans
from bwtrace.tables.schemas import DISPERSIONS


def dispersions(arrays: ProbeArrays, trains: pl.DataFrame) -> pl.DataFrame:
    if trains.is_empty():
        return DISPERSIONS.empty()
    first, end = spans(trains)
    gap_in_s, gap_out_s = ((at[end - 1] - at[first]) / (end - first - 1) for at in (arrays.send_s, arrays.recv_s))
    rows = np.flatnonzero((trains["lost"].to_numpy() == 0) & ~np.isnan(gap_out_s))
    names = {column.name: column.gather(rows) for column in trains["path", "train"]}
    return DISPERSIONS.build(**names, gap_in_s=gap_in_s[rows], gap_out_s=gap_out_s[rows])
