"""`tickets.imperfect FOLDER...`: how each fault of a capture changes the answers to these tickets."""

import json
import sys
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

import bwtrace
from benchmarks.report import on_all_cores, print_markdown
from benchmarks.tickets.faults import FAULTS
from benchmarks.tickets.score import VIEWS, judged

_SAME = 0.1  # of a throughput


class Counts(NamedTuple):
    causes_right: int
    causes_wrong: int
    capacities_given: int
    capacities_wrong: int
    false_events: int
    throughputs_off: int


def counts(run: tuple[Path, str]) -> list[Counts]:
    """For each fault. Of two captures, only the receiver's has it."""
    folder, view = run
    trace, sent = (name and bwtrace.read_packets(folder / f"{name}.pcap.zst") for name in VIEWS[view])
    truth, found, rates = json.loads((folder / "truth.json").read_text()), [], []
    for fault in FAULTS.values():
        changed = fault(trace, np.random.default_rng(zlib.crc32(f"{folder.name}{view}".encode())))  # type: ignore[arg-type]
        path = next(each for each in bwtrace.analyze(changed, sent=sent).paths if each.src == truth["src"])
        said = judged(folder.name, path, truth)
        rates.append(path.observed.throughput_bps or 0)
        is_off = abs(rates[-1] - rates[0]) > _SAME * rates[0]
        wrong = said.is_wrong, said.has_capacity, said.misses_capacity, len(said.false), is_off
        found.append(Counts(said.said == said.true, *wrong))
    return found


def main(*folders: str) -> None:
    tickets = [file.parent for folder in folders for file in sorted(Path(folder).rglob("truth.json"))]
    totals = np.sum(on_all_cores(counts, [(ticket, view) for ticket in tickets for view in VIEWS]), axis=0)
    header = ["Fault", *(name.replace("_", " ").capitalize() for name in Counts._fields)]
    rows = ([name, *row] for name, row in zip(FAULTS, totals, strict=True))
    print_markdown(f"{len(VIEWS) * len(tickets)} runs for each fault", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
