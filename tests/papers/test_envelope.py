import numpy as np
import pytest
from pytest import approx

from benchmarks.papers.envelope import failures, paths, phases, printed, rivals
from benchmarks.papers.envelope.paths import Setting
from benchmarks.papers.envelope.phases import Trial
from bwtrace.estimators.registry import named
from bwtrace.probing.searches import envelope, prober
from tests.papers.runs import mean_error, recording
from tests.support import needs


@pytest.fixture(autouse=True)
def _without_ns2(monkeypatch):
    monkeypatch.setattr(paths, "recording", lambda: recording(paths.TCP_SIZES))


def _tight_errors(trial, seeds):
    return np.array([phases.run((trial, seed)).by_trains[-1, 1] for seed in range(seeds)])


def test_the_schedule_has_the_trains_of_the_search():
    trial = Trial(Setting("II", "cbr"), trains=3)
    searched, path = trial.setting.path(0), trial.setting.path(0)
    envelope.search(searched, length=trial.length, size=trial.size, trains=trial.trains)
    path.send_all(phases.schedule(trial, prober.PoliteSender(path).dispersion_rate(400, trial.size), 0))
    ours, theirs = (each.probes()[400:] for each in (path, searched))
    assert ours.select("size", "ttl").equals(theirs.select("size", "ttl"))
    gaps = [np.diff(each["send_ns"].to_numpy().reshape(-1, trial.length + 2)) for each in (ours, theirs)]
    assert gaps[0] == approx(gaps[1], abs=2)


def test_the_running_answer_ends_at_envelopes_own():
    outcome = phases.run((Trial(Setting("V", "cbr", sources=1), trains=20), 0))
    assert outcome.by_trains[-1] == approx(outcome.by_hop[2], abs=1e-4)


def test_the_running_answers_of_spruce_and_capprobe_end_at_their_own():
    setting = Setting("II", "tcp", load=0.6)
    for name, rate_bps, ours in (
        ("spruce", setting.capacity_bps, rivals.spruce_samples(setting, 0, 200).mean()),
        ("capprobe", paths.ACCESS_BPS, (1 + failures._capprobe(((0.6, 200), 0))[-1]) * setting.capacity_bps),
    ):
        probes = rivals.send_evenly(setting, setting.path(0), np.full(200, rate_bps), 2, rivals.PAIR_SIZE)
        found = named(name).estimates(prober.evidence([probes], setting.capacity_bps))
        assert found[0].value_bps == approx(ours, rel=1e-4)


@pytest.mark.slow
def test_ten_sources_make_envelope_read_low_and_one_does_not():
    ten, one = (_tight_errors(Trial(Setting("II", "cbr", sources)), 8) for sources in (10, 1))
    assert np.abs(one).mean() < 0.06 < -ten.mean()


@pytest.mark.slow
@needs("ns")
def test_ns2_gives_the_same_errors():
    ours, theirs = (phases.run((Trial(Setting("V", "cbr"), trains=10, in_ns2=flag), 0)) for flag in (False, True))
    assert theirs.by_trains[-1] == approx(ours.by_trains[-1], abs=0.005)


@pytest.mark.slow
def test_the_headline_beats_envelope_on_its_short_trains():
    runs = [phases.run((Trial(Setting("II", "tcp"), with_others=True), seed)).others for seed in range(4)]
    assert mean_error(runs, "bwtrace") < min(mean_error(runs, "envelope"), 10)


@pytest.mark.slow
def test_envelope_finds_case_vs_tight_hop_with_heavier_trains():
    outcome = phases.run((Trial(Setting("V", "tcp"), size=phases.HEAVIER), 0))
    assert outcome.tight_found
    assert 100 * abs(outcome.by_hop[2, 1]) < printed.BY_HOP["tcp"]["V"][2][1]
