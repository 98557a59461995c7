"""`tickets.udp.record FOLDER FIRST_SEED LAST_SEED [KIND...]` or `tickets.udp.record FOLDER samples [KIND...]`.

It needs root, what `tickets.record` needs, and openssl, ffmpeg, ngtcp2-server, ngtcp2-client, wireguard-go and
wireguard-tools; and aioquic and aiortc, in this Python or in the one that STACKS_PYTHON names. A seed draws the line,
the IP version and the snap length. `truth.json` also names the `traffic`, and counts as `lost` the datagrams from `src`
that the path dropped, those of RTCP and of a flow's last moments included. QUIC's tickets hold both ends' qlogs.
"""

import base64
import json
import os
import random
import signal
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

from benchmarks.tickets.command import record_asked
from benchmarks.tickets.lab import Lab, Setup, lab

_Process: TypeAlias = "subprocess.Popen[bytes]"

_PYTHON = os.environ.get("STACKS_PYTHON", sys.executable)
_ETHERNET_BYTES, _LONGEST_S = 14, 30
_INNER = {"server": "10.99.0.1", "client": "10.99.0.2"}
_HELD_BACK = "application sender"


class Ticket:
    def __init__(self, name: str, seed: int, folder: Path, sample: bool) -> None:
        self.chance, self.folder, self.sample = random.Random(f"{seed} {name}"), folder, sample
        line = self.draw(4e6, 12e6), self.draw(0.01, 0.08), self.draw(0.03, 0.08)
        self.setup = Setup(seed, *line, self.chance.choice(["cubic", "reno"]), ipv6=self.chance.random() < 0.3)
        self.snap_bytes = 128 if self.setup.ipv6 else self.chance.choice([68, 128])
        self.seconds, self.port = 8, 2 * self.chance.randrange(1000, 15_000)
        if sample:
            self.setup = replace(self.setup, bps=SAMPLES[name], rtt_s=0.04, queue_s=0.06, ipv6=False)
            self.snap_bytes, self.seconds = 68, 5
        self.server, self.client = self.setup.address(1, 1), self.setup.address(2, 1)
        self.truth: dict[str, Any] = {"src": self.server, "events": []}
        self.notes: dict[str, Any] = {}
        self.share = 0.0  # of the capacity, that arrived

    def draw(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self.chance.random())

    def narrow_line(self, low_bps: float, high_bps: float) -> None:
        """For a video to overload."""
        if not self.sample:
            self.setup.bps = self.draw(low_bps, high_bps)

    def slow_bps(self, low: float, high: float) -> float:
        """For a host to keep to, as a share of the line. Its queue then holds any burst."""
        self.setup.queue_s = 0.15
        return self.draw(low, high) * self.setup.bps

    @contextmanager
    def recording(self, traffic: str, causes: str, protocol: str = "udp") -> Iterator[Lab]:
        """The senders must have ended when the block does."""
        setup = self.setup
        setup.queue_s = max(setup.queue_s, 8 * 12_000 / setup.bps)  # the lab's shortest queue
        with lab(setup, self.folder) as net:
            net.run("server", f"ip address del {setup.address(1, 2)}/{64 if setup.ipv6 else 24} dev eth0")
            if setup.offloads:
                net.run("client", "ethtool -K eth0 gro off")
                net.shape(setup.bps, "peakrate 10gbit mtu 1600")  # so that the router cuts datagrams before it queues
            net.capture(protocol, self.snap_bytes)
            yield net
            time.sleep(setup.queue_s + setup.rtt_s)
            queue = json.loads(_finish(net.start("router", "tc", "-s", "-j", "qdisc", "show", "dev", "down")))[0]
        sent, arrived = (_packets(self.folder / f"{end}.pcap", self.server) for end in ("sender", "receiver"))
        sizes = [size for _, size in arrived]
        usual = _usual(sizes)
        lost = queue["drops"] if setup.offloads else len(sent) - len(arrived)
        figures = {"capacity_bps": setup.bps * usual / (usual + _ETHERNET_BYTES), "lost": lost}
        self.truth = {"causes": causes.split(), "traffic": traffic} | figures | self.truth
        self.notes |= {"snap_bytes": self.snap_bytes, "usual_bytes": usual, "queue_drops": queue["drops"]}
        self.notes["merged"] = sum(size > 1500 for _, size in sent)
        if len(arrived) > 100:
            self.share = 8 * sum(sizes) / (arrived[-10][0] - arrived[10][0]) / self.truth["capacity_bps"]

    def credentials(self) -> tuple[str, str]:
        """The files of a key and its certificate, which end with the recording."""
        key, certificate = str(self.folder / "key.pem"), str(self.folder / "certificate.pem")
        request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=lab.test -addext subjectAltName=DNS:lab.test"
        subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
        return key, certificate

    def clip(self, bps: float) -> str:
        """Encoded beforehand, to leave the processor to the lab. Its noise takes up any rate."""
        file, rate, frames = str(self.folder / "clip.ts"), int(bps), self.chance.choice([25, 30])
        source = f"-f lavfi -i testsrc2=size=320x240:rate={frames},noise=alls=40:allf=t -t {self.seconds}"
        codec = "-c:v libx264 -preset ultrafast -tune zerolatency -g 50"
        codec += f" -b:v {rate} -maxrate {rate} -bufsize {rate // 5}"
        subprocess.run(["nice", *f"ffmpeg -nostdin -v error {source} {codec} -threads 1".split(), file], check=True)
        self.notes |= {"video_bps": rate, "frames_per_s": frames}
        return file


