"""The plots against time, in a browser."""

import re

import pytest
from pytest import approx

from bwtrace.output.answers import answers_of
from bwtrace.output.report import page as report
from bwtrace.output.report.digest import digest_of
from bwtrace.tables.units import format_rate, parse_rate
from tests.batch.servers import eventually
from tests.output.report import pages
from tests.output.report.browser import PHONE, boxes, by_id, panel, plots, readout, ticks, wait_for_plots
from tests.support import needs

pytestmark = [needs("chromium"), pytest.mark.slow]


def over_time(page):
    figure = by_id(page, "over-time")
    figure.scroll_into_view_if_needed()
    return figure


def press(figure, *keys):
    for key in keys:
        figure.locator(".plot").press(key)
        wait_for_plots(figure.page)


def middle(figure, title="Rate"):
    (box,) = boxes(panel(figure, title).locator("> g > path.background"))
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def seconds(words):
    return [float(number) for number in re.findall(r"[\d.]+", words)]


def test_the_upright_axes_follow_a_zoom_and_a_line_marks_the_policed_rate(show):
    page, rate_bps = show(pages.policed()), pages.ticket("policer").paths[0].capacity.value_bps
    figure = over_time(page)
    assert next(iter(plots(page))) == "over-time" and "response-curve" not in plots(page)
    rates = panel(figure, "Rate")
    assert f"policed to {format_rate(rate_bps)}" in rates.text_content()

    def heights():
        (plot,), (line,) = (boxes(rates.locator(q)) for q in ("> g > path.background", ".role-mark [stroke-dasharray]"))
        bars = boxes(panel(figure, "Packets").locator(".role-mark line"))
        return plot["bottom"] - line["y"], min(bar["height"] for bar in bars)

    line_before, bar_before = heights()
    press(figure, "+", "+", "Shift+ArrowRight")
    line, bar = heights()
    assert line > max(2 * line_before, 30) and bar > max(2 * bar_before, 2)


def test_a_zoom_shows_finer_stretches_with_their_units(show):
    figure = over_time(show(pages.outage()))

    def stretch_s():
        figure.page.mouse.move(*middle(figure, "Round trip"))
        told = readout(figure)
        assert re.fullmatch(r"[\d.]+ ms", told["Median round trip"])
        assert 1e6 < parse_rate(told["Sent"]) < 1e8 and 1e6 < parse_rate(told["Received"]) < 1e8
        start, end = seconds(told["Packets from"])
        return end - start

    press(figure, "+", "Shift+ArrowLeft", "Shift+ArrowLeft")  # before the outage
    assert stretch_s() == approx(0.01)
    press(figure, "+", "+", "+")
    assert stretch_s() == approx(0.001)


def test_stretches_that_an_earlier_release_stored_still_zoom(show):
    result = pages.ticket("policer")
    digest = digest_of(result)
    timeline = digest["paths"][0]["timeline"]
    del timeline["width_s"], timeline["causes"], timeline["events"], digest["paths"][0]["more_events"]
    figure = over_time(show(report.page(answers_of(result, "old"), {"old": digest})))
    press(figure, "+")
    (dot,) = boxes(panel(figure, "Round trip").locator(".mark-symbol.role-mark path").nth(5))
    figure.page.mouse.move(dot["x"] + dot["width"] / 2, dot["y"] + dot["height"] / 2)
    (at,) = seconds(readout(figure)["Packets from"])
    assert at in timeline["waits"]["time"] and ticks(figure)[0] > 0 and "finer detail" in figure.inner_text()


def test_causes_and_events_are_marked_at_their_times(show):
    result = pages.ticket("outage")
    figure, (event,) = over_time(show(pages.outage())), result.paths[0].events
    timeline = result.tables["timeline"].filter(path=0)
    began_s, length_s = timeline["start_ns"][0] / 1e9, timeline["duration_s"].sum()
    (axis,), (bar, _) = (
        boxes(panel(figure, "Events").locator(q)) for q in ("> g > path.background", ".mark-rect path")
    )
    drawn = [(bar[edge] - axis["left"]) / axis["width"] * length_s for edge in ("left", "right")]
    assert drawn == approx([event.start_s - began_s, event.end_s - began_s], abs=0.03)
    figure.page.mouse.move(bar["x"] + bar["width"] / 2, bar["y"] + 5)
    assert readout(figure)["Event"].startswith("An outage after")
    assert readout(figure)["Held back by"] == "loss"
    assert panel(figure, "Held back by").locator(".role-mark text").all_text_contents() == [
        "the link",
        "loss",
        "the link",
    ]


