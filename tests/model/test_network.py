import subprocess

import numpy as np
import pytest
from pytest import approx

from bwtrace.model.links.fifo import Queue
from bwtrace.model.network import Network
from bwtrace.model.scenario import Cross, Link
from bwtrace.model.traffic import CrossTraffic
from tests.support import link, needs, pcap, udp


def _network(*links, seed=0):
    return Network([Link.model_validate(keys) for keys in links], np.random.default_rng(seed))


def test_a_queue_drops_from_its_tail():
    leaves = Queue(8e6, 2).serve(np.array([0, 0, 0, 0, 0.0011]), np.full(5, 1000))
    assert leaves == approx([0.001, 0.002, 0.003, np.nan, 0.004], nan_ok=True)


def test_delays_add_up_and_ttls_expire():
    network = _network({"capacity": "8M", "delay": "10ms"}, {"capacity": "4M", "delay": "5ms"})
    ends = network.carry(np.arange(4.0), np.full(4, 1000), np.array([1, 2, 3, 64]))
    assert ends - np.arange(4) == approx([0, 0.011, 0.018, 0.018])


def test_sending_in_parts_changes_nothing():
    links = link("10M", "4M", hops=2), link("10M", "3M", "pareto")
    times, sizes, ttls = (
        np.repeat([1.0, 3.0], 50) + np.tile(np.arange(50) * 1e-3, 2),
        np.full(100, 1500),
        np.full(100, 64),
    )
    parted = _network(*links)
    parts = [parted.carry(times[half], sizes[half], ttls[half]) for half in (np.s_[:50], np.s_[50:])]
    assert np.concatenate(parts) == approx(_network(*links).carry(times, sizes, ttls), abs=1e-9)
    assert parted.cross_rates(0, 3) == approx([4e6, 7e6], rel=0.2)


@pytest.mark.parametrize(("kind", "tolerance"), [("cbr", 0.001), ("poisson", 0.02), ("pareto", 0.1)])
def test_sources_keep_their_rate_and_size_mix(kind, tolerance):
    cross = Cross.model_validate({"kind": kind, "rate": "10M", "sizes": [100, 1000], "weights": [3, 1]})
    _, sizes = CrossTraffic(cross, np.random.default_rng(0)).until(30.0)
    assert 8 * sizes.sum() / 30 == approx(10e6, rel=tolerance)
    assert np.mean(sizes == 100) == approx(0.75, abs=0.01)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [("steps", [10, 10, 30, 30]), ("ramp", [15, 25, 30, 30]), ("sine", [13.63, 26.37, 26.37, 13.63])],
)
def test_loads_change_as_told(shape, expected):
    cross = Cross.model_validate({"kind": "cbr", "rate": "10M", "change": {"shape": shape, "to": "30M", "every": "2s"}})
    source = CrossTraffic(cross, np.random.default_rng(0))
    assert [8 * source.until(second)[1].sum() / 1e6 for second in (1, 2, 3, 4)] == approx(expected, rel=0.005)


def test_a_capture_is_replayed_in_a_loop_at_its_own_or_another_rate(tmp_path):
    (tmp_path / "cross.pcap").write_bytes(
        pcap([(ms * 10**6, udp(b"", size)) for ms, size in ((0, 100), (1, 200), (4, 300))])
    )
    keys = {"kind": "replay", "file": tmp_path / "cross.pcap"}
    times, sizes = CrossTraffic(Cross.model_validate(keys), np.random.default_rng(0)).until(0.0075)
    assert (times.tolist(), sizes.tolist()) == (approx([0, 0.001, 0.004, 0.006, 0.007]), [100, 200, 300, 100, 200])
    _, sizes = CrossTraffic(Cross.model_validate(keys | {"rate": "8M"}), np.random.default_rng(0)).until(1.0)
    assert sizes.sum() == approx(1e6, rel=0.001)


@needs("ns")
def test_it_agrees_with_ns2_packet_for_packet(tmp_path):
    rng, capacities, limit = np.random.default_rng(1), [10e6, 8e6, 12e6], 12
    probe_s = 0.05 + np.cumsum(np.repeat([3e-3, 1e-3, 0.7e-3, 2e-3], 150) * rng.uniform(0.9, 1.1, 600))
    script = ["set ns [new Simulator]", "for {set k 0} {$k < 4} {incr k} {set n($k) [$ns node]}"]
    links, flows = [], [(0, 3, probe_s, np.full(600, 1200))]
    for k, capacity in enumerate(capacities):
        times_ns = np.cumsum(np.append(0, rng.exponential(1.6e6, 1200).astype(np.int64)))
        sizes = rng.choice([60, 576, 1500], len(times_ns))
        (tmp_path / f"{k}.pcap").write_bytes(
            pcap([(t, udp(b"", size)) for t, size in zip(times_ns, sizes, strict=True)])
        )
        hops = 2 if k == 0 else 1
        links.append(
            {
                "capacity": capacity,
                "delay": "2ms",
                "queue": limit,
                "cross": {"kind": "replay", "file": tmp_path / f"{k}.pcap", "hops": hops},
            }
        )
        flows.append((k, k + hops, times_ns / 1e9, sizes))
        # ns-2 drops the packet that would fill its queue.
        script += [
            f"$ns simplex-link $n({k}) $n({k + 1}) {capacity} 2ms DropTail",
            f"$ns queue-limit $n({k}) $n({k + 1}) {limit + 1}",
        ]
    script.append("$ns trace-queue $n(2) $n(3) [set out [open out.tr w]]")
    for flow, (src, dst, times, sizes) in enumerate(flows):
        script += [
            f"set a{flow} [new Agent/UDP]; $a{flow} set packetSize_ 1500; $a{flow} set fid_ {flow}",
            "set b [new Agent/Null]",
        ]
        script += [f"$ns attach-agent $n({src}) $a{flow}; $ns attach-agent $n({dst}) $b; $ns connect $a{flow} $b"]
        script += [f'$ns at {t:.12f} "$a{flow} send {size}"' for t, size in zip(times, sizes, strict=True)]
    (tmp_path / "run.tcl").write_text("\n".join([*script, '$ns at 3 "$ns flush-trace; close $out; exit 0"', "$ns run"]))
    subprocess.run(["ns", "run.tcl"], cwd=tmp_path, check=True, timeout=60)
    theirs = np.full(600, np.nan)
    for event in map(str.split, (tmp_path / "out.tr").read_text().splitlines()):
        if event[0] == "r" and event[7] == "0":
            theirs[int(event[10])] = float(event[1])
    assert 20 < np.isnan(theirs).sum() < 400
    assert _network(*links).carry(probe_s, np.full(600, 1200), np.full(600, 64)) == approx(
        theirs, abs=1e-6, nan_ok=True
    )
