"""The JSON that `irtt client -o` writes: each round trip's times at both hosts give a path each way."""

import json
from typing import Any

import polars as pl

from bwtrace.read.captures.network import UDP
from bwtrace.read.source import Source
from bwtrace.read.text import decode


def recognises(head: bytes) -> bool:
    text = decode(head).lstrip()
    return text.startswith("{") and '"irtt"' in text


def read(source: Source, warnings: list[str]) -> pl.DataFrame:
    try:
        probes = _probes(json.loads(decode(source.read_all())))
    except json.JSONDecodeError as problem:
        raise source.error(f"is cut off or is not valid JSON, at line {problem.lineno:,}") from None
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError, pl.exceptions.PolarsError):
        raise source.error("is not a result of irtt's, with its config and round_trips") from None
    if not probes["recv_ns"].count():
        raise source.error("has no round trip that came back")
    return probes


def _time(trips: list[Any], host: str, event: str) -> pl.Series:
    stamps = [trip["timestamps"].get(host, {}).get(event, {}) for trip in trips]
    times = pl.Series([stamp.get("wall") or stamp.get("monotonic") or None for stamp in stamps], dtype=pl.Int64)
    if not times.is_between(0, 2**62).all():
        raise ValueError
    return times


def _probes(result: Any) -> pl.DataFrame:
    config, trips = result["config"], result["round_trips"]
    (client, near), (server, far) = (config[end].rsplit(":", 1) for end in ("local_address", "remote_address"))
    length = int(config["params"]["length"])
    if not 0 <= length <= 65535:
        raise ValueError
    fate = pl.Series([str(trip["lost"]).lower() for trip in trips], dtype=pl.String)
    sent, returned = _time(trips, "client", "send"), _time(trips, "client", "receive")
    reached, answered = _time(trips, "server", "receive"), _time(trips, "server", "send")

    def leg(send: pl.Series, recv: pl.Series, lost: pl.Series, back: bool = False, timing: str = "log") -> pl.DataFrame:
        hosts, ports = ((server, client), (far, near)) if back else ((client, server), (near, far))
        rows = pl.DataFrame({"send_ns": send, "recv_ns": recv, "lost": lost}).with_columns(
            src=pl.lit(hosts[0].strip("[]"), pl.Categorical),
            dst=pl.lit(hosts[1].strip("[]"), pl.Categorical),
            src_port=int(ports[0]),
            dst_port=int(ports[1]),
            flow=int(back),
            protocol=UDP,
            seq=pl.int_range(pl.len()),
            size=length + (48 if ":" in client else 28),
            order_ns=pl.col("send_ns").forward_fill().backward_fill(),
            timing=pl.lit(timing),
        )
        return rows.filter(pl.col("recv_ns").is_not_null() | pl.col("lost")).drop_nulls("order_ns")

    if not reached.count():  # the server was told not to stamp
        return leg(sent, returned, fate != "false", timing="round-trip")
    there = leg(sent, reached, fate.is_in(["true_up", "true"]))
    return pl.concat([there, leg(answered, returned, fate == "true_down", back=True)])
