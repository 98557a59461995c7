import os

import pytest

from bwtrace.batch.emulab.ns.topology import Shaping
from bwtrace.batch.finding.discovery import discover
from bwtrace.batch.job import TracedLink
from tests.batch.traces import NS_FILE, write, zipped
from tests.support import pcap

EMPTY = pcap([])
LOGS = "logs/tbdelay0/local/logs"


def found(root, join=False):
    names = lambda side: [entry.name.name for entry in side]  # noqa: E731
    return {job.source: (names(job.received), names(job.sent)) for job in discover(root, join)}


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
    assert discover(tmp_path)[0].link == TracedLink("e", "link0", "node-a", Shaping(10e6))


def test_a_link_folder_serves_when_it_is_all_there_is(tmp_path):
    write(tmp_path, {"logs/link0/node-a.recv": EMPTY, "logs/link0/node-a.xmit": EMPTY, "tbdata/x.ns": NS_FILE})
    assert found(tmp_path) == {"node-a-link0": (["node-a.xmit"], ["node-a.recv"])}
    assert discover(tmp_path)[0].link == TracedLink(tmp_path.name, "link0", "node-a", Shaping(10e6))


def test_an_archive_is_an_experiment_and_may_use_the_ns_file_outside_it(tmp_path):
    members = {f"e.3/tbdelay0/local/logs/trace_node-a-link0.{side}": EMPTY for side in ("recv", "xmit")}
    write(tmp_path, {"e/logs/e.3.zip": zipped(members | {"e.3/link0/node-a.xmit": EMPTY}), "e/tbdata/e.ns": NS_FILE})
    (job,) = discover(tmp_path)
    assert (job.link, len(job.received), len(job.sent)) == (
        TracedLink("e.3", "link0", "node-a", Shaping(10e6), None, True),
        1,
        1,
    )


def test_names_with_hyphens_are_split_without_an_ns_file(tmp_path):
    (job,) = discover(write(tmp_path, {f"e/{LOGS}/trace_node-1-link-2.xmit": EMPTY}))
    assert (job.link.node, job.link.name, job.link.shaping.rate_bps) == ("node-1", "link-2", None)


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
    "parts",
    [
        ["dump.pcap", "dump.pcap1", "dump.pcap2", "dump.pcap10"],
        ["dump.pcap0", "dump.pcap1.gz"],
        ["ring_00001_20260301120000.pcapng", "ring_00002_20260301120010.pcapng"],
        ["eth0-2026-03-01T23:59.pcap", "eth0-2026-03-02T00:00.pcap.zst"],
        ["1772366400.pcap", "1772366460.pcap"],
        ["part9", "part10"],
    ],
)
def test_the_parts_of_a_capture_are_joined_in_order_if_asked(tmp_path, parts):
    write(tmp_path, dict.fromkeys(parts, EMPTY))
    assert found(tmp_path, join=True) == {parts[0]: (parts, [])}
    assert len(found(tmp_path)) == len(parts)


def test_other_runs_are_not_joined_and_a_sender_has_parts_too(tmp_path):
    names = ["run1.pcap", "run1.pcap1", "run2.pcap", "a1-01.pcap", "a1-02.pcap", "a2-01.pcap", "b/a1-03.pcap"]
    write(tmp_path, dict.fromkeys([*names, "rx-1200.pcap", "rx-1300.pcap", "tx-1159.pcap"], EMPTY))
    assert list(found(tmp_path, join=True).values()) == [
        (["a1-01.pcap", "a1-02.pcap"], []),
        (["a2-01.pcap"], []),
        (["a1-03.pcap"], []),
        (["run1.pcap", "run1.pcap1"], []),
        (["run2.pcap"], []),
        (["rx-1200.pcap", "rx-1300.pcap"], ["tx-1159.pcap"]),
    ]
