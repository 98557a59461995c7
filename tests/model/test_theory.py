import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bwtrace.model import response
from bwtrace.model.links.fifo import Queue
from bwtrace.model.response import FluidLink
from bwtrace.model.sample_path import SamplePath
from bwtrace.model.scenario import Cross
from bwtrace.model.traffic import CrossTraffic

C = 10e6
kinds, loads, seeds = st.sampled_from(["cbr", "poisson", "pareto"]), st.floats(0.1, 0.85), st.integers(0, 1000)


def _traffic(kind, load, seed, seconds=1.0, capacity=C):
    cross = Cross.model_validate({"kind": kind, "rate": load * capacity, "sizes": "mix"})
    times, sizes = CrossTraffic(cross, np.random.default_rng(seed)).until(seconds)
    order = np.argsort(times)
    return times[order], sizes[order]


def _queued(times, sizes, probe_s, size):
    merged = np.concatenate([times, probe_s])
    order = np.argsort(merged, kind="stable")
    leaves = Queue(C, 10**5).serve(merged[order], np.append(sizes, np.full(len(probe_s), size))[order])
    return leaves[order >= len(times)]


@given(kinds, loads, seeds, st.floats(0.1, 0.6), st.floats(1e-5, 0.02), st.integers(40, 1500), st.integers(2, 15))
def test_the_formulas_give_the_queues_dispersion(kind, load, seed, start, gap, size, length):
    times, sizes = _traffic(kind, load, seed)
    path, t, bits = SamplePath(times, sizes, C), np.array([start]), 8 * size
    actual = np.diff(_queued(times, sizes, start + np.array([0, gap]), size)).item()
    assert path.output_dispersion(t, gap, bits).item() == approx(actual, abs=1e-10)
    first_form = (path.intensity(t, gap) * gap + bits) / C + path.idle_time(t, gap, bits)
    assert first_form.item() == approx(actual, abs=1e-10)
    train = start + np.arange(length) * gap
    assert path.departures(train[None], bits)[0] == approx(_queued(times, sizes, train, size), abs=1e-10)


@given(kinds, loads, seeds, st.floats(0.1, 0.5), st.floats(1e-3, 0.2))
def test_the_available_bandwidth_is_the_links_idle_share(kind, load, seed, start, span):
    times, sizes = _traffic(kind, load, seed)
    leaves = Queue(C, 10**5).serve(times, sizes)
    busy = np.sum(np.clip(leaves, start, start + span) - np.clip(leaves - 8 * sizes / C, start, start + span))
    assert SamplePath(times, sizes, C).available(np.array([start]), span).item() == approx(C * (1 - busy / span), abs=1)


@given(
    st.lists(st.tuples(kinds, loads, st.sampled_from([C, 1.5 * C, 3 * C])), min_size=1, max_size=3),
    seeds,
    st.floats(0.2, 1.5),
)
def test_real_is_above_fluid_is_above_single_hop(hops, seed, share):
    path = [
        SamplePath(*_traffic(kind, load, seed + k, 4.0, capacity), capacity)
        for k, (kind, load, capacity) in enumerate(hops)
    ]
    rate, links = np.array([share * C]), response.as_fluid(path)
    real, fluid = response.real_curve(path, rate, 1500, 8, trains=3000), response.fluid_curve(links, rate)
    assert real >= fluid * 0.99  # the mean is over a sample of start times
    assert fluid >= response.single_hop_curve(links, rate)


def test_the_fluid_curve_by_hand():
    links = [FluidLink(100e6, 20e6), FluidLink(100e6, 40e6), FluidLink(100e6, 60e6)]
    # At 100: 1.2, then (48 + 100)/100, then (88.8 + 100)/100.
    assert response.fluid_curve(links, np.array([40e6, 50e6, 100e6])) == approx([1, 1.1, 1.888])
    assert response.single_hop_curve(links, np.array([100e6])) == approx([1.6])


def test_long_trains_remove_only_spruces_elastic_bias():
    path = [SamplePath(*_traffic("poisson", load, k, 20.0), C) for k, load in enumerate([0.2, 0.4, 0.6])]
    (pair, non_elastic), (train, same) = (response.spruce_bias(path, 1500, length) for length in (2, 100))
    assert non_elastic == same == approx(0.288 * C, rel=0.05)
    assert pair > 0.1 * C > 5 * abs(train)


def test_one_link_does_not_bias_spruce():
    assert response.spruce_bias([SamplePath(*_traffic("poisson", 0.5, 0, 20.0), C)], 1500, 2) == approx(
        (0, 0), abs=0.01 * C
    )


def test_a_smaller_error_takes_longer_trains():
    path = [SamplePath(*_traffic("poisson", 0.5, 0, 60.0), C)]
    rough, fine = (response.length_for(path, 1500, error) for error in (0.1, 0.05))
    assert 2.5 * rough <= fine <= 8 * rough  # the deviation falls as 1/√length
    assert response.length_for(path, 1500, 1e-5) is None
