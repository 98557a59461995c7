import numpy as np
import polars as pl
import pytest

from benchmarks.papers.prc_mt import figures, printed, runs, schedules, testbed
from benchmarks.papers.results import Effort
from tests.papers.runs import mean_error, recording
from tests.support import bottleneck_of


def run(tool, case, interrupt_us=0, seed=0):
    return runs.run(recording(testbed.SIZES), False, runs.Job(tool, testbed.Testbed(case, interrupt_us)), seed)


@pytest.mark.parametrize("case", ["I", "III"])
@pytest.mark.slow
def test_prc_mt_is_within_twice_its_papers_error_and_the_headline_within_one_percent(case):
    """The paper's 0.9% in case III is finer than the search, which stops at 2% of the dispersion rate."""
    errors, at = [run("prc-mt", case, seed=seed).run.errors() for seed in range(2)], printed.CASES.index(case)
    paper = {"available": printed.TABLE_III["prc-mt"][at][0], "tight_capacity": printed.TIGHT_CAPACITY[at]}
    for metric, error in paper.items():
        assert mean_error(errors, "prc-mt", metric) < max(2 * error, 2)
        assert mean_error(errors, "bwtrace", metric) < 1


@pytest.mark.slow
def test_small_probes_between_large_packets_are_no_radios_batches():
    assert bottleneck_of(run("prc-mt", "V").run.evidence()).kind != "radio"


@pytest.mark.slow
def test_a_card_silences_pathload_and_not_imr_pathload():
    assert abs(run("pathload", "II").errors["pathload", "available"]) < 0.1
    assert not run("pathload", "II", 500).errors
    assert abs(run("imr-pathload", "II", 500).errors["imr-pathload", "available"]) < 0.07


@pytest.mark.parametrize("tool", ["pathchirp", "capprobe"])
@pytest.mark.slow
def test_a_schedule_sends_the_papers_packets(tool):
    outcome = run(tool, "II")
    assert (outcome.packets, outcome.bytes / outcome.packets) == printed.TABLE_VII[tool][0][:2]
    assert [abs(error) < 0.2 for error in outcome.errors.values()] == [True]


def test_a_jumbo_has_the_delay_of_its_last_packet_that_ended_a_batch():
    send, recv = np.arange(12) * 100_000, np.repeat([450_000, 1_200_000], [4, 8])
    jumbos = schedules.as_jumbos(pl.DataFrame({"size": 1000, "send_ns": send, "recv_ns": recv}))
    assert jumbos.rows() == [(6000, 500_000, 650_000), (6000, 1_100_000, 1_200_000)]


def test_long_trains_follow_the_fluid_curve():
    ratios = figures.ratios(recording(testbed.SIZES), Effort(quick=True), (1500, 240, [40, 68, 91]))
    assert ratios == pytest.approx([1, 97 / 90, 120 / 90], rel=0.005)
