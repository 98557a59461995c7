"""Names the probing patterns that a path's packets follow."""

import polars as pl

from bwtrace.estimators.samples import DELIBERATE, back_to_back, chirps, long_trains, pairs, rate_count
from bwtrace.passes.staging.evidence import PathEvidence

_SWEEP_RATES, _SWEEP_SPAN = 3, 1.5  # the fewest rates of a sweep, and its fastest over its slowest


def is_sweep(evidence: PathEvidence) -> bool:
    steady = long_trains(evidence)
    rates = steady["rate_in_bps"].to_numpy()
    return bool(rate_count(steady) >= _SWEEP_RATES and rates.max() > _SWEEP_SPAN * rates.min())


def patterns(evidence: PathEvidence) -> list[str]:
    kinds = evidence.probes["traffic"].drop_nulls()
    if evidence.adaptive and len(kinds):
        return [str(kinds.cast(pl.String).mode().min())]
    steady, sweep, enough = long_trains(evidence), is_sweep(evidence), DELIBERATE * evidence.probes.height
    streams = steady.filter(kind="stream")["probes"].sum() > steady["probes"].sum() / 2
    found = {
        "TCP": evidence.adaptive,
        "rate sweep": sweep,
        "steady stream": not sweep and streams,
        "trains": not sweep and not streams and steady.height > 0,
        "pairs": pairs(evidence).height > 0,
        "bursts": not evidence.adaptive and back_to_back(evidence).filter(kind="burst")["probes"].sum() > enough,
        "chirps": chirps(evidence).height > 0,
        "envelopes": evidence.trains.filter(pl.col("kind") == "envelope")["probes"].sum() > enough,
    }
    return [name for name, present in found.items() if present]
