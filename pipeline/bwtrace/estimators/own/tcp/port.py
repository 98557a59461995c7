"""Finds a queue at a shaper's port, which stands only while the bucket has tokens.

It drains at the port's rate and so looks like the link's. But once the tokens are gone, that rate never shows again
until the queue has emptied. Where other traffic slows a transfer instead, some of its segments still follow each other
at the link's rate, or whole packets apart.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.stages.passages import Passages
from bwtrace.tables.arrays import Bools, Floats
from bwtrace.tables.order import median, quantile

LONG_RUN = 16  # segments; enough to even out other packets and the hosts' jitter
FEWEST_SPANS = 20

_SLOWER = 1.15
_SAME = 0.05  # two gaps
_ON_BEAT = 0.1  # of a beat
_RARE, _SOME = 0.02, 0.05  # of the gaps


class Port(NamedTuple):
    rate_bps: float
    on_tokens: Bools  # for each delivery, whether the bucket had not yet emptied


def port_of(seen: Passages, held_up: Bools) -> Port | None:
    """`held_up` marks the deliveries that joined a standing queue."""
    runs = seen.unbroken(LONG_RUN, held_up)
    if len(runs.bits) < 4 * LONG_RUN:
        return None
    fast, slow = median(runs.pace[:FEWEST_SPANS]), quantile(runs.pace, 0.9)
    if fast <= 0 or slow < _SLOWER * fast:
        return None
    period, singles, midway = np.cumsum(~held_up), seen.unbroken(1, held_up), np.sqrt(fast * slow)
    slowed_in = np.zeros(len(period), np.int64)
    ends = runs.last[runs.pace > midway]
    slowed_in[ends] = period[ends]
    on_tokens = np.maximum.accumulate(slowed_in) != period
    before = singles.pace[on_tokens[singles.last] & (singles.pace < midway)]
    after = singles.pace[~on_tokens[singles.first]]
    if len(before) < FEWEST_SPANS or len(after) < 4 * LONG_RUN or (pace := float(median(before))) <= 0:
        return None
    blur = seen.precision.blur_s / seen.packet_bits
    same = max(_SAME * pace, blur / 2)
    is_one_rate = np.mean(np.abs(before - pace) < same) > 1 / 2
    returns = np.mean(np.abs(after - pace) < same) > _RARE
    if not is_one_rate or returns or _takes_turns(after, pace, blur):
        return None
    return Port(1 / (pace if blur < _SAME * pace else float(fast)), on_tokens)


def _takes_turns(paces: Floats, link_pace: float, blur: float) -> bool:
    """Whether the gaps vary by whole packets of the fast link, as when other flows came to a fair queue."""
    usual = float(quantile(paces, 2 * _SOME))
    varied = paces[~_on_beat(paces, usual) & (np.abs(paces - usual) > _SLOWER * blur)]
    return bool(len(varied) > _SOME * len(paces) and np.mean(_on_beat(varied, link_pace)) > 1 / 2)


def _on_beat(paces: Floats, beat: float) -> Bools:
    beats = paces / max(beat, 1e-15)
    return np.asarray(np.abs(beats - beats.round()) < _ON_BEAT)
