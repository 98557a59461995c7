"""The formats that bwtrace reads, known by their content. A new one is a file and a line here."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import polars as pl

from bwtrace.read.captures import pcap, pcapng, snoop
from bwtrace.read.logs import ditg, irtt, mahimahi, mgen, ns2, ns3, owping, ping, qlog, tcpdump, tshark
from bwtrace.read.lookalikes import why_unusable
from bwtrace.read.source import Calendar, Drops, FileName, Source, Stored, open_source
from bwtrace.read.tabular import parquet, probe_csv
from bwtrace.tables.errors import InputError
from bwtrace.tables.reason import Reason
from bwtrace.tables.spool.spool import Spool

Holds = Literal["packets", "probes"]


class Format(NamedTuple):
    name: str
    recognises: Callable[[bytes], bool]  # from the first 64 kB
    read: Callable[[Source, list[str]], Spool]  # packets or probes; adds to the warnings


FORMATS = (
    Format("pcap", pcap.recognises, pcap.read),
    Format("pcapng", pcapng.recognises, pcapng.read),
    Format("snoop", snoop.recognises, snoop.read),
    Format("Parquet", parquet.recognises, parquet.read),
    Format("ns-2 trace", ns2.recognises, ns2.read),
    Format("ns-3 trace", ns3.recognises, ns3.read),
    Format("MGEN log", mgen.recognises, mgen.read),
    Format("D-ITG log", ditg.recognises, ditg.read),
    Format(qlog.NAME, qlog.recognises, qlog.read),
    Format("irtt JSON", irtt.recognises, irtt.read),
    Format("Mahimahi log", mahimahi.recognises, mahimahi.read),
    Format("owping -R", owping.recognises, owping.read),
    Format("ping text", ping.recognises, ping.read),
    Format("tcpdump text", tcpdump.recognises, tcpdump.read),
    Format("tshark fields with -E header=y", tshark.recognises, tshark.read),
    Format("CSV of probes", probe_csv.recognises, probe_csv.read),
)


@dataclass(frozen=True)
class Trace:
    name: str
    table: Spool
    drops: list[Drops] = field(default_factory=list, compare=False)
    size_is_assumed: bool = False
    before_path: Reason | None = None  # why its packets are known not to have crossed the path yet
    format: str = ""
    stored: Stored = field(default_factory=Stored)
    calendar: Calendar = field(default_factory=Calendar)
    rtcp: pl.DataFrame | None = field(default=None, compare=False)  # as in `Source`
    carriers: pl.DataFrame | None = field(default=None, compare=False)

    @property
    def holds(self) -> Holds:
        return "packets" if "wire_size" in self.table else "probes"


def recognised(head: bytes) -> Format | None:
    return next((known for known in FORMATS if known.recognises(head)), None)


def read_trace(file: FileName, warnings: list[str]) -> Trace:
    with open_source(file) as source:
        known = recognised(source.head)
        if known is None:
            names = ", ".join(candidate.name for candidate in FORMATS)
            raise source.error(why_unusable(source.head) or f"is not a capture or trace ({names})")
        try:
            table = known.read(source, warnings)
        except InputError:  # any text that speaks of a sender and of bytes passes for a table
            if known.read is probe_csv.read and (cause := why_unusable(source.head)):
                raise source.error(cause) from None
            raise
    about = known.name, source.stored, source.calendar, source.rtcp, source.carriers
    return Trace(
        source.name, table, [each for each in source.drops if each.packets], source.size_is_assumed, None, *about
    )


def format_of(file: FileName) -> Format | None:
    """None also if the file cannot be read."""
    try:
        with open_source(file) as source:
            return recognised(source.head)
    except InputError:
        return None


def read_packets(file: FileName, warnings: list[str]) -> Spool:
    return read_capture(file, warnings).table


def read_capture(file: FileName, warnings: list[str]) -> Trace:
    trace = read_trace(file, warnings)
    if trace.holds != "packets":
        raise InputError(trace.name, "holds probes, not captured packets; a pcap or pcapng file is needed here")
    return trace
