"""With pieces made small and no memory to spare, short traces take the way of long ones."""

import io
import json
import pickle
import tempfile
from contextlib import contextmanager

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import bwtrace
from bwtrace.read.captures import frames
from bwtrace.runtime.progress import listening
from bwtrace.tables.spool import spool, storage, temporary
from tests.read.frames import analyzed, enhanced, interface, opaque, section, stamped, sweep
from tests.support import SWEEP, covers, link, pcap, run, simulated, verdict
from tests.timing.tcp.test_times import AT_RECEIVER, AT_SENDER, PLACES


@contextmanager
def pieces_of(rows, margin=0.25):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool, "PIECE_ROWS", rows)
        patch.setattr(spool, "MARGIN", margin)
        patch.setattr(storage, "MEMORY_BYTES", 0)
        patch.setattr(storage, "_FEW_ROWS", 10)
        patch.setattr(frames, "_CHUNK_BYTES", 100 * rows)
        yield


SEND, RECV = (np.concatenate([times + k * 10**10 for k in range(5)]) for times in sweep())
STAMPED, LATER = stamped(SEND, RECV), np.arange(len(SEND)) >= 1590
HOURS = 5 * 3600 * 10**9


def thinned(records):
    return [record for k, record in enumerate(records) if k % 97 != 5]


def ends(send=SEND, recv=RECV, ttl=60, **marks):
    return thinned(opaque(recv, ttl, **marks)), opaque(send, 64, **marks)


