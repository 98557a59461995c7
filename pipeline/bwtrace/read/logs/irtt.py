"""The JSON that `irtt client -o` writes: each round trip's times at both hosts give a path each way."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import polars as pl

from bwtrace.read.captures.network import UDP
from bwtrace.read.source import Source
from bwtrace.read.text import MAX_LINE_LENGTH, PIECE_BYTES, decode, decoded
from bwtrace.tables.spool.spool import Spool

_TRIPS = re.compile(r'"round_trips"\s*:\s*\[')
_BETWEEN_TRIPS = re.compile(r"[\s,]*")
_TRIPS_AT_ONCE = 20_000
_NOT_IRTT = (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError, pl.exceptions.PolarsError)


def recognises(head: bytes) -> bool:
    text = decode(head).lstrip()
    return text.startswith("{") and ('"irtt"' in text or ('"round_trips"' in text and '"seqno"' in text))


def read(source: Source, warnings: list[str]) -> Spool:
    around: list[str] = []
    trips = _round_trips(source, around)
    try:
        times = Spool.collect(map(_times, iter(lambda: list(islice(trips, _TRIPS_AT_ONCE)), [])))
        probes = _probes(json.loads("".join(around))["config"], times)
    except json.JSONDecodeError:
        raise source.error("is cut off or is not valid JSON") from None
    except _NOT_IRTT:
        raise source.error("is not a result of irtt's, with its config and round_trips") from None
    if not probes.height or not probes.any(pl.col("recv_ns").is_not_null()):
        raise source.error("has no round trip that came back")
    return probes


def _round_trips(source: Source, around: list[str]) -> Iterator[Any]:
    """One at a time. The text before and after them goes to `around`."""
    pieces, decoder, text = decoded(source), json.JSONDecoder(), ""
    while not (start := _TRIPS.search(text)) and len(text) < PIECE_BYTES and (more := next(pieces, None)) is not None:
        text += more
    at = start.end() if start else len(text)
    around.append(text[:at])
    while start:
        while len(text) - at < MAX_LINE_LENGTH and (more := next(pieces, None)) is not None:
            text, at = text[at:] + more, 0
        at = _BETWEEN_TRIPS.match(text, at).end()  # type: ignore[union-attr]
        if text.startswith("]", at):
            break
        trip, at = decoder.raw_decode(text, at)
        yield trip
    around += [text[at:], *islice(pieces, 2)]


def _time(trips: list[Any], host: str, event: str) -> pl.Series:
    stamps = [trip["timestamps"].get(host, {}).get(event, {}) for trip in trips]
    times = pl.Series([stamp.get("wall") or stamp.get("monotonic") or None for stamp in stamps], dtype=pl.Int64)
    if not times.is_between(0, 2**62).all():
        raise ValueError
    return times


def _times(trips: list[Any]) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "fate": pl.Series([str(trip["lost"]).lower() for trip in trips], dtype=pl.Categorical),
            "sent": _time(trips, "client", "send"),
            "reached": _time(trips, "server", "receive"),
            "answered": _time(trips, "server", "send"),
            "returned": _time(trips, "client", "receive"),
        }
    )


def _probes(config: Any, trips: Spool) -> Spool:
    (client, near), (server, far) = (config[end].rsplit(":", 1) for end in ("local_address", "remote_address"))
    length, fate = int(config["params"]["length"]), pl.col("fate")
    if not 0 <= length <= 65535:
        raise ValueError
    if not trips.height:
        return trips

    def leg(send: str, recv: str, lost: pl.Expr, back: bool = False, timing: str = "log") -> Spool:
        hosts, ports = ((server, client), (far, near)) if back else ((client, server), (near, far))

        def probes(piece: pl.DataFrame, start: int) -> pl.DataFrame:
            rows = piece.select(send_ns=send, recv_ns=recv, lost=lost).with_columns(
                src=pl.lit(hosts[0].strip("[]"), pl.Categorical),
                dst=pl.lit(hosts[1].strip("[]"), pl.Categorical),
                src_port=int(ports[0]),
                dst_port=int(ports[1]),
                flow=int(back),
                protocol=UDP,
                seq=pl.int_range(start, start + piece.height),
                size=length + (48 if ":" in client else 28),
                order_ns=pl.col("send_ns").forward_fill().backward_fill(),
                timing=pl.lit(timing, pl.Categorical),
            )
            return rows.filter(pl.col("recv_ns").is_not_null() | pl.col("lost")).drop_nulls("order_ns")

        return Spool.collect(trips.map_placed(probes))

    if not trips.any(pl.col("reached").is_not_null()):  # the server was told not to stamp
        return leg("sent", "returned", fate != "false", timing="round-trip")
    there = leg("sent", "reached", fate.is_in(["true_up", "true"]))
    return Spool.concat([there, leg("answered", "returned", fate == "true_down", back=True)])
