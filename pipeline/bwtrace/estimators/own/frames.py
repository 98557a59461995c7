"""bwtrace's own method for the capacity, from the bursts in which a video's frames arrive.

A frame's packets are written at once, so a link spaces them by its rate. A sender that paces spaces them evenly too.
The spacing counts only if it follows the packets' sizes, as a timer's does not, or if it held from one frame into the
next while packets were lost, as at a full queue. A sender that paces by bytes still looks like a shaper.
"""

import numpy as np

from bwtrace.estimators.interface import Method, Vote, always
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, estimate, unknown
from bwtrace.tables.arrays import Floats
from bwtrace.tables.order import quantile
from bwtrace.tables.reason import because
from bwtrace.timing.udp.rtp import RTP_CLOCK

_SAME = 0.03  # two paces
_FEWEST = 20  # gaps
_STANDS_OUT = 2  # times the gaps of the paces beside a peak
_COMMON = 1 / 5  # of the gaps that are no host's
_HOSTS_GAP_S = 60e-6  # a bucket's tokens let a frame's first packets through so fast
_FASTER, _RARE = 1.1, 0.03  # a peak that is so much faster, with so many of the gaps, is a link that others shared
_UNLIKE = 0.8  # of a full packet
_OVERFLOW = 0.02  # of the packets


def _run(evidence: PathEvidence) -> list[Estimate]:
    rows = evidence.of_stretch
    arrived = rows.drop_nulls(["recv_ns", "send_ns"]).sort("recv_ns")
    gap_s, bits = np.diff(arrived["recv_ns"].to_numpy()) / 1e9, 8.0 * arrived["size"].to_numpy()
    in_frame, full = np.diff(arrived["send_ns"].to_numpy()) == 0, quantile(bits, 0.75)
    is_full = bits > (1 - _SAME) * full
    paces = np.where(in_frame & is_full[1:] & is_full[:-1] & (gap_s > _HOSTS_GAP_S), gap_s / bits[1:], np.nan)
    if not (pace := _fastest_peak(paces)):
        return [unknown("capacity", because("no_even_runs"))]
    # A link takes its time before a packet arrives. Linux's htb takes it afterwards.
    fits = [np.abs(gap_s / own / pace - 1) < 3 * _SAME for own in (bits[1:], bits[:-1])]
    follows = max(
        np.sum(its & (own < _UNLIKE * full) & (gap_s < _UNLIKE * pace * full))
        for its, own in zip(fits, (bits[1:], bits[:-1]), strict=True)
    )
    joins = np.mean((fits[0] | fits[1])[~in_frame]) if (~in_frame).any() else 0.0
    is_shaped = np.mean(gap_s[in_frame] < _HOSTS_GAP_S) > 0.1
    if follows < max(_FEWEST / 2, np.sum(bits < _UNLIKE * full) / 5) and not (
        (joins > 1 / 2 or is_shaped) and rows["lost"].sum() > _OVERFLOW / 4 * rows.height
    ):
        return [unknown("capacity", because("runs_or_pacing", rate_bps=1 / pace))]
    limits = (1 - _SAME / 2) / pace, (1 + _SAME / 2) / pace
    return [
        estimate(
            "capacity", 1 / pace, *limits, why=[because("frames_spaced")], assumes=["no_even_traffic", "queue_on_path"]
        )
    ]


def _fastest_peak(paces: Floats) -> float | None:
    """The commonest pace, if it holds for gap after gap and no faster one stands out. NaNs are passed over.

    The last of a bucket's tokens shorten one gap of each frame alike. Jitter only makes a peak's flanks.
    """
    known = np.sort(paces[~np.isnan(paces)])
    if len(known) < _FEWEST:
        return None
    below, own, above, end = (np.searchsorted(known, known * (1 + 2 * _SAME) ** k) for k in (-1, 0, 1, 2))
    count, flank = above - own, np.maximum(own - below, end - above)
    top = int(count.argmax())
    pace, is_peak = float(known[own[top] : above[top]].mean()), count > _STANDS_OUT * flank
    at_pace = np.abs(paces / pace - 1) < _SAME
    has_faster = np.any(is_peak & (known * _FASTER < pace) & (count > max(_FEWEST, _RARE * len(known))))
    holds = is_peak[top] and count[top] > _COMMON * len(known) and np.sum(at_pace[1:] & at_pace[:-1]) >= _FEWEST
    return pace if holds and not has_faster else None


FRAMES = Method(
    "frames",
    metrics=("capacity",),
    needs="RTP video, captured at its receiver",
    applies=lambda evidence: evidence.timing == RTP_CLOCK and len(evidence.passages) > _FEWEST,
    run=_run,
    vote=Vote(0, always),
)
