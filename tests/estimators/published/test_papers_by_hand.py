"""Each paper's method on a case worked out from its equations. The link is 100 Mb/s with 60 of cross traffic."""

import numpy as np
import pytest
from pytest import approx

from bwtrace.estimators.published.moseab import least_median_slope
from bwtrace.estimators.registry import named
from tests.estimators.fluid import M, answers, steady, through, value
from tests.support import evidence_of

LINK = [(100 * M, 60 * M)]
RATES = np.array([10, 20, 30, 50, 60, 70, 80]) * M


def test_prc_mt_brackets_and_takes_the_capacity_from_two_points():
    # (50, 45.45) and (80, 57.14): 45.45·57.14·(50 − 80) / (50·57.14 − 80·45.45) = 100.
    found = answers("prc-mt", steady(RATES, LINK))
    assert (found["available"].low_bps, found["available"].high_bps) == approx((30 * M, 50 * M), rel=1e-5)
    assert found["available"].value_bps == approx(40 * M, rel=1e-5)
    assert found["tight_capacity"].value_bps == approx(100 * M, rel=1e-4)


def test_a_fleet_that_is_split_is_the_grey_region():
    rates, crosses = [20, 40, 40, 60], [60, 50, 70, 60]
    send = [k + np.arange(100) * 12_000 / (rate * M) for k, rate in enumerate(rates)]
    delay = [through(times, [(100 * M, cross * M)]) for times, cross in zip(send, crosses, strict=True)]
    for name in ("prc-mt", "pathload"):
        found = answers(name, evidence_of(np.concatenate(send), np.concatenate(delay)))["available"]
        assert found.details["grey_bps"] == approx([40 * M, 40 * M])
        assert (found.low_bps, found.high_bps) == approx((20 * M, 60 * M))


@pytest.mark.parametrize("name", ["prc-mt", "pathload", "imr-pathload"])
def test_the_last_fleets_of_a_search_stay_apart(name):
    found = named(name).estimates(steady(np.array([20, 30, 39.7, 40.4, 60]) * M, LINK, repeats=4))[0]
    assert (found.low_bps, found.high_bps) == approx((39.7 * M, 40.4 * M), rel=1e-4)


def test_moseab_solves_its_line():
    # ΔD = b/C·(1 − A/R), so α = 1/C and β = A/C.
    found = answers("moseab", steady(RATES, LINK))
    assert found["available"].value_bps == approx(40 * M, rel=1e-4)
    assert found["tight_capacity"].value_bps == approx(100 * M, rel=1e-4)


def test_moseab_keeps_the_available_bandwidth_across_two_tight_links():
    # The second link multiplies the widening by 40/80 and adds its own: α = 0.5/100 + 1/80, and β grows alike.
    found = answers("moseab", steady(RATES, [*LINK, (80 * M, 40 * M)]))
    assert found["available"].value_bps == approx(40 * M, rel=1e-3)
    assert found["tight_capacity"].value_bps == approx(M / (0.5 / 100 + 1 / 80), rel=1e-3)


def test_least_median_of_squares_ignores_two_fifths_of_outliers():
    x = np.arange(100.0)
    assert least_median_slope(x, 3 * x + np.where(x >= 60, 500, 0)) == approx(3)


def test_pathloads_tests():
    # Nine probes make three groups, with medians 1, 5 and 4: PCT = 1/2, PDT = (4 − 1)/(4 + 1).
    delays = np.array([0, 1, 9, 1, 5, 5, 6, 4, 4, 3]) * 1e-3
    trend = evidence_of(np.arange(10) * 0.1, delays).trends.row(0, named=True)
    assert (trend["pct"], trend["pdt"], trend["verdict"]) == (0.5, approx(0.6), "increasing")


@pytest.mark.parametrize("name", ["pathload", "imr-pathload"])
def test_pathloads_range(name):
    found = named(name).estimates(steady(RATES, LINK))
    assert len(found) == (2 if name == "imr-pathload" else 1)
    for answer in found:
        assert (answer.low_bps, answer.high_bps) == approx((30 * M, 50 * M), rel=1e-5)


