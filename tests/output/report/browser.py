"""Chromium with its network off."""

import shutil
from contextlib import contextmanager

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        arguments = [*_QUIET, "--disable-sync", "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND"]
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=arguments)


@contextmanager
def opened(browser, file):
    """The page, drawn. Any error, warning, dialog or request while it is open fails the test."""
    page, trouble = browser.new_page(offline=True, viewport={"width": 1180, "height": 900}), []
    page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url != file.as_uri() and trouble.append(request.url))
    try:
        page.goto(file.as_uri())
        wait_for_plots(page)
        yield page
    finally:
        page.close()
        assert trouble == [], trouble


def wait_for_plots(page):
    page.wait_for_function(
        """() => [...document.querySelectorAll("figure")].every(
            (figure) => figure.closest("details:not([open])") || figure.querySelector(":scope > button"))"""
    )
