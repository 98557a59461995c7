"""MGEN's text log at the receiver. Only UDP counts: a TCP message is not a packet."""

import re

import polars as pl

from bwtrace.read.logs.receiver_log import TIME, logged_probes
from bwtrace.read.source import Source
from bwtrace.read.text import decode, fields, having, lines
from bwtrace.tables.spool.spool import Spool

_RECV = (
    rf"^(?<received>{TIME}) RECV (?:proto>UDP )?flow>(?<stream>\d+) seq>(?<seq>\d+) "
    r"src>(?<src>\S+)/(?<src_port>\d+) dst>(?<dst>\S+)/(?<dst_port>\d+) "
    rf"sent>(?<sent>{TIME}) size>(?<payload>\d+)"
)


def recognises(head: bytes) -> bool:
    return re.search(r"\d (START Mgen|(RECV|SEND) (proto|flow)>)", decode(head)) is not None


def read(source: Source, warnings: list[str]) -> Spool:
    spaced = (text.with_columns(pl.col("text").str.replace_all(r"\s+", " ")) for text in lines(source, warnings))
    text = having(spaced, r" RECV (proto>UDP|flow>)")
    return logged_probes(source, fields(source, text, _RECV, "a UDP RECV event of an MGEN receiver", warnings), "utc")
