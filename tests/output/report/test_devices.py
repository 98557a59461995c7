"""Each kind of page on a phone, in the dark, and in another browser."""

import io

import numpy as np
import pytest
from PIL import Image

from tests.batch.servers import eventually
from tests.batch.traces import write
from tests.output.report import pages
from tests.output.report.browser import CUT, IS_DRAWN, PHONE, by_id, column, saved_plot, unfold, wait_for_plots
from tests.output.report.firefox import firefox
from tests.support import needs

pytestmark = [needs("chromium"), pytest.mark.slow]
_FIRST_TRACE = "details:not(.trace, .trace *), .trace:not(.trace ~ *), .trace:not(.trace ~ *) details"
# The least contrast, as WCAG has it, between the page's background and any text or line of a plot.
_CONTRAST = """() => {
    const light = (colour) => colour.match(/[\\d.]+/g).slice(0, 3).reduce(
        (sum, part, k) => sum + [0.2126, 0.7152, 0.0722][k] * ((part / 255 + 0.055) / 1.055) ** 2.4, 0.05);
    const paper = light(getComputedStyle(document.body).backgroundColor);
    const least = (query, paint) => Math.min(...[...document.querySelectorAll(query)].map(
        (element) => light(getComputedStyle(element)[paint]) / paper));
    return [Math.min(least("svg text", "fill"), least("p, td, a, button, figcaption", "color")),
            least(".mark-line.role-mark path", "stroke")];
}"""


@pytest.mark.parametrize("kind", ["probes", "policed", "outage", "windows", "busy", "batch", "history", "stored"])
def test_nothing_is_cut_at_any_width_or_lost_in_the_dark(show, kind):
    page = show(getattr(pages, kind)(), **PHONE, color_scheme="dark")
    unfold(page, _FIRST_TRACE)
    assert page.locator("svg text").count() > 10 and page.locator("table.stacked").count() > 0
    of_text, of_lines = page.evaluate(_CONTRAST)
    assert of_text > 4.5 and of_lines > 3
    for width in (360, 390, 1180) if kind in ("probes", "batch") else (360,):
        page.set_viewport_size({"width": width, "height": 800})
        wait_for_plots(page)
        assert page.evaluate(CUT) == [] and page.evaluate("innerWidth") == width


def test_chromes_automatic_dark_theme_leaves_text_readable_and_a_saved_plot_light(show):
    page = show(pages.policed(), color_scheme="dark")
    page.context.new_cdp_session(page).send("Emulation.setAutoDarkModeOverride", {"enabled": True})
    figure = by_id(page, "over-time")
    pixels = np.array(Image.open(io.BytesIO(figure.get_by_text("Seconds into the trace").screenshot())).convert("L"))
    assert np.median(pixels) < 50 and pixels.max() > 180
    _, svg = saved_plot(figure)
    assert 'fill="#ffffff"' in svg and 'fill="#1c2330"' in svg


def test_without_scripts_the_first_rows_can_be_read(browser):
    page = browser.new_page(java_script_enabled=False, offline=True)
    page.set_content(pages.busy())
    assert column(by_id(page, "flows"), "Throughput")[:3] == ["", "2.00 kb/s", "3.00 kb/s"]
    page.close()


@needs("firefox-esr")
def test_firefox_draws_zooms_sorts_and_follows_an_address(tmp_path):
    """In a frame, since its window cannot be as narrow as a phone."""
    frame = '<iframe src="report.html#trace:3.pcap" width="360" height="700"></iframe>'
    write(tmp_path, {"report.html": pages.history(), "frame.html": frame})
    with firefox(tmp_path) as send:

        def value(script):
            return send("ExecuteScript", script=f"return {script}", args=[])

        def press(query, keys):
            (element,) = send("FindElement", using="css selector", value=query).values()
            send("ElementSendKeys", id=element, text=keys)

        send("Navigate", url=(tmp_path / "frame.html").as_uri())
        send("SwitchToFrame", id=0)
        eventually(lambda: value("document.activeElement.textContent") == "3.pcap" and value(f"({IS_DRAWN})()"))
        assert value(f"({CUT})()") == [] and value("document.querySelectorAll('.trace[open] svg').length") >= 3
        of_text, of_lines = value(f"({_CONTRAST})()")
        assert of_text > 4.5 and of_lines > 3

        drawn = "document.querySelector('.timed svg').textContent"
        whole = value(drawn)
        press(".timed .plot", "+")
        eventually(lambda: value(drawn) != whole and value(f"({IS_DRAWN})()"))
        press(".timed .plot", "\ue011")  # Home
        assert "Trace 2.pcap" in value("document.querySelector('.readout').textContent")
        press("#overview th:nth-child(4) button", " ")
        assert value("document.querySelector('#overview td').textContent") == "2.pcap"
