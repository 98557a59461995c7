import io
import json
from xml.etree import ElementTree

import altair as alt
import numpy as np
import polars as pl
import pytest

import bwtrace
from bwtrace.batch.job import Options
from bwtrace.batch.run import run_batch
from bwtrace.dataset import contents
from bwtrace.dataset.folder import append_result
from bwtrace.jobs.analysis import result_of
from bwtrace.output.answers import answers_of
from bwtrace.output.report import page as report
from bwtrace.output.report.charts.specifications import specifications
from bwtrace.output.report.digest import digest_of
from bwtrace.output.report.figures.of_path import path_figures
from bwtrace.passes.paths import TimedPath
from tests.batch.servers import eventually
from tests.batch.traces import experiment, in_this_process, small_result, sweep, write
from tests.output.report.browser import chromium, opened, wait_for_plots
from tests.support import ROOT, SWEEP, link, needs, pcap, simulated
from tests.transfers import Line, Transfer

HOSTILE = "<img src=x onerror=alert(1)>'\"{{7*7}}<!--<script>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


def saved(folder, html):
    return write(folder, {"report.html": html}) / "report.html"


def simulation(probes, **keys):
    evidence, _ = simulated([link("20M", "4M", "cbr"), link("10M", "4M", "cbr")], probes, **keys)
    return result_of([TimedPath("a", "b", "two-captures", evidence.whole.probes, None)], [])


def plots(page):
    """Each drawn plot's count of marks, by title."""
    figures = page.locator("figure:has(svg)").all()
    return {f.locator("h3").inner_text(): f.locator("g.role-mark > *").count() for f in figures}


@needs("chromium")
def test_the_answer_comes_first_and_the_plots_are_drawn_offline(browser, tmp_path):
    name = f"</script>{HOSTILE}"
    with opened(browser, saved(tmp_path, report.result_page(small_result("3s"), name))) as page:
        heading, answer = page.inner_text("body").replace("\n\n", "\n").splitlines()[:2]
        assert heading == f"bwtrace · {name}"
        assert answer.startswith("The path from 10.0.0.1 to 10.0.0.2 has about 6.0")
        drawn = plots(page)
        assert list(drawn) == [
            "Over time", "Response curve", "One-way delay by train", "Estimators: available bandwidth",
            "Estimators: capacity",
        ]  # fmt: skip
        assert min(drawn.values()) >= 2
        with page.expect_download() as download:
            page.get_by_text("Save as SVG").nth(1).click()
        assert download.value.suggested_filename == "response-curve.svg"
        assert "Rate in / rate out" in ElementTree.parse(download.value.path()).getroot().itertext()


@needs("chromium")
@pytest.mark.slow
def test_hops_and_coalescence(browser, tmp_path):
    with opened(browser, saved(tmp_path, report.result_page(simulation({"pattern": "envelope"}), "e"))) as page:
        assert plots(page)["Hops"] >= 2
    coalesced = simulation({"repeats": 1}, receiver={"coalescence": {"delay": "2ms"}})
    with opened(browser, saved(tmp_path, report.result_page(coalesced, "c"))) as page:
        assert "card waits" in page.locator("figure", has_text="Interrupt coalescence").text_content()


