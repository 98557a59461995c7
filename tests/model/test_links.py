"""The kinds of link: by hand, and against the same probes through the kernel's shapers and through ns-3."""

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError
from pytest import approx

import bwtrace
from bwtrace.model.network import Network
from bwtrace.model.scenario import Link
from tests.support import SHARED, needs_shared

ETHERNET = 1500 / 1514


def _delays(keys, send_s, size=1500, seed=0):
    network = Network([Link.model_validate({"delay": 0, **keys})], np.random.default_rng(seed))
    send_s = np.asarray(send_s, float) + 1
    return network.carry(send_s, np.broadcast_to(size, len(send_s)).astype(np.int64), np.full(len(send_s), 64)) - send_s


def test_a_shaper_passes_its_burst_at_the_peak_and_the_rest_at_its_rate():
    delays = _delays({"kind": "shaper", "capacity": "12M", "burst": "4.5kB", "peak": "120M", "queue": 2}, np.zeros(6))
    assert delays * 1e3 == approx([0.1, 0.2, 0.3, 1.1, 2.1, np.nan], nan_ok=True)


def test_a_policer_drops_what_it_has_no_tokens_for_and_delays_nothing():
    delays = _delays({"kind": "policer", "capacity": "12M", "burst": 3100, "peak": "120M"}, np.arange(9) * 0.5e-3)
    assert np.isnan(delays).tolist() == [False, False, False, True, False, True, False, True, False]
    assert np.nanmax(delays) == approx(1e-4)


def test_parallel_links_carry_packets_side_by_side():
    delays = _delays({"kind": "parallel", "capacity": "24M", "lanes": 2}, np.zeros(4), size=[1500, 150, 1500, 150])
    assert delays * 1e3 == approx([1, 0.1, 2, 0.2])


def test_a_tick_holds_packets_until_its_next_multiple():
    delays = _delays({"capacity": "40M", "tick": "1ms"}, np.full(5, 1e-5))
    assert (delays + 1e-5) * 1e3 == approx([1, 1, 1, 2, 2])


@pytest.mark.parametrize("kind", ["codel", "shaper", "policer", "fair", "slotted", "aggregating", "parallel"])
def test_a_flood_alone_gets_the_capacity(kind):
    send = np.arange(20_000) * 12_000 / 75e6
    arrivals = (send + _delays({"kind": kind, "capacity": "50M"}, send))[2000:]
    assert 12_000 * np.sum(~np.isnan(arrivals)) / (np.nanmax(arrivals) - np.nanmin(arrivals)) == approx(50e6, rel=0.02)


@pytest.mark.parametrize(("sources", "share"), [(1, 20e6), (2, 40e6 / 3), (16, 12e6)])
def test_a_fair_queue_gives_its_share_or_what_lighter_flows_leave(sources, share):
    send = np.arange(6000) * 12_000 / 30e6
    link = {"kind": "fair", "capacity": "40M", "queue": 10_000, "cross": {"rate": "28M", "sources": sources}}
    assert 6000 * 12_000 / (send[-1] + _delays(link, send)[-1]) == approx(share, rel=0.04)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"burst": "1MB"}, 'burst goes with kind = "shaper" or "policer"'),
        ({"kind": "shaper", "peak": "1M"}, "cannot be below the capacity"),
        ({"kind": "shaper", "burst": "a lot"}, "not a number of bytes"),
        ({"kind": "aggregating", "batch": 1, "capacity": "1G"}, "so small a batch"),
    ],
)
def test_keys_that_do_not_fit_the_kind_are_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        Link.model_validate({"capacity": "10M", **keys})