def _packets(file: Path, source: str) -> list[tuple[float, int]]:
    """The time and the size at the IP layer of each one from the source."""
    family, start = (socket.AF_INET6, 22) if ":" in source else (socket.AF_INET, 26)
    data, address, at, found = file.read_bytes(), socket.inet_pton(family, source), 24, []
    while at < len(data):
        seconds, microseconds, kept, size = struct.unpack_from("4I", data, at)
        if data.startswith(address, at + 16 + start):
            found.append((seconds + microseconds / 1e6, size - _ETHERNET_BYTES))
        at += 16 + kept
    return found


def _usual(sizes: list[int]) -> int:
    """The size of the packet that holds the median byte."""
    left = sum(sizes) / 2
    return next((size for size in sorted(sizes) if (left := left - size) <= 0), 1500)


def _program(net: Lab, host: str, name: str, *words: object) -> _Process:
    return net.start(host, _PYTHON, Path(__file__).with_name(name), *words)


def _line(process: _Process) -> bytes:
    assert process.stdout
    if not (line := process.stdout.readline()):
        raise subprocess.CalledProcessError(process.wait(), process.args)
    return line


def _finish(process: _Process) -> bytes:
    output = process.communicate(timeout=_LONGEST_S)[0]
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return output


def _aioquic(t: Ticket, causes: str, policed_bps: float = 0, **more: float) -> float:
    key, certificate = t.credentials()
    t.notes |= {"stack": "aioquic", "datagram": t.chance.choice([1200, 1280, 1350])} | more
    order = {"server": t.server, "port": t.port, "seconds": t.seconds, "control": t.setup.control, "key": key}
    order |= {"certificate": certificate, "folder": str(t.folder), "write": t.setup.bps * t.seconds / 6} | t.notes
    with t.recording("QUIC", causes) as net:
        if policed_bps:
            net.police(policed_bps)
        _line(server := _program(net, "server", "quic.py", "server", json.dumps(order)))
        _finish(_program(net, "client", "quic.py", "client", json.dumps(order)))
        _finish(server)
    return t.share


def quic_full(t: Ticket) -> bool:
    return _aioquic(t, "link") > 0.8


def quic_paced(t: Ticket) -> bool:
    period_s = t.draw(0.02, 0.2)
    return 0 < _aioquic(t, _HELD_BACK, period_s=period_s, write=t.slow_bps(0.15, 0.35) * period_s / 8) < 0.5


def quic_policed(t: Ticket) -> bool:
    t.truth["capacity_bps"] = policed_bps = t.setup.bps * t.draw(0.3, 0.6)
    t.setup.bps, t.setup.rtt_s = 3 * t.setup.bps, min(t.setup.rtt_s, 0.04)
    return _aioquic(t, "policer", policed_bps) > 0.8


def quic_rebinding(t: Ticket) -> bool:
    """What was under way to the old port is in the receiver's capture, and is not counted as lost."""
    return _aioquic(t, "link", rebind_s=t.seconds * t.draw(0.4, 0.6)) > 0.75


