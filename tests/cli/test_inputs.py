import gzip
import json

import pytest

from tests.read.frames import stamped, sweep, tcp
from tests.support import EPOCH_NS, pcap, run

SEND, RECV = sweep()
PROBES = stamped(SEND, RECV)
OTHERS = [(EPOCH_NS + k, tcp(1, 1, 9, port=k)[:14] + (256 + k).to_bytes(2) + tcp(1, 1, 9)[16:]) for k in range(1000)]
BUSY = pcap(PROBES + [(time + 10**6 * k, packet) for time, packet in OTHERS for k in range(4)], snap=64)


def answer(*options, stdin=BUSY):
    done = run("analyze", "-", "--json", *options, stdin=stdin)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def test_a_busy_capture_lists_every_path_with_the_probes_first():
    result = answer(stdin=gzip.compress(BUSY))
    assert [path["in_full"] for path in result["paths"]] == [True] * 20 + [False] * 981
    assert result["paths"][0]["timing"] == "stamp"
    assert (result["paths"][-1]["packets"], result["warnings"]) == (4, [])


@pytest.mark.parametrize(
    ("options", "packets"),
    [
        (["--src", "10.0.4.200"], [4]),
        (["--src", "10.0.0.0/24", "--dst", "10.0.0.2"], [640]),
        (["--port", "5000"], [640]),
        (["--start", "3.9s"], [320]),
        (["--port", "5000", "--start", "0.9", "--end", "1900ms"], [80]),
        (["--start", "1800000001", "--end", "2027-01-15T09:00:02+01:00"], [80]),
    ],
)
def test_narrowing(options, packets):
    assert [path["packets"] for path in answer(*options)["paths"]] == packets


@pytest.mark.parametrize(
    ("options", "code"),
    [(["--src", "192.0.2.1"], 1), (["--start", "1h"], 1), (["--port", "70000"], 2), (["--end", "noon"], 2)],
)
def test_a_choice_of_nothing_is_one_line(options, code):
    done = run("analyze", "-", *options, stdin=BUSY)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (code, "", 1)


def test_a_cut_off_capture_is_analysed_up_to_the_cut():
    result = answer(stdin=pcap(PROBES, snap=64)[:-5])
    assert result["paths"][0]["packets"] == 639
    assert "cut off" in result["warnings"][0]


def test_a_missing_file_is_named(tmp_path):
    done = run("analyze", tmp_path / "gone.pcap")
    assert (done.exit_code, done.stderr) == (1, f"bwtrace: {tmp_path / 'gone.pcap'}: no such file or directory\n")
