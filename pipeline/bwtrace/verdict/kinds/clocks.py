"""Two clocks that run at very different rates, as when a capture was replayed at another speed: no bottleneck at all.

The delay then climbs as in an overload. But a queue passes on less than all of a change in the gaps that it is given,
while a fast clock passes on more.
"""

import numpy as np

from bwtrace.estimators.lines import line
from bwtrace.stages.backlogs import CLEAR, overloads
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import HEADLINES
from bwtrace.tables.reason import because
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.claims import Claim, Explanation


def unlike_clocks(seen: Passages) -> Explanation | None:
    longest = max((each.whole for each in overloads(seen)), key=lambda each: each.last - each.first, default=None)
    if not longest or longest.last - longest.first < len(seen) / 2:
        return None
    gap_in, gap_out = (np.diff(time_s[longest.first : longest.last + 1]) for time_s in (seen.send_s, seen.recv_s))
    if gap_in.std() < seen.precision.noise_s:
        return None
    # A lost packet doubles both gaps, so the line is through the gaps between neighbours.
    next_to = np.diff(seen.row[longest.first : longest.last + 1]) == 1
    if next_to.mean() < 0.9:
        return None
    gap_in, gap_out = gap_in[next_to], gap_out[next_to]
    _, slope = line(gap_in, gap_out)
    if slope - CLEAR * np.std(gap_out - slope * gap_in) / gap_in.std() / np.sqrt(len(gap_in)) < 1 + longest.excess / 2:
        return None
    why = because("unlike_clocks", factor=round(1 + longest.excess, 2))
    claims = tuple(Claim(metric, why=(why,)) for metric in HEADLINES)
    return Explanation(Bottleneck(why=[why]), claims, frozenset(), frozenset(["queue_on_path"]))
