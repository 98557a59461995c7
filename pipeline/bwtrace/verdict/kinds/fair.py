"""A queue for each flow, served in turn, such as fq_codel or CAKE.

Past its share a flow gets no more however fast it sends, so the rate out stays flat. An idle link does the same,
but there no probe meets other traffic, and none follows another sooner than the flat rate allows.

The share is more than is spare if other flows gave way. Flows that together use less than this one are below
their own shares and do not, so a share of over half the capacity is the available bandwidth.
"""

import numpy as np

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.interface import once
from bwtrace.estimators.own.crossing import likely_least_capacity_bps, mode_at_limit, sustained_bps
from bwtrace.estimators.own.gap_modes import alike, modes, standing_gaps, standing_modes
from bwtrace.estimators.own.least_gap import LEAST_GAP
from bwtrace.estimators.own.rate_line import Line
from bwtrace.estimators.own.rate_out import RATE_OUT, refitted
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, bounds, estimate
from bwtrace.tables.arrays import Floats
from bwtrace.tables.result import Bottleneck
from bwtrace.tables.units import format_rate
from bwtrace.verdict.kinds.interface import Explanation

_FLAT = 0.1  # the load of other traffic that the rates out may show
_FASTER = 1.1  # than the line's own capacity
_OVER_HALF = 0.55
_FEWEST_GAPS = 10
_MET_TRAFFIC = 0.4  # of the lone probes that find the link busy; in theory 2/3 wait for over a third of a packet
_SOME = 0.05  # of the lone probes
_MOST_FLOWS = 12  # that the gaps can tell apart
_SEVERAL_RATES = 1.15  # the fastest overload over the slowest
_A_WAIT = 1 / 3  # of a packet's time; less may be the hosts' jitter
_HOSTS_OWN = 0.05  # the quantile of the lone probes' delays that holds no queueing
_BUSY_ERROR = 0.1  # of the share of them that waited
_USUAL_LINK = 1.5  # times the share, where the gaps show no link's rate
_OFF_BEAT = 0.1  # of the flat gap
_RESPACED = 0.02  # share of the slow probes
_FAR_MORE = 10  # times as often


@once
def fair(evidence: PathEvidence) -> Explanation | None:
    rates = [overload.whole.rate_in_bps for overload in evidence.overloads]
    if not rates or max(rates) < _SEVERAL_RATES * min(rates):
        return None
    line = _line(evidence)
    share_bps, fifo_bps = float(np.median(line.available_bps)), float(np.quantile(line.capacity_bps, 0.975))
    if not is_flat(line) or not _others_present(evidence, share_bps):
        return None
    reason, doubt = "faster probes got no more through, though the link itself sends faster", None
    if likely_least_capacity_bps(evidence) < _FASTER * fifo_bps and not _faster_when_light(evidence, fifo_bps):
        if not _respaced_when_light(evidence, share_bps):
            return None
        reason = "faster probes got no more through, though slow ones waited for other traffic"
        doubt = "a fair queue, or an idle link behind a faster one that is busy"
    capacity, bottleneck = _capacity(evidence, line), Bottleneck("fair", share_bps=float(share_bps), reason=reason)
    available = spare_from_share(line, capacity.high_bps)
    return Explanation(bottleneck, available, capacity, capacity.but(metric="tight_capacity"), doubt)


@once
def _line(evidence: PathEvidence) -> Line:
    return refitted([backlog.whole for backlog in evidence.backlogs])


def might_be_fair(evidence: PathEvidence) -> bool:
    """Whether the probes met other traffic, and their rates out do not show that they shared one queue with it."""
    line = _line(evidence)
    share_bps = float(np.median(line.available_bps))
    waited = np.mean(lone_waits_s(evidence, share_bps) * share_bps > alike(evidence).bits / 4) > _SOME
    return bool(waited and np.quantile(line.load, 0.025) < _FLAT / 4)


def is_flat(line: Line) -> bool:
    return bool(np.median(line.load) < _FLAT)


def spare_on(line: Line) -> Estimate:
    why_wide = "the rates at which the trains arrived scatter too much"
    return from_draws("available", line.available_bps, why_wide, estimator=RATE_OUT.name)


