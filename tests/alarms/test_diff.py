"""`bwtrace diff`, and the warning that points to it."""

import json

import numpy as np
import polars as pl
import pytest

from bwtrace.verdict.alarms import spread
from bwtrace.verdict.alarms.differences import differences
from bwtrace.verdict.alarms.measurement import Measurement
from bwtrace.verdict.alarms.pairing import paired
from tests.alarms.inputs import downloads, ticket
from tests.batch.traces import capture, link_records, probes_only, sweep, write
from tests.support import SAMPLES, run

pytestmark = pytest.mark.usefixtures("here")


def diff(*arguments):
    return json.loads(run("diff", *arguments, "--json").stdout)


def shifts(*arguments):
    (path,) = diff(*arguments)["paths"]
    return {name: figure["change"] for name, figure in path["figures"].items()}


def test_rates_delay_cause_and_events_change_as_the_recordings_did():
    found = shifts(ticket("bufferbloat"), ticket("random-loss"))
    assert found.items() >= {"queue_s": "lower", "cause": "different", "bufferbloats": "gone"}.items()
    assert (found["rtt_s"], found["available_bps"]) == ("none", "unknown")
    found = shifts(ticket("slow-reader"), ticket("random-loss"))
    assert (found["loss"], found["queue_s"]) == ("higher", "none")


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(folder.name for folder in (SAMPLES / "tickets").iterdir()))
def test_the_two_ends_of_one_download_show_no_change(name):
    assert diff(ticket(name), ticket(name, "sender"))["changed"] is False


@pytest.mark.slow
def test_traces_saved_results_and_datasets_compare_alike(tmp_path):
    write(tmp_path, {"a.pcap": sweep(4e6), "in/0.pcap": sweep(4e6), "in/1.pcap": sweep(3e6, 3600)})
    write(tmp_path, {"a.json": run("analyze", "a.pcap", "--json", "--out", "saved").stdout})
    run("batch", "in", "-o", "set")
    expected = shifts("a.pcap", "in/1.pcap")
    assert (expected["available_bps"], expected["loss"], expected["cause"]) == ("higher", "none", "unknown")
    assert shifts("saved", "set") == shifts("saved/result.json", "set") == expected
    assert shifts("a.json", "set") == expected | dict.fromkeys(("throughput_bps", "queue_s", "loss"), "unknown")
    assert "Nothing is shown to have changed" in run("diff", "saved", "saved").stdout


@pytest.mark.slow
def test_loss_of_one_rate_seldom_differs_however_it_bunches_and_a_tenfold_loss_does():
    rng = np.random.default_rng(0)

    def trace(share, clump):
        lost = rng.poisson(share * 625 / clump, 8) * clump
        return {"loss": lost.sum() / 5000, "loss_clump": spread.loss_clump(pl.DataFrame({"lost": lost}))}

    def told_apart(one, other, clump):
        return np.mean(["loss" in changes(trace(one, clump), trace(other, clump)) for _ in range(200)])

    assert all(told_apart(0.02, 0.02, clump) < 0.03 for clump in (1, 10, 100))
    assert told_apart(0.002, 0.02, 1) > 0.95


def changes(before, after):
    usual = {"packets": 5000, "timing": "acks"}
    found = differences(Measurement(usual | before, {}), Measurement(usual | after, {}))
    return {each.figure: each.shift for each in found if each.shift not in ("none", "unknown")}


def queue(rtt_s, queue_s):
    ends = {"queue_low_s": 0.9 * queue_s, "queue_high_s": queue_s, "p95_rtt_s": rtt_s and rtt_s + queue_s}
    return {"rtt_s": rtt_s, "queue_s": queue_s, "cause": "link", **ends}


def test_a_queue_that_stood_all_through_a_trace_is_no_longer_path_and_no_shorter_queue():
    assert changes(queue(0.02, 0.8), queue(0.42, 0.4)) == changes(queue(0.02, 0.8), queue(None, 0.4)) == {}
    assert changes(queue(0.02, 0.8), queue(0.02, 0.4)) == {"queue_s": "lower", "p95_rtt_s": "lower"}
    assert changes(queue(0.02, 0.01), queue(0.42, 0.01)) == {"rtt_s": "higher", "p95_rtt_s": "higher"}


