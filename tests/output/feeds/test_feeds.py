"""The feeds, read by the real Prometheus and InfluxDB, and asked the shipped dashboards' queries."""

import csv
import io
import json
import struct
import subprocess
import time

import polars as pl
import pytest

from bwtrace.output.answers import ANSWERS
from bwtrace.output.feeds import FEEDS, omissions, openmetrics
from bwtrace.verdict.alarms.readings import EVENT_COUNTS, EVENT_TIMES, HELD
from dashboards.generate import STORES, board
from tests.batch.servers import ask, eventually, influxdb, prometheus
from tests.support import EPOCH_NS, ROOT, needs

NAMES = {  # and how each is shown
    'a "b",c=d e\\f µ': 'a "b",c=d e\\f µ',
    "line\nbwtrace x=1": "line\\nbwtrace x=1",
    "=1+1": "=1+1",
}
ESTIMATE = {"kind": "estimate", "value_bps": 8e6, "low_bps": 7.2e6, "high_bps": 8.8e6, "truth_bps": 8.4e6}
PANELS = {  # the column of each line, by the first word of its legend
    "Throughput": {"": "throughput_bps"},
    "Time held back, by cause": HELD,
    "Events": EVENT_COUNTS,
    "Time in events": EVENT_TIMES,
    "Queueing delay": {"p95": "queue_s", "median": "median_queue_s"},
    "Round trip": {"least": "rtt_s", "loaded": "p95_rtt_s"},
    "Loss": {"": "loss"},
}
SEEN = {"bottleneck": "policer", "cause": "link", "duration_s": 10.0}
SEEN |= {name: 8 + k for k, name in enumerate(name for lines in PANELS.values() for name in lines.values())}
BOUNDS = {"kind": "bounds", "low_bps": 4e6, "high_bps": 16e6}
PLOTTED = {"estimate": 8e6, "low": 7.2e6, "high": 8.8e6, "truth": 8.4e6, "at_least": 4e6, "at_most": 16e6}
EPOCH_S = EPOCH_NS // 10**9


def answers(*rows):
    usual = {"time_ns": EPOCH_NS, "path": 0, "src": "10.0.0.1", "dst": "::1", "headline": True, "metric": "available"}
    return ANSWERS.conform(pl.DataFrame([usual | row for row in rows]))


def of_every_kind():
    kinds = {**dict.fromkeys(NAMES, ESTIMATE | SEEN), "bound": BOUNDS, "ends\\": {"kind": "unknown"}}
    metrics = ("available", "capacity", "tight_capacity")
    rows = [{"source": name, "metric": metric, **kind} for name, kind in kinds.items() for metric in metrics]
    return answers(*rows, {"source": "bound", "headline": False, **ESTIMATE})


def windowed():
    windows = [(ESTIMATE, EPOCH_S - 8.0), (BOUNDS, EPOCH_S + 0.0)]
    rows = [{"source": "s", "start_s": end - 8, "end_s": end, **kind} for kind, end in windows]
    return answers({"source": "s", **ESTIMATE}, *rows, {"source": "s", "time_ns": EPOCH_NS - 60 * 10**9, **ESTIMATE})


def a_year(until_hours_ago=4):
    """Of hourly captures, with the hour's number as the rate in kB/s."""
    now_ns = int(time.time()) * 10**9
    hours = pl.DataFrame({"hour": range(1, 8761)}).select(
        source=pl.format("{}.pcap", "hour"),
        time_ns=now_ns - (8760 + until_hours_ago - pl.col("hour")) * 3600 * 10**9,
        value_bps=pl.col("hour") * 8e3,
    )
    return answers(*(ESTIMATE | SEEN | row for row in hours.to_dicts()))


def dashboard(name):
    """The query for its sources, and each query of its panels with the panel's title."""
    board = json.loads((ROOT / "dashboards" / f"{name}.json").read_text())
    targets = [(panel["title"], target) for panel in board["panels"] for target in panel["targets"]]
    return board["templating"]["list"][1]["query"], targets


