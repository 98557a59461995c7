import codecs
import gzip
import io
import json
from itertools import pairwise

import polars as pl
import pytest

from bwtrace.passes.probes import timed_paths
from bwtrace.read import text
from bwtrace.read.formats import read_trace
from bwtrace.read.logs.qlog import packets
from bwtrace.read.logs.qlog import records as walker
from bwtrace.tables.errors import InputError
from bwtrace.tables.flow_probes import ASKED, CLOSED, MARKED
from bwtrace.tables.spool import spool
from tests.read.logs.qlogs import (
    DATA,
    EPOCH_MS,
    ack,
    as_json,
    as_sequence,
    declared_lost,
    download,
    logged,
    packet,
    records,
    stream,
    trace,
)

CLIENT, SERVER = download(lost=(7, 30, 31))
OF_CLIENT, OF_SERVER = logged(CLIENT, "client", EPOCH_MS + 5000), logged(SERVER)
MS = 10**6
NAMELESS = (
    "the stream: has no addresses, so IPv4 is assumed; over IPv6 each packet is 20 bytes longer, and each rate about "
    "1.5% higher"
)


def paths(*logs, sent=(), warnings=None):
    warnings = [] if warnings is None else warnings
    read = ([read_trace(io.BytesIO(log), warnings) for log in side] for side in (logs, sent))
    return {(path.src, path.dst): path for path in timed_paths(*read, warnings)}


def down(*logs, **more):
    return paths(*logs, **more)["server", "client"].probes.whole()


def lost(probes):
    return probes["lost"].arg_true().to_list()


def test_a_senders_log_is_timed_by_its_acks():
    found = paths(OF_SERVER)
    path, probes = found["server", "client"], found["server", "client"].probes.whole()
    assert (path.timing, path.adaptive, found["client", "server"].timing) == ("acks", True, "none")
    assert (probes.height, lost(probes)) == (60, [7, 30, 31])
    assert probes["size", "protocol", "traffic"].unique().rows() == [(1250, 17, "QUIC")]
    assert probes["send_ns"][0] == (EPOCH_MS + 11) * MS
    assert probes["recv_ns"][0] - probes["send_ns"][0] == probes["base_rtt_ns"][0] == 22 * MS
    assert probes["flight_bytes"][19] == probes["flight_bytes"][20] == 20 * DATA
    assert probes["heard_s"][20] == pytest.approx(1e-4, abs=1e-6)
    assert probes["signals"][:2].to_list() == [ASKED, 0]


def test_only_an_acks_largest_is_timed_and_the_unsettled_are_left_out():
    events = [packet(k, "sent", k, stream(k * DATA)) for k in range(6)]
    events += [packet(20, "received", 0, ack([2, 3], delay=2)), declared_lost(21, 0), declared_lost(21, 1)]
    events += [packet(22, "sent", 6, stream(0)), packet(30, "received", 1, ack([2, 3], [1]))]
    events += [packet(40, "received", 2, ack([6], [1, 3]))]
    assert down(logged(events, zero=0))["recv_ns", "lost", "resent"].rows() == [
        (None, True, False),
        (None, False, False),
        (None, False, False),
        (18 * MS, False, False),
        (40 * MS, False, True),
    ]


def test_a_log_without_losses_has_them_from_its_acks():
    assert lost(down(logged([event for event in SERVER if "lost" not in event[1]]))) == [7, 30, 31]


@pytest.mark.parametrize(
    ("parameter", "update"),
    [("initial_max_data", "max_data"), ("initial_max_stream_data_bidi_local", "max_stream_data")],
)
@pytest.mark.parametrize("says_so", [True, False])
def test_flow_control_and_marks(parameter, update, says_so):
    limits = {"owner": "remote", "initial_max_data": 10**6, "initial_max_stream_data_bidi_remote": 1}
    raised = {"frame_type": update, "stream_id": 0, "maximum": 6 * DATA}
    events = [
        (0, "transport:parameters_set", limits | {parameter: 2 * DATA}),
        (0, "transport:parameters_set", {"owner": "local", parameter: 10**9}),
        packet(1, "sent", 0, stream(0)),
        packet(2, "sent", 1, stream(DATA), *[{"frame_type": "data_blocked"}] * says_so),
        packet(20, "received", 0, ack([0, 1]), *[raised] * says_so),
        packet(50, "received", 1, ack([0, 1], ce=1), raised),
        packet(51, "sent", 2, stream(2 * DATA)),
        packet(52, "sent", 3, stream(3 * DATA)),
        packet(70, "received", 2, ack([0, 3], ce=1)),
    ]
    assert down(logged(events))["window_share", "signals"].rows() == [
        (0.5, 0),
        (1, 0),
        (0.25, CLOSED + MARKED),
        (0.5, 0),
    ]


