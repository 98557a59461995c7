"""A few seeded runs of `benchmarks/papers`."""

import numpy as np
import polars as pl
import pytest

from benchmarks.papers import envelope, prc_mt, single_node
from tests.support import bottleneck_of, needs


def recording(sizes):
    """What leaves a link that many transfers keep busy."""
    size = np.random.default_rng(0).choice(sizes, 5000)
    return pl.DataFrame({"time_s": 5 + np.cumsum(size) * 8 / 20e6, "size": size})


def mean_error(runs, method, metric="available"):
    return 100 * np.mean([abs(run[method, metric]) for run in runs])


@pytest.mark.parametrize("case", ["I", "III"])
@pytest.mark.slow
def test_prc_mt_is_within_twice_its_papers_error_and_the_headline_within_one_percent(case):
    runs = [prc_mt.run(recording(prc_mt.SIZES), case, seed).errors() for seed in range(2)]
    for metric, printed in zip(("available", "tight_capacity"), prc_mt.PRINTED[case], strict=True):
        assert mean_error(runs, "prc-mt", metric) < 2 * printed
        assert mean_error(runs, "bwtrace", metric) < 1


@pytest.mark.slow
def test_small_probes_between_large_packets_are_no_radios_batches():
    assert bottleneck_of(prc_mt.run(recording(prc_mt.SIZES), "V", 0).evidence()).kind != "radio"


@pytest.mark.slow
def test_the_headline_beats_envelope_on_its_short_trains():
    runs = [envelope.run(recording(envelope.SIZES), "II", seed).errors() for seed in range(2)]
    assert mean_error(runs, "bwtrace") < min(mean_error(runs, "envelope"), 10)


@pytest.mark.slow
def test_envelope_finds_case_vs_tight_hop_with_heavier_trains():
    found = envelope.run(recording(envelope.SIZES), "V", 0, size=400)
    assert found.found[0].details["tight_hop"] == 3
    assert mean_error([found.errors()], "envelope") < 2 * envelope.PRINTED["V"][0]


@needs("ns")
@pytest.mark.slow
def test_pairs_beside_live_transfers():
    done = single_node.run("two-spacing", 10.0, 0)
    assert 0.82 < 1 - done.truth["available_bps"] / 10e6 < 0.92
    errors = [done.errors()]
    assert (
        mean_error(errors, "bwtrace") < mean_error(errors, "two-spacing") < 2 * single_node.PRINTED["two-spacing"][10]
    )
