"""What to record next, as commands to paste."""

import ipaddress

from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import Answer, Metric
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.comparison import patterns

_SWEEP = (0.25, 0.5, 0.75, 0.9, 1.1, 1.3, 1.6, 2.0)
_USUAL_RATE_BPS = 50e6
_VAGUE = 0.3  # width of an interval, relative to its value


def advice(evidence: Evidence, headlines: dict[Metric, Answer], bottleneck: Bottleneck, dst: str) -> list[str]:
    available, lines = headlines["available"], []
    if evidence.coalescence.detected and bottleneck.kind != "radio":
        lines.append("Turn coalescence off at the receiver: ethtool -C eth0 adaptive-rx off rx-usecs 0 rx-frames 1")
    width = ((available.high_bps or 0) - (available.low_bps or 0)) / (available.value_bps or 1)
    if bottleneck.share_bps and available.kind != "estimate":
        return lines  # no probes can tell what the other flows gave up
    # A sweep that overloaded the path and still gave only an upper limit is not helped by another.
    swept = "rate sweep" in patterns(evidence) and evidence.overloads and not available.low_bps
    if (available.kind != "estimate" or width > _VAGUE) and not swept:
        rates = " ".join(f"{_short(share * _guess(available))}" for share in _SWEEP)
        lines.append(
            "Record a sweep. At the receiver: iperf3 -s -D; tcpdump -i any -s 128 -w sweep.pcap udp port 5201. "
            f"At the sender: for r in {rates}; do iperf3 -c {_host(dst)} -u -l 1400 -t 1 -b $r; done"
        )
    elif (
        headlines["capacity"].kind != "estimate"
        and bottleneck.kind in ("fifo", "unknown")
        and not evidence.coalescence.detected
    ):
        lines.append(
            "For the narrow link's capacity, also capture back-to-back probes: "
            f"iperf3 -c {_host(dst)} -u -l 1400 -t 5 -b {_short(_guess(available) / 10)}/4"
        )
    return lines


def _guess(available: Answer) -> float:
    low, high = available.low_bps, available.high_bps
    if low and high:
        return available.value_bps or float(max(low, high / 4) * high) ** 0.5
    return 3 * low if low else high / 2 if high else _USUAL_RATE_BPS


def _short(bps: float) -> str:
    size, prefix = next((unit for unit in ((1e9, "G"), (1e6, "M")) if bps >= unit[0]), (1e3, "K"))
    return f"{float(f'{bps / size:.2g}'):g}{prefix}"


def _host(name: str) -> str:
    """Only an address goes into a command; a table may call its hosts anything."""
    try:
        return name if "%" not in name and ipaddress.ip_address(name) else "HOST"
    except ValueError:
        return "HOST"
