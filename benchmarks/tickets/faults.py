"""What imperfect capturing does to a table of TCP packets. Each fault draws what it needs from a generator."""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

Fault = Callable[[pl.DataFrame, np.random.Generator], pl.DataFrame]

_TIME = pl.col("time_ns")
_ELAPSED = (_TIME - _TIME.min()) / (_TIME.max() - _TIME.min())
IS_FORWARD = pl.col("src") == pl.col("src").get(pl.col("payload_size").arg_max())
_HEADER = pl.col("ip_size") - pl.col("payload_size")


def dropped(share: float, packets: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    return packets.filter(rng.random(packets.height) >= share)


def overrun(packets: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """A full buffer drops runs of packets: here a fifth of them, about thirty at a time."""
    return packets.filter(np.repeat(rng.random(packets.height) >= 0.2, 30)[: packets.height])


def gap(packets: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """One of five rotated files is missing."""
    return packets.filter((5 * _ELAPSED).floor() != rng.integers(1, 4))


def one_way(packets: pl.DataFrame, _: np.random.Generator) -> pl.DataFrame:
    return packets.filter(IS_FORWARD)


def stepped(step_s: float, packets: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    return packets.with_columns(_TIME + (rng.uniform(0.2, 0.8) < _ELAPSED) * round(step_s * 1e9))


def _each_half(name: str, change: Callable[[pl.Expr, int], pl.Expr]) -> pl.Expr:
    high, low = (change(half, k) % 2**32 for k, half in enumerate((pl.col(name) // 2**32, pl.col(name) % 2**32)))
    return (high * 2**32 + low).alias(name)


def ticking(hertz: int, packets: pl.DataFrame, _: np.random.Generator) -> pl.DataFrame:
    """Of timestamps that counted milliseconds."""
    return packets.with_columns(_each_half("payload_16", lambda half, _: half * hertz // 1000))


def mirrored(ahead_s: float, packets: pl.DataFrame, _: np.random.Generator) -> pl.DataFrame:
    """A mirror port delivers the ACKs so much sooner than the data."""
    return packets.with_columns(_TIME - ~IS_FORWARD * round(ahead_s * 1e9)).sort(_TIME, maintain_order=True)


def renumbered(packets: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """A firewall shifts each direction of each connection by its own amount."""
    salt = int(rng.integers(2**32))
    own, other = (
        pl.struct(a=a, b=b).hash(salt) % 2**32 for a, b in (("src_port", "dst_port"), ("dst_port", "src_port"))
    )
    has_ack, has_block = pl.col("payload_8") // 2**52 % 2, (pl.col("payload_24") > 0).cast(pl.UInt64)
    return packets.with_columns(
        _each_half("payload_0", lambda half, k: half + (other * has_ack if k else own)),
        _each_half("payload_24", lambda half, _: half + other * has_block),
    )


def fragmented(packets: pl.DataFrame, _: np.random.Generator) -> pl.DataFrame:
    """As a link with an MTU of 1396 leaves them."""
    large = pl.col("ip_size").is_between(1397, 1500).fill_null(False)
    if packets.select((pl.col("ip_size") > 1500).any()).item():  # offload hides the wire's sizes
        return packets
    packets = packets.with_row_index("row").with_columns(ip_id=pl.col("row") % 2**16)
    first = packets.with_columns(
        more_fragments=large,
        payload_size=pl.when(large).then(1396 - _HEADER).otherwise("payload_size"),
        ip_size=pl.when(large).then(1396).otherwise("ip_size"),
    )
    rest = packets.filter(large).with_columns(
        pl.col("^payload_(0|8|16|24)$") * 0,
        *(pl.lit(None, pl.UInt16).alias(name) for name in ("src_port", "dst_port")),
        fragment_offset=(1396 - _HEADER + pl.col("payload_8") // 2**60 * 4).cast(pl.UInt16),
        payload_size=pl.col("ip_size") - 1396,
        ip_size=pl.col("ip_size") - 1376,
    )
    return pl.concat([first, rest]).sort("row", maintain_order=True).drop("row")


FAULTS: dict[str, Fault] = {
    "none": lambda packets, _: packets,
    "2% dropped": partial(dropped, 0.02),
    "20% dropped": partial(dropped, 0.2),
    "20% dropped in runs": overrun,
    "half dropped": partial(dropped, 0.5),
    "one in ten kept": partial(dropped, 0.9),
    "a file missing": gap,
    "data only": one_way,
    "clock +1 s": partial(stepped, 1.0),
    "clock -0.3 s": partial(stepped, -0.3),
    "clock +30 ms": partial(stepped, 0.03),
    "100 Hz": partial(ticking, 100),
    "250 Hz": partial(ticking, 250),
    "300 Hz": partial(ticking, 300),
    "ACKs 0.3 ms early": partial(mirrored, 3e-4),
    "renumbered": renumbered,
    "fragments": fragmented,
}
