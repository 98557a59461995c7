"""Finding things in a browser: the tables, and the addresses of traces."""

import re
from xml.etree import ElementTree

import polars as pl
import pytest

from bwtrace.output import wording
from bwtrace.output.answers import answers_of
from bwtrace.output.report import page as report
from bwtrace.output.report.digest import digest_of
from bwtrace.output.sentences import TEMPLATES
from tests.batch.servers import eventually
from tests.batch.traces import small_result
from tests.output.report import pages
from tests.output.report.browser import boxes, by_id, column, plots, readout, saved_plot, unfold, wait_for_plots
from tests.output.report.pages import HOSTILE, LONG_NAME
from tests.support import needs

pytestmark = [needs("chromium"), pytest.mark.slow]


def sort(table, heading):
    table.get_by_role("button", name=re.compile(f"^{heading}")).click()
    return column(table, heading)


def test_ten_thousand_flows_sort_and_filter_with_a_page_of_them_in_the_document(show):
    page = show(pages.busy())
    flows = by_id(page, "flows")
    assert page.locator(".verdict").first.inner_text().startswith("10,000 flows on")
    assert flows.locator("output").inner_text() == "1 to 25 of 10,000"
    assert sort(flows, "Throughput")[:2] == ["2.00 kb/s", "3.00 kb/s"]  # the flow without one is last both ways
    assert sort(flows, "Throughput")[0] == "10.0 Mb/s"
    assert sort(flows, "To")[8:10] == ["192.0.2.1:9", "192.0.2.1:10"]
    flows.get_by_text("Next").click()
    assert column(flows, "To")[0] == "192.0.2.1:26" and flows.locator("tbody tr").count() == 25

    flows.get_by_role("searchbox").fill("192.0.2.1:999 mb/S")
    assert column(flows, "To") == [f"192.0.2.1:{port}" for port in range(9990, 10_000)]
    flows.get_by_role("searchbox").fill("onerror")
    assert column(flows, "To") == [f"{HOSTILE}:77"]
    flows.get_by_role("searchbox").fill("no such thing")
    assert flows.locator("output").inner_text() == "None of 10,000 matches"
    flows.get_by_role("searchbox").fill("")
    flows.get_by_label("Held back by").select_option(label="rival flows")
    rivals = page.locator(".verdict").first.inner_text().partition(" by rival flows")[0].split()[-1]
    assert set(column(flows, "Held back by")) == {"rival flows"}
    assert flows.locator("output").inner_text() == f"1 to 25 of {rivals} that match, among 10,000"


def test_a_trace_has_an_address_that_takes_the_focus_and_survives_a_reload(show):
    page = show(pages.batch())
    home, link = page.url, page.locator("#overview a", has_text=HOSTILE).first
    name = link.inner_text()

    def is_at(source):
        focused = page.locator(".trace[open] > summary:focus")
        return focused.count() and focused.text_content() == source and 0 <= round(boxes(focused)[0]["top"]) < 50

    link.press("Enter")
    eventually(lambda: is_at(name))
    page.reload()
    eventually(lambda: is_at(name))
    assert page.locator(".trace[open] svg").count() > 0
    page.go_back()
    assert page.url == home

    page.get_by_role("link", name=LONG_NAME).click()
    eventually(lambda: is_at(LONG_NAME))
    assert f"trace:{LONG_NAME}:response-curve" in plots(page)
    flows = by_id(page, f"trace:{LONG_NAME}:flows")
    page.locator(".trace[open] summary", has_text="Flows (1)").last.click()
    assert column(flows, "To") == ["10.0.0.2:5201"]
    page.go_back()
    eventually(lambda: page.locator("#overview a:focus").all_inner_texts() == [LONG_NAME])
    page.locator(".trace:not([open]) > summary").last.click()
    assert page.url.startswith(f"{home}#trace:y/")


def test_a_batch_names_what_it_could_not_measure_and_names_stay_text(show):
    page = show(pages.batch())
    assert page.inner_text("#failed").startswith(f"{HOSTILE}.pcap: is not a capture")
    assert page.inner_text("#without-probes") == "idle.pcap"
    truth = by_id(page, "against-truth")
    truth.locator(".plot").press("End")
    assert readout(truth)["Trace"].startswith(HOSTILE)
    ids = page.eval_on_selector_all("body [id]:not(svg *)", "(all) => all.map((element) => element.id)")
    assert len(ids) == len(set(ids)) > 20


def test_a_history_has_its_times_and_errors_sort_by_size(show):
    page = show(pages.history())
    overview, times = by_id(page, "overview"), [f"2027-01-15 {hour:02}:00:04 UTC" for hour in range(8, 15)]
    assert column(overview, "Ended") == times
    assert sort(overview, "Error") == ["+1.0%", "-2.0%", "+4.0%", "+20.0%", "-30.0%", "", ""]
    assert sort(overview, "Error") == ["-30.0%", "+20.0%", "+4.0%", "-2.0%", "+1.0%", "", ""]
    page.get_by_text("Each measurement of this path").click()
    wait_for_plots(page)
    measurements = page.locator("[id$=':measurements']")
    assert column(measurements, "Ended") == times[::-1] and set(column(measurements, "Bottleneck")) == {"a plain queue"}


def test_a_method_is_judged_on_all_traces_and_each_distribution_saves_whole(show):
    page = show(pages.history())
    table = page.locator(".methods").first
    assert [column(table, name)[0] for name in ("Method", "Estimates", "≤50%")] == ["bwtrace", "5 of 7", "71%"]
    figure = by_id(page, "error-cdf-available")
    figure.locator(".plot").press("End")
    assert readout(figure)["Traces"] == "71%"
    saved = dict(map(saved_plot, page.locator("figure[id^=error-cdf]").all()))
    assert list(saved) == [f"error-cdf-{metric}.svg" for metric in ("available", "capacity", "tight-capacity")]
    assert all("bwtrace" in ElementTree.fromstring(svg).itertext() for svg in saved.values())


def test_the_windows_are_in_a_table_and_their_page_does_not_advise_them(show):
    def changing(result):
        answers = answers_of(result, "w").with_columns(kind=pl.lit("bounds"), reason=pl.lit(TEMPLATES["load_changed"]))
        return report.page(answers, {"w": digest_of(result)})

    page = show(pages.windows())
    unfold(page)
    series = small_result("3s").paths[0].series
    assert column(by_id(page, "windows"), "Available") == list(map(wording.value, series))
    assert column(by_id(page, "windows"), "95% interval") == list(map(wording.interval, series))
    told = show(changing(small_result("3s"))).inner_text(".answers")
    assert "it changed during the trace" in told and "--window" not in told
    assert "--window shows how" in changing(small_result())
