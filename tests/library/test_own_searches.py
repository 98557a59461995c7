"""Users' searches and trackers, and the parameters of any search."""

import io
import json
import warnings

import numpy as np
import pytest
from pytest import approx

import bwtrace
from bwtrace import Estimator, Search, Tracker
from tests.batch.traces import small_result, sweep
from tests.support import link

LINK = [link("10M", "4M", "cbr", sizes=500)]


def simulated(search, links=LINK, **probes):
    name = getattr(search, "name", search)
    return bwtrace.simulate({"link": links, "probes": {"search": name, **probes}}, searches=[search] * (name != search))


def by_slope(prober, rate_bps=8e6, length=50):
    prober.send(rate_bps, length)
    return rate_bps - 10e6 * prober.evidence(last=1).trends["slope"].item()


def test_a_search_gets_its_parameters_and_its_cost_is_counted():
    run = simulated(Search("mine", by_slope), parameters={"rate_bps": "9M", "length": 76})
    (answer,) = run.truth["search"]["estimates"]
    assert (answer["estimator"], answer["value_bps"]) == ("mine", approx(6e6, rel=0.02))
    # 75 gaps at 9 Mb/s, the queue that they leave, and the way there and back.
    assert run.truth["cost"] == {"bytes": 76 * 1500, "packets": 76, "duration_s": approx(0.1 + 0.03 + 0.003, abs=0.002)}


def test_a_prober_sends_chirps_and_envelopes_and_keeps_to_the_senders_rate():
    def patterns(prober):
        chirp = prober.send([1e6, 2e6, 4e6, 8e6, np.inf], size=1000)
        assert chirp["send_ns"].diff().drop_nulls().to_list() == approx([8e6, 4e6, 2e6, 1e6, 80e3], abs=1)
        envelope = prober.send(5e6, 20, hop=1, pause_s=3)
        assert envelope["recv_ns"].count() == 2 and envelope["send_ns"][0] - chirp["send_ns"][-1] > 3e9
        assert prober.evidence().trains["kind"].to_list() == ["chirp", "envelope"]
        return 1.0

    assert simulated(Search("mine", patterns), LINK * 2).truth["search"]["estimates"][0]["value_bps"] == 1


