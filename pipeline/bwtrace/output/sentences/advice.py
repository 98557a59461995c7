"""A piece of advice as a sentence, and commands to paste."""

import ipaddress
from typing import NamedTuple

from bwtrace.tables.reason import Reason

_RATES = 8  # of a sweep
# The kernel refuses a whole command if the card lacks one of its settings.
_NO_COALESCENCE = ("adaptive-rx off", "rx-usecs 0", "rx-frames 1")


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
    host = _host(fields.get("host", ""))
    match advice.code:
        case "stop_coalescence":
            commands = [f"ethtool -C eth0 {setting}" for setting in _NO_COALESCENCE]
            return Steps("Turn interrupt coalescence off. A card may lack some of these settings.", commands, [])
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
