"""Names what kept a trace from telling more: a fault of its sender, its clock or its capture."""

from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Answer, Metric
from bwtrace.tables.units import format_rate, format_time

_COARSE_S = 2e-3  # slower than any card's interrupts


def with_causes(
    evidence: PathEvidence, headlines: dict[Metric, Answer], of_capture: str | None
) -> tuple[dict[Metric, Answer], list[str]]:
    """The headlines, of which the first that is no estimate starts its reason with the causes; else these as notes."""
    causes = list(filter(None, [of_capture, _offload(evidence), _coarse_clock(evidence), _bursts(evidence)]))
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


def _offload(evidence: PathEvidence) -> str | None:
    cause = "offload (GRO or GSO) merged the datagrams, which hides their gaps; `ethtool -K eth0 gro off` stops it"
    return cause if evidence.is_merged else None


def _coarse_clock(evidence: PathEvidence) -> str | None:
    if evidence.tick_s < _COARSE_S or evidence.adaptive:
        return None
    if not any((evidence.probes[name].drop_nulls().diff() == 0).any() for name in ("send_ns", "recv_ns")):
        return None
    return f"a clock ticks only every {format_time(evidence.tick_s)}, which hides the gaps between packets"


def _bursts(evidence: PathEvidence) -> str | None:
    if not (found := evidence.bursts):
        return None
    return (
        f"the sender sent a burst at {format_rate(found.rate_bps)} every {format_time(float(f'{found.period_s:.2g}'))} "
        "instead of spacing its packets, as iperf3 does up to version 3.1 or with a coarse timer"
    )
