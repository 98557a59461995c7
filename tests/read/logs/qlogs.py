"""The two ends' events of a made-up download over QUIC, and the ways of writing them as qlog."""

import json

EPOCH_MS = 1_790_000_000_000
ONE_WAY_MS, SERVICE_MS, ACK_DELAY_MS = 10, 2, 0.5  # 1250 IP bytes in 2 ms are 5 Mb/s
LENGTH, DATA = 1222, 1190


def packet(time, name, number, *frames, kind="1RTT", length=LENGTH):
    header = {"packet_type": kind, "packet_number": number}
    return time, f"transport:packet_{name}", {"header": header, "raw": {"length": length}, "frames": list(frames)}


def stream(offset, length=DATA, number=0):
    return {"frame_type": "stream", "stream_id": number, "offset": offset, "length": length}


def ack(*ranges, delay=0, **more):
    return {"frame_type": "ack", "ack_delay": delay, "acked_ranges": list(ranges), **more}


def declared_lost(time, number):
    return time, "recovery:packet_lost", {"header": {"packet_type": "1RTT", "packet_number": number}}


def download(count=60, lost=(), window=20):
    """The client's events and the server's. Each packet is acknowledged, and that sets off another."""
    client, server, free, acked, sends = [], [], 0, [], [ONE_WAY_MS + 1 + k / 100 for k in range(window)]
    for name, time, events in (("sent", 0, client), ("received", ONE_WAY_MS, server)):
        events.append(packet(time, name, 0, {"frame_type": "crypto", "length": 300}, kind="initial"))
        events.append(packet(time, name, 0, stream(0, 50), length=90))
    for number in range(count):
        server.append(packet(sends[number], "sent", number, stream(number * DATA)))
        if number in lost:
            server.append(declared_lost(sends[number] + 100, number))
            sends.append(max(sends[-1], sends[number] + 2 * ONE_WAY_MS))
            continue
        free = max(free, sends[number]) + SERVICE_MS
        acked = (
            [*acked[:-1], [acked[-1][0], number]] if acked and acked[-1][1] == number - 1 else [*acked, [number] * 2]
        )
        answer, left = ack(*acked, delay=ACK_DELAY_MS), free + ONE_WAY_MS + ACK_DELAY_MS
        own = 1 + number - sum(each < number for each in lost)
        client.append(packet(free + ONE_WAY_MS, "received", number, stream(number * DATA)))
        client.append(packet(left, "sent", own, answer, length=40))
        server.append(packet(left + ONE_WAY_MS, "received", own, answer, length=40))
        sends.append(left + ONE_WAY_MS + 0.1)
    return [sorted(events, key=lambda event: event[0]) for events in (client, server)]


def records(events, zero=0):
    return [{"time": zero + time, "name": name, "data": data} for time, name, data in events]


def trace(vantage="server", group="0123456789abcdef", **common):
    return {"vantage_point": {"type": vantage}, "common_fields": {"group_id": group, **common}}


def as_json(*traces):
    return json.dumps({"qlog_version": "0.3", "traces": traces}).encode()


def as_sequence(about, events, separator="\x1e"):
    header = {"qlog_version": "0.3", "qlog_format": "JSON-SEQ", "trace": about}
    return "".join(f"{separator}{json.dumps(record)}\n" for record in (header, *events)).encode()


def logged(events, vantage="server", zero=EPOCH_MS, **common):
    return as_sequence(trace(vantage, **common), records(events, zero))
