"""An Emulab link's files, when they are named one by one. Only their names tell which side of the link they are."""

import os
import re
from dataclasses import replace
from pathlib import Path

from bwtrace.jobs.probe_choice import probe_filter
from bwtrace.passes.repairs.joining import ip_packets
from bwtrace.read.formats import Trace
from bwtrace.tables.reason import because

_NAME = re.compile(r"(?P<stem>.+)\.(?P<side>recv|xmit)(?P<rest>(?:\.\d+)?(?:\.(?:gz|zst|xz|bz2|lz4))?)", re.DOTALL)
_OTHER_SIDE = {"recv": "xmit", "xmit": "recv"}


def _side(trace: Trace) -> str | None:
    path = Path(trace.name)
    if trace.holds != "packets" or not (found := _NAME.fullmatch(path.name)):
        return None
    other = path.with_name(f"{found['stem']}.{_OTHER_SIDE[found['side']]}{found['rest']}")
    return found["side"] if path.name.startswith("trace_") or os.path.lexists(other) else None


def as_link_trace(
    received: list[Trace], sent: list[Trace], choose: bool, warnings: list[str]
) -> tuple[list[Trace], list[Trace]]:
    """Emulab's files with only their probes, if asked to `choose`; other files as they are."""
    sides = {_side(trace) for trace in received + sent}
    if None in sides:
        return received, sent
    if sides == {"recv"} and not sent:
        received = [replace(trace, before_path=because("emulab_send_side")) for trace in received]
    if not choose:
        return received, sent
    packets = ip_packets(sent or received, []).whole()
    is_probe = probe_filter(packets, ())
    if not 0 < (probes := packets.filter(is_probe).height) < packets.height:
        return received, sent
    warnings.append(
        f"{received[0].name}: {packets.height - probes:,} packets on the link are taken as cross traffic; "
        "--src, --dst or --port chooses the probes otherwise"
    )
    only = [replace(trace, table=trace.table.where(is_probe)) for trace in received + sent]
    return only[: len(received)], only[len(received) :]
