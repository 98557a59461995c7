"""What `analyze` prints for people: one screen by default, and everything with --all."""

import io
import re
from dataclasses import replace

import polars as pl
import pytest
from rich.console import Console

import bwtrace
from bwtrace.output import wording
from bwtrace.output.terminal.result import print_result
from bwtrace.tables.answer import bounds, estimate
from bwtrace.tables.reason import because
from tests.support import SAMPLES, SWEEP, link, run


def _shown(result, width=118, in_full=False):
    page = io.StringIO()
    print_result(result, Console(file=page, width=width, markup=False), in_full)
    return page.getvalue()


def _probes(links, **keys):
    return bwtrace.simulate({"link": links, **keys}).probes


def _many_paths():
    one = _probes([link("20M", "8M")], probes={"repeats": 1}).select("send_ns", "recv_ns", "size")
    parts = [one, *[one.head(200)] * 19]
    return pl.concat(part.with_columns(src=pl.lit(f"2001:db8::{k}"), dst=pl.lit("far")) for k, part in enumerate(parts))


RATES = [f"{rate}M" for rate in range(8, 80, 4)]  # fast enough to show the slowest link
TRACES = {
    "sweep": lambda: SWEEP,
    "transfer": lambda: SAMPLES / "tcp-shaper" / "receiver.pcap.zst",
    "too slow": lambda: _probes([link("100M")], probes={"rates": ["1M", "2M", "4M", "6M"]}),
    "coalesced": lambda: _probes(
        [link("100M", "40M")], probes={"pattern": "pairs"}, receiver={"coalescence": {"delay": "500us"}}
    ),
    "many paths": _many_paths,
}


@pytest.mark.parametrize("trace", TRACES)
def test_the_answer_fits_one_screen_with_its_advice(trace):
    result = bwtrace.analyze(TRACES[trace]())
    for width in (80, 100, 118, 200):
        shown = _shown(result, width)
        assert sum(max(-(-len(line) // width), 1) for line in shown.splitlines()) <= 24
        assert all(words in shown for words in ("Available bandwidth", "Bottleneck:", "Observed:", "--all"))
        assert not re.search(r"(?i)\b(narrow|tight)\b|curve-fit|pathload", shown)
    commands = [line.strip() for advice in result.paths[0].advice for line in advice.splitlines() if line[0] == " "]
    assert all(command in _shown(result) for command in commands)
    assert _shown(result).count("└") == 1


def test_paths_that_do_not_fit_are_counted_and_all_shows_them():
    result = bwtrace.analyze(_many_paths())
    shown = _shown(result)
    assert shown.count("→") + int(re.search(r"(\d+) more paths", shown)[1]) == 20
    assert _shown(result, in_full=True).count("Bottleneck:") == 20


def test_all_shows_every_method_and_why_it_disagrees():
    shown, path = " ".join(run("analyze", SWEEP, "--all").stdout.split()), bwtrace.analyze(SWEEP).paths[0]
    assert path.notes and all(note in shown for note in path.notes)
    assert all(f" {answer.estimator} " in shown for answer in path.estimates)
    assert "\x1b" not in shown


def test_a_note_on_the_path_itself_needs_no_flag():
    lanes = {"capacity": "20M", "kind": "parallel", "cross": {"rate": "8M", "sizes": "mix"}}
    assert "The path reordered" in _shown(bwtrace.analyze(_probes([lanes], probes={"size": 300})))


def test_two_capacities_are_named_and_explained_where_they_differ():
    shown = _shown(bwtrace.analyze(_probes([link("100M", "80M"), link("50M", "5M")], probes={"rates": RATES})))
    assert re.search(r"Narrow link capacity +50\.\d Mb/s.*\n +Tight link capacity +(9\d\.\d|10\d) Mb/s", shown)
    assert "The narrow link is the slowest of the path." in shown


def test_a_known_capacity_is_not_hidden_behind_a_vague_one():
    result = bwtrace.analyze(SWEEP)
    vague = replace(result.paths[0], capacity=bounds("capacity", 30e6, 108e6, because("carried")).headline())
    assert "least to spare has a capacity of 50.1 Mb/s" in _shown(replace(result, paths=[vague]))


def test_limits_that_read_alike_are_given_once():
    assert wording.value(bounds("available", 19.79e6, 19.81e6, "why")) == "about 19.8 Mb/s"
    assert wording.value(bounds("available", 19.7e6, 19.81e6, "why")) == "between 19.7 and 19.8 Mb/s"
    assert wording.certainty(estimate("available", 19.8e6, 19.77e6, 19.81e6)) == "95% interval ±0.2%"
    assert wording.rate_range(999.9e3, 1.001e6) == "1.00 Mb/s"