def check_plotted(title, legend, series, kind):
    """`series` are pairs of source and value."""
    part = legend.split()[0]
    if part in PLOTTED:
        assert dict(series) == dict.fromkeys(["bound"] if part.startswith("at_") else NAMES.values(), PLOTTED[part])
    else:
        value = kind if title == "Bottleneck" else SEEN[PANELS[title].get(part) or PANELS[title][""]]
        assert dict(series) == dict.fromkeys(NAMES.values(), value)


@pytest.mark.parametrize("name", STORES)
def test_the_dashboards_are_as_grafanas_sdk_makes_them(name):
    assert (ROOT / "dashboards" / f"{name}.json").read_text("utf-8") == board(name)


@needs("promtool")
def test_promtool_has_no_complaint():
    checked = subprocess.run(
        ["promtool", "check", "metrics"], input=FEEDS["prometheus"](of_every_kind()).encode(), capture_output=True
    )
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, b"")


@needs("prometheus", "prometheus-node-exporter")
@pytest.mark.slow
def test_prometheus_scrapes_the_file_and_answers_the_dashboard(tmp_path):
    (tmp_path / "bwtrace.prom").write_text(FEEDS["prometheus"](of_every_kind()))

    def query(text):
        text = text.replace("$source", ".*").replace("$__interval", "1m")
        found = ask(server, "api/v1/query", query=text)["data"]["result"]
        return [(sample["metric"].get("source"), float(sample["value"][1])) for sample in found]

    with prometheus(tmp_path) as server:
        assert eventually(lambda: query("node_textfile_scrape_error")) == [(None, 0)]
        variable, targets = dashboard("prometheus")
        metric, label = variable.removeprefix("label_values(").removesuffix(")").split(", ")
        sources = ask(server, f"api/v1/label/{label}/values", **{"match[]": metric})["data"]
        assert set(sources) == {*NAMES.values(), "bound", "ends\\"}
        for title, target in targets:
            if "legendFormat" in target:
                check_plotted(title, target["legendFormat"], query(target["expr"]), 3)
            else:
                assert len(query(target["expr"])) == 1


@needs("promtool", "prometheus", "prometheus-node-exporter")
@pytest.mark.slow
def test_a_backfill_and_what_is_scraped_later_draw_one_line(tmp_path):
    days = a_year().tail(48)
    past = pl.concat([days, of_every_kind().with_columns(time_ns=days["time_ns"][0], dst=pl.lit("other"))])
    (tmp_path / "past.txt").write_text(FEEDS["openmetrics"](past))
    command = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "past.txt", "data"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "bwtrace.prom").write_text(FEEDS["prometheus"](days))
    line = dashboard("prometheus")[1][0][1]["expr"].replace("$source", ".*").replace("$__interval", "1h")

    with prometheus(tmp_path) as server:
        eventually(lambda: ask(server, "api/v1/query", query="bwtrace_failed_inputs")["data"]["result"])
        end_s = time.time()
        drawn = ask(server, "api/v1/query_range", query=line, start=end_s - 52 * 3600, end=end_s, step=3600)
    lines = {found["metric"]["source"]: [float(v) for _, v in found["values"]] for found in drawn["data"]["result"]}
    assert lines.pop("8713.pcap") == [*days["value_bps"], days["value_bps"][-1]]
    assert lines == {name: [8e6] for name in NAMES.values()}


def test_a_year_of_hourly_captures_is_one_series():
    year = (
        a_year().select(pl.exclude(*HELD.values(), *EVENT_COUNTS.values(), *EVENT_TIMES.values())).pipe(ANSWERS.conform)
    )
    for form, samples in (("prometheus", 1), ("openmetrics", 8760), ("influx", 8760)):
        lines = FEEDS[form](year).splitlines()
        series = [line.split()[0] for line in lines if line.startswith(("bwtrace_available_bytes", "bwtrace,"))]
        assert (len(set(series)), len(series)) == (1, samples)


def _hours_of_other_metrics(server, hours):
    """Writes a sample a minute, as an agent would. The message is protobuf, in Snappy's format for one literal."""

    def number(value):
        return bytes([value & 127 | 128]) + number(value >> 7) if value > 127 else bytes([value])

    def field(tag, content):
        return bytes([tag << 3 | 2]) + number(len(content)) + content

    times_ms = [int(1000 * (time.time() - 60 * minutes)) for minutes in range(int(60 * hours), 0, -1)]
    samples = b"".join(field(2, b"\x09" + struct.pack("<d", 1) + b"\x10" + number(ms)) for ms in times_ms)
    message = field(1, field(1, field(1, b"__name__") + field(2, b"other")) + samples)
    ask(server, "api/v1/write", number(len(message)) + b"\xf4" + struct.pack("<H", len(message) - 1) + message)
    return len(times_ms)