def test_topp_fits_the_second_segment():
    # o/m = 0.6 + o/100: C = 100 and A = (1 − 0.6)·100.
    found = answers("topp", steady(RATES, LINK, length=2, repeats=3))
    assert found["available"].value_bps == approx(40 * M, rel=1e-3)
    assert found["tight_capacity"].value_bps == approx(100 * M, rel=1e-3)


def test_two_spacings():
    # 60 µs and 120 µs become 156 µs and 192 µs: Δ = 156 − 60·36/60 = 120 µs, and r̄/C = 36/60.
    found = answers("two-spacing", steady([200 * M, 100 * M], LINK, length=2, repeats=20))
    assert found["tight_capacity"].value_bps == approx(100 * M)
    assert found["available"].value_bps == approx(40 * M)
    steps = found["available"].details["convergence"]
    assert [step["pairs"] for step in steps] == [2, 5, 10, 20, 40]
    assert steps[0]["available_bps"] == approx(40 * M)


def test_spruce_says_whose_capacity_it_used():
    # 120 µs becomes 192 µs: 100·(1 − 72/120).
    found = answers("spruce", steady([100 * M], LINK, length=2, repeats=20, capacity=100 * M))["available"]
    assert found.value_bps == approx(40 * M)
    assert found.details["capacity_from"] == "given"
    assert "given capacity of 100 Mb/s" in found.reason


def test_spruce_without_a_capacity_asks_for_one():
    found = answers("spruce", steady([100 * M], LINK, length=2, repeats=20))["available"]
    assert found.kind == "unknown"
    assert "--capacity" in found.reason


def test_ptr_is_the_rate_at_the_turning_point():
    assert value("ptr", steady(RATES, LINK)) == approx(30 * M, rel=1e-5)


def test_igi_counts_the_gaps_that_grew():
    # At the turning point, gaps of 400 µs come out as 600 and 200 in turn: λ = 100·(600 − 120)/800 = 60.
    send = [k + np.arange(21) * gap for k, gap in enumerate([60e-6, 400e-6, 800e-6])]
    delay = [np.arange(21) * 60e-6, np.arange(21) % 2 * 200e-6, np.zeros(21)]
    found = answers("igi", evidence_of(np.concatenate(send), np.concatenate(delay), capacity=100 * M))
    assert found["available"].value_bps == approx(40 * M)
    assert found["capacity"].value_bps == approx(100 * M)  # the fast train left 120 µs apart


def test_pathchirp_weights_its_excursions():
    # An excursion over gaps 0 to 4 rises in gaps 0, 1 and 2; the last begins at gap 6.
    gaps = 1e-3 / 1.3 ** np.arange(9)
    delays = np.array([0, 3, 6, 9, 8, 1, 1, 2, 3, 4]) * 1e-5
    expected = (3 * 12_000 + gaps[3:].sum() * 12_000 / gaps[6]) / gaps.sum()
    assert value("pathchirp", evidence_of(np.append(0, np.cumsum(gaps)), delays)) == approx(expected, rel=1e-4)


def test_the_dispersion_rate():
    # 100·1000/(1000 + 60).
    assert value("adr", steady([1000 * M], LINK, repeats=3), "dispersion_rate") == approx(94.34 * M, rel=1e-3)


def _pairs(first_delays_us, gaps_out_us):
    send = np.repeat(np.arange(len(gaps_out_us)) * 0.1, 2) + np.tile([0, 12e-6], len(gaps_out_us))
    delay = np.column_stack([first_delays_us, np.add(first_delays_us, gaps_out_us) - 12]).ravel() * 1e-6
    return evidence_of(send, delay)


