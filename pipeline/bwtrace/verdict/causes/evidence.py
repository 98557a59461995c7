"""What shows a flow's cause, and what to do about it, as codes. Both take a row that `with_causes` made."""

from collections.abc import Mapping
from typing import Any

from bwtrace.estimators.own.tcp.port import FEWEST_SPANS
from bwtrace.tables.reason import Reason, because
from bwtrace.verdict.causes.marks import Mark
from bwtrace.verdict.causes.of_flows import KINDS

Row = Mapping[str, Any]

_IDLE = 0.8  # of the line; a fuller one is not worth the remark
_FASTER = 4  # times its rate, as an aim for a flow whose line does not show
_BELOW = 0.9  # of a policer's rate


def evidence(flow: Row, kind: str) -> list[Reason]:
    """`kind` is the flow's cause, or its path's."""
    if kind == "unknown":
        return [_why_unknown(flow)]
    held, mark = {"share": flow["share"], "rate_bps": flow["rate_bps"]}, flow["mark"]
    if mark == Mark.BUSY:
        first = because("queued_with_rivals" if kind == "rivals" else "kept_queue", **held)
        queue = [because("mean_queue", queue_s=flow["delay_s"])] if flow["delay_s"] else []
        return [first, *queue, *([because("queue_marked", marks=flow["marks"])] if flow["marks"] else [])]
    if mark == Mark.POLICED:
        return [because("policer_dropped", loss=flow["loss"], rate_bps=flow["rate_bps"])]
    return [_of_idle_link(flow, held), *_line(flow)]


def _of_idle_link(flow: Row, held: dict[str, float]) -> Reason:
    mark, flight = flow["mark"], {"flight_bytes": flow["flight_bytes"], "share": flow["share"]}
    if mark == Mark.LOSS:
        return because("losses_kept_window", loss=flow["loss"], flight_bytes=flow["flight_bytes"])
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
    if flow["protocol"] != "tcp":
        return because("not_tcp")
    if flow["packets"] < FEWEST_SPANS or flow["mark"] is None:
        return because("too_brief")
    if flow["timing"] == "sender":
        return because("no_answers")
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
        case Mark.GROWING:
            return because("window_growing")
    return because("no_cause_shows")


def remedy(flow: Row, why: Reason) -> Reason | None:
    """`why` is the first of the evidence."""
    aim_bps = flow["capacity_bps"] or flow.get("burst_bps") or 0
    aim_bps = aim_bps if aim_bps > (flow.get("rate_bps") or 0) / _IDLE else _FASTER * (flow.get("rate_bps") or 0)
    need = {"rate_bps": aim_bps, "rtt_s": flow["rtt_s"], "need_bytes": aim_bps * (flow["rtt_s"] or 0) / 8}
    sized = {"window_full": "raise_window", "flight_level": "raise_send_buffer", "block_a_request": "ask_for_more"}
    plain = {"window_closed": "read_faster", "sent_on_timer": "lift_pacing", "nothing_to_send": "write_faster"}
    plain |= {"losses_kept_window": "find_loss", "queued_with_rivals": "share_fairly"}
    plain |= {"window_or_buffer": "capture_handshake", "loss_or_queue": "capture_at_sender"}
    if why.code in sized:
        return because(sized[why.code], **need) if flow["rtt_s"] else because("capture_handshake")
    if why.code == "slow_to_answer":
        return because("look_at_server", wait_s=flow["thought_s"])
    if why.code == "policer_dropped":
        return because("shape_below", rate_bps=_BELOW * flow["policed_bps"])
    return because(plain[why.code]) if why.code in plain else None
