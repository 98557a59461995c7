"""The pair patterns sample as a Poisson process does, and are still read as pairs."""

import numpy as np
import pytest
from pytest import approx

from bwtrace.model.scenario import Probes
from bwtrace.probing.patterns import PATTERNS, Plan
from tests.support import evidence_of

PAIR_PATTERNS = ["pairs", "two-spacings", "back-to-back", "pairs-at-capacity"]


def schedule(pattern, capacity=10e6, **keys):
    plan = Plan(Probes(pattern=pattern, **keys), capacity, 10 * capacity, 1, np.random.default_rng(0))
    return np.array([(train.pause_s, train.offset_s[1]) for train in PATTERNS[pattern](plan)])


@pytest.mark.parametrize("pattern", PAIR_PATTERNS)
def test_pauses_are_exponential_beyond_the_least(pattern):
    pauses = schedule(pattern)[:, 0]
    extra, shares = pauses - pauses.min(), np.array([0.25, 0.5, 0.75, 0.95])
    assert np.quantile(extra / extra.mean(), shares) == approx(-np.log(1 - shares), rel=0.15)
    assert extra.mean() > 0.9 * pauses.min()


def test_a_scenarios_pause_is_the_least_silence():
    pauses = schedule("pairs-at-capacity", pause="1s")[:, 0]
    assert 1 <= pauses.min() < 1.01
    assert pauses.mean() == approx(2, rel=0.05)


def test_the_pause_keeps_no_phase_of_traffic_with_its_own_period():
    pauses = schedule("pairs-at-capacity")[:, 0]
    assert abs(np.exp(2j * np.pi * pauses / pauses.mean()).mean()) < 0.3


@pytest.mark.parametrize("capacity", [1e6, 30e6, 1e9])
@pytest.mark.parametrize("pattern", PAIR_PATTERNS)
def test_the_pairs_are_told_apart(pattern, capacity):
    send_s = np.cumsum(schedule(pattern, capacity))
    trains = evidence_of(send_s, np.full(len(send_s), 0.01)).trains
    assert 2 * trains.filter(kind="pair").height > 0.99 * len(send_s)
