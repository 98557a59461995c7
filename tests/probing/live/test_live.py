"""`probe` and `listen` over loopback, and once across the lab."""

import json
import os
import random
import signal
import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scapy.contrib.stamp import STAMPSessionReflectorTestUnauthenticated as Reflected
from scapy.contrib.stamp import STAMPSessionSenderTestUnauthenticated as Sent

import bwtrace
from benchmarks import lab, shapers, tracking
from bwtrace.probing.live import stamp_packet
from bwtrace.probing.live.listener import Listener, networks, reply_to
from bwtrace.probing.live.path import Limits, LivePath
from bwtrace.probing.train import StopProbingError, Train
from tests.support import EPOCH_NS, SHARED, covers, needs, needs_shared, pcap, run, udp

NTP_1970 = 2_208_988_800

needs_lab = pytest.mark.skipif(
    os.geteuid() != 0 or not os.environ.get("BWTRACE_LAB"), reason="needs root, idle cores and BWTRACE_LAB=1"
)


@contextmanager
def serving(sock, answer_one):
    sock.settimeout(0.05)
    done = threading.Event()

    def serve():
        while not done.is_set():
            try:
                answer_one()
            except TimeoutError:
                continue

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield sock.getsockname()[1]
    finally:
        done.set()
        thread.join()
        sock.close()


def listening(host="127.0.0.1", allow=()):
    listener = Listener(host, 0, networks(allow))
    return serving(listener.socket, listener.answer_one)


def reflecting(answer):
    """A reflector of somebody else's: `answer` takes a request and gives the reply, or None."""
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind(("127.0.0.1", 0))

    def answer_one():
        request, sender = sock.recvfrom(2000)
        if reply := answer(request):
            sock.sendto(reply, sender)

    return serving(sock, answer_one)


def _ask(port, *requests, wait=0.3):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.settimeout(wait)
        for request in requests:
            sock.sendto(request, ("127.0.0.1", port))
        try:
            return sock.recv(2000)
        except TimeoutError:
            return None


def _has_ipv6():
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as sock:
            sock.bind(("::1", 0))
    except OSError:
        return False
    return True


def test_scapy_reads_the_requests_and_the_replies():
    request = stamp_packet.requests(np.array([7]), np.array([EPOCH_NS + 250_000_000]))[0].tobytes()
    assert (Sent(request).seq, Sent(request).ts) == (7, approx(EPOCH_NS / 1e9 + 0.25 + NTP_1970, abs=1e-4))
    with listening() as port:
        reply = Reflected(_ask(port, bytes(Sent(seq=9, ts=123.5, ssid=4)) + bytes(1000), wait=5))
    assert (reply.seq_sender, reply.ts_sender, reply.ssid, reply.ttl_sender) == (9, 123.5, 4, 64)
    assert float(reply.ts_rx) - NTP_1970 == approx(time.time(), abs=30)
    assert reply.ts_rx <= reply.ts


@needs("tshark")
def test_tshark_reads_the_replies():
    request = stamp_packet.requests(np.array([7]), np.array([EPOCH_NS]))[0].tobytes()
    capture = pcap([(EPOCH_NS, udp(reply_to(request, EPOCH_NS + 10**9, 61), ports=(862, 5000)))])
    fields = [
        f"-etwamp.test.{name}" for name in ("sender_seq_number", "sender_ttl", "sender_timestamp", "receive_timestamp")
    ]
    command = ["tshark", "-r", "-", "-d", "udp.port==862,twamp.test", "-Tfields", *fields]
    shown = subprocess.run(command, input=capture, capture_output=True, check=True, env={**os.environ, "TZ": "UTC"})
    seq, ttl, sent, received = shown.stdout.decode().split("\t")
    assert (seq, ttl) == ("7", "61") and "2027 08:00:00" in sent and "2027 08:00:01" in received


def test_the_listener_survives_garbage_and_never_answers_with_more_or_to_a_reply():
    rng, request = random.Random(0), bytes(Sent(seq=1))
    with listening() as port:
        reply = _ask(port, request, wait=5)
        assert len(reply) <= len(request)
        assert _ask(port, reply, request[:40], b"", *(rng.randbytes(rng.randrange(2000)) for _ in range(50))) is None
        assert _ask(port, request, wait=5)


@pytest.mark.parametrize(
    ("size", "padding"), [(41, bytes), (41, random.Random(1).randbytes), (900, random.Random(2).randbytes)]
)
def test_a_twamp_light_sender_is_answered_and_its_reply_is_not(size, padding):
    request = stamp_packet.requests(np.array([7]), np.array([time.time_ns()]))[0].tobytes()[:14] + padding(size - 14)
    reply = reply_to(request, time.time_ns(), 61)
    assert (len(reply), reply[14:16], reply[24:38], reply[40]) == (min(size, 44), bytes(2), request[:14], 61)
    assert reply_to(reply, time.time_ns(), 61) is None
    assert reply_to(reply[:16] + bytes(8) + reply[24:], time.time_ns(), 61) is None  # with no receive time
    assert reply_to(request[:40], time.time_ns(), 61) is None


