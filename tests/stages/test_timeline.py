"""The timeline and what was observed."""

import json

import numpy as np
import polars as pl
from pytest import approx

import bwtrace
from bwtrace.passes.staging.timeline import observed
from tests.support import EPOCH_NS, SWEEP, evidence_of, pcap, run, udp


def _two_seconds():
    """12 Mb/s. In the second second a queue of 50 ms stands, and every tenth probe is lost."""
    send, delay = np.arange(2000) / 1000, np.repeat([0.0, 0.05], 1000)
    delay[1005::10] = np.nan
    return evidence_of(send, delay)


def test_the_timeline_has_rates_delays_and_losses_by_stretch():
    table = _two_seconds().timeline
    assert table["duration_s"].unique().to_list() == approx([0.005])
    early, late = (
        table.filter((pl.col("start_ns") - EPOCH_NS).is_between(a * 1e9, b * 1e9, "left"))
        for a, b in ((0, 1), (1.1, 2))
    )
    assert early.select("sent_bps", "received_bps", "greatest_delay_s", "lost").unique().rows() == [
        (12e6, 12e6, 0.0, 0)
    ]
    assert (late["sent_bps"].mean(), late["received_bps"].mean()) == approx((12e6, 10.8e6))
    assert (late["least_delay_s"].min(), late["median_delay_s"].max(), table["lost"].sum()) == approx((0.05, 0.05, 100))
    assert table.filter(pl.col("start_ns") == EPOCH_NS + 1_020_000_000)["received_bps"].item() == 0


def test_what_was_observed_assumes_no_model():
    seen = observed(_two_seconds().whole.probes)
    assert (seen.duration_s, seen.throughput_bps, seen.queue_s) == approx((2.049, 1900 * 12_000 / 2.049, 0.05))
    assert (seen.rtt_s, seen.retransmitted, seen.reordered, seen.duplicates) == (None, 0, 0, 0)


def test_a_late_packet_counts_once_as_reordered():
    delay = np.zeros(100)
    delay[[10, 50]] = 0.0055
    assert observed(evidence_of(np.arange(100) / 1000, delay).whole.probes).reordered == 2


def test_two_captures_give_the_round_trip_and_the_duplicates_whatever_the_clocks_say(tmp_path):
    there = [udp(k.to_bytes(8), 500, ip_id=k, ttl=64) for k in range(200)]
    back = [
        udp(k.to_bytes(8), 60, ip_id=k, ttl=64, src=(10, 0, 0, 2), dst=(10, 0, 0, 1), ports=(5000, 4000))
        for k in range(200)
    ]

    def routed(packet):
        return packet[:8] + b"\x3f" + packet[9:]

    sent, offset = EPOCH_NS + np.arange(200) * 10**8, 7 * 10**9
    near = [*zip(sent, there, strict=True), *zip(sent + 31 * 10**6, map(routed, back), strict=True)]
    far = [
        *zip(sent + offset + 10**7, map(routed, there), strict=True),
        *zip(sent + offset + 11 * 10**6, back, strict=True),
    ]
    far += [(far[k][0] + 10**5, far[k][1]) for k in (20, 70, 71)]
    for name, records in (("near", near), ("far", far)):
        (tmp_path / name).write_bytes(pcap(sorted(records)))
    (path,) = [
        path for path in bwtrace.analyze(tmp_path / "far", sent=tmp_path / "near").paths if path.src == "10.0.0.1"
    ]
    assert (path.observed.rtt_s, path.observed.duplicates, path.packets) == (approx(0.03), 3, 200)


def test_the_saved_timeline_adds_up_to_the_answer(tmp_path):
    run("analyze", SWEEP, "--out", tmp_path)
    path, table = (
        json.loads((tmp_path / "result.json").read_text())["paths"][0],
        pl.read_parquet(tmp_path / "timeline.parquet").filter(path=0),
    )
    assert table.height <= 500
    assert table["lost"].sum() == path["lost"]
    assert table["received_bps"].dot(table["duration_s"]) == approx(
        path["observed"]["throughput_bps"] * path["observed"]["duration_s"]
    )


def test_a_folder_saved_without_a_timeline_or_a_bottleneck_still_opens(tmp_path):
    run("analyze", SWEEP, "--out", tmp_path / "saved")
    result = json.loads((tmp_path / "saved" / "result.json").read_text())
    for path in result["paths"]:
        del path["bottleneck"], path["observed"]
    (tmp_path / "saved" / "result.json").write_text(json.dumps(result))
    (tmp_path / "saved" / "timeline.parquet").unlink()
    probes = tmp_path / "saved" / "probes.parquet"
    pl.read_parquet(probes).drop("resent", "extra_copies").write_parquet(probes)
    assert run("report", tmp_path / "saved", "-o", tmp_path / "report.html").exit_code == 0
    assert "available" in run("export", tmp_path / "saved", "--format", "csv").stdout
    assert bwtrace.analyze(tmp_path / "saved").paths[0].available.value_bps == approx(20e6, rel=0.05)
