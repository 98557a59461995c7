import io
import json
import subprocess

import dpkt
import polars as pl
import pytest
from pytest import approx

import bwtrace
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.read.source import open_source
from tests.support import SAMPLES, SWEEP, needs, run


def _plain(file):
    with open_source(file) as source:
        return source.read_all()


def test_a_capture_keeps_its_packets_and_gets_new_times(tmp_path):
    assert run("replay", SWEEP, "--delay", "500us", "-o", tmp_path / "x.pcap").exit_code == 0
    before, after = (list(dpkt.pcap.Reader(io.BytesIO(_plain(file)))) for file in (SWEEP, tmp_path / "x.pcap"))
    assert [frame for _, frame in before] == [frame for _, frame in after]
    waits = [new - old for (old, _), (new, _) in zip(before, after, strict=True)]
    assert (min(waits), max(waits)) == approx((0, 500e-6), abs=2e-6)
    path = bwtrace.analyze(tmp_path / "x.pcap").paths[0]
    assert path.coalescence.delay_s == approx(500e-6, rel=0.25)
    assert path.available.value_bps == approx(20e6, rel=0.06)
    assert "set aside" in next(answer.reason for answer in path.estimates if answer.estimator == "topp")


def test_no_delay_changes_no_byte(tmp_path):
    run("replay", "-", "--delay", "0", "--side", "both", "-o", tmp_path / "x.pcap", stdin=SWEEP.read_bytes())
    assert (tmp_path / "x.pcap").read_bytes() == _plain(SWEEP)


@needs("tcpdump", "tshark", "editcap")
def test_tcpdump_and_wireshark_open_the_replay_of_a_pcapng(tmp_path):
    (tmp_path / "in.pcap").write_bytes(_plain(SWEEP))
    subprocess.run(["editcap", "-r", tmp_path / "in.pcap", tmp_path / "in.pcapng", "1-300"], check=True)
    run("replay", tmp_path / "in.pcapng", "--delay", "83.5us", "-o", tmp_path / "x.pcap")
    for command in (["tcpdump", "-nr", "-"], ["tshark", "-nr", "-"]):
        shown = subprocess.run(command, input=(tmp_path / "x.pcap").read_bytes(), capture_output=True, check=True)
        assert shown.stdout.count(b"\n") == 300


@pytest.mark.parametrize("side", ["receiver", "sender", "both"])
def test_probes_are_written_with_only_their_receive_times_changed(tmp_path, side):
    folder = SAMPLES / "iperf2-two-captures"
    files = folder / "receiver.pcap.zst", "--sent", folder / "sender.pcap.zst"
    shown = run("replay", *files, "--delay", "1ms", "--side", side, "-o", tmp_path / "x.parquet")
    assert ("cannot show" in shown.stderr) == (side != "receiver")
    before, after = bwtrace.analyze(files[0], sent=files[2]).tables["probes"], pl.read_parquet(tmp_path / "x.parquet")
    assert before["send_ns"].equals(after["send_ns"]) and before["lost"].equals(after["lost"])
    assert (after["recv_ns"] - before["recv_ns"]).max() == approx((2 if side == "both" else 1) * 1e6, rel=0.01)


def test_several_delays_are_compared():
    replays = json.loads(run("replay", SWEEP, "--delay", "0,500us", "--json").stdout)["replays"]
    assert [(r["delay_s"], r["coalescence"]["detected"]) for r in replays] == [(0, False), (0.0005, True)]
    assert all(any(a["estimator"] == "pathload" and a["value_bps"] for a in r["estimates"]) for r in replays)
    shown = run("replay", SWEEP, "--delay", "0,500us").stdout
    assert "500 µs" in shown.splitlines()[1] and "imr-pathload, wavelet" in shown


def test_each_path_is_staged_once_for_each_delay(monkeypatch):
    staged, stage = [], PathEvidence.of
    monkeypatch.setattr(PathEvidence, "of", lambda *arguments: staged.append(arguments) or stage(*arguments))
    assert run("replay", SWEEP, "--delay", "0,500us,1ms").exit_code == 0
    assert len(staged) == 3


def test_the_input_is_never_overwritten(tmp_path):
    (tmp_path / "in.pcap").write_bytes(_plain(SWEEP))
    (tmp_path / "link.pcap").symlink_to(tmp_path / "in.pcap")
    assert run("replay", tmp_path / "in.pcap", "--delay", "1ms", "-o", tmp_path / "link.pcap").exit_code == 2
    assert (tmp_path / "in.pcap").read_bytes() == _plain(SWEEP)


@pytest.mark.parametrize("options", [("1ms,2ms", "-o", "x.pcap"), ("1ms", "-o", "x.txt"), ("soon",), ("1h",)])
def test_bad_usage_writes_nothing(tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    assert run("replay", SWEEP, "--delay", *options).exit_code == 2
    assert not list(tmp_path.iterdir())