def test_kinds_that_look_alike_differ_only_beside_a_figure_that_moved():
    fifo, shaper = {"bottleneck": "fifo", "rtt_s": 0.02}, {"bottleneck": "shaper", "rtt_s": 0.02}
    assert changes(fifo, shaper) == changes(fifo, fifo | {"bottleneck": "unknown"}) == {}
    assert changes(fifo, shaper | {"rtt_s": 0.05})["bottleneck"] == "different"
    assert changes(fifo, fifo | {"bottleneck": "policer"}) == {"bottleneck": "different"}


@pytest.mark.parametrize(
    ("before", "after", "pairs"),
    [
        ("ab ac", "ac ab", "ab-ab ac-ac"),
        ("ab", "cd", "ab-cd"),
        ("ab cd", "cy ax", "ab-ax cd-cy"),
        ("ab ac", "ab ad", "ab-ab"),  # one client left, and another came
        ("ab ac", "ax ay", ""),
        ("ab", "ba", ""),
        ("ab1 ab2", "ab2 ab1", "ab1-ab1 ab2-ab2"),
        ("ab1 ab2", "xy2 xy1", "ab1-xy1 ab2-xy2"),
    ],
)
def test_paths_are_paired_only_where_that_is_plain(before, after, pairs):
    def paths(names):
        keys = ("src", "dst", "label")
        return [Measurement(dict(zip(keys, name, strict=False), name=name, main=True), {}) for name in names.split()]

    found = paired(paths(before), paths(after))
    assert [f"{pair.before['name']}-{pair.after['name']}" for pair in found.pairs] == pairs.split()
    assert len(found.only_before) == len(found.only_after) == len(before.split()) - len(found.pairs)


@pytest.mark.slow
def test_the_text_says_which_paths_it_took_for_one_and_which_it_could_not(tmp_path):
    write(tmp_path, {"a": downloads("outage"), "b": downloads("policer", "policer", first_client=2)})
    assert "nothing was compared" in run("diff", "a", "b").stdout and diff("a", "b")["changed"] is None
    text = run("diff", "a", "b", "--dst", "10.88.2.0/30").stdout
    assert "Only after: 10.88.1.1 → 10.88.2.2, 10.88.1.1 → 10.88.2.3." in text
    write(tmp_path, {"b": downloads("policer", first_client=2)})
    text = run("diff", "a", "b").stdout
    assert text.startswith("10.88.1.1 → 10.88.2.1, and then 10.88.1.1 → 10.88.2.2\n") and "addresses differ" in text


@pytest.mark.parametrize(
    ("arguments", "status", "words"), [("none a", 1, "none: no such file"), ("- -", 2, "only one")]
)
def test_mistakes_get_one_line(arguments, status, words):
    done = run("diff", *arguments.split())
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (status, "", 1) and words in done.stderr


@pytest.mark.parametrize(
    ("later_s", "warning"),
    [
        ([600, 0], "0.pcap begins 9.9 min after 1.pcap ends"),
        ([0, 60, 7200], "2.pcap begins 118.9 min after 1.pcap ends"),
        ([0, 86_400, 172_800], "begins 24 h after"),
        ([0, 8], None),
        ([0, 600, 1200], None),  # a rotation, with a round of probes in each file
    ],
)
def test_analyze_warns_of_parts_that_lie_far_apart(tmp_path, later_s, warning):
    parts = {f"{k}.pcap": sweep(later_s=seconds) for k, seconds in enumerate(later_s)}
    write(tmp_path, parts)
    told = run("flows", *parts).stderr
    assert warning in told and "bwtrace diff" in told if warning else "as one trace" not in told


@pytest.mark.slow
def test_a_gap_like_those_within_the_files_gets_no_warning(tmp_path):
    slow = [(at + k // 80 * 30 * 10**9, packet) for k, (at, packet) in enumerate(probes_only(link_records()[1]))]
    write(tmp_path, {"0.pcap": capture(slow[:320]), "1.pcap": capture(slow[320:]), "late.pcap": sweep(later_s=600)})
    assert "as one trace" not in run("analyze", "0.pcap", "1.pcap").stderr
    assert "as one trace" in run("analyze", "0.pcap", "late.pcap").stderr
