"""The rules of the original Pathload, and IMR-Pathload's de-noising, on streams made by hand and in searches."""

import json

import numpy as np
import pytest
from pytest import approx

import bwtrace
from bwtrace.estimators.published.pathload import blames_card, by_trend, stream_tests
from bwtrace.model.scenario import Scenario
from bwtrace.probing.searches import igi, imr_pathload, pathload, prc_mt
from bwtrace.probing.searches.prober import bisect
from bwtrace.probing.simulated import SimulatedPath
from bwtrace.stages.denoise import DENOISERS
from bwtrace.stages.pairwise import program_tests
from tests.estimators.fluid import M, answers, steady
from tests.support import SHARED, evidence_of, link, needs_shared

SPACING_S = 80e-6


def streams(count=1, length=100, batch=1, slope=0.05, lost=()):
    """The probes of each batch are stamped with its last. `lost` is how many each stream loses."""
    send = np.arange(length) * SPACING_S
    recv = (send * (1 + slope))[np.minimum(np.arange(length) // batch * batch + batch - 1, length - 1)]
    delays = np.tile(recv - send, (count, 1))
    for stream, missing in enumerate(lost):
        delays[stream, 50 : 50 + missing] = np.nan
    return evidence_of((np.arange(count)[:, None] + send).ravel(), delays.ravel(), 250)


def test_the_programs_tests():
    # Ten delays make groups of 3, 3, 3 and 1, with medians 1, 5, 4 and 7: PCT = 2/4, PDT = 6/(4 + 1 + 3).
    tests = program_tests(np.zeros(10, int), np.array([0.0, 1, 9, 5, 5, 6, 4, 4, 3, 7]))
    assert tests.select("pct", "pdt", "verdict").row(0) == (0.5, 0.75, "increasing")


@pytest.mark.parametrize(("batch", "card"), [(1, False), (2, False), (3, True), (7, True)])
def test_a_card_is_blamed_if_over_three_fifths_of_the_gaps_are_the_hosts(batch, card):
    assert blames_card(streams(batch=batch)) == card


@pytest.mark.parametrize(
    ("length", "batch", "card", "pct"),
    [
        (100, 1, False, 10 / 11),  # 99 delays in groups of 9
        (38, 1, False, 6 / 7),
        (37, 1, False, None),
        (100, 2, False, 6 / 7),  # the last of each pair
        (100, 3, False, None),  # 33 are left
        (100, 7, True, 13 / 14),  # the last of each batch, with no medians
        (100, 3, True, 15 / 16),  # two batches make a burst
        (100, 16, True, 5 / 6),
        (100, 17, True, None),  # five bursts
    ],
)
def test_which_delays_are_tested(length, batch, card, pct):
    assert stream_tests(streams(length=length, batch=batch), card)["pct"].to_list() == approx([pct] if pct else [])


def test_a_senders_stall_cuts_a_stream_in_two():
    send = np.arange(100) * SPACING_S + (np.arange(100) >= 50) * 2e-3
    evidence = evidence_of(send, np.append(np.arange(50) * 1e-5, np.zeros(50)), 250)
    assert stream_tests(evidence, False)["verdict"].to_list() == ["increasing", "flat"]


@pytest.mark.parametrize(("lost", "side"), [([], -1), ([14], -1), ([15], 1), ([3] * 5, -1), ([3] * 6, 1)])
def test_losses_settle_a_fleet(lost, side):
    assert by_trend(streams(12, slope=0, lost=lost), False).side == side


def test_streams_faster_than_the_original_could_send_are_not_taken_for_batches():
    found = answers("pathload", steady(np.array([2, 3, 5, 6]) * 1e9, [(10e9, 6e9)]))["available"]
    assert (found.low_bps, found.high_bps) == approx((3e9, 5e9), rel=1e-3)


@pytest.mark.parametrize("name", ["pathload", "imr-pathload"])
def test_short_trains_are_discarded(name):
    found = answers(name, steady([20 * M, 60 * M], [(100 * M, 60 * M)], length=30))["available"]
    assert found.kind == "unknown" and "too short" in found.reason
    assert [fleet["verdict"] for fleet in found.details["fleets"]] == ["discarded"] * 2


@pytest.mark.parametrize("denoiser", DENOISERS.values())
def test_a_denoiser_keeps_a_ramp_straight_to_its_ends(denoiser):
    steps = np.diff(denoiser(np.arange(100.0)))
    assert len(steps) >= 20 and steps == approx(steps[0])


@pytest.mark.parametrize("denoiser", DENOISERS.values())
@pytest.mark.parametrize(("slope", "verdict"), [(0.08, "increasing"), (0, "flat")])
def test_a_denoiser_tells_a_ramp_under_a_sawtooth_and_noise(denoiser, slope, verdict):
    rng, probe = np.random.default_rng(0), np.arange(100)
    teeth = (rng.integers(7, size=(200, 1)) - probe) % 7
    smooth = denoiser(SPACING_S * (slope * probe + teeth) + rng.uniform(0, 200e-6, teeth.shape))
    tests = program_tests(np.repeat(np.arange(200), smooth.shape[1]), smooth.ravel())
    assert (tests["verdict"] == verdict).mean() > (0.95 if slope else 0.6)


def path_of(capacity, cross, delay=None, **keys):
    card = {"coalescence": {"delay": delay}} if delay else {}
    links = [link(capacity, cross, "cbr", sizes=500) | keys]
    return SimulatedPath(Scenario.model_validate({"link": links, "sender": {"rate": "200M"}, "receiver": card}))


def test_pathload_gives_up_after_two_fleets_behind_a_card_that_it_does_not_detect():
    path = path_of("40M", "15M", "500us")
    (found,) = pathload.search(path)
    assert (found.kind, found.why[0].code) == ("unknown", "streams_discarded")
    assert path.probes().height == 50 + 2 * 12 * 100


@pytest.mark.parametrize("denoiser", DENOISERS)
def test_imr_pathload_measures_that_path(denoiser):
    (found,) = imr_pathload.search(path_of("40M", "15M", "500us"), denoiser=denoiser, trains=6)
    assert (found.estimator, found.details["denoiser"]) == ("imr-pathload", denoiser)
    assert found.value_bps == approx(25 * M, rel=0.07)


def test_pathload_measures_behind_a_card_that_it_detects():
    assert pathload.search(path_of("100M", "40M", "500us"), trains=6)[0].value_bps == approx(60 * M, rel=0.1)


def test_pathload_triples_streams_that_hold_too_few_bursts():
    path = path_of("100M", "40M", "2ms")
    (found,) = pathload.search(path, trains=2, resolution=2)
    assert found.high_bps and path.probes().height == 50 + 2 * (100 + 300)


def test_a_fleet_ends_with_a_stream_that_floods_the_path():
    path = path_of("10M", "8M", queue=5)
    pathload.search(path, resolution=2)
    assert path.probes().height == 50 + 100


def test_on_a_slow_link_a_fleet_is_one_stream():
    path = path_of("200k", "100k")
    assert pathload.search(path)[0].value_bps == approx(100e3, rel=0.1)
    assert path.probes().height < 12 * 100


def test_the_search_stops_further_from_a_grey_region_and_when_told_to():
    tried = []
    bisect(lambda rate: tried.append(rate) or (rate > 60) - (rate < 40), 100, 2, 13)
    assert tried == [100, 50, 75, 62.5, 25, 37.5]
    bisect(lambda rate: tried.append(rate), 80, 2)
    assert tried[6:] == [80]


@pytest.mark.parametrize("search", [pathload.search, imr_pathload.search, prc_mt.search, igi.search])
def test_a_search_sends_the_trains_that_it_is_asked_for(search):
    path = path_of("40M", "15M")
    found = {answer.metric: answer for answer in search(path, length=83, size=777, trains=2)}
    assert found["available"].value_bps == approx(25 * M, rel=0.15)  # for igi, the last answer is that of PTR
    assert (path.probes()["size"] == 777).sum() % (2 * 83) == 0 < (path.probes()["size"] == 777).sum()


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("case", [2, 3, 5, 6])
def test_imr_pathload_on_the_coalesced_sweeps_of_ns2(case):
    """Their rates are 2 Mb/s apart."""
    folder = SHARED / "traces" / "ns2" / f"sweep-{case}-coalesced"
    result = bwtrace.analyze(folder / "receiver.pcap.zst", sent=folder / "sender.pcap.zst", estimators=["imr-pathload"])
    truth = json.loads((folder / "truth.json").read_text())["available_bps"]
    assert [answer.value_bps for answer in result.paths[0].estimates] == approx([truth] * 2, abs=3 * M)
