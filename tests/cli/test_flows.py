"""`bwtrace flows`, and a busy capture in `analyze` and `batch`."""

import csv
import io
import json
import shutil
import subprocess

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import bwtrace
from bwtrace.read.source import open_source
from tests.crowds import TRUTH, crowd, with_own_hosts
from tests.support import ROOT, SHARED, needs, needs_shared, pcap, run
from tests.transfers import captures


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    file = tmp_path_factory.mktemp("captures") / "busy.pcap"
    file.write_bytes(pcap(with_own_hosts(captures(crowd(), "sender")[0]), snap=96))
    return file


@pytest.fixture(scope="module")
def table(capture):
    return bwtrace.flows(capture)


def test_both_commands_give_the_same_rows(capture, table):
    result = bwtrace.analyze(capture)
    assert_frame_equal(table, result.tables["flows"])
    in_answer = {flow["src_port"]: flow for path in result.to_dict()["paths"] for flow in path["flows"]}
    listed = json.loads(run("flows", capture, "--json").stdout)["flows"]
    assert len(listed) == len(TRUTH)
    for flow in listed:
        assert in_answer[flow["src_port"]].pop("streams") == []
        for key, value in in_answer[flow["src_port"]].items():
            assert flow[key] == ({name: value[name] for name in flow[key]} if isinstance(value, dict) else value)


def test_the_slowest_that_had_more_to_send_come_first(table):
    assert table["cause"][-1] == "application"
    assert table["throughput_bps"][:-1].is_sorted()


@pytest.mark.parametrize("column", ["rtt", "queue_s", "Lost", "capacity", "throughput", "dst", "cause", "group"])
def test_sorting(capture, table, column):
    name = next(name for name in (column.lower(), f"{column}_s", f"{column}_bps") if name in table)
    first, last = (bwtrace.flows(capture, sort=column, reverse=turned)[name].drop_nulls() for turned in (False, True))
    assert first.is_sorted(descending=name in ("rtt_s", "queue_s", "lost"))
    assert last.equals(first.reverse())


def test_files(capture, table, tmp_path):
    for suffix in ("parquet", "csv", "json"):
        assert run("flows", capture, "--top", "4", "-o", tmp_path / f"flows.{suffix}").exit_code == 0
    assert_frame_equal(pl.read_parquet(tmp_path / "flows.parquet"), table.head(4))
    assert_frame_equal(pl.read_csv(tmp_path / "flows.csv", schema=table.schema), table.head(4))
    assert [flow["dst"] for flow in json.loads((tmp_path / "flows.json").read_text())["flows"]] == table["dst"][
        :4
    ].to_list()


@pytest.mark.parametrize("options", [["--sort", "speed"], ["--top", "0"], ["-o", "flows.xlsx"]])
def test_bad_usage_is_refused_before_the_trace_is_read(options):
    done = run("flows", "missing.pcap", *options)
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1)


def test_a_name_stays_text_in_a_spreadsheet_and_a_terminal(tmp_path):
    rows = "".join(f"=1+1,b\x1b[2J,{k * 1000},{k * 1000 + 50},100\n" for k in range(30))
    (tmp_path / "probes.csv").write_text(f"src,dst,send_ns,recv_ns,size\n{rows}")
    run("flows", tmp_path / "probes.csv", "-o", tmp_path / "flows.csv")
    assert pl.read_csv(tmp_path / "flows.csv")["src"].to_list() == ["'=1+1"]
    assert "b\\x1b[2J" in run("flows", tmp_path / "probes.csv").stdout


def test_choosing_a_host(capture):
    assert bwtrace.flows(capture, dst="10.0.1.3").select("src_port", "cause").rows() == [(4003, "link")]


def test_a_busy_capture_fits_one_screen(capture):
    shown = run("analyze", capture).stdout
    assert len(shown.splitlines()) <= 24
    for words in (
        "10 flows on 10 paths",
        "5 by rival flows",
        "3 flows to 3 hosts  capacity 3.00 Mb/s",
        "bwtrace flows",
    ):
        assert words in shown