def test_a_receivers_log_shows_its_holes():
    found = paths(OF_CLIENT)
    probes = found["server", "client"].probes.whole()
    assert (found["server", "client"].timing, found["client", "server"].timing) == ("none", "sender")
    assert (probes.height, lost(probes), probes["send_ns"].count()) == (60, [7, 30, 31], 0)


def test_late_packets_copies_a_shared_counter_and_a_leap_are_no_losses():
    numbers = [1, 3, 5, 4, 4, 7, 2**61]
    events = [packet(k, "received", number, stream(0)) for k, number in enumerate(numbers)]
    probes = down(logged([*events, packet(9, "received", 2, kind="handshake")], "client"))
    assert (probes.height, probes["lost"].sum(), probes["extra_copies"].sum()) == (8, 1, 1)


def test_two_logs_pair_in_any_order():
    probes = down(OF_CLIENT, sent=[OF_SERVER])
    assert (probes["timing"][0], probes.height, lost(probes)) == ("two-captures", 60, [7, 30, 31])
    assert probes["recv_ns"][0] - probes["send_ns"][0] == 5012 * MS
    assert probes["flight_bytes"][19] == 20 * DATA
    one_file = as_json(
        trace("client") | {"events": records(CLIENT, EPOCH_MS + 5000)}, trace() | {"events": records(SERVER, EPOCH_MS)}
    )
    nameless = down(logged(CLIENT, "client", EPOCH_MS + 5000, group=""), sent=[OF_SERVER])
    for other in (down(OF_SERVER, sent=[OF_CLIENT]), down(OF_CLIENT, OF_SERVER), down(one_file), nameless):
        assert other.drop("flow").equals(probes.drop("flow"))


def test_what_follows_the_end_of_the_receivers_log_is_not_lost():
    probes = down(logged(CLIENT[:40], "client"), sent=[OF_SERVER])
    assert (probes.height, lost(probes)) == (20, [7])


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (logged(SERVER, group="fedcba9876543210"), "is of another connection than"),
        (logged([packet(k, "sent", k, stream(7 * k)) for k in range(9)], group=""), "as their packets differ"),
        (logged(CLIENT, "client"), "is of the same end as"),
        (b"send_s,recv_s,size\n1,2,100\n", "can be combined only with qlogs"),
    ],
    ids=["id", "content", "end", "table"],
)
def test_logs_that_do_not_pair(other, cause):
    with pytest.raises(InputError, match=cause):
        paths(OF_CLIENT, sent=[other])


def test_each_connection_is_a_flow():
    events = [record | {"group_id": group} for record in records(SERVER) for group in "ab"]
    assert down(as_sequence(trace(), events))["flow"].value_counts()["count"].to_list() == [60, 60]


@pytest.mark.parametrize(
    "started",
    [
        {"src_ip": "fd00::1", "src_port": 443, "dst_ip": "fd00::2", "dst_port": 5000},
        {"local": {"ip_v6": "fd00::1", "port_v6": 443}, "remote": {"ip_v6": f"fd{2:030}", "port_v6": 5000}},
    ],
)
def test_addresses_name_the_path(started):
    log = logged([(0, "connectivity:connection_started", started), *SERVER])
    warnings = []
    for found in (paths(log, warnings=warnings), paths(OF_CLIENT, sent=[log], warnings=warnings)):
        assert not warnings
        probes = found["fd00::1", "fd00::2"].probes.whole()
        assert probes["src_port", "dst_port", "size"].unique().rows() == [(443, 5000, 1270)]


def _steps(zero):
    times = [-zero, *(event[0] for event in SERVER)]
    return [record | {"time": b - a} for record, (a, b) in zip(records(SERVER), pairwise(times), strict=True)]


def _current(events, **common):
    log = as_sequence(trace(**common), events).replace(b"transport:", b"quic:").replace(b"recovery:", b"quic:")
    log = log.replace(b'"qlog_version": "0.3", "qlog_format"', b'"file_schema": "urn:ietf:params:qlog:file", "title"')
    return log.replace(b'"length": %d' % DATA, b'"raw": {"length": %d}' % DATA)


def _lists():
    events = [[str(round(time * 1000)), *name.upper().split(":"), data] for time, name, data in SERVER]
    about = {"event_fields": ["relative_time", "CATEGORY", "EVENT_TYPE", "DATA"], "configuration": {"time_units": "us"}}
    log = as_json(trace(reference_time=str(EPOCH_MS * 1000)) | {"events": events} | about)
    return log.replace(b'"ack_delay": 0.5', b'"ack_delay": "500"')


