"""Delphi (Ribeiro, Coates, Riedi, Sarvotham, Hendricks and Baraniuk, Multifractal Cross-Traffic Estimation, 2000).

A chirp's closest probes, x ≤ s/C apart, keep the link busy, so their gap out y tells the cross traffic: C·y − s.
In a wider gap the link may have idled, so that is only the most that can have come, and the queue that the second
probe met is the least. The multifractal wavelet model chooses between these limits. It takes the traffic U of the
finer gaps to be a random share B of the traffic U + X that includes the next wider gap,

    B = U / (U + X)  ~  Beta(κ·w, κ·(1 − w))

where w is their share of the time; the paper's gaps double, so there w = ½. The burstiness κ of each scale, and
the spread of U + X, are learnt from the chirps. X is its mean within the limits. The available
bandwidth is C less all that traffic over all that time.

It assumes one queue. It takes the waits at any other for traffic, and then reads low.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.estimators.capacity_source import with_capacity
from bwtrace.estimators.draws import resampled
from bwtrace.estimators.interface import Method
from bwtrace.estimators.samples import chirps
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, unknown
from bwtrace.tables.arrays import Floats
from bwtrace.tables.probe_arrays import spans
from bwtrace.tables.reason import because

_MAX_CHIRPS = 500
_POINTS = 65  # between the limits
_JITTER = 0.1  # of a probe's time on the link; a shorter wait is no queue
_UNQUEUED = 0.1  # the least share of the chirps' first probes that meets no queue
_ROUNDS = 4  # of learning κ
_BURSTINESS = 0.5, 1e6  # the range of κ; the smaller, the burstier


class _Gap(NamedTuple):
    """One gap of every chirp, in bits."""

    most: Floats  # the cross traffic if the link never idled
    least: Floats
    work: Floats  # that the link had just after the first probe came
    queue: Floats  # that the second probe met
    room: Floats  # that the link can send in it

    def explained_by(self, traffic: Floats, kappa: Floats) -> Floats:
        """How likely each of these amounts, in ascending order, leaves the queue that was met.

        Traffic that loads the gap by ρ leaves no queue with the chance 1 − ρ (Takács' ballot theorem), and otherwise
        one that grows with ρ and with the cascade's lumps. This stands in for the paper's multiscale queueing formula.
        """
        load, lump = np.clip(traffic / self.room, 1e-9, 0.99), traffic / (kappa + 1) + 1
        usual_queue = lump / 2 / (1 - load)
        queued = load * np.exp(-self.queue / usual_queue) / usual_queue
        chance = np.where(self.queue > 0, queued, 1 - load) * np.gradient(traffic, axis=0)
        chance[-1] -= np.expm1(-2 * self.work * self.queue / (lump * traffic + 1)[-1])  # that the link never idled
        return np.asarray(chance + 1e-300)


def _next_scale(finer: Floats, share: Floats, gap: _Gap) -> tuple[Floats, float]:
    """Each chirp's traffic in the next wider gap, and κ at that scale."""
    usual = finer.mean() / share + 1  # the mean of U + X
    even = np.clip(usual * (1 - share), gap.least, gap.most)
    # The points crowd around an even spread of the traffic, where a large κ puts all the weight.
    side = np.linspace(-1, 1, _POINTS)[:, None] ** 3
    traffic = even + side * np.where(side < 0, even - gap.least, gap.most - even)
    total = finer + traffic + 2  # a bit each, for chirps that met nothing
    multiplier = (finer + 1) / total
    # Learning starts from traffic with no memory, whose variance grows in step with the time.
    kappa = shape = float(np.clip(finer.mean() ** 2 / (finer.var() + 1) / share.mean(), *_BURSTINESS))
    for _ in range(_ROUNDS):
        log_density = kappa * (share * np.log(multiplier) + (1 - share) * np.log1p(-multiplier))
        log_density += shape * (np.log(total) - total / usual) - np.log(traffic + 1)
        log_density += np.log(gap.explained_by(traffic, kappa * (1 - share)))
        chance = np.exp(log_density - log_density.max(axis=0))
        chance /= chance.sum(axis=0)
        of_shares = np.mean(np.sum(chance * (multiplier - share) ** 2, axis=0) / (share * (1 - share)))
        of_totals = np.mean(np.sum(chance * (total / usual - 1) ** 2, axis=0))
        kappa, shape = np.clip([1 / (of_shares + 1e-12) - 1, 1 / (of_totals + 1e-12)], *_BURSTINESS)
    return np.sum(chance * traffic, axis=0), float(kappa)


def _run(evidence: PathEvidence, capacity: float) -> list[Estimate]:
    alike = chirps(evidence).filter(pl.col("probes") == pl.col("probes").mode().max())
    first, end = spans(alike.gather_every(-(-alike.height // _MAX_CHIRPS)))
    arrays, at = evidence.arrays, end - 1 - np.arange(end[0] - first[0] - 1)[:, None]  # a row a gap, closest first
    at = at[:, np.isfinite(arrays.recv_s[at] + arrays.recv_s[at - 1]).all(axis=0)]
    x, y, s = arrays.send_s[at] - arrays.send_s[at - 1], arrays.recv_s[at] - arrays.recv_s[at - 1], arrays.bits[at]
    if not at.size or np.median(x[0] * capacity / s[0]) > 1.01:
        return [unknown("available", because("chirps_too_slow"))]
    x, most = np.maximum(x, 1e-9), np.maximum(capacity * y - s, 0)
    # Hosts are slower over a probe that follows a silence, so an empty path's delay is taken from such probes.
    waited_s = np.maximum(arrays.delay_s - np.quantile(arrays.delay_s[at[-1] - 1], _UNQUEUED), 0)
    work, queue = capacity * waited_s[at - 1] + s, capacity * waited_s[at]
    queue[queue < _JITTER * s] = 0.0
    least = np.where(capacity * x <= 1.01 * work, most, np.minimum(queue, most))
    traffic, time, kappas = most[0], x[0], []
    for k in range(1, len(x)):
        more, kappa = _next_scale(
            traffic, time / (time + x[k]), _Gap(most[k], least[k], work[k], queue[k], capacity * x[k])
        )
        traffic, time = traffic + more, time + x[k]
        kappas.append(kappa)
    details = {"chirps": len(time), "kappa": kappas}
    return [
        resampled(
            "available", lambda rows: capacity - traffic[rows].sum(-1) / time[rows].sum(-1), len(time), details=details
        )
    ]


DELPHI = Method(
    "delphi",
    metrics=("available",),
    needs="chirps that reach the tight link's capacity",
    applies=lambda evidence: chirps(evidence).height > 0,
    run=with_capacity(_run),
    misleads="it takes all widening for cross traffic at one link, and guesses the traffic in the wide gaps",
    needs_exact_gaps=True,
)
