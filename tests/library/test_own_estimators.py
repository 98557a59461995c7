import io
import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import bwtrace
from bwtrace import Estimate, Estimator
from tests.batch.servers import free_address, running
from tests.batch.traces import small_result, sweep, write


def listed(run, *others, **keys):
    result = bwtrace.analyze(io.BytesIO(sweep()), estimators=[Estimator("mine", run, **keys), *others])
    json.dumps(result.to_dict(), allow_nan=False)
    return result, [answer for answer in result.paths[0].estimates if answer.estimator == "mine"]


def test_it_is_listed_beside_the_others_and_changes_nothing_else():
    def vandal(evidence):
        rate = evidence.trends["rate_bps"].max()
        evidence.trends.drop_in_place("slope")
        return np.float32(rate)

    result, (mine,) = listed(vandal, metric="capacity")
    assert (mine.metric, mine.kind, mine.value_bps) == ("capacity", "estimate", pytest.approx(9e6, rel=0.01))
    assert result.paths[0].estimates[:-1] == small_result().paths[0].estimates
    assert result.paths[0].capacity == small_result().paths[0].capacity and "slope" in result.tables["trends"]
    assert {a.estimator for a in listed(len, "pathload")[0].paths[0].estimates} == {"mine", "pathload"}


def test_intervals_bounds_and_no_answer():
    def several(_):
        yield Estimate(
            metric="available", kind="estimate", value_bps=np.int64(5), high_bps=7, details={"n": np.ones(1)}
        )
        yield Estimate(metric="capacity", kind="bounds", low_bps=9, hop=2, details={"fit": np.nan})

    one, other = listed(several)[1]
    assert (one.low_bps, one.value_bps, one.high_bps, one.details) == (5, 5, 7, {"n": [1]})
    assert (other.kind, other.low_bps, other.hop, other.details) == ("bounds", 9, 2, {"fit": None})
    assert listed(lambda _: None, needs="chirps")[1][0].reason == "needs chirps"
    for nothing in (-1, float("nan"), float("inf")):
        result, (mine,) = listed(lambda _, rate=nothing: rate)
        assert (mine.kind, result.warnings) == ("unknown", [])


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (lambda _: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda _: sys.exit(3), "SystemExit: 3"),
        (lambda evidence: evidence.trends["speed"], "ColumnNotFoundError"),
        (lambda _: "5M", "returned str"),
        (lambda _: (1e6, 2e6), "returned float"),
        (lambda _: Estimate(metric="speed", kind="estimate", value_bps=1), "no metric and kind"),
        (lambda _: Estimate(metric="available", kind="estimate", value_bps=1, low_bps=2), "low <= value"),
        (lambda _: Estimate(metric="available", kind="unknown", hop=-1), "no hop -1"),
    ],
)
def test_one_that_fails_is_reported_and_stops_nothing(run, words):
    result, (mine,) = listed(run, "pathload")
    assert mine.kind == "unknown" and mine.reason.startswith("failed: ") and words in mine.reason
    assert result.warnings == [f"mine {mine.reason}"]
    assert mine.reason.endswith(f"test_own_estimators.py, line {run.__code__.co_firstlineno})")
    assert result.paths[0].available == small_result().paths[0].available


PACKAGE = {
    "pyproject.toml": """
        [project]
        name = "fastest-train"
        version = "1"
        [project.entry-points."bwtrace.estimators"]
        fastest = "fastest_train:FASTEST"
        raising = "fastest_train:RAISING"
        missing = "fastest_train:MISSING"
        clashing = "fastest_train:CLASHING"
        [project.entry-points."bwtrace.searches"]
        once = "fastest_train:ONCE"
        [build-system]
        requires = ["hatchling"]
        build-backend = "hatchling.build"
    """,
    "fastest_train.py": """from bwtrace import Estimator, Search
print("loading")
FASTEST = Estimator("fastest", lambda evidence: print("running") or evidence.trends["rate_bps"].max())
RAISING = Estimator("raising", lambda _: 1 / 0)
CLASHING = Estimator("pathload", lambda _: 1.0)
ONCE = Search("once", lambda prober, length=20: print("probing") or prober.send(1e6, length).height)
""",
}