DATE = "2026-09-21T14:13:20Z"
FORMS = {
    "json": as_json(trace() | {"events": [*records(SERVER, EPOCH_MS), {}]}),
    "fields last": as_json({"events": _steps(EPOCH_MS)} | trace(time_format="delta")),
    "indented": json.dumps(json.loads(as_json(trace() | {"events": records(SERVER, EPOCH_MS)})), indent=1).encode(),
    "lines": as_sequence(trace(), records(SERVER, EPOCH_MS), ""),
    "no header": OF_SERVER.partition(b"\n")[2],
    "relative": logged(SERVER, zero=0, time_format="relative", reference_time=EPOCH_MS),
    "delta": as_sequence(trace(time_format="delta"), _steps(EPOCH_MS)),
    "epoch": _current(records(SERVER), reference_time={"epoch": DATE}),
    "previous": _current(_steps(0), time_format="relative_to_previous_event", reference_time={"epoch": DATE}),
    "monotonic": _current(
        records(SERVER, 777), reference_time={"epoch": "unknown", "wall_clock_time": DATE.replace("Z", ".01Z")}
    ),
    "lists": _lists(),
    "windows": codecs.BOM_UTF8 + OF_SERVER.replace(b"\n", b"\r\n"),
    "utf-16": OF_SERVER.decode().encode("utf-16"),
    "gzip": gzip.compress(OF_SERVER),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_probes(form):
    warnings = []
    ours, theirs = down(FORMS[form], warnings=warnings), down(OF_SERVER)
    assert warnings == [NAMELESS]
    assert ours["lost", "flight_bytes", "signals"].equals(theirs["lost", "flight_bytes", "signals"])
    assert all((ours[time] - theirs[time]).abs().max() < 1000 for time in ("send_ns", "recv_ns"))


@pytest.mark.parametrize("form", ["json", "indented", "lines", "gzip"])
def test_a_log_is_used_up_to_its_cut(form):
    for share in (0.61, 0.72, 0.83):
        warnings = []
        assert 10 < down(FORMS[form][: int(share * len(FORMS[form]))], warnings=warnings).height < 60
        assert warnings == ["the stream: cut off; using the events before the cut", NAMELESS]


def test_small_pieces_change_nothing(monkeypatch):
    def all_three():
        found = down(OF_SERVER), down(OF_CLIENT), down(OF_CLIENT, sent=[OF_SERVER])
        return pl.concat(found).drop("delay_ns")

    before = all_three()
    monkeypatch.setattr(text, "PIECE_BYTES", 700)
    monkeypatch.setattr(walker, "_LONGEST", 500)
    monkeypatch.setattr(packets, "BACKLOG", 100)
    monkeypatch.setattr(packets, "_AT_ONCE", 9)
    monkeypatch.setattr(spool, "PIECE_ROWS", 50)
    assert all_three().equals(before)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'"packet_number": 5', b'"packet_number": -5', "event 8 has a `packet_number` that is not a whole number"),
        (b'"packet_number": 5', b'"packet_number": ' + b"9" * 5000, "line 9 has a number with too many digits"),
        (b'"packet_number": 5', b'"packet_number": ' + b"[" * 10**5, "line 9 is nested too deeply"),
        (b'"packet_number": 5', b'"packet_number" 5', "line 9 is not valid JSON"),
        (b'"length": 1222', b'"length": 1e9', "`length` that is not a whole number from 0 to 65,527"),
        (b'"length": 1222', b'"size": 1222', "does not give its packet's size"),
        (b'"time": ', b'"time": NaN, "was": ', "`time` that is missing, not a number or out of range"),
        (b'"time": 1', b'"time": 1111111', "`time` that is missing, not a number or out of range"),
        (b'"data": ', b'"data": [1], "was": ', "`data` that is not an object"),
        (b'"frames": [', b'"frames": [1, ', "has a frame that is not an object"),
        (b"[[0, 0]]", b"[[0, 1, 2]]", "ranges are not one or two numbers"),
        (b'"trace"', b'"traces"', "line 1 should have a list of traces"),
        (b"}\n\x1e", b"}\n7\n", "event 1 is not an object"),
        (b"transport:", b"http:", "has no packet_sent or packet_received event"),
        (OF_SERVER[200:], b"", "is cut off before its first packet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_logs_are_refused(old, new, cause):
    with pytest.raises(InputError, match=f"^the stream: .*{cause}"):
        paths(OF_SERVER.replace(old, new))
