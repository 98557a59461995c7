import io
import json
from xml.etree import ElementTree

import altair as alt
import numpy as np
import polars as pl
import pytest

import bwtrace
from bwtrace.dataset import contents
from bwtrace.dataset.folder import append_result
from bwtrace.output.answers import answers_of
from bwtrace.output.report import page as report
from bwtrace.output.report.charts.specifications import specifications
from bwtrace.output.report.digest import digest_of, full_digest
from bwtrace.output.report.figures.of_path import path_figures
from bwtrace.output.report.listings import flow_listing
from tests.batch.traces import small_result
from tests.output.report import pages
from tests.output.report.browser import CUT, PHONE, by_id, panel, plots, saved_plot, wait_for_plots
from tests.output.report.pages import HOSTILE, simulation
from tests.support import SWEEP, needs


@needs("chromium")
def test_the_answer_comes_first_and_the_plots_are_drawn_offline(show):
    page = show(pages.windows())
    heading, answer = page.inner_text("body").replace("\n\n", "\n").splitlines()[:2]
    assert heading == f"bwtrace · </script>{HOSTILE}"
    assert answer.startswith("The path from 10.0.0.1 to 10.0.0.2 has about 6.0")
    drawn = plots(page)
    assert list(drawn) == [
        "over-time",
        "response-curve",
        "delay-by-train",
        "available-estimators",
        "capacity-estimators",
    ]
    assert min(drawn.values()) >= 2
    name, svg = saved_plot(by_id(page, "response-curve"))
    assert name == "response-curve.svg" and "Rate in / rate out" in ElementTree.fromstring(svg).itertext()
    assert "Analysed by bwtrace" in page.inner_text(".record")


@needs("chromium")
@pytest.mark.slow
def test_hops_and_coalescence(show):
    page = show(report.result_page(simulation({"pattern": "envelope"}), "e"), **PHONE)
    assert plots(page)["hops"] >= 2 and "_" not in by_id(page, "hops").inner_text() and page.evaluate(CUT) == []
    coalesced = simulation({"repeats": 1}, receiver={"coalescence": {"delay": "2ms"}})
    page = show(report.result_page(coalesced, "c"), **PHONE)
    assert "card waits" in by_id(page, "coalescence").inner_text() and page.evaluate(CUT) == []


@needs("chromium")
def test_the_plots_of_stored_datasets_are_still_drawn(show):
    page = show(pages.stored())
    page.locator("#overview a").first.click()
    wait_for_plots(page)
    drawn = {name.rpartition(":")[2] for name, marks in plots(page).items() if marks}
    assert {"against-truth", "over-time", "response-curve", "delay-by-train"} < drawn


@needs("chromium")
@pytest.mark.slow
def test_bounds_are_drawn_as_arrowheads_and_never_as_dots(show):
    result = small_result("3s")
    bounded = answers_of(result, "b").with_columns(kind=pl.lit("bounds"), value_bps=None, high_bps=None)
    figure = by_id(show(report.page(bounded, {"b": digest_of(result)})), "over-time")
    marks = panel(figure, "Available").locator(".role-mark > *")
    assert [mark.get_attribute("fill") for mark in marks.all()] == ["transparent"] * 2
    assert "Arrowheads" in figure.inner_text() and "estimate is a line" not in figure.inner_text()


def test_the_charts_are_valid_vega_lite():
    for chart in specifications().values():
        (alt.VConcatChart if "vconcat" in chart else alt.LayerChart).validate(chart)
    assert len(specifications()) == 14


def test_the_fit_runs_through_the_fluid_curve():
    fit = digest_of(small_result())["paths"][0]["plots"]["fit"]
    fluid = 1 + np.maximum(np.array(fit["rate_bps"]) - 6e6, 0) / 10e6
    assert fit["ratio"] == pytest.approx(fluid, abs=0.01)
    assert fit["low"][-1] < fit["ratio"][-1] < fit["high"][-1]


def test_a_monitor_shows_every_measurement(tmp_path):
    for _ in range(3):
        append_result(tmp_path, small_result(), "host")
    html = report.page(*contents.answers_and_digests(tmp_path))
    figure = html.partition('<figure id="history:10.0.0.1:10.0.0.2"')[2]
    series = json.loads(figure.partition('json">')[2].partition("</script>")[0])["data"]["series"]
    assert len(set(series["time"])) == 3 and html.count('class="verdict"') == 1


