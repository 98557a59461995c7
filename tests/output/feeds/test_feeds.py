"""The feeds, read by the real Prometheus and InfluxDB, and asked the shipped dashboards' queries."""

import csv
import io
import json
import os
import subprocess
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import polars as pl
import pytest

from bwtrace.output.answers import ANSWERS
from bwtrace.output.feeds import FEEDS
from tests.batch.servers import eventually, free_address, running
from tests.support import EPOCH_NS, ROOT, needs

NAMES = {  # and how each is shown
    'a "b",c=d e\\f µ': 'a "b",c=d e\\f µ',
    "line\nbwtrace x=1": "line\\nbwtrace x=1",
    "=1+1": "=1+1",
}
ESTIMATE = {"kind": "estimate", "value_bps": 8e6, "low_bps": 7.2e6, "high_bps": 8.8e6, "truth_bps": 8.4e6}
BOUNDS = {"kind": "bounds", "low_bps": 4e6, "high_bps": 16e6}
PLOTTED = {"estimate": 8e6, "low": 7.2e6, "high": 8.8e6, "truth": 8.4e6, "at_least": 4e6, "at_most": 16e6}
EPOCH_S = EPOCH_NS // 10**9


def answers(*rows):
    usual = {"time_ns": EPOCH_NS, "path": 0, "src": "10.0.0.1", "dst": "::1", "headline": True, "metric": "available"}
    return ANSWERS.conform(pl.DataFrame([usual | row for row in rows]))


def of_every_kind():
    kinds = {**dict.fromkeys(NAMES, ESTIMATE), "bound": BOUNDS, "ends\\": {"kind": "unknown"}}
    metrics = ("available", "capacity", "tight_capacity")
    rows = [{"source": name, "metric": metric, **kind} for name, kind in kinds.items() for metric in metrics]
    return answers(*rows, {"source": "bound", "headline": False, **ESTIMATE})


def windowed():
    windows = [(ESTIMATE, EPOCH_S - 8.0), (BOUNDS, EPOCH_S + 0.0)]
    rows = [{"source": "s", "start_s": end - 8, "end_s": end, **kind} for kind, end in windows]
    return answers({"source": "s", **ESTIMATE}, *rows, {"source": "s", "time_ns": EPOCH_NS - 60 * 10**9, **ESTIMATE})


def ask(address, path, data=None, **query):
    with build_opener(ProxyHandler({})).open(f"http://{address}/{path}?{urlencode(query)}", data, 30) as reply:
        return json.loads(reply.read() or "{}")


def dashboard(name):
    board = json.loads((ROOT / "dashboards" / f"{name}.json").read_text())
    return board["templating"]["list"][1]["query"], [target for panel in board["panels"] for target in panel["targets"]]


def check_plotted(legend, series):
    """`series` are pairs of source and rate."""
    part = legend.split()[0]
    assert dict(series) == dict.fromkeys(["bound"] if part.startswith("at_") else NAMES.values(), PLOTTED[part])


@needs("promtool")
def test_promtool_has_no_complaint():
    checked = subprocess.run(
        ["promtool", "check", "metrics"], input=FEEDS["prometheus"](of_every_kind()).encode(), capture_output=True
    )
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, b"")