def ngtcp2_full(t: Ticket) -> bool:
    t.setup.control, t.notes["stack"] = t.chance.choice(["cubic", "reno", "bbr"]), "ngtcp2"
    key, certificate = t.credentials()
    (logs := t.folder / "logs").mkdir()
    options = f"-q --cc={t.setup.control} --max-gso-dgrams={10 if t.setup.offloads else 1}".split()
    options += [f"--htdocs={logs}", f"--qlog-dir={logs}"]
    wishes = "-q", "--exit-on-all-streams-close", f"--qlog-file={t.folder / 'receiver.sqlog'}"
    url = f"https://lab.test/{int(t.setup.bps * t.seconds / 8.5)}"  # the server makes up so many bytes
    with t.recording("QUIC", "link") as net:
        server = net.start("server", "gtlsserver", *options, t.server, t.port, key, certificate)
        time.sleep(0.5)
        _finish(net.start("client", "gtlsclient", *wishes, t.server, t.port, url))
        time.sleep(0.3)
        server.send_signal(signal.SIGINT)
        _finish(server)
    next(logs.iterdir()).rename(t.folder / "sender.sqlog")
    return t.share > 0.8


def ngtcp2_offload(t: Ticket) -> bool:
    t.setup.offloads = True
    return ngtcp2_full(t) and t.notes["merged"] > 10


def _ffmpeg(t: Ticket, causes: str, *source: str, secure: bool = False) -> float:
    t.notes |= {"stack": "ffmpeg", "secure": secure}
    key = base64.b64encode(os.urandom(30)).decode()
    options = f"-srtp_out_suite AES_CM_128_HMAC_SHA1_80 -srtp_out_params {key}".split() * secure
    host, size = f"[{t.client}]" if t.setup.ipv6 else t.client, t.chance.choice([1200, 1328, 1440])
    url = f"{'s' * secure}rtp://{host}:{t.port}?pkt_size={size}"
    with t.recording("RTP", causes) as net:
        _line(_program(net, "client", "opaque.py", "sink", t.port, t.port + 1))
        _finish(net.start("server", "ffmpeg", "-nostdin", "-re", *source, "-f", "rtp", *options, url))
    return t.share


def _video(t: Ticket, causes: str, bps: float, secure: bool = False) -> float:
    return _ffmpeg(t, causes, "-i", t.clip(bps), "-c", "copy", secure=secure)


def rtp_overload(t: Ticket) -> bool:
    t.narrow_line(1.5e6, 4e6)
    return _video(t, "link", t.setup.bps * t.draw(1.2, 1.7)) > 0.9


def rtp_lossy(t: Ticket) -> bool:
    t.setup.loss = t.draw(0.015, 0.05)
    return 0 < _video(t, f"loss {_HELD_BACK}", t.slow_bps(0.15, 0.35)) < 0.5


def rtp_light(t: Ticket) -> bool:
    return 0 < _video(t, _HELD_BACK, t.slow_bps(0.12, 0.35)) < 0.5


def srtp_overload(t: Ticket) -> bool:
    t.narrow_line(1.5e6, 4e6)
    return _video(t, "link", t.setup.bps * t.draw(1.2, 1.7), secure=True) > 0.9


def rtp_audio(t: Ticket) -> bool:
    t.notes["codec"] = codec = t.chance.choice(["libopus", "pcm_mulaw"])
    hertz = 48_000 if codec == "libopus" else 8000
    source = f"-f lavfi -i anoisesrc=sample_rate={hertz}:nb_samples={hertz // 50}:duration={t.seconds} -c:a {codec}"
    return 0 < _ffmpeg(t, _HELD_BACK, *source.split()) < 0.5


def _aiortc(t: Ticket, causes: str, bps: float, live: bool) -> float:
    t.snap_bytes = 80 if t.sample else 128  # for the header's extensions
    order = json.dumps({"clip": t.clip(bps), "live": live, "seconds": t.seconds})
    t.notes |= {"stack": "aiortc", "live": live}
    with t.recording("RTP", causes) as net:
        server, client = (_program(net, host, "webrtc.py", host, order) for host in ("server", "client"))
        for one, other in ((server, client), (client, server)):
            assert other.stdin
            other.stdin.write(_line(one))
            other.stdin.flush()
        _finish(server)
        _finish(client)
    return t.share


def webrtc_light(t: Ticket) -> bool:
    return 0 < _aiortc(t, _HELD_BACK, t.slow_bps(0.3, 0.4), live=True) < 0.5


def webrtc_overload(t: Ticket) -> bool:
    t.narrow_line(1e6, 2.5e6)
    return _aiortc(t, "link", t.setup.bps * t.draw(1.15, 1.5), live=False) > 0.85


