"""Envelope's search: a phase for each hop, at the sender's full speed and at a spacing near the dispersion rate."""

from functools import partial

import polars as pl

from bwtrace.estimators.published.envelope import ENVELOPE
from bwtrace.probing.searches.prober import PoliteSender, evidence
from bwtrace.probing.train import Channel, Train
from bwtrace.tables.answer import Estimate, unknown
from bwtrace.tables.reason import because

# The paper's slow rate is α·C₀ + (1 − α)·ADR, and it leaves α open. The spacings tell most when they are far apart, and
# ADR itself is above the available bandwidth, so α is chosen to add only this margin for the error of one train.
ABOVE_DISPERSION_RATE = 1.02
LONGER = 5  # times the other trains' length: the one that tells the dispersion rate
# Every hop must get the same two spacings. A host that cannot reach the cap sends flat out at a rate that wanders by a
# third from train to train, but it keeps this share of that rate.
_AT_THE_CAP, _KEPT_SHARE = 0.95, 0.5


def search(channel: Channel, *, length: int = 80, size: int = 200, trains: int = 20) -> list[Estimate]:
    """The paper sends 100 trains of 80 probes of 40 bytes per spacing; fewer, heavier ones tell as much."""
    prober = PoliteSender(channel)
    dispersion_rate = prober.dispersion_rate(LONGER * length, size)
    routers = prober.sent[-1]["routers"].drop_nulls()
    if dispersion_rate is None or routers.is_empty() or routers[0] < 2:
        return [unknown("available", because("no_inner_link"), estimator=ENVELOPE.name)]
    fast = _fastest_kept(prober.sent[-1], channel.max_rate_bps)
    slow = min(ABOVE_DISPERSION_RATE * dispersion_rate, fast / 1.5)
    for hop in range(1, routers[0]):
        for rate in (fast, slow) * trains:
            prober.send(partial(Train.envelope, rate, length, size, hop=hop))
    found = evidence(prober.sent)
    if not ENVELOPE.applies(found):
        return [unknown("available", because("too_few_envelopes"), estimator=ENVELOPE.name)]
    return ENVELOPE.estimates(found)


def _fastest_kept(flat_out: pl.DataFrame, cap_bps: float) -> float:
    sent_ns = flat_out["send_ns"]
    reached_bps = 8e9 * float(flat_out["size"][1:].sum()) / max(float(sent_ns[-1] - sent_ns[0]), 1.0)
    return cap_bps if reached_bps >= _AT_THE_CAP * cap_bps else _KEPT_SHARE * reached_bps