def _recorded(name):
    """A recording's probes; a lost one was sent between its neighbours."""
    probes = bwtrace.analyze(SHARED / "field" / name / "receiver.pcap.zst", estimators="adr").tables["probes"]
    probes = probes.filter(path=0).with_columns(
        send_s=((pl.col("send_ns") - pl.col("send_ns").min()) / 1e9).interpolate()
    )
    return (
        probes["send_s"].to_numpy(),
        probes["size"].to_numpy(),
        (probes["delay_ns"] / 1e9).to_numpy(),
        probes["train"].to_numpy(),
    )


@needs_shared
def test_the_shaper_delays_each_packet_as_htb_did():
    send, size, real, _ = _recorded("tc/mininet-idle-iperf3")
    ours = _delays(
        {"kind": "shaper", "capacity": 10e6 * ETHERNET, "burst": 16_500, "peak": "10G", "queue": 400}, send, size
    )
    assert np.nanquantile(np.abs(ours - real), 0.95) < 0.002 < 0.4 < np.nanmax(real)
    assert np.isnan(ours).sum() == approx(np.isnan(real).sum(), abs=3)


@needs_shared
def test_the_policer_drops_as_many_as_nftables_did():
    send, size, real, train = _recorded("tc/policer-long")
    ours = _delays({"kind": "policer", "capacity": "10M", "burst": 1_260_000, "peak": "10G"}, send, size)
    for each in np.unique(train):
        assert np.isnan(ours[train == each]).sum() == approx(np.isnan(real[train == each]).sum(), rel=0.01, abs=3)


def _rates_out(name, link):
    """Of each train, in packets a second: ours over four seeds, and the recording's."""
    send, size, real, train = _recorded(name)

    def rates(delays):
        arrivals = [(send + delays)[(train == each) & ~np.isnan(delays)] for each in np.unique(train[~np.isnan(real)])]
        return np.array([len(times) / np.ptp(times) for times in arrivals if len(times) > 50])

    return np.mean([rates(_delays(link, send, size, seed)) for seed in range(4)], axis=0), rates(real)


def _poisson(rate, sources=4):
    return {"cross": {"rate": rate, "sources": sources}, "queue": 400}


@needs_shared
@pytest.mark.parametrize(
    ("name", "link"),
    [
        ("tc/tbf-1m-iperf3", {"kind": "shaper", "capacity": 20e6 * ETHERNET, "burst": "1MB", **_poisson("5M")}),
        ("ns3/shaper-steps", {"kind": "shaper", "capacity": "30M", "burst": "150kB", **_poisson("10M")}),
        ("ns3/codel-steps", {"kind": "codel", "capacity": "40M", **_poisson("15M")}),
        ("ns3/fq-codel-few-trains", {"kind": "fair", "capacity": "40M", **_poisson("28M", 1)}),
        ("ns3/fq-codel-many-trains", {"kind": "fair", "capacity": "40M", **_poisson("15M", 16)}),
        ("ns3/wifi-n-steps", {"kind": "aggregating", "capacity": "60.7M", "batch": 28, **_poisson("20M")}),
        ("cases/lag", {"kind": "parallel", "capacity": "80M", "lanes": 4, **_poisson("30M"), "queue": 330}),
    ],
)
def test_trains_come_out_as_fast_as_from_the_real_link(name, link):
    ours, theirs = _rates_out(name, link)
    assert np.abs(ours / theirs - 1).mean() < 0.04
    assert ours[-3:].mean() == approx(theirs[-3:].mean(), rel=0.1)


@needs_shared
def test_the_slotted_radio_bends_where_lte_did_but_gives_a_flood_more():
    """Ours serves the oldest packet first, and LTE shares its slots. The cross traffic is the air time that it took."""
    link = {"kind": "slotted", "capacity": "35.1M", **_poisson("12.4M"), "queue": 1000}
    ours, theirs = _rates_out("ns3/lte-steps", link)
    bend = int(np.argmax(theirs > 0.97 * theirs.max()))
    assert ours[: bend + 1] == approx(theirs[: bend + 1], rel=0.06)
    assert 1.05 < ours[-1] / theirs[-1] < 1.3
