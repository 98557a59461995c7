"""Envelope's search: a phase for each hop, at the sender's full speed and at a spacing near the dispersion rate."""

from functools import partial

from bwtrace.estimators.published.envelope import ENVELOPE
from bwtrace.probing.searches.prober import Prober, evidence
from bwtrace.probing.train import Channel, Train
from bwtrace.tables.answer import Estimate, unknown
from bwtrace.tables.reason import because

# The paper's slow rate is α·C₀ + (1 − α)·ADR, and it leaves α open. The spacings tell most when they are far apart, and
# ADR itself is above the available bandwidth, so α is chosen to add only this margin for the error of one train.
_ABOVE_DISPERSION_RATE = 1.02


def search(channel: Channel, length: int = 80, size: int = 200, trains: int = 20) -> list[Estimate]:
    """The paper sends 100 trains of 80 probes of 40 bytes per spacing; fewer, heavier ones tell as much."""
    prober = Prober(channel)
    dispersion_rate = prober.dispersion_rate(5 * length, size)
    routers = prober.sent[-1]["routers"].drop_nulls()
    if dispersion_rate is None or routers.is_empty() or routers[0] < 2:
        return [unknown("available", because("no_inner_link"), estimator=ENVELOPE.name)]
    slow = _ABOVE_DISPERSION_RATE * dispersion_rate
    for hop in range(1, routers[0]):
        for rate in (channel.max_rate_bps, min(slow, channel.max_rate_bps / 1.5)) * trains:
            prober.send(partial(Train.envelope, rate, length, size, hop=hop))
    found = evidence(prober.sent)
    if not ENVELOPE.applies(found):
        return [unknown("available", because("too_few_envelopes"), estimator=ENVELOPE.name)]
    return ENVELOPE.estimates(found)
