"""What to record next. `output/sentences/advice.py` makes the commands."""

import numpy as np

from bwtrace.estimators.patterns import is_sweep
from bwtrace.estimators.samples import long_trains
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.stages.backlogs import overloads
from bwtrace.tables.answer import Answer
from bwtrace.tables.order import quantiles
from bwtrace.tables.reason import Reason, because
from bwtrace.verdict.decide import Verdict

_VAGUE = 0.3  # width of an interval, relative to its value
_FASTER = (1.2, 6.0)  # times the fastest train of a sweep that never loaded the path


def advice(evidence: PathEvidence, verdict: Verdict, host: str, live: bool) -> list[Reason]:
    """`live` says that the probes are those of `bwtrace probe`."""
    available, kind = verdict.answers["available"], verdict.bottleneck.kind
    if available.value_bps and (available.high_bps or 0) - (available.low_bps or 0) < _VAGUE * available.value_bps:
        return []
    card = [because("stop_coalescence")] if evidence.coalescence.detected and kind != "radio" else []
    if kind == "fair" or (live and not available.high_bps):
        return card  # no probes can tell what other flows gave up; and `probe` names its own limits
    if live:
        return [*card, because("raise_budget", host=host)]
    probe, swept = because("probe", host=host), is_sweep(evidence)
    if not (span := _missing_rates(evidence, available) if swept else _rates_around(available)):
        return [probe, *card]
    return [probe, because("sweep", host=host, again=swept, slowest_bps=span[0], fastest_bps=span[1]), *card]


def _rates_around(available: Answer) -> tuple[float, float] | None:
    """A lower limit alone gives no hint of how fast a sweep must go."""
    if not available.high_bps:
        return None
    return max((available.low_bps or 0) / 2, available.high_bps / 8), 1.5 * available.high_bps


def _missing_rates(evidence: PathEvidence, available: Answer) -> tuple[float, float] | None:
    """Those that a sweep lacks, if it lay on one side of the available bandwidth."""
    slowest, fastest = quantiles(long_trains(evidence)["rate_in_bps"].drop_nulls().to_numpy(), 0, 1)
    if available.low_bps and (available.high_bps or np.inf) > fastest and not overloads(evidence.passages):
        return _FASTER[0] * fastest, _FASTER[1] * fastest
    return _rates_around(available) if slowest > (available.high_bps or np.inf) else None
