import pytest

from benchmarks.papers import envelope
from tests.papers.runs import mean_error, recording


@pytest.mark.slow
def test_the_headline_beats_envelope_on_its_short_trains():
    runs = [envelope.run(recording(envelope.SIZES), "II", seed).errors() for seed in range(2)]
    assert mean_error(runs, "bwtrace") < min(mean_error(runs, "envelope"), 10)


@pytest.mark.slow
def test_envelope_finds_case_vs_tight_hop_with_heavier_trains():
    found = envelope.run(recording(envelope.SIZES), "V", 0, size=400)
    assert found.found[0].details["tight_hop"] == 3
    assert mean_error([found.errors()], "envelope") < 2 * envelope.PRINTED["V"][0]
