"""Pathrate (Dovrolis, Ramanathan and Moore, Packet-Dispersion Techniques and a Capacity-Estimation Methodology,
2004).

The rates of back-to-back pairs and short trains have several modes. Those below the asymptotic dispersion
rate hold cross traffic, so the capacity is the strongest and narrowest mode at or above it. On a heavily
loaded path no mode need be the capacity.
"""

import numpy as np
import polars as pl

from bwtrace.estimators.interface import Method
from bwtrace.estimators.published.adr import ADR
from bwtrace.estimators.samples import back_to_back, columns
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.stages.cuts import LONG_TRAIN
from bwtrace.tables.answer import Estimate, estimate
from bwtrace.tables.order import median, quantiles

_FEWEST = 10
_BIN_OF_QUARTILE_RANGE, _NARROWEST_BIN = 0.125, 0.01
_MAX_MODES = 10


def _short(evidence: PathEvidence) -> pl.DataFrame:
    return back_to_back(evidence).filter(pl.col("probes") < LONG_TRAIN)


def _run(evidence: PathEvidence) -> list[Estimate]:
    size, gap_out = columns(_short(evidence), "size", "gap_out_s")
    rates = np.sort(8 * size / gap_out)
    lower, middle, upper = quantiles(rates, 0.25, 0.5, 0.75)
    width = max(_BIN_OF_QUARTILE_RANGE * (upper - lower), _NARROWEST_BIN * middle)
    counts = np.searchsorted(rates, rates + width, side="right") - np.arange(len(rates))
    modes: list[dict[str, float]] = []
    while len(modes) < _MAX_MODES and counts.any():
        at = int(counts.argmax())
        in_bell = np.abs(rates - rates[at] - width / 2) <= 2.5 * width
        peak = rates[at : at + counts[at]]
        merit = len(peak) / len(rates) * len(peak) / in_bell.sum()  # strength times narrowness
        modes.append({"rate_bps": float(median(peak)), "merit": float(merit)})
        counts[in_bell] = 0
    # Without long trains, the mean gap of the pairs stands in; it is lower still.
    adr = (ADR.run(evidence)[0].value_bps if ADR.applies(evidence) else None) or 8 * size.sum() / gap_out.sum()
    best = max(modes, key=lambda mode: (mode["rate_bps"] + width >= adr, mode["merit"]))["rate_bps"]
    return [
        estimate("capacity", best, best - width / 2, best + width / 2, details={"modes": modes, "adr_bps": float(adr)})
    ]


PATHRATE = Method(
    "pathrate",
    metrics=("capacity",),
    needs="pairs or short trains sent back to back",
    applies=lambda evidence: _short(evidence).height >= _FEWEST,
    run=_run,
    misleads="on a busy path the strongest mode holds cross traffic, or is a later link's",
    needs_exact_gaps=True,
)
