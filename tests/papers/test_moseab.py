from pytest import approx

from benchmarks.papers.moseab import adsl


def test_the_test_of_differences_ignores_a_constant_bias():
    values = [
        {("biased", "available"): 500e3 - load, ("damped", "available"): 560e3 - 0.75 * load} for load in adsl.LOADS_BPS
    ]
    assert adsl.difference_errors(values) == approx({("biased", "available"): 0, ("damped", "available"): 0.25})


def test_moseab_finds_what_the_load_leaves_of_the_line():
    run = adsl.measured(("moseab", 200e3, 0))
    assert run.values["moseab", "available"] == approx(360e3, rel=0.034)
    assert run.bytes == 4 * 100 * 500  # its first search for a rough rate is left out
