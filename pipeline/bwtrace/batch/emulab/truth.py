"""The true rates of a traced link: counted as the link counts, then told at the IP layer for the probes' size."""

import numpy as np
import polars as pl

from bwtrace.batch.emulab.departures import TOLERANCE
from bwtrace.batch.emulab.link_rate import LinkRate
from bwtrace.output.answers import with_truth

_LEAST_SPARE = 0.1  # of the link's rate; with less to spare, the tolerance is that of this much


def with_link_truth(
    answers: pl.DataFrame, link: LinkRate, entered: pl.DataFrame, is_probe: pl.Expr, origin_ns: int
) -> pl.DataFrame:
    """Available is the link's rate less the cross traffic that it was offered while the probes ran."""
    cross, probes = entered.filter(~is_probe), entered.filter(is_probe)
    cross_s, probes_s = ((rows["time_ns"].to_numpy() - origin_ns) / 1e9 for rows in (cross, probes))
    first_s, last_s = probes_s[0], probes_s[-1]
    start_s, end_s = (
        (answers[name] - origin_ns / 1e9).fill_null(whole).clip(first_s, last_s).to_numpy()
        for name, whole in (("start_s", first_s), ("end_s", last_s))
    )
    bits = np.append(0, np.cumsum(8.0 * (cross["ip_size"].to_numpy() + link.overhead_bytes)))
    size = probes["ip_size"].to_numpy().mean()
    ip_share = size / (size + link.overhead_bytes)
    with np.errstate(invalid="ignore"):  # a window that holds one probe lasts no time, and has no truth
        offered_bps = (bits[np.searchsorted(cross_s, end_s)] - bits[np.searchsorted(cross_s, start_s)]) / (
            end_s - start_s
        )
        means, squares = (np.array([s.mean_bps(start_s, end_s, power) for s in link.schedules]) for power in (1, 2))
    rate_bps, leeway_bps = (means.max(axis=0) + means.min(axis=0)) / 2, np.ptp(means, axis=0) / 2
    spare_bps = (rate_bps - offered_bps).clip(0)
    sure = leeway_bps <= TOLERANCE * np.maximum(spare_bps, _LEAST_SPARE * rate_bps)
    steady = sure & (squares - means**2 <= (TOLERANCE * means) ** 2).all(axis=0)
    available, capacity = (
        pl.Series(np.where(known, rates * ip_share, np.nan), nan_to_null=True)
        for known, rates in ((sure, spare_bps), (steady, rate_bps))
    )
    truths = {"available": available, "capacity": capacity, "tight_capacity": capacity}
    return with_truth(answers, truths, link.known_from)
