"""A method like Delphi (Ribeiro, Coates, Riedi, Sarvotham, Hendricks and Baraniuk, Multifractal Cross-Traffic
Estimation, 2000). It has Delphi's chirps and its cascade of time scales, but the inference is bwtrace's own.

A chirp's closest probes, x ≤ s/C apart, keep the link busy, so their gap out y tells the cross traffic: C·y − s.
In a wider gap the link may have idled, so that is only the most that can have come. The traffic X of such a gap is
inferred from the traffic U of all the finer gaps, which have the share w of the time of both:

    X ~ Gamma,  with the mean  m = λ·(1 − w) + b·(U − λ·w)  and the variance  θ·m

The mean λ of U + X, the memory b and the lump θ are learnt from the chirps at each scale. X is its mean, given the
queue that the gap's second probe met. The available bandwidth is C less all that traffic over all that time.

Delphi's multifractal wavelet model has U / (U + X) ~ Beta(κ·w, κ·(1 − w)) instead. Taken literally, that leaves
a wide gap empty whenever no packet fell into the finer ones, which on a lightly loaded link is most of the time. So
only the model's means and variances are kept, and κ is reported as the one that has those.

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
from bwtrace.tables.order import median, quantile
from bwtrace.tables.probe_arrays import spans
from bwtrace.tables.reason import because

_MAX_CHIRPS = 500
_CELLS = 32  # into which the traffic that a gap can have held is divided
_JITTER = 0.1  # of a probe's time on the link; a shorter wait is no queue
_UNQUEUED = 0.1  # the least share of the chirps' first probes that meets no queue
_ROUNDS = 3  # of learning at each scale
_MOST_MEMORY = 0.99  # of the b at which a gap would be empty whenever the finer ones are
_TINY = 1e-300  # keeps logarithms finite, as adding one bit keeps quotients


class _Gap(NamedTuple):
    """One gap of every chirp, in bits."""

    most: Floats  # the cross traffic if the link never idled
    work: Floats  # that the link had just after the first probe came
    queue: Floats  # that the second probe met
    room: Floats  # that the link can send in it

    def amounts(self, mean: Floats, lump: float) -> tuple[Floats, Floats]:
        """Amounts of traffic in ascending order, ending with the most, and the chance of each."""
        shape, usual = mean / lump, np.minimum(mean, self.most)
        # The cells crowd around the mean, where even traffic puts all the weight.
        side = np.linspace(-1, 1, _CELLS + 1)[:, None] ** 3
        edges = usual + side * np.where(side < 0, usual, self.most - usual)
        # A shape below 1 puts a spike at no traffic, so that factor of the density is integrated exactly.
        spike = np.minimum(shape, 1)
        mass = np.diff(edges**spike, axis=0) / spike + _TINY
        centres = np.clip(np.diff(edges ** (spike + 1), axis=0) / (spike + 1) / mass, edges[:-1], edges[1:])
        traffic, mass = np.vstack([centres, self.most]), np.vstack([mass, (self.most + 1) ** (spike - 1)])
        log_chance = np.log(mass) + (shape - spike) * np.log(traffic + _TINY) - traffic / lump
        log_chance += self._log_chance_of_queue(traffic, lump)
        sure = (self.room <= 1.01 * self.work) | (self.most == 0)
        chance = np.exp(log_chance - log_chance.max(axis=0))
        return np.where(sure, self.most, traffic), chance / chance.sum(axis=0)

    def _log_chance_of_queue(self, traffic: Floats, lump: float) -> Floats:
        """Traffic that loads the gap by ρ leaves a queue with the chance ρ (Takács' ballot theorem), and the size of
        that queue is taken to be the peak of a Brownian bridge. The last amount explains any queue that is not shorter.
        """
        load, spare = np.clip(traffic / self.room, 1e-12, 1 - 1e-12), self.room - traffic
        variance = lump * np.maximum(self.room, traffic)
        log_longer = np.log(load) - 2 * self.queue * np.maximum(self.queue + spare, 0) / variance
        log_density = log_longer + np.log(2 * np.maximum(2 * self.queue + spare, 1) / variance)
        log_chance = np.where(self.queue > 0, log_density, np.log1p(-load))
        log_chance[-1] = np.where(self.queue > 0, np.log(-np.expm1(log_longer[-1])), -np.inf)
        return log_chance


def _next_scale(finer: Floats, share: Floats, gap: _Gap) -> tuple[Floats, float]:
    """Each chirp's traffic in the next wider gap, and κ at that scale."""
    # Learning starts from traffic with no memory, whose variance grows in step with the time.
    total, memory, lump = finer.mean() / share.mean(), 0.0, finer.var() / (finer.mean() + 1) + 1
    surplus = finer - total * share
    for _ in range(_ROUNDS):
        traffic, chance = gap.amounts(np.maximum(total * (1 - share) + memory * surplus, 1), lump)
        inferred = np.sum(chance * traffic, axis=0)
        total = np.mean(finer + inferred)
        beyond = traffic - total * (1 - share)
        slope = np.mean(surplus * np.sum(chance * beyond, axis=0)) / (surplus.var() + 1)
        memory = np.clip(slope, 0, _MOST_MEMORY * inferred.mean() / (finer.mean() + 1))
        lump = np.sum(chance * (beyond - memory * surplus) ** 2, axis=0).mean() / (inferred.mean() + 1) + 1
    both = finer + traffic
    kappa = np.sum(chance * share * (1 - share) * both**2) / (np.sum(chance * (finer - share * both) ** 2) + 1) - 1
    return np.clip(gap.queue, inferred, gap.most), max(float(kappa), 0.0)


def _run(evidence: PathEvidence, capacity: float) -> list[Estimate]:
    alike = chirps(evidence).filter(pl.col("probes") == pl.col("probes").mode().max())
    first, end = spans(alike.gather_every(-(-alike.height // _MAX_CHIRPS)))
    arrays, at = evidence.arrays, end - 1 - np.arange(end[0] - first[0] - 1)[:, None]  # a row a gap, closest first
    at = at[:, np.isfinite(arrays.recv_s[at] + arrays.recv_s[at - 1]).all(axis=0)]
    x, y, s = arrays.send_s[at] - arrays.send_s[at - 1], arrays.recv_s[at] - arrays.recv_s[at - 1], arrays.bits[at]
    if not at.size or median(x[0] * capacity / s[0]) > 1.01:
        return [unknown("available", because("chirps_too_slow"))]
    x, most = np.maximum(x, 1e-9), np.maximum(capacity * y - s, 0)
    # Hosts are slower over a probe that follows a silence, so an empty path's delay is taken from such probes.
    waited_s = np.maximum(arrays.delay_s - quantile(arrays.delay_s[at[-1] - 1], _UNQUEUED), 0)
    work, queue = capacity * waited_s[at - 1] + s, capacity * waited_s[at]
    queue[queue < _JITTER * s] = 0.0
    traffic, time, kappas = most[0], x[0], []
    for k in range(1, len(x)):
        more, kappa = _next_scale(traffic, time / (time + x[k]), _Gap(most[k], work[k], queue[k], capacity * x[k]))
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
    needs="chirps that reach the tight link's capacity (the method is only like Delphi)",
    applies=lambda evidence: chirps(evidence).height > 0,
    run=lambda evidence: [answer.also(because("only_like_delphi")) for answer in with_capacity(_run)(evidence)],
    misleads="it takes all widening for cross traffic at one link, and guesses the traffic in the wide gaps",
    needs_exact_gaps=True,
)
