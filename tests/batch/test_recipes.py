"""The manual's own lines, run against the real servers."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.batch.servers import ask, eventually, free_address, influxdb, prometheus, running
from tests.batch.traces import in_this_process, sweep, write
from tests.support import EPOCH_NS, ROOT, needs, run

LINKING, WATCHING, CREATING, POSTING, BACKFILLING = re.findall(
    r"```sh\n(.*?)```", (ROOT / "docs/dashboards.md").read_text("utf-8"), re.DOTALL
)
NOBODY, UNPRIVILEGED = 65534, ("setpriv", "--bounding-set=-all", "--inh-caps=-all")


def shell_in(folder):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    return {"cwd": folder, "env": {**os.environ, "PATH": path, "USER": "root", "no_proxy": "*"}}


def to_influxdb(line, server, folder):
    return subprocess.run(
        line.replace("localhost:8086", server), shell=True, capture_output=True, text=True, **shell_in(folder)
    )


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


@needs("tcpdump", "unshare", "nsenter", "setpriv", "ip", "curl", "prometheus", "prometheus-node-exporter", "influxd")
@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="needs root, for a network namespace")
@pytest.mark.slow
def test_a_rotating_capture_reaches_both_servers_as_one_series(tmp_path):
    folder, capturing, watching = (line.removesuffix(" &") for line in WATCHING.replace("\\\n", "").splitlines())
    capturing = capturing.removeprefix("sudo ").replace("eth0", "lo").replace("-G 3600", "-G 2")
    textfiles = tmp_path / "prometheus/node-exporter"
    textfiles.mkdir(parents=True)
    os.chown(textfiles, NOBODY, NOBODY)  # to root without its privileges, as root's folder is to a user
    shell = shell_in(tmp_path)
    subprocess.run(
        ["sh", "-ec", LINKING.replace("sudo ", "").replace("/var/lib", str(tmp_path)) + folder], check=True, **shell
    )
    assert subprocess.run([*UNPRIVILEGED, "touch", textfiles / "a.prom"], capture_output=True).returncode

    with ExitStack() as stack:
        scraping = stack.enter_context(prometheus(tmp_path, scraped=textfiles))
        storing = stack.enter_context(influxdb(tmp_path, "SHOW DATABASES"))
        watching = watching.replace("/var/lib", str(tmp_path))
        watcher = stack.enter_context(running(*UNPRIVILEGED, "sh", "-c", f"exec {watching}", **shell))
        alone = f"ip link set lo up && exec {capturing}"
        tcpdump = stack.enter_context(running("unshare", "--net", "sh", "-c", alone, stderr=subprocess.PIPE, **shell))
        assert any(b"listening" in line for line in tcpdump.stderr)
        subprocess.run(["nsenter", f"--net=/proc/{tcpdump.pid}/ns/net", sys.executable, "-c", SENDER], check=True)
        *closed, _ = sorted(file.name for file in (tmp_path / "captures").iterdir())
        assert len(closed) >= 2
        eventually(lambda: f'file="{closed[-1]}"' in (tmp_path / "history.lp").read_text())

        assert [to_influxdb(line, storing, tmp_path).returncode for line in (CREATING, POSTING)] == [0, 0]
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


@needs("influxd", "curl", "split")
@pytest.mark.slow
def test_influxdb_takes_a_history_of_over_25_mb_and_every_failure_is_loud(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    run("batch", write(tmp_path / "in", {"a.pcap": sweep()}), "-o", tmp_path / "set")
    point = run("export", tmp_path / "set", "--format", "influx").stdout.splitlines()[0].rpartition(" ")[0]
    count = 26_000_000 // len(point)
    history = "".join(f"{point} {EPOCH_NS + k * 10**9}\n" for k in range(count))

    def posted(server, text):
        done = to_influxdb(POSTING, server, write(tmp_path, {"history.lp": text}))
        return done.stdout + done.stderr if done.returncode else None

    assert "connect" in posted(free_address(), history)
    with influxdb(tmp_path, "SHOW DATABASES") as server:
        assert "database not found" in posted(server, history)
        assert to_influxdb(CREATING, server, tmp_path).returncode == 0
        with pytest.raises(OSError):  # all at once
            ask(server, "write", history.encode(), db="bwtrace")
        assert posted(server, history) is posted(server, "") is None
        (stored,) = ask(server, "query", db="bwtrace", q="SELECT count(kind) FROM bwtrace")["results"][0]["series"]
        assert stored["values"][0][1] == count
        assert "unable to parse" in posted(server, f"junk\n{history}")


@needs("prometheus", "prometheus-node-exporter", "promtool")
@pytest.mark.slow
def test_two_feeds_share_an_exporter_beside_a_backfill(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    two_days_ago_s = round(time.time()) - EPOCH_NS // 10**9 - 2 * 86_400
    for site, failures in (("oslo", {}), ("rome", {"bad.pcap": "junk"})):
        captures = write(tmp_path / site / "in", {"a.pcap": sweep(later_s=two_days_ago_s), **failures})
        run(
            "batch",
            captures,
            "-o",
            tmp_path / site / "history",
            "--label",
            site,
            f"--feed=prometheus={tmp_path / site}.prom",
        )
    backfilling = BACKFILLING.replace("/var/lib/prometheus/metrics2", str(tmp_path / "data"))
    backfilling = backfilling.replace("sudo -u prometheus ", "").replace("/var/lib", str(tmp_path))
    subprocess.run(["sh", "-ec", backfilling], check=True, capture_output=True, **shell_in(tmp_path / "oslo"))

    def values(query):
        return sorted(found["value"][1] for found in ask(server, "api/v1/query", query=query)["data"]["result"])

    with prometheus(tmp_path) as server:
        assert eventually(lambda: values("bwtrace_failed_inputs")) == ["0", "1"]
        assert values("node_textfile_scrape_error") == ["0"]
        assert values("count_over_time(bwtrace_throughput_bytes_per_second[2d] offset 1d)") == ["1"]
