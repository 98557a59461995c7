"""Real processes, some of them killed."""

import signal
import sys
from functools import partial

import pytest
from polars.testing import assert_frame_equal

from bwtrace.batch.job import Options
from bwtrace.batch.run import run_batch
from bwtrace.batch.workers import cluster, processes
from bwtrace.dataset import contents
from tests.batch.servers import eventually, free_address, running
from tests.batch.traces import experiment, in_this_process, sweep, write

BWTRACE = (sys.executable, "-c", "from bwtrace.cli.app import main; main()")
COUNT = 8


@pytest.fixture(scope="module")
def traces(tmp_path_factory):
    """A folder, and its answers from an undisturbed run."""
    root = tmp_path_factory.mktemp("workers")
    folder = write(root / "in", {f"{k}.pcap": sweep(3e6 + k % 2 * 1e6) for k in range(COUNT - 1)} | experiment())
    with pytest.MonkeyPatch.context() as monkeypatch:
        in_this_process(monkeypatch)
        run_batch(folder, root / "set", Options())
    return folder, contents.answers(root / "set")


def test_a_dead_worker_costs_only_its_task():
    harmless = [signal.SIGCHLD, signal.SIGWINCH, signal.SIGCONT]
    outcomes = dict(processes.run(signal.raise_signal, [signal.SIGKILL, *harmless], 1))
    assert "signal 9" in outcomes.pop(signal.SIGKILL).cause
    assert outcomes == dict.fromkeys(harmless)


def test_each_worker_starts_once():
    assert len({pid for _, pid in processes.run(eval, ["__import__('os').getpid()"] * 20, 2)}) == 2


@pytest.mark.slow
def test_a_killed_run_resumes_even_as_two_runs_at_once(traces, tmp_path):
    folder, expected = traces
    command = (*BWTRACE, "batch", folder, "-o", tmp_path / "set", "--jobs", 1)
    with running(*command):
        eventually(lambda: list(tmp_path.glob("set/*.parquet")))
    with running(*command) as other:
        summary = run_batch(folder, tmp_path / "set", Options(), workers=1)
        assert other.wait() == 0
    assert 0 < summary.unchanged < COUNT == summary.unchanged + summary.analysed
    assert len(list((tmp_path / "set").iterdir())) == COUNT
    assert_frame_equal(contents.answers(tmp_path / "set"), expected)


def _defined_in_a_file():
    names = {"__name__": "unknown_to_workers"}
    exec(compile("def place(_):\n    return (lambda: None).__code__.co_filename", "mine.py", "exec"), names)
    return names["place"]


def test_a_users_function_still_knows_its_file_in_a_worker():
    assert list(processes.run(_defined_in_a_file(), [0], 1)) == [(0, "mine.py")]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_though_a_worker_is_killed(traces, tmp_path):
    distributed = pytest.importorskip("distributed")
    folder, expected = traces
    address = f"tcp://{free_address()}"
    dask = partial(running, sys.executable, "-m", cwd=tmp_path)
    loopback = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    worker = ("distributed.cli.dask_worker", address, "--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", *loopback)
    with (
        dask("distributed.cli.dask_scheduler", "--host", address, *loopback),
        dask(*worker) as victim,
        dask(*worker),
        distributed.Client(address, timeout=120) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        assert list(cluster.run(_defined_in_a_file(), [0], address)) == [(0, "mine.py")]
        kill = lambda done, _: done == 1 and victim.kill()  # noqa: E731
        summary = run_batch(folder, tmp_path / "set", Options(), scheduler=address, progress=kill)
        assert victim.poll() == -signal.SIGKILL
    assert (summary.analysed, summary.failures) == (COUNT, {})
    assert_frame_equal(contents.answers(tmp_path / "set"), expected)
