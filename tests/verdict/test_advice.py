"""Advice follows from what was seen."""

import re

import numpy as np

from bwtrace.jobs.analysis import result_of
from bwtrace.jobs.simulation import run_scenario
from bwtrace.model.scenario import Scenario
from bwtrace.passes.paths import TimedPath
from bwtrace.tables.units import parse_rate
from tests.support import link
from tests.transfers import Line, Transfer, poisson


def _advice(links, probes, dst="192.0.2.7", live=False, **keys):
    sent = run_scenario(Scenario.model_validate({"link": links, "probes": probes, **keys})).probes()
    return result_of([TimedPath.sent(sent, "a", dst)], [], live=live).paths[0].advice


def _rates(advice):
    return [parse_rate(rate) for rate in re.search(r"for r in (.*?);", "\n".join(advice))[1].split()]


def test_a_good_answer_gets_none():
    assert _advice([link("20M", "8M")], {}, receiver={"coalescence": {"delay": "500us"}}) == []


def test_a_few_slow_probes_are_offered_probe_and_no_sweep_at_a_guess():
    (advice,) = _advice([link("100M")], {"pattern": "stream", "rates": "50k", "length": 30})
    assert advice.splitlines()[1:] == [
        "At the receiver:",
        "  bwtrace listen",
        "At the sender:",
        "  bwtrace probe 192.0.2.7",
    ]


def test_a_sweep_that_was_too_slow_is_continued():
    probe, sweep = _advice([link("100M")], {"rates": ["1M", "2M", "4M", "6M"]})
    assert ("bwtrace probe" in probe, sweep.startswith("Or repeat the sweep")) == (True, True)
    assert 6e6 < min(_rates([sweep])) < 8e6 < 30e6 < max(_rates([sweep]))


def test_a_slow_link_gets_a_slow_sweep():
    yielding = [time for time in poisson(1.8e5, 100) if time < 8 or int(time * 1e6) % 3 == 0]
    rates = _rates(Transfer(Line(bps=2e5, other=yielding, queue_s=9), segments=500, most=20).path("both").advice)
    assert min(rates) < 3e4 < 1.5e5 < max(rates) < 4e5


def test_each_setting_of_the_card_has_a_command_of_its_own():
    advice = _advice([link("100M", "40M")], {"pattern": "pairs"}, receiver={"coalescence": {"delay": "500us"}})
    commands = [line.split()[3:] for line in "\n".join(advice).splitlines() if "ethtool -C" in line]
    assert np.shape(commands) == (3, 2)


def test_probe_is_not_told_to_run_probe():
    assert _advice([link("100M")], {"rates": ["1M", "2M", "4M"]}, live=True) == []


def test_a_table_s_host_name_stays_out_of_the_commands():
    assert "rm -rf" not in "".join(_advice([link("100M")], {"rates": ["1M", "2M", "4M"]}, dst="x; rm -rf ~"))
