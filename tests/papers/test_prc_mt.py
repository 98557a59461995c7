import pytest

from benchmarks.papers import prc_mt
from tests.papers.runs import mean_error, recording
from tests.support import bottleneck_of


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