def _through_tunnel(t: Ticket, net: Lab, ends: dict[str, _Process]) -> None:
    for host in ends:
        net.run(host, f"ip address add {_INNER[host]}/24 dev {_device(host)}")
        net.run(host, f"ip link set dev {_device(host)} mtu 1400 up")
    _finish(net.download(server=_INNER["server"], seconds=t.seconds))
    time.sleep(0.3)
    for end in ends.values():
        end.terminate()


def _device(host: str) -> str:
    """wireguard-go names a socket after it, which all namespaces share."""
    return f"{host}{os.getpid()}"


def wireguard(t: Ticket) -> bool:
    t.notes["stack"] = "wireguard-go"
    private = {host: subprocess.check_output(["wg", "genkey"]) for host in _INNER}
    with t.recording("WireGuard", "link") as net:
        ends = {host: net.start(host, "wireguard-go", "-f", _device(host)) for host in _INNER}
        time.sleep(0.7)
        for host, peer, address in (("server", "client", t.client), ("client", "server", t.server)):
            (key := t.folder / f"{host}.key").write_bytes(private[host])
            public = subprocess.check_output(["wg", "pubkey"], input=private[peer]).decode()
            endpoint = f"[{address}]:{t.port}" if t.setup.ipv6 else f"{address}:{t.port}"
            rest = f"listen-port {t.port} peer {public} allowed-ips {_INNER[peer]} endpoint {endpoint}"
            net.run(host, f"wg set {_device(host)} private-key", str(key), *rest.split())
        _through_tunnel(t, net, ends)
    return t.share > 0.8


def _esp(t: Ticket, carrier: str) -> bool:
    secret, peers = os.urandom(20).hex(), {"server": t.client, "client": t.server}
    with t.recording("ESP", "link", "udp" if carrier == "udp" else "esp") as net:
        ends = {host: _program(net, host, "esp.py", _device(host), peers[host], secret, carrier) for host in peers}
        for end in ends.values():
            _line(end)
        _through_tunnel(t, net, ends)
    return t.share > 0.8


def esp(t: Ticket) -> bool:
    return _esp(t, "raw")


def esp_in_udp(t: Ticket) -> bool:
    return _esp(t, "udp")


def opaque_paced(t: Ticket) -> bool:
    size = t.chance.randint(400, 1400)
    per_second = t.slow_bps(0.05, 0.25) / 8 / size
    with t.recording("opaque", _HELD_BACK) as net:
        _line(_program(net, "client", "opaque.py", "sink", t.port))
        _finish(_program(net, "server", "opaque.py", "send", t.client, t.port, size, per_second, t.seconds))
    return 0 < t.share < 0.4


_QUIC = (quic_full, quic_paced, quic_policed, quic_rebinding, ngtcp2_full, ngtcp2_offload)
_MEDIA = (rtp_overload, rtp_lossy, rtp_light, srtp_overload, rtp_audio, webrtc_light, webrtc_overload)
KINDS: dict[str, Callable[[Ticket], bool]] = {
    kind.__name__.replace("_", "-"): kind for kind in (*_QUIC, *_MEDIA, wireguard, esp, esp_in_udp, opaque_paced)
}

# Those in sample_traces/udp, with lines so slow that they are small.
SAMPLES = {
    "esp": 2e6,
    "ngtcp2-offload": 3e6,
    "opaque-paced": 6e6,
    "quic-policed": 4e6,
    "quic-rebinding": 2e6,
    "rtp-lossy": 6e6,
    "rtp-overload": 1.5e6,
    "webrtc-overload": 1.2e6,
    "wireguard": 2e6,
}
_SAMPLE_WITH_LOGS = "ngtcp2-offload"


def record(name: str, seed: int, folder: Path, sample: bool) -> bool:
    with TemporaryDirectory() as scratch:
        ticket = Ticket(name, seed, Path(scratch), sample)
        if fits := KINDS[name](ticket):
            files = [*Path(scratch).glob("*.pcap")]
            files += Path(scratch).glob("*qlog") if not sample or name == _SAMPLE_WITH_LOGS else []
            folder.mkdir(parents=True, exist_ok=True)
            subprocess.run(["zstd", "-qf", "-19" if sample else "-6", *files, "--output-dir-flat", folder], check=True)
            truth = ticket.truth | {"lab": vars(ticket.setup) | ticket.notes}
            (folder / "truth.json").write_text(json.dumps(truth) + "\n")
    print(folder.name, "is recorded" if fits else "did not fit its kind", f"at {ticket.share:.0%}", flush=True)
    return fits


if __name__ == "__main__":
    record_asked(record, KINDS, SAMPLES, sys.argv[1:])
