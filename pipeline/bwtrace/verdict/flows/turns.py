"""Whether two flows took turns at one link.

A queue that is always full hardly moves, so its delays say little. But it keeps the order of its packets: between two
that left it back to back, no other can have entered it. A flow on another link falls into such a gap as often as into
any other time.
"""

import numpy as np

from bwtrace.runtime.compiled import kernel
from bwtrace.stages.flows.deliveries import SAME_PACE
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.timing.tcp.header import Records
from bwtrace.verdict.flows.likely_pairs import distinct, extents

_FEWEST_STRAYS = 5  # that rule a pair out
_NEIGHBOURS = 16
_STRAYS = 0.1  # of those that chance would put into the gaps
_IN_A_BURST = 1.5  # packets, which fall into a gap or miss it together
_RISK = 0.1  # of one false pair in a capture; the group's own fit must then still confirm it


def neighbours(flow: Ints, pace: Floats, first_ns: Ints) -> Ints:
    """The pairs of flows that show one pace, and lie close together by that or by when they began."""
    found = []
    for order in (np.argsort(values, kind="stable") for values in (pace, first_ns)):
        ranked, paces = flow[order], pace[order]
        for k in range(1, _NEIGHBOURS + 1):
            alike = np.abs(paces[k:] - paces[:-k]) < SAME_PACE * paces[k:]
            found.append(np.column_stack([ranked[:-k][alike], ranked[k:][alike]]))
    return distinct(np.concatenate(found))


def evidence_of_turns(found: Records, pairs: Ints) -> Floats:
    """Above 1 where chance would hardly have kept one of so many pairs out of each other's gaps.

    Below 0 where they often fell into them.
    """
    starts, stops = extents(found["flow"], pairs)
    strays, expected = np.zeros((2, len(pairs)))
    _count_strays(found["seen_ns"].copy(), found["is_close"].copy(), starts, stops, strays, expected)
    kept_out = expected * (strays < _STRAYS * expected)
    return np.where(
        strays > np.maximum(expected / 2, _FEWEST_STRAYS), -1.0, kept_out / (_IN_A_BURST * np.log(len(pairs) / _RISK))
    )


@kernel
def _count_strays(time_ns: Ints, is_close: Bools, starts: Ints, stops: Ints, strays: Floats, expected: Floats) -> None:
    """Of each flow in the other's close gaps, while both were there."""
    for pair in range(len(strays)):
        i, j = starts[pair, 0], starts[pair, 1]
        last_ns = span_ns = close_a = close_b = count_a = count_b = 0
        while i < stops[pair, 0] and j < stops[pair, 1]:
            is_a, now_ns = time_ns[i] <= time_ns[j], min(time_ns[i], time_ns[j])
            if i > starts[pair, 0] and j > starts[pair, 1]:
                step_ns = now_ns - last_ns
                span_ns, close_a, close_b = (
                    span_ns + step_ns,
                    close_a + step_ns * is_close[i],
                    close_b + step_ns * is_close[j],
                )
                count_a, count_b = count_a + is_a, count_b + (not is_a)
                strays[pair] += is_close[j] if is_a else is_close[i]
            i, j, last_ns = i + is_a, j + (not is_a), now_ns
        expected[pair] = (count_a * float(close_b) + count_b * float(close_a)) / max(span_ns, 1)
