"""Chromium with its network off, and what the tests ask of a page in it."""

import shutil
from contextlib import contextmanager

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PHONE = {"viewport": {"width": 360, "height": 800}, "has_touch": True, "is_mobile": True}

IS_DRAWN = """() => [...document.querySelectorAll("figure")].every(
    (figure) => figure.closest("details:not([open])") || figure.ariaBusy === "false")"""
# Texts that end in dots or leave their plot; and plots, tables and the page if they are wider than their place.
CUT = """() => {
    const shown = (query) => [...document.querySelectorAll(query)].filter((e) => !e.closest("details:not([open])"));
    return [
        ...shown("svg text").filter((text) => {
            const [own, plot] = [text, text.closest("svg")].map((element) => element.getBoundingClientRect());
            const beyond = [plot.left - own.left, own.right - plot.right, plot.top - own.top, own.bottom - plot.bottom];
            const isSeen = own.width > 0 && text.getAttribute("opacity") !== "0";
            return text.textContent.includes("…") || (isSeen && Math.max(...beyond) > 1);
        }),
        ...shown(".plot svg").filter((svg) => svg.getAttribute("width") > svg.closest(".plot").clientWidth),
        ...shown("html, .wide").filter((box) => box.scrollWidth > box.clientWidth),
    ].map((element) => element.tagName + " " + element.textContent.slice(0, 80));
}"""


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        arguments = [*_QUIET, "--disable-sync", "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND"]
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=arguments)


@contextmanager
def opened(browser, file, **device):
    """The page, drawn. Any error, warning, dialog or request while it is open fails the test."""
    page, trouble = browser.new_page(offline=True, **{"viewport": {"width": 1180, "height": 900}} | device), []
    page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.partition("#")[0] != file.as_uri() and trouble.append(request.url))
    try:
        page.goto(file.as_uri())
        wait_for_plots(page)
        yield page
    finally:
        page.close()
        assert trouble == [], trouble


def wait_for_plots(page):
    """The two frames let the page notice a change of its size first."""
    page.evaluate("new Promise((resume) => requestAnimationFrame(() => requestAnimationFrame(resume)))")
    page.wait_for_function(IS_DRAWN)


def unfold(page, query="details"):
    page.eval_on_selector_all(query, "(folds) => folds.forEach((fold) => (fold.open = true))")
    wait_for_plots(page)


def by_id(page, name):
    return page.locator(f'[id="{name}"]')


def plots(page):
    """Each drawn plot's count of marks, by id."""
    return {f.get_attribute("id"): f.locator("g.role-mark > *").count() for f in page.locator("figure:has(svg)").all()}


def panel(figure, title):
    return figure.locator("g.role-scope").filter(has=figure.page.locator(".role-title", has_text=title))


def boxes(marks):
    return marks.evaluate_all("(marks) => marks.map((mark) => mark.getBoundingClientRect().toJSON())")


def ticks(figure):
    """The seconds along a time plot's axis."""
    wait_for_plots(figure.page)
    labels = figure.locator("[aria-label^=X-axis] .role-axis-label text").all_text_contents()
    return sorted(map(float, labels))


def readout(figure):
    """The values that a plot shows, by their labels."""
    lines = "(lines) => lines.map((line) => [line.firstChild.textContent.trim(), line.lastChild.textContent])"
    return dict(figure.locator(".readout div").evaluate_all(lines))


def column(table, heading):
    """The words in the rows that a table shows."""
    place = [text.strip() for text in table.locator("th").all_text_contents()].index(heading)
    return [text.strip() for text in table.locator(f"td:nth-child({place + 1})").all_text_contents()]


def saved_plot(figure):
    """Its file's name and content."""
    with figure.page.expect_download() as download:
        figure.get_by_text("Save as SVG").click()
    return download.value.suggested_filename, download.value.path().read_text("utf-8")
