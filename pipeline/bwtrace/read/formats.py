"""The formats that bwtrace reads, known by their content. A new one is a file and a line here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import polars as pl

from bwtrace.read import ns2, parquet, pcap, pcapng, probe_csv
from bwtrace.read.capture import read_capture
from bwtrace.read.source import FileName, Source, open_source
from bwtrace.tables.errors import InputError

Holds = Literal["packets", "probes"]


class Format(NamedTuple):
    name: str
    recognises: Callable[[bytes], bool]  # from the first 64 kB
    read: Callable[[Source, list[str]], pl.DataFrame]  # packets or probes; adds to the warnings


FORMATS = (
    Format("pcap", pcap.recognises, lambda source, warnings: read_capture(source, pcap.Walker(), warnings)),
    Format("pcapng", pcapng.recognises, lambda source, warnings: read_capture(source, pcapng.Walker(), warnings)),
    Format("Parquet", parquet.recognises, parquet.read),
    Format("ns-2 trace", ns2.recognises, ns2.read),
    Format("CSV of probes", probe_csv.recognises, probe_csv.read),
)


@dataclass(frozen=True)
class Trace:
    name: str
    table: pl.DataFrame

    @property
    def holds(self) -> Holds:
        return "packets" if "wire_size" in self.table else "probes"


def read_trace(file: FileName, warnings: list[str]) -> Trace:
    with open_source(file) as source:
        for candidate in FORMATS:
            if candidate.recognises(source.head):
                return Trace(source.name, candidate.read(source, warnings))
        raise source.error(f"is not a capture or trace ({', '.join(known.name for known in FORMATS)})")


def read_packets(file: FileName, warnings: list[str]) -> pl.DataFrame:
    trace = read_trace(file, warnings)
    if trace.holds != "packets":
        raise InputError(trace.name, "holds probes, not captured packets; a pcap or pcapng file is needed here")
    return trace.table
