"""What QUIC shows on the wire (RFC 9000, RFC 9369, and RFC 9312 for how to read it)."""

import polars as pl

from bwtrace.read.captures.network import UDP
from bwtrace.timing.stamps.layout import Field
from bwtrace.timing.udp.interface import Protocol, byte

_VERSIONS = [1, 0x6B3343CF, *range(0xFF00001D, 0xFF000023)]  # 1, 2, and the last drafts
_FEWEST_SHORT = 20
_FEWEST_IN_A_SPIN = 6  # packets
_MOST_SILENCE = 1 / 4  # of a spin; in a longer one a host had nothing to send, and the spin waited for it


def is_long(packets: pl.DataFrame) -> pl.Series:
    """Whether each begins with a long header, as those of the handshake do."""
    return (byte(packets, 0) >= 0x80) & pl.Series(Field(1).read(packets)).is_in(_VERSIONS)


def _flows(heads: pl.DataFrame) -> pl.Series:
    """By a long header. Without one, by short headers, in which one bit is fixed and five are masked at random."""
    if ((first := byte(heads, 0)) < 0x40).all():
        return heads["flow"].clear()
    rows = heads.select("flow", "protocol", long=is_long(heads), first=first).filter(protocol=UDP)
    is_short = (pl.col("first") // 64 == 1).all() & (pl.len() >= _FEWEST_SHORT)
    masked = pl.col("first") % 32
    is_random = (masked.n_unique() >= 12) & ((masked.diff() % 32).n_unique() >= 12)
    return rows.group_by("flow").agg(fits=pl.col("long").any() | is_short & is_random).filter("fits")["flow"]


QUIC = Protocol("QUIC", _flows)


def connection_ids(packets: pl.DataFrame) -> pl.DataFrame:
    """The `first_ns` of each `id` that begins several of a flow's short headers.

    Its length is not on the wire, and 4 bytes is the least in use. Without an ID these are ciphertext, and differ.
    """
    rows = packets.select("flow", "time_ns", id=pl.Series(Field(1).read(packets))).filter(byte(packets, 0) < 0x80)
    ids = rows.group_by("flow", "id").agg(pl.len(), first_ns=pl.min("time_ns"))
    return ids.filter(pl.col("len") > 2).drop("len")


def handshakes_ns(heads: pl.DataFrame) -> pl.DataFrame:
    """`heads` have their flow's `reply`. Gives the `base_rtt_ns` of the client's `flow`.

    Its first packet, the server's first, and its next lie a round trip apart wherever they are seen.
    """
    firsts = heads.with_columns(long=is_long(heads)).group_by("flow").agg(pl.first("reply", "time_ns", "long"))
    answers = firsts.filter("long").select(reply="flow", answer_ns="time_ns")
    opened = firsts.filter("long").join(answers, on="reply").filter(pl.col("time_ns") < pl.col("answer_ns"))
    time, is_after = pl.col("time_ns"), pl.col("time_ns") > pl.col("answer_ns")
    trips = (
        heads.join(opened.select("flow", "answer_ns"), on="flow")
        .group_by("flow")
        .agg(
            base_rtt_ns=time.filter(is_after).min() - time.filter(~is_after).min(),
            again_ns=time.filter(~is_after).max() - time.filter(~is_after).min(),
        )
    )
    # A client that had to send its first packets again leaves it open which were answered.
    return trips.filter(10 * pl.col("again_ns") < pl.col("base_rtt_ns")).drop("again_ns")


def spins(packets: pl.DataFrame) -> pl.DataFrame:
    """For each whole run of one value of the spin bit: its `flow`, `time_ns`, `rtt_ns`, and whether it was `busy`."""
    first = byte(packets, 0)
    rows = (
        packets.select("flow", "time_ns", spin=first // 32 % 2).filter(first < 0x80).sort("flow", maintain_order=True)
    )
    runs = rows.group_by(run=pl.struct("flow", "spin").rle_id(), maintain_order=True).agg(
        pl.first("flow", "time_ns"), pl.len(), silence=pl.col("time_ns").diff().max(), last_ns=pl.last("time_ns")
    )
    rtt_ns = pl.col("time_ns").shift(-1) - pl.col("time_ns")
    silence = pl.max_horizontal("silence", pl.col("time_ns").shift(-1) - pl.col("last_ns"))
    is_whole = (pl.col("flow") == pl.col("flow").shift()) & (pl.col("flow") == pl.col("flow").shift(-1))
    busy = (pl.col("len") >= _FEWEST_IN_A_SPIN) & (silence < _MOST_SILENCE * rtt_ns)
    return runs.with_columns(rtt_ns=rtt_ns, busy=busy).filter(is_whole).select("flow", "time_ns", "rtt_ns", "busy")
