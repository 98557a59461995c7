import polars as pl
import pytest

from bwtrace.batch.emulab.link_trace import analyze_link
from bwtrace.batch.finding.discovery import discover
from bwtrace.batch.job import Options
from tests.batch.emulab.delay_node import PROBE_BYTES, TRACE, ns_file, spare_bps, traces
from tests.batch.traces import write, zipped
from tests.support import SHARED, needs_shared

HALVED = ((0, 10e6), (3, 5e6))


def analysed(folder, **options):
    """The headline answers: three of the whole trace, then the windows'. And the warnings."""
    (job,) = discover(folder)
    result, answers = analyze_link(job, job.link, Options(**options))
    return answers.filter(headline=True), " ".join(result.warnings)


@pytest.fixture
def truth(tmp_path):
    def of(ns, files, **options):
        rows, warnings = analysed(write(tmp_path, files | ({"e/tbdata/e.ns": ns} if ns else {})), **options)
        return rows["truth_bps"].to_list(), rows["truth_from"].max(), warnings

    return of


def expected(rate_bps=10e6, overhead=14):
    capacity_bps = rate_bps * PROBE_BYTES / (PROBE_BYTES + overhead)
    return pytest.approx([spare_bps(rate_bps, overhead), capacity_bps, capacity_bps], rel=0.008)


@pytest.mark.parametrize("tick_s", [0, 1e-4, 1e-3])
def test_a_delay_node_charges_for_the_ethernet_header(truth, tick_s):
    assert truth(ns_file(), traces(tick_s=tick_s)) == (expected(), "ns-file", "")


@pytest.mark.parametrize("overhead", [0, 30])
def test_another_overhead_is_seen_in_the_departures_or_given(truth, overhead):
    files = traces(overhead=overhead)
    assert truth(ns_file(), files, overhead_bytes=overhead) == (expected(overhead=overhead), "ns-file", "")
    rates, _, warnings = truth(ns_file(), files)
    assert rates == expected(overhead=overhead) and f"charges {overhead} bytes" in warnings


def test_the_given_overhead_is_used_as_it_is(truth):
    assert truth(ns_file(), traces(), overhead_bytes=4)[0] == expected(overhead=4)


@pytest.mark.parametrize("ns", [ns_file(), None])
def test_end_node_shaping_counts_ip_bytes(truth, ns):
    assert truth(ns, {f"{TRACE}.xmit": traces(overhead=0)[f"{TRACE}.xmit"]})[0] == expected(overhead=0)


@pytest.mark.parametrize("tick_s", [0, 1e-4])
@pytest.mark.parametrize(
    ("ns", "words"),
    [
        (None, "no NS file"),
        (ns_file("20Mb"), "contradicts the NS file's 20.0 Mb/s"),
        (ns_file("9Mb"), "contradicts the NS file's 9.00 Mb/s"),
        (ns_file("20Mb", "exec true"), "the NS file"),
    ],
    ids=["none", "faster", "slower", "refused"],
)
def test_the_departures_give_the_rate_where_the_ns_file_does_not(truth, ns, words, tick_s):
    rates, origin, warnings = truth(ns, traces(tick_s=tick_s))
    assert (rates, origin) == (expected(), "departures") and words in warnings


@pytest.mark.parametrize(
    ("rate", "link"),
    [("20Mb", {"tick_s": 1e-3}), ("5Mb", {"tick_s": 1e-3}), ("2Mb", {"rates": [(0, 100e6)]})],
)
def test_a_contradicted_rate_is_no_truth_though_the_departures_give_none(truth, rate, link):
    rates, _, warnings = truth(ns_file(rate), traces(**link))
    assert rates == [None] * 3 and "contradicts" in warnings


def test_bunches_at_the_timers_tick_are_not_taken_for_a_fast_link(truth):
    files = traces(rates=[(0, 100e6)], tick_s=1e-3)
    assert truth(ns_file("100Mb"), files) == (expected(100e6), "ns-file", "")


@pytest.mark.parametrize(("today", "origin"), [("10Mb", "ns-file"), ("50Mb", "departures")])
def test_an_old_archive_is_checked_against_todays_ns_file(truth, today, origin):
    archive = zipped({name.replace("e/logs", "e.0"): content for name, content in traces().items()})
    rates, known_from, warnings = truth(ns_file(today), {"e/logs/e.0.zip": archive})
    assert (rates, known_from) == (expected(), origin)
    assert ("an archive holds no NS file" if today == "10Mb" else "contradicts") in warnings


@pytest.mark.parametrize(
    ("more", "origin"),
    [
        ('$ns at 3 "$link0 bandwidth 5Mb duplex"', "ns-file"),
        ('set g [new EventGroup $ns]\n$g add $link0\n$ns at 63 "$g bandwidth 5Mb duplex"', "ns-file"),
        ('set t [$ns event-timeline]\n$t at 0 "$link0 bandwidth 5Mb duplex"', "departures"),
        ("", "departures"),  # as by tevc
    ],
)
def test_a_rate_is_followed_over_time(truth, more, origin):
    (whole, *capacities, early, between, late), known_from, _ = truth(ns_file(more=more), traces(HALVED), window_s=2.0)
    assert (early, late) == pytest.approx((spare_bps(10e6), spare_bps(5e6)), rel=0.03)
    assert whole == pytest.approx(spare_bps(7.65e6), rel=0.03)  # the probes ran from 0.1 to 5.6 s
    assert between is None or between == pytest.approx(spare_bps(7.5e6), rel=0.03)
    assert (capacities, known_from) == ([None, None], origin)


@pytest.mark.parametrize("rate_bps", [10e6, 5e6])
def test_the_trace_shows_whether_it_was_before_or_after_an_event(truth, rate_bps):
    more = '$ns at 2 "$link0 bandwidth 5Mb duplex"'
    (available, *_), _, _ = truth(ns_file(more=more), traces([(0, rate_bps)]))
    assert available == pytest.approx(spare_bps(rate_bps), rel=0.01)


def test_a_rate_too_fast_to_queue_is_followed_too(truth):
    files = traces([(0, 10e6), (3, 100e6)])
    assert truth(None, files)[0] == [None] * 3
    (*_, early, _, late), _, _ = truth(ns_file(more='$ns at 3 "$link0 bandwidth 100Mb duplex"'), files, window_s=2.0)
    assert (early, late) == pytest.approx((spare_bps(10e6), spare_bps(100e6)), rel=0.01)


def test_a_link_that_goes_down(truth):
    more = '$ns at 2.5 "$link0 down"\n$ns at 3.5 "$link0 up"'
    files = traces([(0, 10e6), (2.5, 0), (3.5, 10e6)])
    (*_, early, during, late), _, _ = truth(ns_file(more=more), files, window_s=2.0)
    assert (early, late) == pytest.approx((spare_bps(10e6),) * 2, rel=0.02)
    assert during is None or during == pytest.approx(spare_bps(5e6), rel=0.03)


def test_a_change_of_delay_is_not_a_queue(truth):
    files = traces(delays=[(0, 0.005), (3, 0.02)])
    assert truth(None, files)[0] in ([None] * 3, expected())
    assert truth(ns_file(more='$ns at 3 "$link0 delay 20ms"'), files)[:2] == (expected(), "ns-file")


@needs_shared
def test_a_modelled_delay_node_with_small_probes():
    rows, warnings = analysed(SHARED / "field" / "emulab")
    assert rows.filter(metric="available")["truth_bps"].item() == pytest.approx(2.62e6, rel=0.005)
    assert rows.select(pl.col("error").abs().max()).item() < 0.02 and not warnings
