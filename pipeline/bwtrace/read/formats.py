"""The formats that bwtrace reads, known by their content. A new one is a file and a line here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import polars as pl

from bwtrace.read.captures import pcap, pcapng
from bwtrace.read.logs import ditg, irtt, mahimahi, mgen, ns2, ns3, tcpdump, tshark
from bwtrace.read.source import FileName, Source, open_source
from bwtrace.read.tabular import parquet, probe_csv
from bwtrace.tables.errors import InputError
from bwtrace.tables.spool.spool import Spool

Holds = Literal["packets", "probes"]


class Format(NamedTuple):
    name: str
    recognises: Callable[[bytes], bool]  # from the first 64 kB
    read: Callable[[Source, list[str]], pl.DataFrame | Spool]  # packets or probes; adds to the warnings


FORMATS = (
    Format("pcap", pcap.recognises, pcap.read),
    Format("pcapng", pcapng.recognises, pcapng.read),
    Format("Parquet", parquet.recognises, parquet.read),
    Format("ns-2 trace", ns2.recognises, ns2.read),
    Format("ns-3 trace", ns3.recognises, ns3.read),
    Format("MGEN log", mgen.recognises, mgen.read),
    Format("D-ITG log", ditg.recognises, ditg.read),
    Format("irtt JSON", irtt.recognises, irtt.read),
    Format("Mahimahi log", mahimahi.recognises, mahimahi.read),
    Format("tcpdump text", tcpdump.recognises, tcpdump.read),
    Format("tshark fields with -E header=y", tshark.recognises, tshark.read),
    Format("CSV of probes", probe_csv.recognises, probe_csv.read),
)


@dataclass(frozen=True)
class Trace:
    name: str
    table: Spool
    dropped: int = 0  # by the capturing kernel, if the file says

    @property
    def holds(self) -> Holds:
        return "packets" if "wire_size" in self.table else "probes"


def read_trace(file: FileName, warnings: list[str]) -> Trace:
    with open_source(file) as source:
        for candidate in FORMATS:
            if candidate.recognises(source.head):
                return Trace(source.name, Spool.of(candidate.read(source, warnings)), source.dropped)
        raise source.error(f"is not a capture or trace ({', '.join(known.name for known in FORMATS)})")


def read_packets(file: FileName, warnings: list[str]) -> Spool:
    trace = read_trace(file, warnings)
    if trace.holds != "packets":
        raise InputError(trace.name, "holds probes, not captured packets; a pcap or pcapng file is needed here")
    return trace.table
