"""Every method. A new one is a file and a line here."""

from bwtrace.estimators.interface import Estimator
from bwtrace.estimators.own import arrivals, chances, curve_fit, hop_fit, least_gap, queue_fit, rate_out, standing_gap
from bwtrace.estimators.own.tcp import backlog, drain, tokens
from bwtrace.estimators.published import (
    adr,
    capprobe,
    delphi,
    envelope,
    igi,
    imr_pathload,
    moseab,
    pathchirp,
    pathload,
    pathneck,
    pathrate,
    prc_mt,
    ptr,
    spruce,
    topp,
    two_spacing,
)
from bwtrace.tables.errors import UsageError

ESTIMATORS = (
    curve_fit.CURVE_FIT,
    rate_out.RATE_OUT,
    queue_fit.QUEUE_FIT,
    hop_fit.HOP_FIT,
    least_gap.LEAST_GAP,
    standing_gap.STANDING_GAP,
    arrivals.ARRIVALS,
    drain.DRAIN,
    backlog.BACKLOG,
    tokens.TOKENS,
    chances.CHANCES,
    prc_mt.PRC_MT,
    moseab.MOSEAB,
    envelope.ENVELOPE,
    two_spacing.TWO_SPACING,
    pathload.PATHLOAD,
    imr_pathload.IMR_PATHLOAD,
    topp.TOPP,
    spruce.SPRUCE,
    igi.IGI,
    ptr.PTR,
    pathchirp.PATHCHIRP,
    delphi.DELPHI,
    pathrate.PATHRATE,
    capprobe.CAPPROBE,
    adr.ADR,
    pathneck.PATHNECK,
)


def named(name: str) -> Estimator:
    for estimator in ESTIMATORS:
        if estimator.name == name.strip().lower().replace("_", "-"):
            return estimator
    raise UsageError(f"there is no estimator {name!r}; choose from {', '.join(e.name for e in ESTIMATORS)}")