TRACES = {
    "loss": lambda: analyzed(thinned(STAMPED)),
    "a hole in the capture": lambda: analyzed(STAMPED[:1300] + STAMPED[1330:]),
    "overlapping files": lambda: analyzed(STAMPED[2000:], STAMPED[:900], STAMPED[700:2100]),
    "copies": lambda: analyzed([(t + 4000 * k, packet) for t, packet in STAMPED for k in range(2)]),
    "a part of the time": lambda: analyzed(STAMPED, start=5, end=35),
    "the receiver's clock set back": lambda: analyzed(thinned(stamped(SEND, RECV - HOURS // 60 * LATER))),
    "the receiver's clock set back a little": lambda: analyzed(stamped(SEND, RECV - 10**10 * LATER)),
    "the sender's clock set back": lambda: analyzed(thinned(stamped(SEND - HOURS // 60 * LATER, RECV))),
    "skew": lambda: analyzed(stamped(SEND, RECV + (RECV - RECV[0]) // 20_000)),
    "two captures": lambda: analyzed(ends()[0], sent=ends()[1]),
    "two captures, swapped": lambda: analyzed(ends()[1], sent=ends()[0]),
    "two captures that begin apart": lambda: analyzed(ends()[0][1500:], sent=ends()[1][:2900]),
    "two captures and a step": lambda: analyzed(ends(recv=RECV + HOURS * LATER)[0], sent=ends()[1]),
    "two captures of look-alikes": lambda: analyzed(
        opaque(RECV, 60, numbered=False, ids=False), sent=ends(numbered=False, ids=False)[1]
    ),
    "both ends in one file": lambda: analyzed(ends()[0] + ends()[1]),
    "both ends, unmarked": lambda: analyzed(ends(recv=RECV - HOURS, ttl=64)[0] + ends()[1]),
    "no send times": lambda: analyzed(ends()[0]),
    "TCP at both ends": lambda: analyzed(AT_RECEIVER, sent=AT_SENDER),
    **{f"TCP at the {place}": lambda records=records: analyzed(records) for place, (_, records) in PLACES.items()},
}


@pytest.mark.parametrize("name", TRACES)
@pytest.mark.slow
def test_pieces_give_the_same_probes(name):
    whole = TRACES[name]()
    with pieces_of(800):
        cut = TRACES[name]()
        assert cut.tables["probes"].height > 1000
        for table in ("packets", "probes"):
            assert_frame_equal(
                cut.tables[table].drop("train", strict=False), whole.tables[table].drop("train", strict=False)
            )
    assert cut.warnings == whole.warnings
    facts = [[(p.src, p.packets, p.lost, p.timing, p.clock) for p in result.paths] for result in (cut, whole)]
    assert facts[0] == facts[1]


@pytest.mark.parametrize("pattern", [{"length": 100, "repeats": 30}, {"pattern": "chirps", "repeats": 3000}])
def test_pieces_give_the_same_trains_and_a_true_answer(pattern):
    whole, truth = simulated([link("100M", "40M")], pattern)
    with pieces_of(whole.probes.height // 3):
        cut, _ = simulated([link("100M", "40M")], pattern)
        assert cut.probes.height < whole.probes.height / 4
        for name in ("trains", "dispersions", "trends"):
            assert_frame_equal(getattr(cut.whole, name).whole(), getattr(whole, name), rel_tol=1e-4, abs_tol=1e-7)
        assert_frame_equal(cut.curves, whole.curves, rel_tol=1e-4, abs_tol=1e-7)
        answer = verdict(cut)["available"]
    assert answer.kind == "estimate"
    assert covers(answer, truth["available_bps"])


@pytest.mark.slow
def test_the_answer_does_not_depend_on_how_a_trace_is_stored(tmp_path):
    blocks = section() + interface() + b"".join(enhanced(*record) for record in STAMPED)
    with pieces_of(900):
        results = [analyzed(data, window=10) for data in (pcap(STAMPED), pcap(STAMPED, snap=48), blocks)]
    answers = [json.loads(json.dumps(r.to_dict()), parse_float=lambda x: f"{float(x):.8g}") for r in results]
    assert answers[0] == answers[1] == answers[2]
    assert [w.start_s for w in results[0].paths[0].series] == [
        w.start_s for w in analyzed(STAMPED, window=10).paths[0].series
    ]


@pytest.mark.parametrize("name", ["loss", "two captures", "no send times", "TCP at the sender"])
@pytest.mark.slow
def test_pieces_give_a_long_flow_the_same_totals(name):
    whole = TRACES[name]().tables["flows"]
    with pieces_of(800):
        cut = TRACES[name]().tables["flows"]
    exact = ["packets", "bytes", "lost", "retransmitted", "start_s", "duration_s", "throughput_bps", "rtt_s"]
    assert_frame_equal(cut[exact], whole[exact])
    assert cut["queue_s"].fill_null(0)[0] == pytest.approx(whole["queue_s"].fill_null(0)[0], rel=0.3)


def test_a_long_result_is_saved_whole(tmp_path):
    whole = bwtrace.analyze(SWEEP)
    with pieces_of(6000):
        assert run("analyze", SWEEP, "--out", tmp_path).exit_code == 0
        copy = pickle.loads(pickle.dumps(bwtrace.analyze(SWEEP)))
    for name, table in whole.tables.items():
        assert pl.read_parquet_schema(tmp_path / f"{name}.parquet") == table.schema
        assert pq.read_metadata(tmp_path / f"{name}.parquet").metadata[b"bwtrace_format"] == b"1"
    assert_frame_equal(pl.read_parquet(tmp_path / "packets.parquet"), whole.tables["packets"])
    assert_frame_equal(copy.tables["packets"], whole.tables["packets"])
    assert bwtrace.analyze(tmp_path).paths[0].available == whole.paths[0].available


def test_no_room_for_temporary_files_is_one_line(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    monkeypatch.setattr(temporary, "_latest_file", lambda: None)
    with pieces_of(6000):
        result = run("analyze", SWEEP)
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert "TMPDIR" in result.stderr


def test_progress_reaches_its_end():
    last = {}
    with pieces_of(6000), listening(lambda doing, done, total: last.update({doing.split()[0]: (done, total)})):
        bwtrace.analyze(SWEEP)
    assert all(last[doing][0] == last[doing][1] > 1 for doing in ("reading", "finding"))


def test_read_packets_warns_of_a_cut():
    with pytest.warns(UserWarning, match="cut off"):
        packets = bwtrace.read_packets(io.BytesIO(pcap(STAMPED)[:-5]))
    assert packets["time_ns"].to_list() == RECV[:-1].tolist()
