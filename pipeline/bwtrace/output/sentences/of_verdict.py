"""The reasons and notes that the verdict gives, by code. A field is shown in the unit that its name ends in."""

OF_VERDICT = {
    "search_unfinished": "the search had come to no answer",
    # The marks of each kind of bottleneck, and why there is none.
    "queued_at_once": "a queue built as soon as the packets outran the link",
    "burst_then_queue": "a burst passed untouched, and then a queue stood",
    "lost_when_bucket_empty": "packets were lost whenever they came sooner than a steady rate allows, with no queue",
    "pings_passed": "pings passed the queue that the flow waited in",
    "others_took_turns": "other flows took turns, however fast this one sent",
    "flat_below_link": "a faster sender got no more through, though the link itself sends faster",
    "slots": "packets arrived in slots that were either full or another station's",
    "batches_grew": "packets arrived in batches that grew with the queue",
    "batches_paused": "the link paused between long batches, for times that no other packets explain",
    "back_off": "packets waited for Wi-Fi's random back-off",
    "sender_paced": "each run left evenly at a rate of its own, so the sender paced it and no link held it back",
    "unlike_clocks": "every gap arrived {factor} times as long as it was sent, which a clock does and no queue can",
    "rate_wandered": (
        "the link's rate wandered, mostly between {slow_bps} and {fast_bps}, as a cell's does, so its mean counts"
    ),
    "longest_train": "the longest train was {train_bytes}, so a shaper with a deeper bucket would not have shown",
    "too_little_queue": "the packets did not wait in one link's queue for long enough to tell",
    "one_time_only": "the trace does not have both send and receive times",
    "queue_unmeasured": "packets waited, but not so as to show how the link treats a burst",
    "never_rested": "the link was never idle before its queue built, so a token bucket would not have shown",
    "sharing_unseen": "a queue built up, but the packets do not show whether all flows share it",
    "idle_yet_waited": "the link seems idle, yet lone packets often waited, as at a fair queue",
    # Where several kinds fit, or none.
    "shaper_or_new_load": "the bottleneck is a shaper, or a queue whose other traffic set in during these few trains",
    "rate_or_load_wandered": "the link's rate wandered, as a cell's does, or else its other traffic did",
    "share_or_busy_link": "the rate out is a share of a fair queue, or that of an idle link behind a busy one",
    "share_or_link": "some gaps show a link of {link_bps}, which other flows may have shared in turns",
    "policer_or_faulty_link": "the bottleneck is a policer, or a link that lost packets during one train",
    "step_or_bucket": "the link's rate was lowered, or a shaper's deep bucket ran dry",
    "kinds_at_odds": "the packets have the marks of several kinds of link",
    "no_kind_fits": "no kind of link explains the whole trace, so these are the limits that hold for any",
    "rates_at_odds": "bursts passed faster than long trains did, which no plain queue allows",
    # Limits.
    "carried": "the path carried this much for long",
    "held_back": "the probes overloaded the path, and at most {rate_bps} of them came out",
    "flooded": "the probes flooded the path; the {rate_bps} that got through displaced other traffic",
    "bucket_allowed_for": (
        "trains up to {train_bytes} long showed {passed_bps}, but a token bucket may have let them pass, so only "
        "their mean rate counts"
    ),
    "share_taken": "this flow's share is {share_bps}, but other flows may have given way to it",
    "spaced_by_turns": "a fair queue spaces the packets by its turns",
    "radio_gaps": "a radio's gaps do not show its capacity",
    "radio_needs_trains": "only long trains show what a radio can keep up",
    "radio_kept_up": "the radio kept up with the fastest trains, which ran at {fastest_bps}",
    "trains_disagree": "the trains contradict each other",
    "load_changed": "it changed during the trace; --window shows how",
    "link_changed": "the link's rate changed during the trace",
    "load_change_hides": "the load changed during the trace, which hides the capacity",
    "kind_not_loaded": "these probes did not load the path's bottleneck for long enough",
    "nothing_arrived": "no packet arrived in it",
    "since_step": "since the step {since_s} into the transfer",
    "from_windows_around": "none of its own trains overloaded the path, so this is from the windows around it",
    # Flows, and the paths that they make up.
    "too_brief": "it has too few packets",
    "shown_by_group": "the flows that share its queue show this together",
    "no_even_drain": "it was carried at this rate, and no queue drained evenly enough to show the link's own",
    "share_or_own_line": "other flows got the very same rate meanwhile, so it may be a share of a fair queue",
    "rate_changed": "its queue drained at different rates at different times",
    "flows_apart": (
        "its flows do not share a bottleneck: they show {links} links, of {slowest_bps} to {fastest_bps}; `bwtrace "
        "flows` gives each flow's"
    ),
    "several_bottlenecks": "its flows met different links",
    "flows_only": "only its flows were measured; choose it with --src and --dst to run every method",
    # What the trace lacks.
    "not_measured": "not measured: it was given as {given_bps}",
    "seen_leaving": "the packets were captured as they left; capture at the receiver",
    "no_send_times": "the trace has no send times",
    "no_trains": "the trace has no trains at a steady rate",
    "coalesced_no_trains": "interrupt coalescence hides the gaps of short patterns, and the trace has no long trains",
    "round_trip_timing": "a round trip cannot tell which direction has less to spare; capture at the other host",
    "frames_due": "RTP's clock tells only when frames were due, and not when they left; add the sender's capture",
    "frames_spaced": "each frame's packets came spaced by this rate",
    "nominal_timing": "the send times are nominal, so they show only that the path carried the stream",
    "size_assumed": "this takes the probes to be {size} bytes, and scales with their true size",
    "offload": "offload (GRO or GSO) merged the datagrams, which hides their gaps; `ethtool -K eth0 gro off` stops it",
    "coarse_clock": "a clock ticks only every {tick_s}, which hides the gaps between packets",
    "sender_bursts": (
        "the sender sent a burst at {rate_bps} every {period_s} instead of spacing its packets, as iperf3 does up "
        "to version 3.1 or with a coarse timer"
    ),
    "first_fragments_only": (
        "the capture has only first fragments, as a filter by port leaves them, so it misses the loss of later "
        "ones; filter by host instead, or send datagrams that fit the MTU"
    ),
    "no_acks": "the capture has only one direction, and without ACKs it shows the path only up to where it was taken",
    "only_acks": (
        "the capture has only one direction, whose ACKs report {rate_bps} of payload that went the other way; capture "
        "both directions to measure that"
    ),
    "capture_missed": (
        "the capture lacks {share:.1%} of TCP's bytes, as when it drops or samples packets or a file is missing; the "
        "rates count them, but losses among them do not show"
    ),
    "snap_too_short": "the snap length or the export cut off the bytes where send times would be; capture with -s 128",
    "emulab_send_side": (
        "an Emulab .recv file holds the packets as they enter the link; analyse the .xmit file, with it as --sent"
    ),
    # Notes and warnings.
    "even_traffic_unseen": "perfectly even traffic outside this capture would look like a slower link",
    "method_disagrees": "{method} reads {metric} {side}: {usual_cause}",
    "methods_assume_plain": "these methods disagree, because they take the bottleneck for a plain queue: {methods}",
    "reordered": (
        "the path reordered {share:.1%} of the probes, as parallel links do; the rates are those of all such links "
        "together, and one flow may get only one link's"
    ),
    "given_too_low": (
        "the packets contradict the given capacity of {given_bps}, as the tight link carries at least {least_bps}"
    ),
    "given_too_high": (
        "the packets contradict the given capacity of {given_bps}, as the tight link carries at most {most_bps}"
    ),
}