@needs("prometheus", "prometheus-node-exporter")
def test_prometheus_scrapes_the_file_and_answers_the_dashboard(tmp_path):
    exporter, server = free_address(), free_address()
    (tmp_path / "bwtrace.prom").write_text(FEEDS["prometheus"](of_every_kind()))
    job = {"job_name": "node", "scrape_interval": "500ms", "static_configs": [{"targets": [exporter]}]}
    (tmp_path / "config.yml").write_text(json.dumps({"scrape_configs": [job]}))
    textfile = ("--collector.disable-defaults", "--collector.textfile", f"--collector.textfile.directory={tmp_path}")
    stored = (f"--config.file={tmp_path}/config.yml", f"--storage.tsdb.path={tmp_path}/data")

    def query(text):
        found = ask(server, "api/v1/query", query=text.replace("$source", ".*"))["data"]["result"]
        return [(sample["metric"].get("source"), float(sample["value"][1])) for sample in found]

    with (
        running("prometheus-node-exporter", f"--web.listen-address={exporter}", *textfile),
        running("prometheus", f"--web.listen-address={server}", *stored),
    ):
        assert eventually(lambda: query("node_textfile_scrape_error")) == [(None, 0)]
        variable, targets = dashboard("prometheus")
        metric, label = variable.removeprefix("label_values(").removesuffix(")").split(", ")
        sources = ask(server, f"api/v1/label/{label}/values", **{"match[]": metric})["data"]
        assert set(sources) == {*NAMES.values(), "bound", "ends\\"}
        for target in targets:
            if "legendFormat" in target:
                check_plotted(target["legendFormat"], query(target["expr"]))
            else:
                assert len(query(target["expr"])) == 1


@needs("influxd")
def test_influxdb_takes_the_lines_and_answers_the_dashboard(tmp_path):
    server = free_address()
    settings = {"REPORTING_DISABLED": "true", "REPORTING_ENABLED": "false", "MONITOR_STORE_ENABLED": "false"}
    settings |= {"BIND_ADDRESS": free_address(), "HTTP_BIND_ADDRESS": server}
    settings |= {f"{name}_DIR": str(tmp_path / name) for name in ("META", "DATA", "DATA_WAL")}
    environment = os.environ | {f"INFLUXDB_{name}": value for name, value in settings.items()}

    def query(text):
        text = text.replace("$source", ".*").replace("$timeFilter", f"time >= {EPOCH_S - 3600}s")
        return ask(server, "query", db="bw", epoch="s", q=text)["results"][0]["series"]

    with running("influxd", "run", "-config", os.devnull, env=environment):
        eventually(lambda: ask(server, "query", b"", q="CREATE DATABASE bw"))
        ask(server, "write", FEEDS["influx"](of_every_kind()).encode(), db="bw")
        variable, targets = dashboard("influxdb")
        assert {name for _, name in query(variable)[0]["values"]} == {*NAMES.values(), "bound", "ends\\x5c"}
        for target in targets:
            check_plotted(target["alias"], [(s["tags"]["source"], s["values"][0][1]) for s in query(target["query"])])
        for _ in range(2):  # feeding it again adds nothing
            ask(server, "write", FEEDS["influx"](windowed()).encode(), db="bw")
        (points,) = query("SELECT kind FROM bwtrace WHERE source = 's' AND span = 'window'")
        assert points["values"] == [[EPOCH_S - 8, "estimate"], [EPOCH_S, "bounds"]]


def test_prometheus_gets_only_the_newest_and_no_stale_estimate_beside_a_bound():
    samples = [line.split("{")[0] for line in FEEDS["prometheus"](windowed()).splitlines() if "{" in line]
    bounds = [f"bwtrace_available_at_{side}_bytes_per_second" for side in ("least", "most")]
    assert samples == [*bounds, "bwtrace_measured_timestamp_seconds"]


def test_csv_gives_each_window_its_own_time():
    rows = list(csv.DictReader(io.StringIO(FEEDS["csv"](windowed()))))
    assert [(row["time"], row["kind"], row["value_bps"]) for row in rows[1:3]] == [
        ("2027-01-15T07:59:52.000Z", "estimate", "8000000"),
        ("2027-01-15T08:00:00.000Z", "bounds", ""),
    ]


@pytest.mark.parametrize(
    ("name", "cell"),
    [("=1+1", "'=1+1"), (" @x", "' @x"), ("-2", "'-2"), ("\t+1", "\\t+1"), ("a;=1", "a;'=1"), ('a,"b"-c', 'a,"b"-c')],
)
def test_a_spreadsheet_runs_no_name(name, cell):
    (row,) = csv.DictReader(io.StringIO(FEEDS["csv"](answers({"source": name, "node": name, **ESTIMATE}))))
    assert row["source"] == row["node"] == cell
