"""What happened to a path's packets, and why they went no faster, in words for the terminal and for pages."""

from collections import Counter
from collections.abc import Sequence

from bwtrace.output.sentences import capitalised
from bwtrace.output.sentences.of_causes import HOLDERS
from bwtrace.output.wording import moment
from bwtrace.tables.result import PathResult, is_transfer
from bwtrace.tables.units import DATES_FROM_S, format_rate, format_time

_EVENTS = {"outage": "An outage", "rate_change": "A change of rate", "bufferbloat": "Bufferbloat"}
_FEW_PERIODS, _FEW_EVENTS = 3, 3
_SLIGHT = 0.1  # of the time


def cause(path: PathResult) -> tuple[str, str] | None:
    """A transfer's verdict and its evidence, as two sentences."""
    if not is_transfer(path) or not path.cause.reason:
        return None
    verdict = f"Held back by {HOLDERS[path.cause.kind]}."
    if path.cause.kind == "unknown":
        is_mixed = any(why.code in ("causes_differ", "causes_alternate") for why in path.cause.why)
        verdict = "No one cause." if is_mixed else "Cause unknown."
    return verdict, f"{capitalised(path.cause.reason)}."


def held_back(path: PathResult) -> str:
    """The periods if they are few, and else each cause's share of the time. Nothing if one cause says it all."""
    if not (periods := path.held_back) or any(why.code == "causes_differ" for why in path.cause.why):
        return ""
    if not path.cause.reason:  # an earlier release saved it
        names = [{"path": "the path"}.get(each.by) or HOLDERS[each.by] for each in periods]
    else:
        names = [HOLDERS[each.cause] for each in periods]
    began, length = periods[0].start_s, periods[-1].end_s - periods[0].start_s
    shares = Counter[str]()
    for name, period in zip(names, periods, strict=True):
        shares[name] += round(1000 * (period.end_s - period.start_s) / max(length, 1e-9))
    notable = [(name, share / 1000) for name, share in shares.most_common() if share >= 1000 * _SLIGHT]
    if len([name for name, _ in notable if name != HOLDERS["unknown"]]) < 2:
        return "" if path.cause.reason else shares.most_common()[0][0]
    if len(periods) <= _FEW_PERIODS:
        early = [
            f"{name} until {format_time(each.end_s - began)}" for name, each in zip(names, periods[:-1], strict=False)
        ]
        return ", then by ".join([*early, names[-1]])
    return ", and by ".join(f"{name} for {share:.0%} of the time" for name, share in notable)


def events(path: PathResult, in_full: bool = True) -> list[str]:
    """A sentence for each, or for the first few."""
    shown = path.events if in_full or len(path.events) <= _FEW_EVENTS else path.events[: _FEW_EVENTS - 1]
    began_s = min([flow.start_s for flow in path.flows] + [period.start_s for period in path.held_back[:1]], default=0)
    lines = []
    for event in shown:
        date = f" ({moment(round(event.start_s)).split(' ', 1)[-1]})" if event.start_s > DATES_FROM_S else ""
        lines.append(f"{_EVENTS[event.kind]} after {max(event.start_s - began_s, 0):.1f} s{date}: {event.reason}.")
    rest = len(path.events) - len(shown)
    return lines + [f"And {rest:,} more events; --all lists them."] * bool(rest)


def event_counts(paths: Sequence[PathResult]) -> str:
    """For a busy capture, in a sentence."""
    counts = Counter(kind for path in paths for kind in dict.fromkeys(event.kind for event in path.events))
    facts = [f"{_EVENTS[kind].lower()} on {count:,} path{'s' * (count > 1)}" for kind, count in counts.most_common()]
    return f"There was {', and '.join(facts)}." if facts else ""


def observed(path: PathResult) -> str:
    """What happened to the packets, in a line."""
    seen = path.observed
    facts = [seen.throughput_bps and f"{format_rate(seen.throughput_bps)} for {format_time(seen.duration_s or 0)}"]
    if not seen.p95_rtt_s:
        facts.append(seen.rtt_s and f"idle round trip {format_time(seen.rtt_s)}")
        facts.append(seen.queue_s and f"queueing {_spread(seen.median_queue_s, seen.queue_s)}")
    counts = {"retransmitted": seen.retransmitted, "reordered": seen.reordered, "duplicated": seen.duplicates}
    always = ("retransmitted", "reordered") if "TCP" in path.patterns else ()
    facts += [f"{count:,} {name}" for name, count in counts.items() if count or (count == 0 and name in always)]
    return ", ".join(str(fact) for fact in facts if fact)


def round_trip(path: PathResult) -> str:
    """The delay under load, in a line, if the trace has round trips."""
    seen = path.observed
    if not seen.p95_rtt_s:
        return ""
    during = f"{'loaded' if seen.rpm else 'in use'}, {_spread(seen.median_rtt_s, seen.p95_rtt_s)}"
    rpm = f"; {seen.rpm:,.0f} a minute (RPM, from the capture)" if seen.rpm else ""
    return f"idle {format_time(seen.rtt_s or 0)}; {during}{rpm}"


def _spread(median_s: float | None, high_s: float) -> str:
    high = f"95th percentile {format_time(high_s)}"
    return high if median_s is None else f"median {format_time(median_s)} and {high}"
