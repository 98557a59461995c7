from bwtrace.runtime.process import tune

tune()  # as the command does, before numpy and polars are loaded

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def a_day_later(monkeypatch):
    """Than the made-up traces, for the feed that leaves out what is new."""
    from tests.support import EPOCH_NS

    monkeypatch.setattr("bwtrace.output.feeds.openmetrics.time_ns", lambda: EPOCH_NS + 86_400 * 10**9)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The test runs in its own folder, and its batches in this process."""
    from tests.batch.traces import in_this_process

    in_this_process(monkeypatch)
    monkeypatch.chdir(tmp_path)
