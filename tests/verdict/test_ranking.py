"""The path that tells most comes first."""

from dataclasses import replace

import polars as pl
import pytest

import bwtrace
from bwtrace.tables.answer import bounds, unknown
from bwtrace.verdict.ranking import information
from tests.support import SWEEP, link


def _sweep(src, cross, **probes):
    sent = bwtrace.simulate({"link": [link("20M", "8M", cross)], "probes": probes}).probes
    return sent.select("send_ns", "recv_ns", "size", src=pl.lit(src), dst=pl.lit("far"))


@pytest.mark.parametrize("turned", [False, True])
def test_a_sharp_estimate_comes_before_a_vague_one_from_more_bytes(turned):
    sweeps = [_sweep("vague", "pareto", repeats=3), _sweep("sharp", "cbr", repeats=1)]
    first, second = bwtrace.analyze(pl.concat(sweeps[::-1] if turned else sweeps)).paths
    assert (first.src, first.available.kind, second.available.kind) == ("sharp", "estimate", "estimate")
    assert first.packets < second.packets


def test_two_limits_tell_more_than_one_and_a_narrow_pair_most():
    path = bwtrace.analyze(SWEEP).paths[0]
    answers = [bounds("available", *limits, "why") for limits in ((1e6, None), (1e6, 9e6), (1e6, 4e6))]
    none, one, wide, narrow = (information(replace(path, available=a)) for a in (unknown("available", ""), *answers))
    assert none <= one < wide < narrow < information(path)
