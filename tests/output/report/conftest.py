from contextlib import ExitStack

import pytest

from tests.batch.traces import write
from tests.output.report.browser import chromium, opened


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session, since no other event loop can run beside Playwright's."""
    with chromium() as launched:
        yield launched


@pytest.fixture
def show(browser, tmp_path_factory):
    """Opens a page's text in the browser, until the test ends."""
    with ExitStack() as pages:
        yield lambda html, **device: pages.enter_context(
            opened(
                browser,
                write(tmp_path_factory.mktemp("page"), {"report.html": html.encode()}) / "report.html",
                **device,
            )
        )