@needs("chromium")
def test_a_batch_sorts_by_number_and_unfolds_a_trace(browser, tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    files = experiment(HOSTILE, load_bps=3e6) | {"z.pcap": sweep(), f"{HOSTILE}.pcap": "junk"}
    run_batch(write(tmp_path / "in", files), tmp_path / "set", Options())
    with opened(browser, saved(tmp_path, report.page(*contents.answers_and_digests(tmp_path / "set")))) as page:
        assert list(plots(page)) == ["Estimate against truth"]
        assert page.inner_text(".failures").startswith(f"{HOSTILE}.pcap: is not a capture")
        page.locator(".mark-symbol.role-mark path").first.hover(force=True)
        assert HOSTILE in page.locator("#vg-tooltip-element").text_content()
        for column, first in (("Available", "z.pcap"), ("Available", HOSTILE), ("Error", HOSTILE), ("Error", HOSTILE)):
            page.get_by_role("button", name=column).click()
            assert page.locator("#overview td").first.inner_text().startswith(first)
        page.get_by_role("link", name="z.pcap").click()
        wait_for_plots(page)
        assert "Response curve" in plots(page)


@needs("chromium")
def test_the_plots_of_stored_datasets_are_still_drawn(browser, tmp_path):
    html = report.page(*contents.answers_and_digests(ROOT / "tests/data/dataset-1"))
    with opened(browser, saved(tmp_path, html)) as page:
        page.locator("#overview a").first.click()
        wait_for_plots(page)
        assert {"Estimate against truth", "Over time", "Response curve", "One-way delay by train"} < set(plots(page))


@needs("chromium")
def test_bounds_are_drawn_as_arrowheads_and_never_as_dots(browser, tmp_path):
    result = small_result("3s")
    bounded = answers_of(result, "b").with_columns(kind=pl.lit("bounds"), value_bps=None, high_bps=None)
    with opened(browser, saved(tmp_path, report.page(bounded, {"b": digest_of(result)}))) as page:
        figure = page.locator("figure", has_text="Over time")
        assert figure.locator("[aria-roledescription=point]").count() == 2
        assert "Available" in figure.locator("svg").text_content()
        assert "Arrowheads" in figure.text_content() and "estimate is a line" not in figure.text_content()


def test_the_charts_are_valid_vega_lite():
    for chart in specifications().values():
        (alt.VConcatChart if "vconcat" in chart else alt.LayerChart).validate(chart)
    assert len(specifications()) == 11


def test_the_fit_runs_through_the_fluid_curve():
    fit = digest_of(small_result())["paths"][0]["plots"]["fit"]
    fluid = 1 + np.maximum(np.array(fit["rate_bps"]) - 6e6, 0) / 10e6
    assert fit["ratio"] == pytest.approx(fluid, abs=0.01)
    assert fit["low"][-1] < fit["ratio"][-1] < fit["high"][-1]


def test_a_monitor_shows_every_measurement(tmp_path):
    for _ in range(3):
        append_result(tmp_path, small_result(), "host")
    html = report.page(*contents.answers_and_digests(tmp_path))
    series = json.loads(
        html.split("<h3>History of 10.0.0.1 → 10.0.0.2</h3>")[1].split(">", 1)[1].split("</script>")[0]
    )["data"]["series"]
    assert len(set(series["time"])) == 3 and html.count('class="verdict"') == 1


def test_a_long_trace_has_a_small_digest():
    result = simulation({"length": 3000, "repeats": 4})
    assert result.paths[0].packets > 100_000
    assert len(json.dumps(digest_of(result))) < 60_000


def test_a_large_batch_stays_under_five_megabytes_and_says_what_it_left_out():
    one, digest = answers_of(small_result(), ""), digest_of(small_result())
    names = pl.DataFrame({"source": [f"{'run/' * 30}{k}.pcap" for k in range(5000)]})
    html = report.page(one.drop("source").join(names, how="cross"), dict.fromkeys(names["source"], digest))
    assert len(html.encode()) < 5e6
    assert "of 5,000;" in html and "have plots" in html


@needs("chromium")
def test_each_command_of_the_advice_has_its_own_line(browser, tmp_path):
    result = simulation({"rates": ["1M", "2M", "3M"]})
    with opened(browser, saved(tmp_path, report.result_page(result, "idle"))) as page:
        assert "bwtrace listen" in [line.strip() for line in page.locator(".advice").first.inner_text().splitlines()]


def axis_labels(figure):
    return set(figure.locator("[aria-label^=X-axis] .role-axis-label text").all_text_contents())


def cut_labels(page):
    """Texts that end in dots, or reach beyond their plot; and tables that are wider than their place."""
    return page.evaluate(
        """() => [
            ...[...document.querySelectorAll("svg text")].filter((text) => {
                const [own, plot] = [text, text.closest("svg")].map((element) => element.getBoundingClientRect());
                const outside = own.left < plot.left - 1 || own.right > plot.right + 1 || own.top < plot.top - 1;
                return text.textContent.includes("…") || (own.width > 0 && outside);
            }),
            ...[...document.querySelectorAll(".beside .wide")].filter((box) => box.scrollWidth > box.clientWidth),
        ].map((element) => element.textContent)"""
    )


@needs("chromium")
def test_a_tcp_transfer_leads_with_time_on_one_axis_that_zooms(browser, tmp_path):
    sent = Transfer(Line(queue_s=0.03), segments=1000).sender
    result = bwtrace.analyze(io.BytesIO(pcap(sorted(sent, key=lambda record: record[0]))))
    with opened(browser, saved(tmp_path, report.result_page(result, "tcp"))) as page:
        titles = list(plots(page))
        assert titles[0] == "Over time" and not {"Response curve", "One-way delay by train"} & set(titles)
        figure = page.locator("figure").first
        assert all(word in figure.locator("svg").text_content() for word in ("Rate", "Round trip", "retransmitted"))
        before = axis_labels(figure)
        figure.scroll_into_view_if_needed()
        box = figure.locator("svg").bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 80)  # over the rates; the labels are under the losses
        page.mouse.wheel(0, -800)
        eventually(lambda: axis_labels(figure) != before)
        page.mouse.dblclick(box["x"] + box["width"] / 2, box["y"] + 80)
        eventually(lambda: axis_labels(figure) == before)
        assert cut_labels(page) == []