@needs("promtool", "prometheus", "prometheus-node-exporter")
@pytest.mark.slow
@pytest.mark.parametrize("with_the_last_hours", [False, True])
def test_a_backfill_keeps_the_other_metrics_through_a_restart(tmp_path, monkeypatch, with_the_last_hours):
    def count(metric):
        found = ask(server, "api/v1/query", query=f"count_over_time({metric}[1d])")["data"]["result"]
        return sum(int(each["value"][1]) for each in found)

    if with_the_last_hours:  # to show that this test sees the loss
        monkeypatch.setattr(openmetrics, "time_ns", lambda: time.time_ns() + 3 * 3600 * 10**9)
    (tmp_path / "past.txt").write_text(FEEDS["openmetrics"](a_year(until_hours_ago=0).tail(12)))
    with prometheus(tmp_path, "--web.enable-remote-write-receiver") as server:
        eventually(lambda: ask(server, "api/v1/query", query="1"))
        written = _hours_of_other_metrics(server, 2.9)
        assert count("other") == written
        command = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "past.txt", "data"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    with prometheus(tmp_path) as server:
        filled = eventually(lambda: count("bwtrace_available_bytes_per_second"))
        assert (filled, count("other")) == ((12, 0) if with_the_last_hours else (9, written))


def test_openmetrics_leaves_out_the_last_three_hours_and_the_future_and_says_so():
    newest = a_year(until_hours_ago=-2).tail(8)
    lines = FEEDS["openmetrics"](newest).splitlines()
    assert [float(line.split()[-2]) for line in lines if line.startswith("bwtrace_available_bytes")] == [
        8753e3,
        8754e3,
        8755e3,
    ]
    assert omissions("openmetrics", newest)[0].startswith("left out 5 answers of the last 3 hours")
    assert omissions("openmetrics", a_year()) == omissions("influx", newest) == []


def test_openmetrics_gives_a_trace_by_its_windows(a_day_later):
    lines = FEEDS["openmetrics"](windowed()).splitlines()
    times = [line.split()[-1] for line in lines if line.startswith("bwtrace_available_bytes")]
    assert (times, lines[-1]) == ([f"{EPOCH_S - 60}.000", f"{EPOCH_S - 8}.000"], "# EOF")


@needs("influxd")
def test_influxdb_takes_the_lines_and_answers_the_dashboard(tmp_path):
    def query(text):
        text = text.replace("$source", ".*").replace("$timeFilter", f"time >= {EPOCH_S - 3600}s")
        return ask(server, "query", db="bwtrace", epoch="s", q=text)["results"][0]["series"]

    with influxdb(tmp_path) as server:
        ask(server, "write", FEEDS["influx"](of_every_kind()).encode(), db="bwtrace")
        variable, targets = dashboard("influxdb")
        assert {name for _, name in query(variable)[0]["values"]} == {*NAMES.values(), "bound", "ends\\x5c"}
        for title, target in targets:
            series = [(s["tags"]["source"], s["values"][0][1]) for s in query(target["query"])]
            check_plotted(title, target["alias"], series, "policer")
        assert {name for _, name in query("SELECT file FROM bwtrace")[0]["values"]} == {
            *NAMES.values(),
            "bound",
            "ends\\",
        }
        for _ in range(2):  # feeding it again adds nothing
            ask(server, "write", FEEDS["influx"](windowed()).encode(), db="bwtrace")
        (points,) = query("SELECT kind FROM bwtrace WHERE source = 's' AND span = 'window'")
        assert points["values"] == [[EPOCH_S - 8, "estimate"], [EPOCH_S, "bounds"]]


def test_prometheus_gets_only_the_newest_and_no_stale_estimate_beside_a_bound():
    samples = [line.split("{")[0] for line in FEEDS["prometheus"](windowed()).splitlines() if "source=" in line]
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