def test_the_wheel_scrolls_the_page_and_zooms_only_with_ctrl_and_within_the_data(show):
    page = show(pages.outage(), viewport={"width": 1180, "height": 700})
    figure = over_time(page)
    whole, scrolled = ticks(figure), page.evaluate("scrollY")
    page.mouse.move(*middle(figure))
    page.mouse.wheel(0, 60)
    eventually(lambda: page.evaluate("scrollY") == scrolled + 60)
    assert ticks(figure) == whole

    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    eventually(lambda: ticks(figure)[0] > 0)
    for _ in range(4):
        page.mouse.wheel(0, 100)
    eventually(lambda: ticks(figure) == whole)
    page.keyboard.up("Control")
    assert page.evaluate("scrollY") == scrolled + 60

    figure.get_by_role("button", name="Zoom in").click()
    x, y = middle(figure)
    page.mouse.move(x - 450, y)
    page.mouse.down()
    page.mouse.move(x + 450, y, steps=3)
    page.mouse.up()
    assert ticks(figure)[0] == 0 and ticks(figure)[-1] < whole[-1]
    page.mouse.dblclick(x, y)
    assert ticks(figure) == whole


def test_keys_zoom_and_read_the_values(show):
    page = show(pages.probes())
    figure = over_time(page)
    whole = ticks(figure)
    figure.get_by_text("Save as SVG").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("+")
    assert ticks(figure)[0] > whole[0] and ticks(figure)[-1] < whole[-1]
    press(figure, "0", "Home")
    first = seconds(readout(figure)["Rates from"])[0]
    press(figure, *["ArrowRight"] * 6)
    assert first == 0 < seconds(readout(figure)["Rates from"])[0] < 0.5 and ticks(figure) == whole
    press(figure, "Escape")
    assert readout(figure) == {}

    curve = by_id(page, "response-curve")
    press(curve, "ArrowRight")
    slowest = readout(curve)
    press(curve, "End")
    assert parse_rate(slowest["Rate in"]) < 20e6 < parse_rate(readout(curve)["Rate in"])
    assert float(slowest["Rate in / rate out"]) < 1.05 < float(readout(curve)["Rate in / rate out"])


def test_fingers_zoom_move_read_and_still_scroll(show):
    page = show(pages.policed(), **PHONE)
    figure, device = over_time(page), page.context.new_cdp_session(page)
    whole, (x, y) = ticks(figure), middle(figure)

    def slide(*fingers):
        """Each goes from one offset to another."""
        for step in range(6):
            at = [(a + (c - a) * step / 5, b + (d - b) * step / 5) for a, b, c, d in fingers]
            points = [{"x": x + right, "y": y + down, "id": k} for k, (right, down) in enumerate(at)]
            device.send(
                "Input.dispatchTouchEvent", {"type": "touchMove" if step else "touchStart", "touchPoints": points}
            )
        device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    page.touchscreen.tap(x, y)
    eventually(lambda: "Received" in readout(figure))
    (box,) = boxes(figure.locator(".readout"))
    assert 0 <= box["left"] < box["right"] <= 360
    slide((-25, 0, -100, 0), (25, 0, 100, 0))
    zoomed = ticks(figure)
    assert zoomed[0] > 0 and zoomed[-1] - zoomed[0] < whole[-1] / 3 and page.evaluate("visualViewport.scale") == 1
    slide((100, 0, -100, 0))
    moved, scrolled = ticks(figure), page.evaluate("scrollY")
    assert moved[0] > zoomed[0]
    slide((0, 0, 0, 150))
    eventually(lambda: page.evaluate("scrollY") < scrolled)
    assert ticks(figure) == moved


def test_a_resize_draws_a_plot_anew_and_keeps_its_zoom(show):
    page = show(pages.policed())
    figure = over_time(page)
    press(figure, "+")
    page.set_viewport_size({"width": 500, "height": 900})
    eventually(lambda: all(440 < int(svg.get_attribute("width")) <= 470 for svg in page.locator("svg").all()))
    assert ticks(figure)[0] > 0


def test_a_far_method_does_not_put_the_answer_on_zero(show):
    figure = by_id(show(pages.policed()), "capacity-estimators")
    labels = figure.locator("[aria-label^=X-axis] .role-axis-label text").all_text_contents()
    rates = [parse_rate(label) for label in labels]
    assert rates[0] <= pages.ticket("policer").paths[0].capacity.value_bps < rates[1] == 10 * rates[0] < rates[-1]
    assert "logarithmic" in figure.inner_text()


def test_a_history_draws_no_line_through_hours_without_an_estimate(show):
    figure = show(pages.history()).locator("figure[id^=history]")
    for title in ("Available bandwidth", "Capacity"):
        own = panel(figure, title)
        lines = [box for box in boxes(own.locator(".mark-line.role-mark path:not([stroke-dasharray])")) if box["width"]]
        dots = [
            box["x"] + box["width"] / 2
            for box in boxes(own.locator(".mark-symbol.role-mark path:not([fill=transparent])"))
        ]
        assert len(dots) == 5 and own.locator(".mark-symbol.role-mark path[fill=transparent]").count() == 1
        assert [line[edge] for line in lines for edge in ("left", "right")] == approx(dots[:2] + dots[3:], abs=1)
    press(figure, "+", "Home")
    told = readout(figure)
    assert (told["Trace"], told["Capacity"], told["Bottleneck"]) == ("2.pcap", "at least 1.80 Mb/s", "a plain queue")
    assert told["Queueing"].endswith(" ms") and not re.search("fifo|_", figure.inner_text())