def spare_from_share(line: Line, most_capacity_bps: float | None) -> Estimate:
    share = spare_on(line)
    share_bps = float(np.median(line.available_bps))
    if most_capacity_bps and share_bps > _OVER_HALF * most_capacity_bps:
        return share
    reason = f"this flow's share is {format_rate(share_bps)}, but other flows may have given way to it"
    return bounds("available", None, share.high_bps, reason, estimator=RATE_OUT.name)


def _capacity(evidence: PathEvidence, line: Line) -> Estimate:
    """Other flows' turns only add whole packets to a gap, so the fastest peak is the link's own."""
    mode, share_bps = mode_at_limit(evidence), float(np.median(line.available_bps))
    if mode and mode.rate_bps > _FASTER * share_bps and _agrees_with_waits(evidence, mode.rate_bps, share_bps):
        low, high = (mode.rate_bps * (1 + k * mode.error) for k in (-2, 2))
        return estimate("capacity", mode.rate_bps, low, high, estimator=LEAST_GAP.name)
    low = max(float(np.quantile(line.available_bps, 0.025)), sustained_bps(evidence))
    return bounds("capacity", low, None, "a fair queue spaces the probes by its turns", estimator=RATE_OUT.name)


def _agrees_with_waits(evidence: PathEvidence, link_bps: float, share_bps: float) -> bool:
    """Flows that are always waiting fill every gap, and make the link seem slower and less busy than it is."""
    busy = np.mean(lone_waits_s(evidence, share_bps) > alike(evidence).bits / link_bps * _A_WAIT)
    return bool(share_bps < _OVER_HALF * link_bps or busy < 1 - share_bps / link_bps + _BUSY_ERROR)


def lone_waits_s(evidence: PathEvidence, share_bps: float) -> Floats:
    """Of the probes that met no other probe, beyond what the hosts add to all of them."""
    arrived, packet_s = evidence.arrived, alike(evidence).bits / share_bps
    waits = arrived.delay_s[1:][np.diff(arrived.send_s) > arrived.delay_s[:-1] + packet_s]
    return waits - np.quantile(waits, _HOSTS_OWN) - evidence.tick_s if len(waits) >= _FEWEST_GAPS else np.zeros(1)


def _others_present(evidence: PathEvidence, share_bps: float) -> bool:
    """Whether lone probes waited about as often as other flows must have kept the link busy."""
    links = [mode.rate_bps for mode in modes(evidence) if _FASTER < mode.rate_bps / share_bps < _MOST_FLOWS]
    link_bps = max(links, default=_USUAL_LINK * share_bps)
    packet_s = alike(evidence).bits / link_bps
    return bool(
        np.mean(lone_waits_s(evidence, share_bps) > _A_WAIT * packet_s) > _MET_TRAFFIC * (1 - share_bps / link_bps)
    )


def _respaced_when_light(evidence: PathEvidence, share_bps: float) -> bool:
    """Whether most slow probes waited long, and left at exact spacings of a link that was never idle."""
    light, packet_s = len(evidence.arrived.row) - len(standing_gaps(evidence)[0]), alike(evidence).bits / share_bps
    # A link that delivers on a tick leaves only whole multiples of the flat gap, or clumps.
    spaced = sum(
        mode.gaps
        for mode in modes(evidence)
        if (gaps := share_bps / mode.rate_bps) > 1 and abs(gaps - round(gaps)) > _OFF_BEAT
    )
    if not any(mode.is_at(share_bps) for mode in standing_modes(evidence)[:1]):
        return False
    return bool(spaced > _RESPACED * light and np.median(lone_waits_s(evidence, share_bps)) > packet_s / _MOST_FLOWS)


def _faster_when_light(evidence: PathEvidence, rate_bps: float) -> bool:
    """Whether probes followed each other faster than this rate, but never while their own queue stood.

    A link further on, or the receiving host, would squeeze both kinds of gap.
    """
    arrived, (standing, bits) = evidence.arrived, standing_gaps(evidence)
    squeezed = np.diff(arrived.recv_s) + evidence.tick_s < np.diff(arrived.bits) / rate_bps / _FASTER**2
    in_queue = np.sum(standing + evidence.tick_s < bits / rate_bps / _FASTER**2)
    light = (squeezed.sum() - in_queue) / max(len(squeezed) - len(standing), 1)
    return bool(squeezed.sum() - in_queue >= _FEWEST_GAPS and light > _FAR_MORE * in_queue / len(standing))
