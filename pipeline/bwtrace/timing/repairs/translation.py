"""Flows that a capture on a NAT holds under two names: as they came in, and as they left."""

import polars as pl

from bwtrace.tables.frames import OWN
from bwtrace.tables.schemas import FLOW
from bwtrace.timing.identity import identity, timestamps
from bwtrace.timing.keys import any_repeated, mixed

_MOST_SIGHTINGS = 16  # more are packets that all look alike
_COOKED_BYTES = [16, 20]  # the link header of Linux's `any` device
_NO_HANDOVERS = pl.DataFrame(schema=dict.fromkeys(("flow", "onward", "on_two_devices", "packets"), pl.UInt32))


def handovers(packets: pl.DataFrame, common: int) -> pl.DataFrame:
    """How many packets of each `flow` came again as those of another, `onward`, after one router.

    `on_two_devices` counts those for which the capture is known to cover several.
    """
    flow, ttl = pl.col("flow"), pl.col("ttl")
    key = pl.Series("key", mixed(identity(packets, common), timestamps(packets)))
    cooked = (pl.col("wire_size").cast(pl.Int64) - pl.col("ip_size")).is_in(_COOKED_BYTES)
    if not any_repeated(key.to_numpy()):
        return _NO_HANDOVERS.clone()
    seen = packets.select(key, flow, ttl, "interface", OWN, cooked=cooked).filter(key.is_duplicated())
    pairs = seen.group_by("key").agg(
        pl.len(),
        flow.first(),
        OWN.first(),
        onward=flow.filter(ttl == ttl.min()).first(),
        flows=flow.n_unique(),
        hops=ttl.first() - ttl.min(),
        on_two_devices=pl.col("cooked").all() | (pl.col("interface").n_unique() > 1),
    )
    pairs = pairs.filter(
        pl.all_horizontal(True, OWN), flow != pl.col("onward"), pl.col("len") <= _MOST_SIGHTINGS, flows=2, hops=1
    )
    return pairs.group_by("flow", "onward").agg(pl.sum("on_two_devices"), packets=pl.sum("len") // 2)


def translations(found: pl.DataFrame, flows: pl.DataFrame) -> pl.DataFrame:
    """Each translated `flow`, with the `number` and the `FLOW` that it shares with its other half.

    Those name the hosts themselves: the source as it came in, and the destination as it left. `flows` have their `len`.
    Two senders may also go in step, as in a simulation, so a NAT must show on two devices, or undo itself for replies.
    """
    found = found.group_by("flow", "onward").sum().join(flows, on="flow")
    found = found.join(flows, left_on="onward", right_on="flow", suffix="_out")
    found = found.filter(2 * pl.col("packets") > pl.col("len_out")).sort("packets", "flow", "onward")
    found = found.unique("flow", keep="last").unique("onward", keep="last")
    ends = {"src": "dst_out", "src_port": "dst_port_out", "dst": "src_out", "dst_port": "src_port_out"}
    undone = found.select("protocol", **ends, is_undone=True)
    found = found.join(undone, on=FLOW, how="left", nulls_equal=True)
    found = found.filter(
        pl.col("is_undone") | (pl.col("on_two_devices") > 0), ~pl.col("onward").is_in(found["flow"].implode())
    )
    named = found.with_columns(dst="dst_out", dst_port="dst_port_out", number="flow")
    return pl.concat(named.select("number", *FLOW, flow=half) for half in ("flow", "onward"))


def renamed(names: pl.DataFrame, packets: pl.DataFrame) -> pl.DataFrame:
    new = packets.select("flow").join(names, on="flow", how="left", maintain_order="left")
    is_new = new["number"].is_not_null()
    return packets.with_columns(
        *(new[name].zip_with(is_new, packets[name]) for name in FLOW), flow=new["number"].fill_null(packets["flow"])
    )