def test_a_search_that_follows_a_path_is_told_its_last_answer_each_period():
    told = []

    def rising(prober):
        told.append((prober.last_bps, prober.send(1e6, 60 if len(told) != 1 else 200)["send_ns"][0] // 10**9))
        return (prober.last_bps or 0) + 1e6

    (answer,) = simulated(Search("mine", rising), every="2s", repeats=3).truth["search"]["estimates"]
    began = told[0][1]
    assert told == [(None, began), (1e6, began + 2), (2e6, began + 6)] and began % 2 == 0  # the second one overran
    assert (answer["low_bps"], answer["value_bps"], answer["high_bps"]) == (1e6, 2e6, 3e6)


@pytest.mark.parametrize(
    "train",
    [{"rate_bps": 0}, {"rate_bps": np.nan}, {"rate_bps": []}, {"rate_bps": "fast"}, {"rate_bps": 1e-3}, {"length": 1},
     {"length": 2.5}, {"length": 10**9}, {"size": 10}, {"hop": 0}, {"pause_s": -1}],
    ids=str,
)  # fmt: skip
def test_a_train_that_makes_no_sense_is_the_searchs_fault_at_its_line(train):
    def careless(prober):
        prober.send(1e6, 20)
        prober.send(**{"rate_bps": 1e6} | train)

    line = careless.__code__.co_firstlineno + 2
    with pytest.warns(UserWarning, match=rf"mine failed: .*test_own_searches\.py, line {line}\)"):
        assert simulated(Search("mine", careless)).probes.height == 20


def test_a_search_that_never_ends_or_never_begins_is_refused():
    def endless(prober):
        while True:
            prober.send(1e6, 2, pause_s=3600)

    with pytest.raises(bwtrace.UsageError, match="the limits are"):
        simulated(Search("mine", endless), [link("1M")])
    with pytest.raises(bwtrace.UsageError, match="sent no probe; it failed: ZeroDivisionError"):
        simulated(Search("mine", lambda _: 1 / 0))


def test_envelopes_published_trains_need_only_parameters():
    run = simulated("envelope", LINK * 2, parameters={"length": 80, "size": 40, "trains": 3})
    assert set(run.probes["size"]) == {40} and (run.probes["ttl"] < 64).sum() == 2 * 2 * 3 * 80


@pytest.mark.parametrize(
    ("search", "probes", "words"),
    [
        ("pathlode", {}, "there is no search 'pathlode'; choose from bwtrace, "),
        ("envelope", {"parameters": {"lenght": 80}}, "no parameter 'lenght'; it has length, size, trains"),
        ("envelope", {"parameters": {"size": 5}}, "size must be from 40 to 65,535"),
        ("envelope", {"parameters": {"length": 20.5}}, "length must be a valid integer"),
        ("envelope", {"parameters": {"size": {"a": 1}}}, "size must be a number"),
        ("envelope", {"parameters": 3}, "must be a table"),
        ("envelope", {"length": 80}, "takes no length; give its own keys as parameters"),
        ("envelope", {"repeats": 3}, "repeats only with every"),
        ("imr-pathload", {"parameters": {"denoiser": "x"}}, "denoiser must be 'wavelet' or"),
        ("bart", {"parameters": {"agility": -1}}, "agility must be above zero"),
        ("bart", {"parameters": {"pause_s": "soon"}}, "'soon' is not a time"),
        (Search("mine", by_slope), {"parameters": {"speed": 1}}, "unexpected keyword argument 'speed'"),
        (Search("sweep", by_slope), {}, "the name sweep is taken"),
    ],
    ids=range(13),
)
def test_a_mistake_in_a_searchs_keys_is_named(search, probes, words):
    with pytest.raises(bwtrace.UsageError, match=words):
        simulated(search, **probes)


def windows(*methods):
    result = bwtrace.analyze(io.BytesIO(sweep()), estimators=methods, window="1.2s")
    json.dumps(result.to_dict(), allow_nan=False)
    assert result.paths[0].series == small_result("1.2s").paths[0].series
    found = {}
    for window in result.paths[0].method_series:
        if window.metric == "available":
            found.setdefault(window.estimator, []).append(window)
    return result, found


def test_estimators_answer_each_window_alone_and_trackers_remember():
    def total(windows):
        probes = 0
        for window in windows:
            probes += window.probes.height
            yield probes

    result, found = windows(Estimator("alone", lambda window: window.probes.height), Tracker("total", total))
    assert set(found) == {"alone", "total", "moseab", "bart"}
    assert [w.start_s for w in found["alone"]] == [w.start_s for w in result.paths[0].series]
    assert [w.value_bps for w in found["total"]] == list(np.cumsum([w.value_bps for w in found["alone"]]))
    assert found["total"][-1].value_bps == result.paths[0].estimates[-1].value_bps == 640
    assert [w.value_bps for w in found["moseab"] if w.value_bps] == approx([6e6, 6e6], rel=0.05)
    assert result.tables["estimates"].filter(estimator="total")["start_s"].count() == len(found["total"]) == 4
    assert set(windows("topp")[1]) == {"topp"}


def test_a_tracker_that_ends_or_fails_leaves_the_later_windows_unknown():
    def failing(windows):
        for count, _ in enumerate(windows):
            yield 1e6 / (1 - count)

    result, found = windows(Tracker("short", lambda _: [5e6]), Tracker("failing", failing), Tracker("odd", lambda _: 7))
    assert [w.reason for w in found["short"]] == [None, *["needs other probes"] * 3]
    assert [w.kind for w in found["failing"]] == ["estimate", *["unknown"] * 3]
    odd, failed = result.warnings
    assert failed.endswith(f"test_own_searches.py, line {failing.__code__.co_firstlineno + 2})")
    assert "it returned int, and must yield" in odd and "test_own_searches.py, line" in odd


def test_a_search_that_works_warns_of_nothing():
    with warnings.catch_warnings(action="error"):
        assert simulated("bart", parameters={"trains": 12}).truth["search"]["estimates"][0]["value_bps"] == approx(
            6e6, rel=0.05
        )