@pytest.mark.parametrize("command", [["probe", "127.0.0.1"], ["listen", "--bind", "127.0.0.1"]])
def test_off_linux_the_live_commands_refuse_in_a_line(command, monkeypatch):
    monkeypatch.setattr("sys.platform", "darwin")
    done = run(*command)
    assert (done.exit_code, done.stderr.count("\n")) == (1, 1)
    assert "only on Linux" in done.stderr


@pytest.mark.parametrize("rate", [20e6, 300e6])
def test_no_train_is_faster_than_the_limit(rate):
    with listening() as port, closing(LivePath("127.0.0.1", port, Limits(10**6, rate))) as path:
        spans = [np.ptp(path.send(Train.spaced(np.zeros(7), 1500, 0.002))["send_ns"].to_numpy()) for _ in range(40)]
    assert 7 * 12_000e9 / min(spans) < 1.02 * rate


def test_allow_limits_who_is_answered():
    with listening(allow=["127.0.0.2/32"]) as closed, listening(allow=["127.0.0.0/8"]) as opened:
        assert _ask(closed, bytes(Sent())) is None
        assert _ask(opened, bytes(Sent()), wait=5)


@pytest.mark.parametrize(
    "host", ["127.0.0.1", pytest.param("::1", marks=pytest.mark.skipif(not _has_ipv6(), reason="needs IPv6"))]
)
@pytest.mark.slow
def test_a_probe_keeps_its_limits_and_a_trace_with_the_same_answer(host, tmp_path):
    with listening(host) as port:
        shown = run(
            "probe", host, "--port", port, "--max-rate", "20M", "--budget", "600kB", "--json", "--out", tmp_path
        )
    path, probes = json.loads(shown.stdout)["paths"][0], pl.read_parquet(tmp_path / "probes.parquet")
    assert (path["dst"], path["available"]["kind"]) == (host, "bounds")
    assert probes["size"].sum() <= 600_000
    assert probes["send_ns"].diff().median() >= 0.98 * 8 * probes["size"].median() / 20e6 * 1e9
    assert bwtrace.analyze(tmp_path).to_dict()["paths"][0]["available"] == path["available"]
    assert "a larger --budget looks further" in json.loads(shown.stdout)["warnings"][-1]


def test_a_twamp_light_reflector_with_ptp_times_stands_in():
    def answer(request):
        now = b"".join(part.to_bytes(4) for part in divmod(time.time_ns(), 10**9))
        return (bytes(4) + now + b"\x40\x01\0\0" + now + request[:14] + b"\0\0\xff").ljust(len(request), b"\0")

    with reflecting(answer) as port, closing(LivePath("127.0.0.1", port, Limits(10**6, 1e9))) as path:
        probes = path.send(Train.steady(5e6, 20, 1000, 0.0))
    assert not probes["lost"].any()
    assert (probes["recv_ns"] - probes["send_ns"]).is_between(0, 10**9).all()


def test_a_path_that_swallows_large_packets_is_probed_with_smaller_ones():
    with (
        reflecting(lambda request: len(request) <= 1400 - 28 and reply_to(request, time.time_ns(), 64)) as port,
        closing(LivePath("127.0.0.1", port, Limits(10**6, 1e9))) as path,
    ):
        probes = path.send(Train.steady(5e6, 10, 1500, 0.0))
    assert probes["size"].to_list() == [1400] * 10 and not probes["lost"].any()


def test_probing_stops_when_the_reflector_falls_silent():
    seen = []
    with (
        reflecting(
            lambda request: seen.append(1) or (len(seen) <= 11 and reply_to(request, time.time_ns(), 64))
        ) as port,
        closing(LivePath("127.0.0.1", port, Limits(10**6, 1e9))) as path,
        pytest.raises(StopProbingError, match="stopped answering"),
    ):
        for _ in range(50):
            path.send(Train.steady(5e6, 10, 1000, 0.0))
    assert len(seen) == 41 and path.probes().height == 10


@pytest.mark.slow
def test_nothing_answering_is_one_clear_line():
    with reflecting(lambda _: None) as port:
        silent = run("probe", "127.0.0.1", "--port", port)
    for shown, cause in (
        (silent, "nothing answers"),
        (run("probe", "127.0.0.1", "--port", port), "connection refused"),
    ):
        assert (shown.exit_code, shown.stderr.count("\n")) == (1, 1)
        assert cause in shown.stderr and "bwtrace listen" in shown.stderr


@pytest.mark.parametrize("method", ["moseab", "pathload", "igi", "prc-mt", "sweep", "chirps"])
@pytest.mark.slow
def test_other_methods_run_within_the_budget(method, tmp_path):
    with listening() as port:
        shown = run(
            "probe",
            "127.0.0.1",
            "--port",
            port,
            "--method",
            method,
            "--budget",
            "200kB",
            "--max-rate",
            "50M",
            "-o",
            tmp_path,
        )
    assert shown.exit_code == 0 and "Available bandwidth" in shown.stdout
    assert 10_000 < pl.read_parquet(tmp_path / "probes.parquet")["size"].sum() <= 200_000


