"""Every method. A new one of bwtrace's is a file and a line here."""

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

from bwtrace.estimators.interface import Method
from bwtrace.estimators.own import (
    arrivals,
    chances,
    curve_fit,
    frames,
    hop_fit,
    least_gap,
    queue_fit,
    rate_out,
    standing_gap,
    tokens,
)
from bwtrace.estimators.own.tcp import backlog, drain
from bwtrace.estimators.published import (
    adr,
    bart,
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
from bwtrace.estimators.users import plugins
from bwtrace.estimators.users import public as users
from bwtrace.estimators.users.plugins import spelled
from bwtrace.estimators.users.running import adapted
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import OWN, Answer
from bwtrace.tables.errors import UsageError

_BWTRACES = (
    curve_fit.CURVE_FIT,
    rate_out.RATE_OUT,
    queue_fit.QUEUE_FIT,
    hop_fit.HOP_FIT,
    least_gap.LEAST_GAP,
    standing_gap.STANDING_GAP,
    arrivals.ARRIVALS,
    frames.FRAMES,
    drain.DRAIN,
    backlog.BACKLOG,
    tokens.TOKENS,
    chances.CHANCES,
)
PUBLISHED = (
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
    bart.BART,
)
ESTIMATORS = _BWTRACES + PUBLISHED


Chosen = str | users.Own | Iterable[str | users.Own]

TAKEN = {OWN, *(method.name for method in ESTIMATORS)}  # names


class Methods(NamedTuple):
    named: tuple[Method, ...] = ()  # if there are any, no other that bwtrace knows is listed
    own: tuple[Method, ...] = ()  # the caller's
    sets_aside: bool = True  # methods that the trace's batching breaks, unless they are named

    def listed(self) -> list[Method]:
        return list({method.name: method for method in (*(self.named or known()), *self.own)}.values())


ALL = Methods()
FEWEST = Methods(ESTIMATORS[:1])  # where only the headlines are wanted, which run that one anyway


@cache
def plugged_in() -> tuple[Method, ...]:
    return tuple(map(adapted, plugins.installed(TAKEN)))


def known() -> tuple[Method, ...]:
    return ESTIMATORS + plugged_in()


def named(name: str) -> Method:
    for some in (lambda: ESTIMATORS, plugged_in):  # no plug-in is loaded without need
        for method in some():
            if spelled(method.name) == spelled(name):
                return method
    raise UsageError(f"there is no estimator {name!r}; choose from {', '.join(method.name for method in known())}")


def curve_behind(answer: Answer, evidence: PathEvidence) -> Any:
    """The response curve that this answer was read from, if its method fits one."""
    method = next((method for method in ESTIMATORS if method.name == answer.estimator), None)
    return method.curve(evidence) if method and method.curve and method.applies(evidence) else None


def sorted_out(chosen: Chosen | None) -> tuple[list[str], list[users.Own]]:
    """The names of known methods, as they spell them, and the caller's own."""
    listed = (
        [] if chosen is None else [chosen] if isinstance(chosen, str) or not isinstance(chosen, Iterable) else chosen
    )
    names, own = [], dict[str, users.Own]()
    for one in listed:
        if isinstance(one, str):
            names += [named(name).name for name in one.split(",")]
        elif not isinstance(one, users.Own):
            raise UsageError(
                f"`estimators` takes names, bwtrace.Estimator(name, function) and Tracker, not {type(one).__name__}"
            )
        elif own.setdefault(spelled(one.name), one) is not one:
            raise UsageError(f"two estimators are called {one.name}")
    if taken := sorted(own.keys() & TAKEN):
        raise UsageError(f"the name {taken[0]} is taken by one of bwtrace's methods")
    return list(dict.fromkeys(names)), list(own.values())


def methods_of(chosen: Chosen | None) -> Methods:
    names, own = sorted_out(chosen)
    return Methods(tuple(map(named, names)), tuple(map(adapted, own)))
