"""What to record next. Each piece of advice is a sentence, and then commands to paste, a line each."""

import ipaddress

import numpy as np

from bwtrace.estimators.samples import long_trains
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Answer, Metric
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.comparison import patterns

_VAGUE = 0.3  # width of an interval, relative to its value
_RATES = 8
_FASTER = (1.2, 6.0)  # times the fastest train of a sweep that never loaded the path
_BELOW_UPPER_LIMIT, _BEYOND = 8, 1.5
# The kernel refuses a whole command if the card lacks one of its settings.
_NO_COALESCENCE = ("adaptive-rx off", "rx-usecs 0", "rx-frames 1")


def advice(
    evidence: PathEvidence, headlines: dict[Metric, Answer], bottleneck: Bottleneck, dst: str, live: bool
) -> list[str]:
    """`live` says that the probes are those of `bwtrace probe`."""
    available, host = headlines["available"], _host(dst)
    if _is_sharp(available):
        return []
    lines = []
    if evidence.coalescence.detected and bottleneck.kind != "radio":
        commands = [f"ethtool -C eth0 {setting}" for setting in _NO_COALESCENCE]
        lines.append(_steps("Turn interrupt coalescence off. A card may lack some of these settings.", commands))
    if bottleneck.kind == "fair" or (live and not available.high_bps):
        return lines  # no probes can tell what other flows gave up; and `probe` names its own limits
    if live:
        return [*lines, _steps("A larger budget narrows the answer.", [], [f"bwtrace probe {host} --budget 20MB"])]
    probe = _steps("To tell more, probe the path.", ["bwtrace listen"], [f"bwtrace probe {host}"])
    swept = "rate sweep" in patterns(evidence)
    if not (span := _missing_rates(evidence, available) if swept else _rates_around(available)):
        return [probe, *lines]
    rates = " ".join(dict.fromkeys(map(_short, np.geomspace(*span, _RATES))))
    sweep = _steps(
        "Or repeat the sweep at these rates." if swept else "Or record a sweep of rates, and analyse sweep.pcap.",
        ["iperf3 -s -D", "tcpdump -i any -s 128 -w sweep.pcap udp port 5201"],
        [f"for r in {rates}; do iperf3 -c {host} -u -l 1400 -t 1 -b $r; done"],
    )
    return [probe, sweep, *lines]


def _is_sharp(answer: Answer) -> bool:
    return bool(answer.value_bps and (answer.high_bps or 0) - (answer.low_bps or 0) < _VAGUE * answer.value_bps)


def _rates_around(available: Answer) -> tuple[float, float] | None:
    """A lower limit alone gives no hint of how fast a sweep must go."""
    if not available.high_bps:
        return None
    return max((available.low_bps or 0) / 2, available.high_bps / _BELOW_UPPER_LIMIT), _BEYOND * available.high_bps


def _missing_rates(evidence: PathEvidence, available: Answer) -> tuple[float, float] | None:
    """Those that a sweep lacks, if it lay on one side of the available bandwidth."""
    slowest, fastest = np.quantile(long_trains(evidence)["rate_in_bps"].drop_nulls().to_numpy(), [0, 1])
    if available.low_bps and (available.high_bps or np.inf) > fastest and not evidence.overloads:
        return _FASTER[0] * fastest, _FASTER[1] * fastest
    return _rates_around(available) if slowest > (available.high_bps or np.inf) else None


def _steps(sentence: str, at_receiver: list[str], at_sender: list[str] | None = None) -> str:
    hosts = {"receiver": at_receiver, "sender": at_sender}
    blocks = [[f"At the {name}:", *(f"  {line}" for line in lines)] for name, lines in hosts.items() if lines]
    return "\n".join([sentence, *(line for block in blocks for line in block)])


def commands_of(advice: str) -> tuple[str, list[tuple[str, str]]]:
    """A piece of advice taken apart again: its sentence, and each command with the words that say where to run it."""
    sentence, *lines = advice.splitlines()
    place, commands = "", []
    for line in lines:
        if line.startswith(" "):
            commands.append((place, line.strip()))
        else:
            place = line
    return sentence, commands


def _short(bps: float) -> str:
    size, prefix = next((unit for unit in ((1e9, "G"), (1e6, "M")) if bps >= unit[0]), (1e3, "K"))
    return f"{float(f'{bps / size:.2g}'):g}{prefix}"


def _host(name: str) -> str:
    """Only an address goes into a command; a table may call its hosts anything."""
    try:
        return name if "%" not in name and ipaddress.ip_address(name) else "HOST"
    except ValueError:
        return "HOST"
