"""Probes across ideal fluid links, where every method's answer can be worked out by hand."""

import numpy as np

from bwtrace.estimators.registry import named
from bwtrace.output.sentences import worded
from tests.support import evidence_of

M = 1e6


def through(send_s, links, size=1500):
    """Queueing delays of one train. A link is (capacity, cross rate); fluid drains at capacity - cross."""
    times = np.asarray(send_s, float)
    for capacity, cross in links:
        backlog, leaves = 0.0, []
        for k, now in enumerate(times):
            backlog = max(backlog - (capacity - cross) * (now - times[k - 1]), 0.0) if k else 0.0
            backlog += 8 * size
            leaves.append(now + backlog / capacity)
        times = np.array(leaves)
    return times - send_s


def trains(gap_lists, links, size=1500, pause_s=1.0, **options):
    send, delay, start = [], [], 0.0
    for gaps in gap_lists:
        offsets = np.append(0.0, np.cumsum(gaps))
        send.append(start + offsets)
        delay.append(through(offsets, links, size))
        start += offsets[-1] + pause_s
    return evidence_of(np.concatenate(send), np.concatenate(delay), size, **options)


def steady(rates, links, length=100, repeats=1, size=1500, **options):
    return trains([np.full(length - 1, 8 * size / rate) for rate in list(rates) * repeats], links, size, **options)


def answers(name, evidence):
    """A method's answers for the whole path, by metric."""
    assert named(name).applies(evidence)
    return {answer.metric: worded(answer) for answer in named(name).estimates(evidence) if answer.hop is None}


def value(name, evidence, metric="available"):
    return answers(name, evidence)[metric].value_bps