def figures_of(result):
    digest = digest_of(result)["paths"][0]
    return {figure.title: figure for figure in path_figures(answers_of(result, "").filter(path=0), digest)}


def test_a_ping_has_only_its_round_trips():
    replies = (
        f"[{1.8e9 + k}] 64 bytes from 10.0.0.2: icmp_seq={k} ttl=9 time=2{k % 7} ms\n" for k in range(40) if k != 9
    )
    ((title, figure),) = figures_of(bwtrace.analyze(io.BytesIO("".join(replies).encode()))).items()
    assert (title, figure.chart, figure.data["losses"]["lost"]) == ("Over time", "round-trip", [1])
    assert figure.data["waits"]["median"][:3] == [20, 21, 22]


def test_a_policer_has_losses_and_no_plot_of_queues_or_gaps():
    evidence, _ = simulated([{"capacity": "10M", "kind": "policer", "burst": "20kB"}], {"length": 300, "repeats": 2})
    result = result_of([TimedPath("a", "b", "two-captures", evidence.whole.probes, None)], [])
    figures = figures_of(result)
    assert result.paths[0].bottleneck.kind == "policer"
    assert not {"Dispersion", "One-way delay by train", "Interrupt coalescence"} & set(figures)
    assert sum(figures["Over time"].data["losses"]["lost"]) == result.paths[0].lost > 0


def test_the_histogram_keeps_to_the_link_and_captions_to_the_marks_that_are_there():
    figures = figures_of(bwtrace.analyze(SWEEP))
    assert 50e6 < figures["Dispersion"].data["dispersion"]["to_bps"][-1] < 100e6
    for figure in (*figures.values(), *figures_of(simulation({"rates": ["1M", "2M", "3M"]})).values()):
        bounded = any(name in points for points in figure.data.values() for name in ("at_least", "at_most"))
        assert ("Arrowheads" in figure.caption) == bounded
        assert "Orange" not in figure.caption or figure.data["marker"]


@needs("chromium")
@pytest.mark.slow
def test_a_batch_draws_its_history_and_its_methods_errors_with_no_label_cut(browser, tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    files = {f"{'long-name-' * 9}{k}.pcap": sweep(3e6 + k * 1e6, 3600 * k) for k in range(3)}
    run_batch(
        write(tmp_path / "in", files | experiment("x") | experiment("y", load_bps=3e6)), tmp_path / "set", Options()
    )
    with opened(browser, saved(tmp_path, report.page(*contents.answers_and_digests(tmp_path / "set")))) as page:
        history = page.locator("figure").first
        assert history.locator("h3").inner_text().startswith("History of 10.0.0.1 → 10.0.0.2")
        assert all(word in history.text_content() for word in ("3 measurements", "Bottleneck", "Queueing", "Loss"))
        assert plots(page)["Cumulative distribution of the error (CDF)"] >= 2
        assert page.locator(".methods td").first.inner_text() == "bwtrace"
        page.locator("#overview a").first.click()
        wait_for_plots(page)
        assert cut_labels(page) == []
        assert page.locator("#overview a").first.bounding_box()["height"] < 25  # on one line
        assert "Analysed by bwtrace" in page.locator(".record").first.inner_text()
