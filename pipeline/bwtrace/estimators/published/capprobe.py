"""CapProbe (Kapoor, Chen, Lao, Gerla and Sanadidi, CapProbe: A Simple and Accurate Capacity Estimation Technique,
2004).

Of many back-to-back pairs, the one with the least sum of delays met no queue, so its gap is s/C. It fails when
the path is so busy that every pair meets one, and a single early timestamp decides it.
"""

import numpy as np

from bwtrace.estimators.interface import Method
from bwtrace.estimators.samples import back_to_back
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, estimate, unknown
from bwtrace.tables.order import median
from bwtrace.tables.probe_arrays import spans
from bwtrace.tables.reason import because

_FEWEST, _RUNNERS_UP = 10, 5


def _run(evidence: PathEvidence) -> list[Estimate]:
    arrays, first = evidence.arrays, spans(back_to_back(evidence))[0]
    first = first[
        (arrays.bits[first] == median(arrays.bits[first])) & (arrays.recv_s[first + 1] > arrays.recv_s[first])
    ]
    if not len(first):
        return [unknown("capacity", because("no_pair_with_gap"))]
    best = first[np.argsort(arrays.delay_s[first] + arrays.delay_s[first + 1], kind="stable")[:_RUNNERS_UP]]
    rates = arrays.bits[best + 1] / (arrays.recv_s[best + 1] - arrays.recv_s[best])
    return [estimate("capacity", rates[0], rates.min(), rates.max(), details={"pairs": len(first)})]


CAPPROBE = Method(
    "capprobe",
    metrics=("capacity",),
    needs="pairs sent back to back (a train's first two probes will do)",
    applies=lambda evidence: back_to_back(evidence).height >= _FEWEST,
    run=_run,
    misleads="even the least delayed pair met a queue, or a host's jitter",
    needs_exact_gaps=True,
)
