"""What given cross traffic does to probes at one link, exactly.

The processes and theorems are those of Liu, Ravindran and Loguinov, Towards a Generalized Stochastic Model of
End-to-End Packet-Pair Sampling, 2006: a FIFO link with an unlimited queue.
"""

import numpy as np

from bwtrace.tables.arrays import Floats, Ints


class SamplePath:
    """Cross packets, in order of arrival, at a link of capacity C. Methods take arrays of times t and spans δ."""

    def __init__(self, arrival_s: Floats, sizes: Ints, capacity_bps: float) -> None:
        self.capacity_bps = capacity_bps
        self.start_s, self.end_s = float(arrival_s[0]), float(arrival_s[-1])
        self._arrival_s = arrival_s
        self._bits: Floats = np.append(0.0, np.cumsum(8.0 * sizes))
        work = self._bits / capacity_bps
        self._free_at = np.append(-np.inf, work[1:] + np.maximum.accumulate(arrival_s - work[:-1]))

    @property
    def load_bps(self) -> float:
        """λ, the mean rate of the cross traffic."""
        return float(self._bits[-2] / (self.end_s - self.start_s))

    def volume(self, t: Floats) -> Floats:
        """V(t): the bits that have arrived."""
        return self._bits[np.searchsorted(self._arrival_s, t, side="right")]

    def workload(self, t: Floats) -> Floats:
        """W(t): the time that the link needs to empty."""
        return np.asarray(np.maximum(self._free_at[np.searchsorted(self._arrival_s, t, side="right")] - t, 0.0))

    def intensity(self, t: Floats, span: Floats | float) -> Floats:
        """Y: the rate of arrival in (t, t + δ]."""
        return (self.volume(t + span) - self.volume(t)) / span

    def workload_difference(self, t: Floats, span: Floats | float) -> Floats:
        """D = W(t + δ) − W(t)."""
        return self.workload(t + span) - self.workload(t)

    def available(self, t: Floats, span: Floats | float) -> Floats:
        """B = C − Y + D·C/δ: the spare rate in that time (theorem 1)."""
        return self.capacity_bps * (1 + self.workload_difference(t, span) / span) - self.intensity(t, span)

    def intrusion_residual(self, t: Floats, span: Floats | float, bits: float) -> Floats:
        """R: how much longer a probe at t + δ waits because of one at t (equation 14)."""
        return np.asarray(np.maximum(bits - self.available(t, span) * span, 0.0) / self.capacity_bps)

    def idle_time(self, t: Floats, span: Floats | float, bits: float = 0.0) -> Floats:
        """I, or Ĩ with a probe at t: how long the link is idle in that time (equations 10 and 15)."""
        return np.asarray(np.maximum(self.available(t, span) * span - bits, 0.0) / self.capacity_bps)

    def output_dispersion(self, t: Floats, span: Floats | float, bits: float) -> Floats:
        """The gap after the link of a pair that came at t and t + δ: δ + D + R (theorem 2)."""
        return span + self.workload_difference(t, span) + self.intrusion_residual(t, span, bits)

    def departures(self, arrival_s: Floats, bits: float) -> Floats:
        """When probes leave, for a train in each row; each train is alone with the cross traffic.

        Every probe adds s/C to the residual, and every idle moment takes from it.
        """
        service, waiting = bits / self.capacity_bps, self.workload(arrival_s)
        idle_so_far = arrival_s + waiting - self.volume(arrival_s) / self.capacity_bps
        surplus = service * np.arange(arrival_s.shape[-1]) - idle_so_far
        return np.asarray(arrival_s + waiting + surplus - np.minimum.accumulate(surplus, axis=-1) + service)