@pytest.fixture(scope="module")
def plugged_in(tmp_path_factory):
    """Runs a module with the package built and installed, in a folder of its own so that no other test sees it."""
    root = write(tmp_path_factory.mktemp("plug-in"), {f"package/{name}": text for name, text in PACKAGE.items()})
    if not (uv := shutil.which("uv") or os.environ.get("UV")):
        pytest.skip("needs uv")
    options = ["--python", sys.executable, "--target", root / "site", "--no-build-isolation", "--offline", "--no-cache"]
    subprocess.run([uv, "pip", "install", "-q", *options, root / "package"], check=True)
    write(root, {"in/a.pcap": sweep()})
    return {"cwd": root, "env": os.environ | {"PYTHONPATH": str(root / "site")}}


def command(place, *words):
    main = (sys.executable, "-c", "from bwtrace.cli.app import main; main()")
    return subprocess.run([*main, *words], capture_output=True, text=True, check=True, **place)


@pytest.mark.slow
def test_an_installed_package_joins_analyze_and_replay(plugged_in):
    assert "\nfastest " in command(plugged_in, "estimators").stdout
    done = command(plugged_in, "analyze", "in/a.pcap", "--json")
    answers = {answer["estimator"]: answer for answer in json.loads(done.stdout)["paths"][0]["estimates"]}
    assert answers["fastest"]["value_bps"] == pytest.approx(9e6, rel=0.01) and answers["pathload"]["value_bps"] > 1e6
    assert all(words in done.stderr for words in ("raising failed", "MISSING cannot be loaded", "another method's"))
    done = command(plugged_in, "replay", "in/a.pcap", "--delay", "0,1ms")
    assert "  fastest " in done.stdout and done.stderr.count("raising failed") == 1


@pytest.mark.slow
def test_an_installed_search_joins_the_scenarios(plugged_in):
    assert re.search(r"\nonce +length = 20", command(plugged_in, "searches").stdout)
    probes = 'search = "once"\nparameters = {length = [30, 40]}'
    write(plugged_in["cwd"], {"once.toml": f'[[link]]\ncapacity = "10M"\n[probes]\n{probes}'})
    done = command(plugged_in, "compare", "once.toml")
    assert "probing" not in done.stdout and done.stderr.count("raising failed") == 1
    assert "fastest_train.py, line 4)" in done.stderr
    assert sorted(pl.read_parquet(plugged_in["cwd"] / "once-results").filter(estimator="once")["value_bps"]) == [30, 40]


@pytest.mark.slow
def test_an_installed_package_joins_a_batch_here_and_on_dask(plugged_in):
    pytest.importorskip("distributed")
    without = {"cwd": plugged_in["cwd"]}
    command(without, "batch", "in", "-o", "here")
    assert "1 analysed" in command(plugged_in, "batch", "in", "-o", "here").stderr
    address, loopback = f"tcp://{free_address()}", ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    worker = ("distributed.cli.dask_worker", address, "--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", *loopback)
    with (
        running(sys.executable, "-m", "distributed.cli.dask_scheduler", "--host", address, *loopback, **without),
        running(sys.executable, "-m", *worker, **plugged_in),
    ):
        command(plugged_in, "batch", "in", "-o", "there", "--scheduler", address)
        write(plugged_in["cwd"], {"s.toml": 'seed = [1, 2]\n[[link]]\ncapacity = "10M"\n[probes]\nrepeats = 1\n'})
        assert "  fastest " in command(plugged_in, "compare", "s.toml", "--scheduler", address).stdout
    for name in ("here", "there"):
        rows = pl.read_parquet(plugged_in["cwd"] / name)
        assert rows.filter(estimator="fastest")["value_bps"].item() == pytest.approx(9e6, rel=0.01)
        assert rows.filter(estimator="raising")["reason"].item().startswith("failed") and not rows["failure"].count()