def test_a_direction_of_acks_is_not_shown_as_a_path():
    assert "Other paths" not in run("analyze", ROOT / "sample_traces/tcp-shaper/receiver.pcap.zst").stdout


def test_stored_flows(capture, table, tmp_path):
    shutil.copytree(ROOT / "tests/data/dataset-1", tmp_path / "set")
    assert "holds no flows" in run("flows", tmp_path / "set").stderr
    assert run("batch", capture.parent, "-o", tmp_path / "set", "--jobs", "1").exit_code == 0
    assert_frame_equal(bwtrace.flows(tmp_path / "set").drop("label"), table.with_columns(source=pl.lit("busy.pcap")))
    assert run("analyze", capture, "--out", tmp_path / "saved").exit_code == 0
    assert_frame_equal(bwtrace.flows(tmp_path / "saved", port=4003), table.filter(src_port=4003))


def test_stored_flows_that_lack_later_columns_open_beside_new_ones(capture, table, tmp_path):
    assert run("batch", capture.parent, "-o", tmp_path / "set", "--jobs", "1").exit_code == 0
    (part,), later = (tmp_path / "set").glob("*.parquet"), ["traffic", "loss_known"]
    notes = {key: value for key, value in pl.read_parquet_metadata(part).items() if key.startswith("bwtrace")}
    earlier = pl.List(pl.Struct(table.drop(later).schema))
    pl.read_parquet(part).cast({"flows": earlier}, strict=False).write_parquet(tmp_path / "old", metadata=notes)
    (tmp_path / "old").replace(part)
    assert_frame_equal(bwtrace.flows(tmp_path / "set").select(table.drop(later).columns), table.drop(later))
    assert run("batch", ROOT / "sample_traces/udp/esp", "-o", tmp_path / "set", "--jobs", "1").exit_code == 0
    assert set(pl.read_parquet(tmp_path / "set")["flows"].explode().struct["traffic"]) == {None, "ESP"}


@needs("tcptrace")
@needs_shared
@pytest.mark.parametrize("name", ["gateway-1/sender", "nat-2/sender", "nat-1/receiver"])
def test_counts_and_round_trips_are_tcptraces(name, tmp_path):
    """A segment that fills a hole is out of order to tcptrace, and it times a round trip only from the capture on."""
    with open_source(SHARED / "tickets" / "busy" / f"{name}.pcap.zst") as source:
        (tmp_path / "plain.pcap").write_bytes(source.read_all())
    printed = subprocess.check_output(["tcptrace", "-n", "-l", "-r", "--csv", tmp_path / "plain.pcap"], text=True)
    lines = [line for line in printed.splitlines() if line.count(",") > 20]
    theirs = {int(row["port_a"]): row for row in csv.DictReader(io.StringIO("\n".join(lines).replace(" ", "")))}
    ours = bwtrace.flows(tmp_path / "plain.pcap").filter(src_port=80)
    assert sorted(ours["dst_port"]) == sorted(theirs)
    less_ms = []
    for port, packets, retransmitted, rtt_s in ours["dst_port", "packets", "retransmitted", "rtt_s"].rows():
        row = theirs[port]
        assert packets == int(row["actual_data_pkts_b2a"])
        assert retransmitted == int(row["rexmt_data_pkts_b2a"]) + int(row["outoforder_pkts_b2a"]) * ("receiver" in name)
        less_ms.append(float(row["RTT_min_a2b"]) + float(row["RTT_min_b2a"]) - 1e3 * rtt_s)
    # SACK blocks and timestamps time more round trips, which shows where a handshake met a full queue.
    assert min(less_ms) > -0.3 and sum(each > 0.3 for each in less_ms) < len(less_ms) / 5


@needs_shared
@pytest.mark.slow
def test_a_busy_capture_can_have_windows():
    done = run("analyze", SHARED / "tickets" / "busy" / "gateway-1" / "sender.pcap.zst", "--window", "1s")
    assert (done.exit_code, "more paths" in done.stdout) == (0, True)
