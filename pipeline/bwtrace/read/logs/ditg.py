"""D-ITG's receiver log, as `ITGDec LOG -l FILE` decodes it."""

import re

from bwtrace.read.logs.receiver_log import TIME, logged_probes
from bwtrace.read.source import Source
from bwtrace.read.text import decode, fields, having, lines
from bwtrace.tables.spool.spool import Spool

_PACKET = (
    r"^Flow>\s*(?<stream>\d+)\s+Seq>\s*(?<seq>\d+)\s+Src>\s*(?<src>\S+)/\s*(?<src_port>\d+)\s+"
    rf"Dest>\s*(?<dst>\S+)/\s*(?<dst_port>\d+)\s+txTime>\s*(?<sent>{TIME})\s+rxTime>\s*(?<received>{TIME})\s+"
    r"Size>\s*(?<payload>\d+)"
)


def recognises(head: bytes) -> bool:
    return re.search(r"Flow>\s*\d+\s+Seq>", decode(head)) is not None


def read(source: Source, warnings: list[str]) -> Spool:
    text = having(lines(source, warnings), "^Flow>")
    return logged_probes(source, fields(source, text, _PACKET, "a packet of D-ITG's", warnings), "local")