def test_a_long_trace_has_a_small_digest():
    result = simulation({"length": 3000, "repeats": 4})
    assert result.paths[0].packets > 100_000
    assert len(json.dumps(digest_of(result))) < 60_000


@pytest.mark.slow
def test_a_large_batch_stays_under_five_megabytes_and_says_what_it_left_out():
    one, digest = answers_of(small_result(), ""), digest_of(small_result())
    names = pl.DataFrame({"source": [f"{'run/' * 30}{k}.pcap" for k in range(8000)]})
    html = report.page(one.drop("source").join(names, how="cross"), dict.fromkeys(names["source"], digest))
    assert len(html.encode()) < 5e6
    assert "of 8,000;" in html and "have plots" in html


@needs("chromium")
@pytest.mark.slow
def test_each_command_of_the_advice_has_its_own_line(show):
    page = show(report.result_page(simulation({"rates": ["1M", "2M", "3M"]}), "idle"))
    assert "bwtrace listen" in [line.strip() for line in page.locator(".advice").first.inner_text().splitlines()]


def test_too_many_flows_are_cut_to_the_worst():
    flows = small_result().tables["flows"].sample(30_000, with_replacement=True, seed=0)
    listing = flow_listing(flows.with_columns(dst=pl.format("{}{}", pl.lit("<" * 20), pl.row_index())), 200_000)
    assert 150_000 < len(listing.data) <= 200_000 and listing.total == 30_000
    assert listing.columns[1]["words"][-1] == f"{'<' * 20}{listing.listed - 1}:5201"


def test_finer_stretches_hold_the_same_bits_and_losses_and_are_not_stored():
    result = pages.ticket("policer")
    coarse = full_digest(result)["paths"][0]["timeline"]
    levels = [coarse, *coarse["finer"]]
    assert len(levels) == 3 and "finer" not in digest_of(result)["paths"][0]["timeline"]
    bits = [np.dot(np.diff(level["rates"]["time"]), level["rates"]["sent"][:-1]) for level in levels]
    assert bits == pytest.approx([8 * result.tables["probes"].filter(path=0)["size"].sum()] * 3, rel=0.001)
    assert {sum(filter(None, level["losses"]["lost"])) for level in levels} == {result.paths[0].lost}


def test_segments_that_share_an_ack_pile_up_at_the_capacity():
    result = pages.ticket("bufferbloat")
    bins = figures_of(result)["dispersion"].data["dispersion"]
    assert bins["from_bps"][np.argmax(bins["count"])] == pytest.approx(result.paths[0].capacity.value_bps, rel=0.05)


def figures_of(result):
    digest = digest_of(result)["paths"][0]
    return {figure.name: figure for figure in path_figures(answers_of(result, "").filter(path=0), digest)}


def test_a_ping_has_only_its_round_trips():
    replies = (
        f"[{1.8e9 + k}] 64 bytes from 10.0.0.2: icmp_seq={k} ttl=9 time=2{k % 7} ms\n" for k in range(40) if k != 9
    )
    ((name, figure),) = figures_of(bwtrace.analyze(io.BytesIO("".join(replies).encode()))).items()
    assert (name, figure.chart, figure.data["losses"]["lost"]) == ("over-time", "round-trip", [1])
    assert figure.data["waits"]["median"][:3] == [20, 21, 22]


def test_a_policer_has_losses_and_no_plot_of_queues_or_gaps():
    result = simulation({"length": 300, "repeats": 2}, [{"capacity": "10M", "kind": "policer", "burst": "20kB"}])
    figures = figures_of(result)
    assert result.paths[0].bottleneck.kind == "policer"
    assert not {"dispersion", "delay-by-train", "coalescence"} & set(figures)
    assert sum(figures["over-time"].data["losses"]["lost"]) == result.paths[0].lost > 0


def test_the_histogram_keeps_to_the_link_and_captions_to_the_marks_that_are_there():
    figures = figures_of(bwtrace.analyze(SWEEP))
    assert 50e6 < figures["dispersion"].data["dispersion"]["to_bps"][-1] < 100e6
    for figure in (*figures.values(), *figures_of(simulation({"rates": ["1M", "2M", "3M"]})).values()):
        bounded = any(name in points for points in figure.data.values() for name in ("at_least", "at_most"))
        assert ("Arrowheads" in figure.caption) == bounded
        assert "Orange" not in figure.caption or figure.data["marker"]