@pytest.mark.slow
def test_every_appends_to_a_dataset_that_export_reads(tmp_path):
    with listening() as port:
        options = (
            "--every",
            "1s",
            "--count",
            2,
            "--budget",
            "400kB",
            "--max-rate",
            "20M",
            "--json",
            "--out",
            tmp_path / "d",
        )
        shown = run("probe", "127.0.0.1", "--port", port, *options)
    assert [json.loads(line)["paths"][0]["dst"] for line in shown.stdout.splitlines()] == ["127.0.0.1"] * 2
    lines = [
        line for line in run("export", tmp_path / "d", "--format", "influx").stdout.splitlines() if "=available" in line
    ]
    assert len({line.rsplit(" ", 1)[1] for line in lines}) == 2


def test_ctrl_c_keeps_what_was_measured(tmp_path):
    enough, seen = threading.Event(), []

    def answer(request):
        seen.append(1)
        if len(seen) == 100:
            enough.set()
        return reply_to(request, time.time_ns(), 64)

    with reflecting(answer) as port:
        command = [
            lab.BWTRACE,
            "probe",
            "127.0.0.1",
            "--port",
            str(port),
            "--method",
            "pairs",
            "--max-rate",
            "20M",
            "-o",
            tmp_path,
        ]
        with subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        ) as probing:
            assert enough.wait(60)
            probing.send_signal(signal.SIGINT)
            _, complaints = probing.communicate(timeout=60)
    assert probing.returncode == 0 and "interrupted" in complaints
    assert 80 <= pl.read_parquet(tmp_path / "probes.parquet").height < 2000


def test_a_users_search_probes_a_live_path_within_the_budget(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import bwtrace\n"
        "def search(prober, trains, rate_bps):\n"
        "    return sum(prober.send(rate_bps, 30)['recv_ns'].count() for _ in range(trains))\n"
        "MINE = bwtrace.Search('mine', search)\n"
    )
    with listening() as port:
        words = "probe", "127.0.0.1", "--port", port, "--plugin", tmp_path / "mine.py", "--method", "mine", "--json"
        few, many = (
            json.loads(run(*words, "--budget=200kB", "--parameter=rate_bps=20M", f"--parameter=trains={count}").stdout)
            for count in (3, 100)
        )
        assert "missing a required argument: 'trains'" in run(*words).stderr
    assert [a["value_bps"] for a in few["paths"][0]["estimates"] if a["estimator"] == "mine"] == [90]
    assert many["paths"][0]["packets"] == 120 and "the budget of 0.2 MB is spent" in many["warnings"][0]


@pytest.mark.parametrize("change", ["ramp", "sine"])
@pytest.mark.slow
def test_tracking_is_better_than_moseabs(change):
    ours, theirs = (tracking.track(((change, search), 0), periods=16) for search in ("bwtrace", "moseab"))
    assert ours[0] < theirs[0] and ours[1] < theirs[1]


@needs_shared
@needs("ip", "ethtool", "cc", "tcpdump")
@needs_lab
def test_across_the_lab(tmp_path):
    with lab.listening_lab(SHARED / "lab" / "lab.sh", "100:10 20:8") as at_sender:
        at_receiver = [*at_sender[:-1], at_sender[-1].replace("-snd", "-rcv")]
        capture = [
            *at_receiver,
            "tcpdump",
            "-Z",
            "root",
            "-i",
            "in",
            "-s",
            "96",
            "-U",
            "-w",
            tmp_path / "seen.pcap",
            "udp",
        ]
        with subprocess.Popen(capture, stderr=subprocess.PIPE) as tcpdump:
            tcpdump.stderr.readline()
            path = lab.probe(at_sender, lab.RECEIVER)
            time.sleep(1.2)
            tcpdump.terminate()
        hops = lab.probe(at_sender, lab.RECEIVER, "--method", "envelope")
    # Wide enough for a noisy machine; the benchmark holds the accuracy.
    assert path["available"]["value_bps"] == approx(12e6, rel=0.2) and path["bytes"] <= 4e6
    assert covers(bwtrace.analyze(tmp_path / "seen.pcap").paths[0].available, path["available"]["value_bps"])
    assert hops["lost"] == 0 and "envelopes" in hops["patterns"]
    assert {estimate["hop"] for estimate in hops["estimates"]} >= {1, 2}


@needs_shared
@needs("ip", "tc", "nft", "ethtool")
@needs_lab
@pytest.mark.parametrize("line", shapers.LINES, ids=lambda line: line.settings)
def test_across_the_lab_with_a_token_bucket(line):
    with lab.listening_lab(SHARED / "lab" / "tc-lab.sh", line.settings) as at_sender:
        path = lab.probe(at_sender, lab.RECEIVER)
    assert line.is_right(path), path
