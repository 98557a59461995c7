import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import polars as pl
import pytest

from bwtrace.batch import watch
from bwtrace.batch.finding import completeness
from bwtrace.batch.finding.entries import entries
from bwtrace.batch.job import Options
from bwtrace.batch.run import Workers
from tests.batch.servers import ask, eventually, influxdb, prometheus, running
from tests.batch.traces import in_this_process, sweep, write
from tests.support import ROOT, needs


def aged(file, seconds):
    os.utime(file, (time.time() - seconds,) * 2)


def complete(folder):
    judge = completeness.Completeness()
    assert judge.among(entries(folder)) == set()
    return sorted(str(entry.name) for entry in judge.among(entries(folder)))


def test_the_newest_file_waits_longer_than_one_with_a_successor(tmp_path, monkeypatch):
    monkeypatch.setattr(completeness, "is_open_for_writing", lambda _: False)
    write(tmp_path, {"a-1200.pcap": "x", "a-1300.pcap": "x", "b.pcap": "x"})
    for name, seconds in (("a-1200.pcap", 3), ("a-1300.pcap", 2), ("b.pcap", 60)):
        aged(tmp_path / name, seconds)
    assert complete(tmp_path) == ["a-1200.pcap", "b.pcap"]


def test_where_nothing_tells_who_writes_the_newest_waits_for_the_rotations_period(tmp_path, monkeypatch):
    monkeypatch.setattr(completeness, "is_open_for_writing", lambda _: None)
    write(tmp_path, {"1200.pcap": "x", "1300.pcap": "x"})
    for quiet_s, done in ((1800, ["1200.pcap"]), (3700, ["1200.pcap", "1300.pcap"])):
        aged(tmp_path / "1200.pcap", quiet_s + 3600)
        aged(tmp_path / "1300.pcap", quiet_s)
        assert complete(tmp_path) == done


def test_a_file_that_is_open_is_not_complete_however_quiet(tmp_path):
    file = write(tmp_path, {"a.pcap": "x"}) / "a.pcap"
    if completeness.is_open_for_writing(file) is None:
        pytest.skip("this system does not tell who has a file open")
    with file.open("ab"):
        aged(file, 10**6)
        assert complete(tmp_path) == []
    assert complete(tmp_path) == ["a.pcap"]


def test_each_file_is_taken_once_and_a_bad_one_fails_once(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    monkeypatch.setattr(watch, "_PAUSE_S", 0.01)
    folder = tmp_path / "in"
    folder.mkdir()
    rounds = watch.rounds(folder, folder / "set", Options(), Workers())

    def after(files):
        for name in files:
            aged(write(folder, files) / name, 60)
        summary = next(rounds)
        return summary.analysed, list(summary.failures)

    assert after({}) == (0, [])
    assert after({"0.pcap": sweep()}) == (1, [])
    assert after({"bad.pcap": "junk"}) == (0, ["bad.pcap"])
    assert after({"0.pcap": sweep(3e6, 3600)}) == (1, [])
    (folder / "bad.pcap").unlink()
    assert after({}) == (0, [])
    assert pl.read_parquet(folder / "set").filter(pl.col("headline").fill_null(True)).height == 2 * 3


SENDER = """
import socket, struct, time
with socket.socket(type=socket.SOCK_DGRAM) as sender, socket.socket(type=socket.SOCK_DGRAM) as receiver:
    receiver.bind(("127.0.0.2", 5201))
    sender.bind(("127.0.0.1", 0))
    for seq in range(1, 3001):
        stamp = struct.pack("!III", *divmod(time.time_ns() // 1000, 10**6), seq)
        sender.sendto(stamp.ljust(1000), receiver.getsockname())
        time.sleep(0.002)
"""


@needs("tcpdump", "unshare", "nsenter", "ip", "curl", "prometheus", "prometheus-node-exporter", "influxd")
@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="needs root, for a network namespace")
@pytest.mark.slow
def test_the_manuals_recipe_brings_a_rotating_capture_to_both_servers_as_one_series(tmp_path):
    setup, posting = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/dashboards.md").read_text(), re.DOTALL)[:2]
    folder, capturing, watching = (line.removesuffix(" &") for line in setup.replace("\\\n", "").splitlines())
    capturing = capturing.removeprefix("sudo ").replace("eth0", "lo").replace("-G 3600", "-G 2")
    watching = watching.replace("/var/lib/prometheus/node-exporter", str(tmp_path))
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    shell = {"cwd": tmp_path, "env": {**os.environ, "PATH": path, "USER": "root", "no_proxy": "*"}}
    subprocess.run(folder, shell=True, check=True, **shell)

    with ExitStack() as stack:
        scraping, storing = stack.enter_context(prometheus(tmp_path)), stack.enter_context(influxdb(tmp_path))
        watcher = stack.enter_context(running("sh", "-c", f"exec {watching}", **shell))
        alone = f"ip link set lo up && exec {capturing}"
        tcpdump = stack.enter_context(running("unshare", "--net", "sh", "-c", alone, stderr=subprocess.PIPE, **shell))
        assert any(b"listening" in line for line in tcpdump.stderr)
        subprocess.run(["nsenter", f"--net=/proc/{tcpdump.pid}/ns/net", sys.executable, "-c", SENDER], check=True)
        *closed, _ = sorted(file.name for file in (tmp_path / "captures").iterdir())
        assert len(closed) >= 2
        eventually(lambda: f'file="{closed[-1]}"' in (tmp_path / "history.lp").read_text())

        subprocess.run(posting.replace("localhost:8086", storing), shell=True, check=True, **shell)
        query = "SELECT kind, file FROM bwtrace WHERE metric = 'available' GROUP BY *"
        (series,) = ask(storing, "query", db="bwtrace", epoch="ns", q=query)["results"][0]["series"]
        assert (series["tags"]["label"], [name for *_, name in series["values"]][: len(closed)]) == ("office", closed)

        def scraped():
            return ask(scraping, "api/v1/query", query="bwtrace_measured_timestamp_seconds[10m]")["data"]["result"]

        ended_s = series["values"][len(closed) - 1][0] / 1e9
        eventually(lambda: any(float(found["values"][-1][1]) > ended_s - 0.01 for found in scraped()))
        assert [found["metric"]["source"] for found in scraped()] == ["office"]
        watcher.send_signal(signal.SIGINT)
        assert watcher.wait(60) == 0
