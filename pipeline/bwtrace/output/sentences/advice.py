"""A piece of advice as a sentence, and commands to paste."""

import ipaddress
from typing import NamedTuple

from bwtrace.tables.reason import Reason
from bwtrace.tables.units import FORMATS, format_rate

_RATES = 8  # of a sweep
# The kernel refuses a whole command if the card lacks one of its settings.
_NO_COALESCENCE = ("adaptive-rx off", "rx-usecs 0", "rx-frames 1")
_NEED = "For {rate_bps} at a round trip of {rtt_s}, {need_bytes} must be in flight."
REMEDIES = {
    "raise_window": _NEED + " Raise the receiver's buffer (SO_RCVBUF, or tcp_rmem on Linux) to twice that, and check "
    "that its program keeps up with reading.",
    "raise_send_buffer": _NEED + " Raise the sender's buffer (SO_SNDBUF, or tcp_wmem on Linux) to twice that.",
    "ask_for_more": _NEED + " Ask for larger blocks, or for several at once.",
    "read_faster": "The receiving program does not keep up with reading. Look at what it does with the data.",
    "lift_pacing": "Look for a limit on the sender's rate: SO_MAX_PACING_RATE, fq's maxrate, or its program's own.",
    "write_faster": "Look at the sending program: a limit on its rate, or a slow source of its data.",
    "look_at_server": "Look in the sender's logs for a request that took {wait_s} to its first byte.",
    "find_loss": "Look for a faulty link, or a radio with a weak signal, in the error counters along the path. BBR "
    "suffers less from such losses.",
    "use_sack": "Check that both hosts, and any firewall between them, allow selective acknowledgments (SACK).",
    "shape_below": "Pace or shape the sender to {rate_bps} to avoid the losses. Only a higher limit makes it faster.",
    "share_fairly": "Move the other transfers to another time, or give this one priority at the bottleneck.",
    "capture_handshake": "To tell more, capture from before the connection opens.",
    "capture_both_ends": "To tell more, capture at both ends, and give the sender's capture with --sent.",
    "capture_at_sender": "To tell more, capture at the sender, or turn TCP's timestamps on.",
}


class Steps(NamedTuple):
    sentence: str
    at_receiver: list[str]
    at_sender: list[str]

    @property
    def places(self) -> dict[str, list[str]]:
        """The commands, by the words that say where to run them."""
        hosts = {"At the receiver:": self.at_receiver, "At the sender:": self.at_sender}
        return {place: commands for place, commands in hosts.items() if commands}

    def text(self) -> str:
        blocks = ([place, *(f"  {line}" for line in commands)] for place, commands in self.places.items())
        return "\n".join([self.sentence, *(line for block in blocks for line in block)])


def steps(advice: Reason) -> Steps:
    fields = advice.fields
    if remedy := REMEDIES.get(advice.code):
        shown = {name: FORMATS[name.rpartition("_")[2]](value) for name, value in fields.items()}
        return Steps(remedy.format(**shown), [], [])
    host = _host(fields.get("host", ""))
    match advice.code:
        case "stop_coalescence":
            commands = [f"ethtool -C eth0 {setting}" for setting in _NO_COALESCENCE]
            return Steps("Turn interrupt coalescence off. A card may lack some of these settings.", commands, [])
        case "manage_queue":
            rate = f", shaped to {format_rate(fields['rate_bps'])} if it sits before the line" if fields else ""
            return Steps(f"To keep the queue short, run fq_codel or cake at the bottleneck{rate}.", [], [])
        case "raise_budget":
            return Steps("A larger budget narrows the answer.", [], [f"bwtrace probe {host} --budget 20MB"])
        case "probe":
            return Steps("To tell more, probe the path.", ["bwtrace listen"], [f"bwtrace probe {host}"])
    slowest, span = fields["slowest_bps"], fields["fastest_bps"] / fields["slowest_bps"]
    rates = " ".join(dict.fromkeys(_short(slowest * span ** (k / (_RATES - 1))) for k in range(_RATES)))
    return Steps(
        "Or repeat the sweep at these rates."
        if fields["again"]
        else "Or record a sweep of rates, and analyse sweep.pcap.",
        ["iperf3 -s -D", "tcpdump -i any -s 128 -w sweep.pcap udp port 5201"],
        [f"for r in {rates}; do iperf3 -c {host} -u -l 1400 -t 1 -b $r; done"],
    )


def _short(bps: float) -> str:
    size, prefix = next((unit for unit in ((1e9, "G"), (1e6, "M")) if bps >= unit[0]), (1e3, "K"))
    return f"{float(f'{bps / size:.2g}'):g}{prefix}"


def _host(name: str) -> str:
    """Only an address goes into a command; a table may call its hosts anything."""
    try:
        return name if "%" not in name and ipaddress.ip_address(name) else "HOST"
    except ValueError:
        return "HOST"
