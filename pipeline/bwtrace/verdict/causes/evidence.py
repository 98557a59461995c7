"""What shows a flow's cause, as codes, from a row that `with_causes` made."""

from collections.abc import Mapping
from typing import Any

from bwtrace.estimators.own.tcp.port import FEWEST_SPANS
from bwtrace.tables.reason import Reason, because
from bwtrace.tables.result import LEAVING
from bwtrace.verdict.causes.marks import Mark
from bwtrace.verdict.causes.of_flows import KINDS

Row = Mapping[str, Any]

_IDLE = 0.8  # of the line; a fuller one is not worth the remark
_SLIGHT = 0.1  # of the time


def evidence(flow: Row, kind: str) -> list[Reason]:
    """`kind` is the flow's cause, or its path's."""
    if kind == "unknown":
        return [_why_unknown(flow)]
    if flow["spin_queue_s"] and flow["delay_s"] is None:
        return [because("spin_queue", queue_s=flow["spin_queue_s"], rtt_s=flow["rtt_s"])]
    held, mark = {"share": flow["share"], "rate_bps": flow["rate_bps"]}, flow["mark"]
    if mark == Mark.BUSY:
        why = [because("queued_with_rivals" if kind == "rivals" else "kept_queue", **held | {"share": flow["busy"]})]
        if (regrowing := flow["share"] - flow["busy"]) > _SLIGHT:
            why.append(because("window_regrew", share=regrowing))
        why += [because("mean_queue", queue_s=flow["delay_s"])] if flow["delay_s"] else []
        return why + ([because("queue_marked", marks=flow["marks"])] if flow["marks"] else [])
    if mark == Mark.POLICED:
        return [because("policer_dropped", loss=flow["loss"], rate_bps=flow["rate_bps"])]
    return [_of_idle_link(flow, held), *_line(flow)]


def _of_idle_link(flow: Row, held: dict[str, float]) -> Reason:
    mark, flight = flow["mark"], {"flight_bytes": flow["flight_bytes"], "share": flow["share"]}
    if mark == Mark.LOSS:
        return because("losses_kept_window", loss=flow["loss"], rate_bps=flow["rate_bps"])
    if mark == Mark.REPAIR:
        return because("slow_repairs", share=flow["share"])
    if mark == Mark.WINDOW and flow["closings"]:
        return because("window_closed", closings=flow["closings"], **held)
    if mark == Mark.WINDOW:
        return because("window_full", **flight)
    if mark == Mark.CEILING:
        return because("flight_level", **flight) if flow["clocked"] > 1 / 2 else because("sent_on_timer", **held)
    if _is_slow_to_answer(flow):
        return because("slow_to_answer", wait_s=flow["thought_s"], share=flow["share"])
    if flow["asked"] > 1 / 2:
        return because("block_a_request", requests=flow["requests"], flight_bytes=flow["flight_bytes"])
    return because("nothing_to_send", rest_s=flow["rest_s"], **held)


def _is_slow_to_answer(flow: Row) -> bool:
    """Rather than waiting for the next request."""
    return bool(flow["asked"] > 1 / 2 and flow["thought_s"] > max(flow["rest_s"] / 2, 0.01))


def _line(flow: Row) -> list[Reason]:
    if flow["capacity_bps"] and (full := (flow["throughput_bps"] or 0) / flow["capacity_bps"]) < _IDLE:
        return [] if flow["mark"] == Mark.EMPTY and _is_slow_to_answer(flow) else [because("line_full", full=full)]
    if flow["burst_bps"] and flow["rate_bps"] < _IDLE * flow["burst_bps"]:
        return [because("bursts_passed", burst_bps=flow["burst_bps"])]
    return []


def _why_unknown(flow: Row) -> Reason:
    if flow["protocol"] != "tcp" and not flow["traffic"]:
        return because("not_tcp")
    if flow["packets"] < FEWEST_SPANS or flow["mark"] is None:
        return because("too_brief")
    if flow["timing"] == LEAVING:
        return because("no_answers" if flow["protocol"] == "tcp" else "seen_leaving")
    if flow["share"] <= 1 / 2 and "unknown" not in (kinds := [KINDS[flow[name]] for name in ("mark", "next_mark")]):
        return because(
            "causes_alternate", cause=kinds[0], share=flow["share"], next_cause=kinds[1], next_share=flow["next_share"]
        )
    match flow["mark"] if flow["share"] > 1 / 2 else Mark.NONE:
        case Mark.SOME_CEILING:
            return because("window_or_buffer", flight_bytes=flow["flight_bytes"])
        case Mark.SOME_LOSS:
            return because("loss_or_queue", loss=flow["loss"])
        case Mark.EVEN:
            return because("link_or_pacing", rate_bps=flow["rate_bps"])
        case Mark.SOME_WRITES:
            return because("buffer_or_timer")
        case Mark.LOSS_OR_POLICER:
            return because("loss_or_policer", loss=flow["loss"])
        case Mark.CUT:
            return because("bursts_overflowed")
        case Mark.GROWING:
            return because("window_growing")
    return because("no_send_times" if flow["timing"] == "none" else "no_cause_shows")
