"""What to do about a cause or an event. `output/sentences/advice.py` has the words."""

from bwtrace.tables.reason import Reason, because
from bwtrace.verdict.causes.evidence import Row

_FASTER = 4  # times its rate, as an aim for a flow whose line does not show
_BELOW = 0.9  # of a line's rate, for a shaper before it

# By the code of the evidence.
_OF_WINDOWS = {
    "window_full": because("raise_window"),
    "flight_level": because("raise_send_buffer"),
    "block_a_request": because("ask_for_more"),
}
_PLAIN = {
    "window_closed": because("read_faster"),
    "sent_on_timer": because("lift_pacing"),
    "nothing_to_send": because("write_faster"),
    "losses_kept_window": because("find_loss"),
    "slow_repairs": because("use_sack"),
    "queued_with_rivals": because("share_fairly"),
    "window_or_buffer": because("capture_handshake"),
    "loss_or_queue": because("capture_at_sender"),
    "no_send_times": because("capture_at_sender"),
}


def remedy(flow: Row, why: Reason) -> Reason | None:
    """`why` is the first of the flow's evidence."""
    if why.code in _OF_WINDOWS:
        return because(_OF_WINDOWS[why.code].code, **_need(flow)) if flow["rtt_s"] else because("capture_handshake")
    if why.code == "slow_to_answer":
        return because("look_at_server", wait_s=flow["thought_s"])
    if why.code == "policer_dropped":
        return because("shape_below", rate_bps=_BELOW * flow["policed_bps"])
    is_about_tcp = why.code in ("no_send_times", "loss_or_queue") and flow["protocol"] != "tcp"
    return because("capture_both_ends") if is_about_tcp else _PLAIN.get(why.code)


def against_bufferbloat(capacity_bps: float | None) -> Reason:
    return because("manage_queue", **({"rate_bps": _BELOW * capacity_bps} if capacity_bps else {}))


def _need(flow: Row) -> dict[str, float]:
    """The bytes in flight that would fill the line."""
    line_bps = flow["capacity_bps"] or max(flow["capacity_low_bps"] or 0, flow["burst_bps"] or 0)
    aim_bps = line_bps if flow["capacity_bps"] or line_bps > 2 * flow["rate_bps"] else _FASTER * flow["rate_bps"]
    return {"rate_bps": aim_bps, "rtt_s": flow["rtt_s"], "need_bytes": aim_bps * flow["rtt_s"] / 8}
