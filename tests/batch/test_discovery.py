import os

import pytest

from bwtrace.batch.discovery import discover
from bwtrace.batch.emulab import ns_file
from bwtrace.batch.job import Link
from tests.batch.traces import NS_FILE, write, zipped
from tests.support import pcap

EMPTY = pcap([])
LOGS = "logs/tbdelay0/local/logs"


def found(root):
    names = lambda side: [entry.name.name for entry in side]  # noqa: E731
    return {job.source: (names(job.received), names(job.sent)) for job in discover(root)}


def test_snapshots_are_joined_and_no_copy_is_read(tmp_path):
    originals = [f"trace_node-a-link0.{side}.{k}" for side in ("xmit", "recv") for k in (0, 2, 10)]
    write(tmp_path, {f"e/{LOGS}/{name}": EMPTY for name in originals} | {"e/tbdata/e.ns": NS_FILE})
    write(tmp_path, {"e/logs/link0/__all.recv.0": EMPTY, "e/logs/link0/node-a.recv.2": EMPTY})
    (tmp_path / "e/logs/link0/node-a.xmit.0").symlink_to(f"../tbdelay0/local/logs/{originals[0]}")
    (tmp_path / "e/logs/link0/node-a.xmit").symlink_to(f"../tbdelay0/local/logs/{originals[1]}")
    (tmp_path / "e/logs/link0/node-a.recv").symlink_to("gone")
    (tmp_path / "again").symlink_to("e")
    (tmp_path / "e/loop").symlink_to("..")
    assert found(tmp_path) == {"e/node-a-link0": (originals[:3], originals[3:])}
    assert discover(tmp_path)[0].link == Link("e", "link0", "node-a", 10e6)


def test_a_link_folder_serves_when_it_is_all_there_is(tmp_path):
    write(tmp_path, {"logs/link0/node-a.recv": EMPTY, "logs/link0/node-a.xmit": EMPTY, "tbdata/x.ns": NS_FILE})
    assert found(tmp_path) == {"node-a-link0": (["node-a.xmit"], ["node-a.recv"])}
    assert discover(tmp_path)[0].link == Link(tmp_path.name, "link0", "node-a", 10e6)


def test_an_archive_is_an_experiment_and_may_use_the_ns_file_outside_it(tmp_path):
    members = {f"e.3/tbdelay0/local/logs/trace_node-a-link0.{side}": EMPTY for side in ("recv", "xmit")}
    write(tmp_path, {"e/logs/e.3.zip": zipped(members | {"e.3/link0/node-a.xmit": EMPTY}), "e/tbdata/e.ns": NS_FILE})
    (job,) = discover(tmp_path)
    assert (job.link, len(job.received), len(job.sent)) == (Link("e.3", "link0", "node-a", 10e6), 1, 1)


def test_names_with_hyphens_are_split_without_an_ns_file(tmp_path):
    (job,) = discover(write(tmp_path, {f"e/{LOGS}/trace_node-1-link-2.xmit": EMPTY}))
    assert (job.link.node, job.link.name, job.link.rate_bps) == ("node-1", "link-2", None)


def test_plain_captures_are_paired_by_name_and_other_files_ignored(tmp_path):
    captures = ["a/sender.pcap", "a/receiver.pcap", "run-TX.pcap", "run-RX.pcap", "client/1.pcap", "server/1.pcap"]
    others = {"notes.txt": "send time, and more", "truth.json": "{}", ".hidden.pcap": EMPTY, "broken.pcap": "?"}
    table = "send_time,recv_time,size\n0,1,1500\n"
    write(tmp_path, dict.fromkeys([*captures, "dump", "marx.pcap", "matx.pcap"], EMPTY) | others | {"t.csv": table})
    os.mkfifo(tmp_path / "pipe.pcap")
    assert found(tmp_path) == {
        "a/receiver.pcap": (["receiver.pcap"], ["sender.pcap"]),
        "run-RX.pcap": (["run-RX.pcap"], ["run-TX.pcap"]),
        "server/1.pcap": (["1.pcap"], ["1.pcap"]),
    } | {name: ([name], []) for name in ("dump", "marx.pcap", "matx.pcap", "broken.pcap", "t.csv")}


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("set l [$ns duplex-link $a $b 1.5Mb 5ms DropTail]", {("a", "l"): 1.5e6, ("b", "l"): 1.5e6}),
        (
            "set bw 2MB; set l(0) [$ns duplex-link $n(1) \\\n $n(2) $bw 0ms RED]",
            {("n-1", "l-0"): 16e6, ("n-2", "l-0"): 16e6},
        ),
        (
            'set l [$ns make-lan "$a $b" 1Gb 0ms]\ntb-set-node-lan-bandwidth $a $l 64kb',
            {("a", "l"): 64e3, ("b", "l"): 1e9},
        ),
        (
            "set l [$ns duplex-link $a $b 10Mb 5ms DropTail]\ntb-set-link-simplex-params $l $b 1ms 2Mbps 0",
            {("a", "l"): 10e6, ("b", "l"): 2e6},
        ),
        ("# set l [$ns duplex-link $a $b 10Mb 5ms DropTail]", {}),
        ("set l [$ns duplex-link $a $b [expr 2 * 5]Mb 5ms DropTail]", {("a", "l"): None, ("b", "l"): None}),
    ],
)
def test_rates_in_ns_files(text, rates):
    assert ns_file.parse(text).rates == rates


def test_a_link_whose_rate_changes_has_no_truth(tmp_path):
    script = NS_FILE + '$ns at 10.0 "$link0 bandwidth 5Mb duplex"'
    (job,) = discover(write(tmp_path, {f"{LOGS}/trace_node-a-link0.xmit": EMPTY, "tbdata/e.ns": script}))
    assert job.link.rate_bps is None
    assert "changes the rate" in job.link.why_no_rate
