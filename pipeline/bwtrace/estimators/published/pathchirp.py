"""pathChirp (Ribeiro, Riedi, Baraniuk, Navratil and Cottrell, pathChirp: Efficient Available Bandwidth Estimation
for Network Paths, 2003).

A chirp's gaps shrink, so gap k probes the rate Rₖ. An excursion is a rise in queueing delay; it ends when the
rise falls to 1/F of its peak. Within one that lasts L probes or more, a gap whose delay grew has spare rate
Rₖ. Every other gap has the rate at which the last, unending excursion began. The chirp's answer is their mean,
weighted by gap. Delay needs a few probes to rise for good, so it reads high.
"""

import numpy as np

from bwtrace.estimators.draws import resampled
from bwtrace.estimators.interface import Method
from bwtrace.estimators.samples import chirps
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.compiled import kernel
from bwtrace.tables.answer import Estimate, unknown
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.probe_arrays import spans
from bwtrace.tables.reason import because

_DECREASE_FACTOR, _BUSY_PERIOD = 1.5, 5  # F and L


@kernel
def _per_chirp(send: Floats, delay: Floats, bits: Floats, first: Ints, end: Ints, out: Floats) -> None:
    for chirp in range(len(first)):
        last = end[chirp] - 1
        i, marked_bits, marked_s = first[chirp], 0.0, 0.0
        while i < last:
            if delay[i + 1] <= delay[i]:
                i += 1
                continue
            j, peak = i + 1, 0.0
            while j <= last and delay[j] - delay[i] >= peak / _DECREASE_FACTOR:
                peak = max(peak, delay[j] - delay[i])
                j += 1
            if j > last:
                break
            for k in range(i, j if j - i >= _BUSY_PERIOD else i):
                if delay[k + 1] > delay[k]:
                    marked_bits, marked_s = marked_bits + bits[k + 1], marked_s + send[k + 1] - send[k]
            i = j
        i = min(i, last - 1)
        duration = send[last] - send[first[chirp]]
        out[chirp] = (marked_bits + (duration - marked_s) * bits[i + 1] / (send[i + 1] - send[i])) / duration


def _run(evidence: PathEvidence) -> list[Estimate]:
    arrays, each = evidence.arrays, np.empty(chirps(evidence).height)
    _per_chirp(arrays.send_s, arrays.delay_s, arrays.bits, *spans(chirps(evidence)), each)
    each = each[np.isfinite(each)]
    if not len(each):
        return [unknown("available", because("no_whole_chirp"))]
    return [resampled("available", lambda rows: each[rows].mean(-1), len(each), details={"chirps": len(each)})]


PATHCHIRP = Method(
    "pathchirp",
    metrics=("available",),
    needs="chirps",
    applies=lambda evidence: chirps(evidence).height > 0,
    run=_run,
    misleads="a chirp is past the available bandwidth before its delay rises for good",
    needs_exact_gaps=True,
)
