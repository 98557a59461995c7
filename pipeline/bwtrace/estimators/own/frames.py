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
from bwtrace.tables.reason import because
from bwtrace.timing.udp.rtp import RTP_CLOCK

_SAME = 0.03  # two paces
_FEWEST = 20  # gaps
_COMMON = 1 / 3  # of the gaps that are no host's
_HOSTS_GAP_S = 60e-6  # a bucket's tokens let a frame's first packets through so fast
_FASTER, _RARE = 1.1, 0.03  # a peak that is so much faster, with so many of the gaps, is a link that others shared
_UNLIKE = 0.8  # of a full packet
_OVERFLOW = 0.02  # of the packets


def _run(evidence: PathEvidence) -> list[Estimate]:
    rows = evidence.of_stretch
    arrived = rows.drop_nulls(["recv_ns", "send_ns"]).sort("recv_ns")
    gap_s, bits = np.diff(arrived["recv_ns"].to_numpy()) / 1e9, 8.0 * arrived["size"].to_numpy()
    in_frame, full = np.diff(arrived["send_ns"].to_numpy()) == 0, np.quantile(bits, 0.75)
    is_full = bits > (1 - _SAME) * full
    paces = (gap_s / bits[1:])[in_frame & is_full[1:] & is_full[:-1] & (gap_s > _HOSTS_GAP_S)]
    pace, count = _peak(paces)
    faster = _peak(paces[paces * _FASTER < pace])[1]
    if count < max(_FEWEST, _COMMON * len(paces)) or faster > max(_FEWEST, _RARE * len(paces)):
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


def _peak(paces: Floats) -> tuple[float, int]:
    """The commonest, and how many share it."""
    if not len(paces := np.sort(paces)):
        return 0.0, 0
    ends = np.searchsorted(paces, paces * (1 + 2 * _SAME), "right")
    start = int(np.argmax(ends - np.arange(len(paces))))
    return float(np.mean(paces[start : ends[start]])), int(ends[start] - start)


FRAMES = Method(
    "frames",
    metrics=("capacity",),
    needs="RTP video, captured at its receiver",
    applies=lambda evidence: evidence.timing == RTP_CLOCK and len(evidence.passages) > _FEWEST,
    run=_run,
    vote=Vote(0, always),
)
