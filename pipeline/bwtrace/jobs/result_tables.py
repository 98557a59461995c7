"""Puts the tables of all paths together for a result."""

from collections.abc import Mapping, Sequence
from functools import partial

import polars as pl

from bwtrace.estimators.registry import curve_behind
from bwtrace.passes.staging.blocks import Staged
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import HEADLINES
from bwtrace.tables.result import PathResult
from bwtrace.tables.schemas import ESTIMATES, EVENTS, FLOWS, PACKETS, TABLES
from bwtrace.tables.spool.long_tables import LongTables, ShortTables
from bwtrace.tables.spool.spool import Spool, piece_rows

_TABLES = {table.name: table for table in TABLES}


def result_tables(
    paths: list[tuple[PathResult, PathEvidence]],
    packets: Sequence[Spool],
    flows: pl.DataFrame,
    listed: Sequence[PathResult],
) -> Mapping[str, pl.DataFrame]:
    """Those of a long trace are made only when they are asked for. `listed` has the lesser paths too."""
    is_long = max(sum(part.height for part in packets), sum(answer.packets for answer, _ in paths)) > piece_rows()

    def part(name: str, answer: PathResult, evidence: PathEvidence) -> pl.DataFrame:
        return _estimates(answer) if name == ESTIMATES.name else getattr(evidence, name)

    def sample(name: str) -> pl.DataFrame:
        if name == FLOWS.name:
            return flows
        if name == EVENTS.name:
            rows = [{"src": path.src, "dst": path.dst} | vars(event) for path in listed for event in path.events]
            return pl.DataFrame(
                [[row[key] for key in EVENTS.names] for row in rows], EVENTS.empty().schema, orient="row"
            )
        return _TABLES[name].concat([_of_path(name, k, part(name, *path)) for k, path in enumerate(paths)])

    def spool(name: str) -> Spool:
        if name == PACKETS.name:
            return Spool.concat(packets or [Spool.of(PACKETS.empty())])
        if name not in Staged._fields or not is_long:
            return Spool.of(sample(name))
        wholes = (getattr(seen.complete, name).view(partial(_of_path, name, k)) for k, (_, seen) in enumerate(paths))
        return Spool.concat([Spool.of(_TABLES[name].empty()), *wholes])

    fits = {
        k: found for k, (answer, evidence) in enumerate(paths) if (found := curve_behind(answer.available, evidence))
    }
    tables = LongTables(list(_TABLES), spool, sample, fits)
    return tables if is_long else ShortTables(tables, fits)


def _of_path(name: str, index: int, rows: pl.DataFrame) -> pl.DataFrame:
    return _TABLES[name].conform(rows, path=index) if rows.height else _TABLES[name].empty()


def _estimates(path: PathResult) -> pl.DataFrame:
    rows = [vars(getattr(path, metric)) | {"metric": metric, "headline": True} for metric in HEADLINES]
    rows += [vars(window) | {"headline": True} for window in path.series]
    rows += [vars(answer) | {"headline": False} for answer in (*path.estimates, *path.method_series)]
    return pl.DataFrame({name: [row.get(name) for row in rows] for name in ESTIMATES.names[1:]})
