"""Reads the rate of an emulated link from its chances to deliver, which Mahimahi logs beside the packets.

The log holds every packet that used the link, so all of that rate was available to them.
"""

import polars as pl

from bwtrace.estimators.interface import Method
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import HEADLINES, Estimate, estimate, unknown
from bwtrace.tables.reason import because

_TICK_S = 1e-3  # of the emulator
_CHANCE_BITS = 12_000
_BYTES, _TIME = pl.col("link_bytes"), pl.col("recv_ns")


def _applies(evidence: PathEvidence) -> bool:
    return evidence.probes["link_bytes"].count() > 0


def _run(evidence: PathEvidence) -> list[Estimate]:
    probes = evidence.whole.probes
    bits, span_s = 8 * (probes.max(_BYTES) - probes.min(_BYTES)), (probes.max(_TIME) - probes.min(_TIME)) / 1e9
    if not bits or span_s <= _TICK_S:
        return [unknown(metric, because("left_at_once")) for metric in HEADLINES]
    low, high = (bits - _CHANCE_BITS) / (span_s + _TICK_S), (bits + _CHANCE_BITS) / (span_s - _TICK_S)
    reason = because("logged_rate")
    return [estimate(metric, bits / span_s, low, high, why=[reason]) for metric in HEADLINES]


CHANCES = Method("chances", HEADLINES, "an emulator's log with its chances to deliver", _applies, _run)
