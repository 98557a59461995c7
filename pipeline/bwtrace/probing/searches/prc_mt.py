"""PRC-MT's search: the dispersion rate, then a train length, then the rate, then the capacity."""

from bwtrace.estimators.published.prc_mt import PRC_MT, by_rates
from bwtrace.probing.searches.prober import PoliteSender, bisect, evidence, rate_out
from bwtrace.probing.train import Channel
from bwtrace.tables.answer import Estimate

# The paper's limits on N. The least is scaled from probes of 1500 bytes; the most is not, to spare queues.
_SHORTEST, _LONGEST, _FULL_SIZE = 60, 3000, 1500
_SATURATED = 0.02  # its σ


def train_length(prober: PoliteSender, rate_bps: float, size: int) -> int:
    """Halve toward the shortest train whose rate in over rate out is as that of the last one."""

    def ratio(length: int) -> float:
        return rate_bps / (rate_out(prober.steady(rate_bps, length, size)) or rate_bps)

    short, long, last = _SHORTEST * _FULL_SIZE // size, _LONGEST, ratio(_LONGEST)
    while long - short > _SHORTEST:
        length = (short + long) // 2
        now = ratio(length)
        short, long = (short, length) if abs(now - last) <= _SATURATED * now else (length, long)
        last = now
    return long


def search(
    channel: Channel, *, length: int | None = None, size: int = 200, trains: int = 12, resolution: float = 0.02
) -> list[Estimate]:
    """These are the paper's N, q and K, and its ω over the dispersion rate. Without a `length`, it finds one."""
    prober = PoliteSender(channel)
    highest = prober.dispersion_rate(_SHORTEST, _FULL_SIZE)
    if highest is None:
        return []
    probes, start, above = length or train_length(prober, highest, size), len(prober.sent), []

    def side_of(rate: float) -> int | None:
        side = by_rates(evidence([prober.steady(rate, probes, size) for _ in range(trains)])).side
        above.extend([rate] * (side == 1))
        return side

    bisect(side_of, highest, resolution * highest)
    for factor in (1.25, 1.5)[len(above) :]:  # the capacity takes two points past the bend
        side_of(factor * highest)
    return PRC_MT.estimates(evidence(prober.sent[start:]))
