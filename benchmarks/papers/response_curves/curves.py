"""The response curve of a simulated run, as the paper measures it."""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Floats

SIZE = 1500
BITS = 8 * SIZE


def measured_ratios(probes: pl.DataFrame, rates_bps: Floats, length: int) -> Floats:
    """The mean gap out over the gap in at each of the rates, for trains of one length that lost no probe."""
    span_in, span_out = (
        (probes[name][length - 1 :: length] - probes[name][::length]).to_numpy() for name in ("send_ns", "recv_ns")
    )
    sent_bps = 8e9 * probes["size"][0] * (length - 1) / span_in
    which = np.searchsorted((rates_bps[1:] + rates_bps[:-1]) / 2, sent_bps)
    return np.asarray(np.bincount(which, span_out) / np.bincount(which, span_in))
