"""What shows a cause or an event, by code."""

HOLDERS = {
    "link": "the link",
    "rivals": "rival flows",
    "policer": "a policer",
    "loss": "loss",
    "receiver": "the receiver",
    "sender": "the sender",
    "application": "the application",
    "unknown": "nothing that shows",
}

OF_CAUSES = {
    "kept_queue": "it kept the bottleneck busy for {share:.0%} of the time, and got {rate_bps}",
    "queued_with_rivals": (
        "other flows that adapt took much of a bottleneck that was busy for {share:.0%} of the time, which left it "
        "{rate_bps}"
    ),
    "spin_queue": "its spin bit shows a standing queue, which added {queue_s} to a round trip of {rtt_s}",
    "policer_dropped": "{loss:.1%} of its packets were dropped by an empty token bucket, which kept it to {rate_bps}",
    "losses_kept_window": ("{loss:.1%} of its packets were lost while no queue stood, and it got {rate_bps}"),
    "slow_repairs": "it spent {share:.0%} of the time repairing losses, about one each round trip or timeout",
    "window_full": "the {flight_bytes} that it had in flight filled the receiver's window for {share:.0%} of the time",
    "window_closed": (
        "the receiver's window fell to zero {closings:,} times, and kept it to {rate_bps} for {share:.0%} of the time"
    ),
    "flight_level": (
        "at most {flight_bytes} was in flight for {share:.0%} of the time, though the receiver allowed more, as with a "
        "small send buffer"
    ),
    "sent_on_timer": (
        "it sent {rate_bps} by its own clock for {share:.0%} of the time, as TCP's pacing does, or a program that "
        "writes only whole segments"
    ),
    "slow_to_answer": "it took up to {wait_s} to answer a request, and was idle for {share:.0%} of the time",
    "block_a_request": "it sent about {flight_bytes} and then waited for the next request, {requests:,} times",
    "nothing_to_send": (
        "for {share:.0%} of the time it kept running out of data, for up to {rest_s}, and sent only {rate_bps}"
    ),
    # What may follow one of those.
    "window_regrew": "for {share:.0%} more its window was growing back after the queue had cut it",
    "mean_queue": "its packets waited {queue_s} on average",
    "queue_marked": "the queue marked them (ECN) {marks:,} times",
    "line_full": "the line was {full:.0%} full",
    "bursts_passed": "its bursts passed at {burst_bps}",
    "of_largest_flow": "these figures are of the largest of {flows:,} such flows",
    # Why no cause is named.
    "causes_alternate": "{cause} held it back for {share:.0%} of the time, and {next_cause} for {next_share:.0%}",
    "causes_differ": "its flows were held back by different things, {counts}; `bwtrace flows` lists them",
    "window_or_buffer": (
        "{flight_bytes} stayed in flight, which is the receiver's window or a send buffer; only the handshake has the "
        "window's scale"
    ),
    "loss_or_queue": "it lost {loss:.1%} of its packets, and only send times would show whether a queue stood",
    "link_or_pacing": "it came evenly at {rate_bps}, which is the link's rate or the sender's pacing",
    "buffer_or_timer": (
        "it ran out of data, and went on as ACKs came, as with a tiny send buffer or a timer of that period"
    ),
    "loss_or_policer": "it lost {loss:.1%} of its packets at no queue, which may be to a policer or to a faulty link",
    "bursts_overflowed": "its own bursts overflowed a short queue, but it seldom filled the link",
    "window_growing": "TCP's window was still growing, and had not yet filled the line",
    "no_cause_shows": "no queue, window or idle sender shows for most of its time",
    "no_answers": "the capture lacks the receiver's answers",
    "not_tcp": "its sender keeps to a schedule of its own, as far as the trace shows",
    "no_data": "it has no flow with data",
    # Events.
    "nothing_passed": "data was outstanding, and nothing passed for {silence_s}",
    "queue_deep": "load added over 200 ms of delay for {lasted_s}, and at most {queue_s}",
    "rate_stepped": "the bottleneck went from {before_bps} to {after_bps}",
    "rate_stepped_beyond": "the bottleneck went from {before_bps} to {after_bps}, of which the faster is a lower limit",
    "or_bucket": "a token bucket of {burst_bytes} that ran dry would look the same",
    "or_fair_share": "flows outside the capture that came to a fair queue, or left it, would look the same",
}
