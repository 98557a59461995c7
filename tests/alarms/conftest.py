import pytest

from tests.batch.traces import in_this_process


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    monkeypatch.chdir(tmp_path)
