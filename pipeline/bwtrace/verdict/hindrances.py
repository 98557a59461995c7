"""Names what kept a trace from telling more: a fault of its sender, its clock or its capture."""

import numpy as np

from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import Answer, Metric
from bwtrace.tables.units import format_rate, format_time

_COARSE_S = 2e-3  # slower than any card's interrupts
_PAUSE_S, _PAUSE_GAPS = 2e-3, 10
_FEWEST_BURSTS, _FEWEST_IN_A_BURST = 8, 3
_REGULAR, _MOST = 0.15, 0.7  # most periods lie this near the usual one
_EVEN = 3  # the upper quartile of the gaps in bursts over the lower; a sweep's or a chirp's differ more
_SQUEEZED = 1.5  # gap out over gap in


def with_causes(
    evidence: Evidence, headlines: dict[Metric, Answer], of_capture: str | None
) -> tuple[dict[Metric, Answer], list[str]]:
    """The headlines, of which the first that is no estimate starts its reason with the causes; else these as notes."""
    causes = list(filter(None, [of_capture, _coarse_clock(evidence), _bursts(evidence)]))
    metric = next((metric for metric, answer in headlines.items() if answer.kind != "estimate"), None)
    if not causes or metric is None:
        return headlines, [cause[0].upper() + cause[1:] for cause in causes]
    answer = headlines[metric]
    own = [] if of_capture and answer.kind == "unknown" else [answer.reason]
    return headlines | {metric: answer.but(reason="; ".join(filter(None, [*causes, *own])))}, []


def for_any_size(headlines: dict[Metric, Answer], assumed: int, least: int) -> dict[Metric, Answer]:
    """Where the probes' size is only assumed. Those that loaded no link may well have been the smallest."""
    reason = f"this takes the probes to be {assumed} bytes, and scales with their true size"
    return {
        metric: answer.but(reason=reason)
        if answer.kind == "estimate"
        else answer.but(low_bps=answer.low_bps and answer.low_bps * least / assumed)
        for metric, answer in headlines.items()
    }


def _coarse_clock(evidence: Evidence) -> str | None:
    if evidence.tick_s < _COARSE_S or evidence.adaptive:
        return None
    if not any((evidence.probes[name].drop_nulls().diff() == 0).any() for name in ("send_ns", "recv_ns")):
        return None
    return f"a clock ticks only every {format_time(evidence.tick_s)}, which hides the gaps between packets"


def _bursts(evidence: Evidence) -> str | None:
    """A sender with a coarse timer sends each tick's share at once, so every rate meets the path as the same flood."""
    arrived = evidence.arrived
    if evidence.adaptive or evidence.tick_s >= _COARSE_S or len(arrived.row) < _FEWEST_BURSTS * _FEWEST_IN_A_BURST:
        return None
    gap_in, next_to = np.diff(arrived.send_s), np.diff(arrived.row) == 1
    pause = gap_in > max(_PAUSE_S, _PAUSE_GAPS * np.median(gap_in))
    periods, inside = np.diff(arrived.send_s[1:][pause]), next_to & ~pause
    if len(periods) < _FEWEST_BURSTS or inside.sum() < _FEWEST_IN_A_BURST * len(periods):
        return None
    period_s, (low, usual, high) = np.median(periods), np.quantile(gap_in[inside], [0.25, 0.5, 0.75])
    regular = np.mean(np.abs(periods / period_s - 1) < _REGULAR) >= _MOST and high <= _EVEN * low + evidence.tick_s
    if not regular or np.median(np.diff(arrived.recv_s)[inside]) < _SQUEEZED * usual:
        return None
    rate = format_rate(np.diff(arrived.bits)[inside].sum() / max(gap_in[inside].sum(), 1e-9))
    return (
        f"the sender sent a burst at {rate} every {format_time(float(f'{period_s:.2g}'))} instead of spacing its "
        "packets, as iperf3 does up to version 3.1 or with a coarse timer"
    )
