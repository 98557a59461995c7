"""`decide` on claims made by hand, and the sentences for what it says."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bwtrace.output.sentences import OF_CAUSES, OF_METHODS, OF_VERDICT, TEMPLATES
from bwtrace.output.sentences.advice import REMEDIES
from bwtrace.tables.reason import because
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.claims import PLAIN, Claim, Explanation, one_link
from bwtrace.verdict.decide import decide
from tests.support import ROOT


def _about(metric, value, width=0.02, **more):
    return Claim(metric, value * (1 - width), value * (1 + width), value, **more)


def _kind(kind, available, capacity, denies=(), doubt=None, **more):
    claims = one_link(_about("available", available, **more), _about("capacity", capacity, **more))
    return Explanation(Bottleneck(kind), claims, PLAIN - set(denies), frozenset(denies), doubt and because(doubt))


def _limits(answer):
    return answer.kind, answer.low_bps, answer.high_bps


@pytest.mark.parametrize("order", [1, -1])
def test_a_mark_refutes_what_assumes_its_absence_in_any_order(order):
    verdict = decide([], [_kind("fifo", 80, 100), _kind("shaper", 10, 20, ["no_bucket"])][::order])
    assert (verdict.bottleneck.kind, verdict.answers["capacity"].value_bps) == ("shaper", 20)


def test_a_mark_in_doubt_leaves_both_readings():
    verdict = decide([], [_kind("shaper", 10, 20, ["no_bucket"], "shaper_or_new_load"), _kind("fifo", 80, 100)])
    assert (verdict.bottleneck.kind, verdict.bottleneck.why[0].code) == ("unknown", "shaper_or_new_load")
    assert _limits(verdict.answers["capacity"]) == ("bounds", 19.6, 102)


def test_readings_that_agree_keep_their_estimate():
    verdict = decide([], [_kind("shaper", 10, 20, ["no_bucket"], "shaper_or_new_load"), _kind("fifo", 10.2, 100)])
    assert [verdict.answers[metric].kind for metric in ("available", "capacity")] == ["estimate", "bounds"]


@pytest.mark.parametrize("kind", ["fifo", "shaper", "policer", "fair", "radio"])
def test_any_kind_falls_to_what_was_observed(kind):
    observed = [Claim("available", high=30), Claim("capacity", low=25)]
    verdict = decide(observed, [_kind(kind, 80, 100)])
    assert (verdict.bottleneck.kind, verdict.standing) == ("unknown", [])
    assert _limits(verdict.answers["available"]) == ("bounds", None, 30)
    assert _limits(verdict.answers["capacity"]) == ("bounds", 25, None)


def test_a_limit_gives_way_to_the_kind_that_denies_its_assumption():
    burst = Claim("capacity", low=90, assumes=frozenset(["no_bucket"]))
    assert decide([burst], [_kind("shaper", 10, 20, ["no_bucket"])]).answers["capacity"].value_bps == 20


def test_nothing_is_said_by_default():
    verdict = decide([], [])
    assert {verdict.bottleneck.kind, *(answer.kind for answer in verdict.answers.values())} == {"unknown"}


def test_an_estimate_names_the_assumption_that_no_trace_can_test():
    verdict = decide([], [_kind("fifo", 10, 10, assumes=frozenset(["no_even_traffic"]))])
    assert verdict.answers["capacity"].assumes == ["no_even_traffic"]
    assert [note.code for note in verdict.notes] == ["even_traffic_unseen"]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.tuples(st.floats(1, 3), st.floats(1, 3), st.floats(0.001, 0.3)), min_size=1, max_size=3))
def test_no_more_is_available_than_the_capacity(readings):
    answers = decide([], [_kind("fifo", spare, link, width=width) for spare, link, width in readings]).answers
    available, capacity = answers["available"], answers["capacity"]
    assert available.high_bps <= capacity.high_bps
    assert (available.value_bps or 0) <= (capacity.value_bps or capacity.high_bps)
    assert all(each.low_bps <= (each.value_bps or each.low_bps) <= each.high_bps for each in answers.values())


def test_every_code_has_a_sentence_and_every_sentence_a_code():
    sources = [file.read_text("utf-8") for file in (ROOT / "pipeline").rglob("*.py") if "sentences" not in file.parts]
    given = {code for source in sources for code in re.findall(r'because\(\s*"(\w+)"', source)}
    commands = {"probe", "sweep", "raise_budget", "stop_coalescence", "manage_queue"}
    assert given - set(TEMPLATES) == commands | set(REMEDIES)  # these are advice
    assert len(TEMPLATES) == len(OF_CAUSES) + len(OF_METHODS) + len(OF_VERDICT)
    assert [code for code in TEMPLATES if not any(f'"{code}"' in source for source in sources)] == []