def test_pathrate_takes_the_strong_mode_above_the_dispersion_rate():
    # 50 Mb/s is commonest, but the mean gap of 177 µs puts it below 68 Mb/s; 100 Mb/s outnumbers 200.
    assert value("pathrate", _pairs([0] * 38, [240] * 20 + [120] * 14 + [60] * 4), "capacity") == approx(100 * M)


def test_capprobe_takes_the_pair_of_least_delay():
    found = value("capprobe", _pairs([300] * 8 + [0] * 9 + [0], [60] * 8 + [240] * 9 + [120]), "capacity")
    assert found == approx(100 * M)


def _envelopes(links, rates, length=20, size=1500, stretch=lambda *_: 1):
    send, delay, ttl = [], [], []
    for hop in range(1, len(links) + 1):
        for rate in rates * 3:
            offsets = np.arange(length + 2) * 8 * size / rate
            delays = through(offsets, links[:hop], size)
            delays[-1] *= stretch(hop, rate)
            delays[1:-1] = np.nan
            send.append(len(send) + offsets)
            delay.append(delays)
            ttl += [64, *[hop + 1] * length, 64]
    return evidence_of(np.concatenate(send), np.concatenate(delay), size, ttl=ttl, lost=False, routers=len(links) + 1)


def test_envelope_measures_each_hop_that_widens_both_spacings():
    # Hop 2 has 900 Mb/s to spare and meets trains of under 100, so it changes nothing.
    evidence = _envelopes([(100 * M, 60 * M), (1000 * M, 100 * M), (80 * M, 50 * M)], [400 * M, 80 * M])
    by_hop = {(a.hop, a.metric): a for a in named("envelope").estimates(evidence)}
    assert [by_hop[1, "capacity"].value_bps, by_hop[1, "available"].value_bps] == approx([100 * M, 40 * M], rel=1e-4)
    assert [by_hop[3, "capacity"].value_bps, by_hop[3, "available"].value_bps] == approx([80 * M, 30 * M], rel=1e-4)
    assert by_hop[2, "available"].kind == by_hop[2, "capacity"].kind == "unknown"
    assert by_hop[None, "available"].details["tight_hop"] == 3
    assert by_hop[None, "tight_capacity"].value_bps == approx(80 * M, rel=1e-4)
    assert evidence.trains["lost"].sum() == 0


def test_envelope_names_no_tight_hop_beside_one_that_it_cannot_solve():
    # The first hop leaves the two spacings all but equal, and the second widens the slow one more than any link could.
    links = [(50 * M, 1 * M), (100 * M, 70 * M)]
    evidence = _envelopes(links, [400 * M, 80 * M], stretch=lambda hop, rate: 1.1 if (hop, rate) == (2, 80 * M) else 1)
    found = answers("envelope", evidence)
    assert found["available"].kind == "bounds" and "hop 2" in found["available"].reason
    assert found["tight_capacity"].kind == "unknown"


def pathneck_train(lengths_ms):
    """Probes with TTL 1 to n, 10 load probes, then n to 1; the replies of router k lie lengths[k] apart."""
    count = len(lengths_ms)
    ttl = [*range(1, count + 1), *[64] * 10, *range(count, 0, -1)]
    replies = [*[0] * count, *[None] * 10, *(round(ms * 1e6) for ms in reversed(lengths_ms))]
    sizes = [60] * count + [500] * 10 + [60] * count
    return evidence_of(
        np.arange(len(ttl)) * 1e-5, np.full(len(ttl), np.nan), sizes, ttl=ttl, reply_ns=replies, lost=False
    )


def test_pathneck_finds_the_steps_and_ignores_a_hill():
    found = named("pathneck").estimates(pathneck_train([1, 1, 5, 1, 1, 2, 2, 4, 4]))
    assert found[0].details["choke_points"] == [5, 7]
    assert [answer.details["confidence"] for answer in found[1:]] == approx([0.5, 0.5])
    # 10 load probes and 3 small ones are between the last router's pair but one, over 4 ms.
    assert found[0].kind == "bounds"
    assert found[0].high_bps == approx(8 * (5000 + 180) / 4e-3)
