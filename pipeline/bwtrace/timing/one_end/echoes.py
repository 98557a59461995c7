"""ping's replies carry the request's stamp, so seen at the sender they time the round trip."""

import polars as pl

from bwtrace.read.captures.network import ICMP, ICMP6

ROUND_TRIP = "round-trip"
_ECHOES = pl.col("protocol").is_in([ICMP, ICMP6])
_AT_ONCE_NS = 200_000  # a host answers sooner than this


def one_leg(probes: pl.DataFrame) -> pl.DataFrame:
    """Of each exchange, the requests if they were captured where they arrive, else the replies in their name."""
    if not probes.select(_ECHOES.any()).item():
        return probes
    is_reply = _ECHOES & pl.col("src_port").is_in([0, 129])
    requests, replies = probes.filter(~is_reply), probes.filter(is_reply).with_columns(src="dst", dst="src")
    far_end = (
        requests.filter(_ECHOES)
        .join(replies, on=["src", "dst", "seq", "send_ns"])
        .group_by("src", "dst")
        .agg(wait=(pl.col("recv_ns_right") - pl.col("recv_ns")).median(), delay=_own_clock())
        .filter(pl.col("wait") < _AT_ONCE_NS, ~pl.col("delay"))
    )
    replies = replies.join(far_end, on=["src", "dst"], how="anti", maintain_order="left")
    requests = requests.join(
        replies.select("src", "dst").unique(), on=["src", "dst"], how="anti", maintain_order="left"
    )
    return pl.concat([requests, replies.with_columns(timing=pl.lit(ROUND_TRIP, pl.Categorical))])


def _own_clock() -> pl.Expr:
    """Whether the requests were captured the moment that they were stamped."""
    return (pl.col("recv_ns") - pl.col("send_ns")).median().is_between(0, _AT_ONCE_NS // 2)
