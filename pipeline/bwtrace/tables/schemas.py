"""The tables. Times are int64 nanoseconds; sizes are bytes and rates bit/s, at the IP layer."""

import polars as pl

from bwtrace.tables.table import Column, Table

FORMAT_VERSION = 1  # in the metadata of every Parquet file, as `bwtrace_format`

HOSTS = ("src", "dst")  # the columns that name a path
FLOW = (*HOSTS, "protocol", "src_port", "dst_port")
REPLY = {"src": "dst", "dst": "src", "protocol": "protocol", "src_port": "dst_port", "dst_port": "src_port"}
PAYLOAD_WORDS = ("payload_0", "payload_8", "payload_16", "payload_24")
# What crossed the path with a row of `probes`, and just before it.
CROSSED_BYTES = pl.col("size").cast(pl.Int64) * ~pl.col("lost") + pl.col("missed_bytes").fill_null(0)

_TCP_WORDS = (
    "the sequence and acknowledgment numbers",
    "the header's length, flags and window, then a SYN's window scale plus 1, or 512 if the record ends before one, "
    "or 256 if the first SACK block lies within the second",
    "the timestamp option's value and echo",
    "the two edges of the first SACK block",
)

_PATH = Column("path", pl.UInt32, "Index of the path in the result's `paths`.")
_TRAIN = Column("train", pl.UInt32, "Number of the train within its path, in order of sending.")

PACKETS = Table(
    "packets",
    "a captured frame",
    (
        Column("time_ns", pl.Int64, "Capture time since 1970; null if the record has none.", True),
        Column("wire_size", pl.UInt32, "Length of the frame before the snap length cut it."),
        Column("ip_size", pl.UInt32, "Length of the innermost IP packet; null if not IP.", True),
        Column("src", pl.Categorical, "Source address.", True),
        Column("dst", pl.Categorical, "Destination address.", True),
        Column("protocol", pl.UInt8, "IP protocol number, after any IPv6 extension headers.", True),
        Column("src_port", pl.UInt16, "UDP or TCP source port, or ICMP type.", True),
        Column("dst_port", pl.UInt16, "UDP or TCP destination port; ICMP code, or an echo's identifier.", True),
        Column("flow", pl.UInt32, "Number shared by packets with the same five columns above.", True),
        Column("ttl", pl.UInt8, "TTL or hop limit.", True),
        Column("ip_id", pl.UInt32, "IPv4 id or IPv6 fragment id; 0 without one.", True),
        Column("fragment_offset", pl.UInt16, "Bytes of the datagram before this fragment."),
        Column("more_fragments", pl.Boolean, "Whether more fragments follow."),
        Column("udp_size", pl.UInt16, "The whole datagram's length, by a first fragment's UDP header; else 0.", True),
        Column("interface", pl.UInt16, "Capture interface, numbered across the file's sections."),
        Column("payload_size", pl.UInt32, "Bytes sent after the UDP, TCP or ICMP header.", True),
        Column("payload_captured", pl.UInt8, "How many bytes of the four words below were captured."),
        *(
            Column(
                name,
                pl.UInt64,
                f"Payload bytes {8 * k} to {8 * k + 7}, big-endian, zero where not captured. "
                + f"An ICMP echo's start at its sequence number. For TCP: {_TCP_WORDS[k]}.",
            )
            for k, name in enumerate(PAYLOAD_WORDS)
        ),
    ),
)

PROBES = Table(
    "probes",
    "a packet sent over a path",
    (
        _PATH,
        Column("src", pl.Categorical, "Sending host."),
        Column("dst", pl.Categorical, "Receiving host."),
        Column("flow", pl.UInt32, "Number shared by the probes of one socket or run."),
        Column("protocol", pl.UInt8, "IP protocol number, if known.", True),
        Column("seq", pl.Int64, "Sequence number from the payload or table, else the order of sending."),
        Column("size", pl.UInt32, "IP bytes; a stamped datagram's fragments count together."),
        Column("send_ns", pl.Int64, "Send time on the sender's clock; null if unknown.", True),
        Column("recv_ns", pl.Int64, "Receive time on the receiver's clock; null if lost or unknown.", True),
        Column("delay_ns", pl.Int64, "One-way delay above the path's least, clock skew removed.", True),
        Column("lost", pl.Boolean, "Sent to arrive, and did not."),
        Column("ttl", pl.UInt8, "TTL as sent; null without a capture at the sender.", True),
        Column("routers", pl.UInt8, "Routers that it passed, from the fall in its TTL.", True),
        Column("reply_ns", pl.Int64, "When the sender saw a router report that its TTL ran out.", True),
        Column("timing", pl.Categorical, "Where the times came from, as in the result's `timing`.", True),
        Column("train", pl.UInt32, "The train that the probe belongs to, if any.", True),
        Column("resent", pl.Boolean, "Whether TCP had sent this segment before; null if not known.", True),
        Column("extra_copies", pl.UInt32, "How many more copies of it arrived; null if none is known.", True),
        Column("window_share", pl.Float32, "Share of TCP's receive window in flight once this was sent.", True),
        Column("base_rtt_ns", pl.Int64, "The least round trip that TCP's handshakes and echoes, or pings, show.", True),
        Column("ping_ns", pl.Int64, "Delay above their least of the pings between the same hosts, just then.", True),
        Column("merged", pl.Boolean, "Whether offload merged it with others, so that its times are inexact.", True),
        Column("link_bytes", pl.Int64, "What an emulated link could have delivered up to its arrival.", True),
        Column("src_port", pl.UInt16, "As in `packets`, if known.", True),
        Column("dst_port", pl.UInt16, "As in `packets`, if known.", True),
        Column("has_data", pl.Boolean, "False for a TCP packet without data, such as a bare ACK.", True),
        Column("traffic", pl.Categorical, "What its flow is, other than TCP or probes, as in `patterns`.", True),
        Column("flight_bytes", pl.UInt32, "TCP's unacknowledged bytes once this was sent; 0 if not known.", True),
        Column("heard_s", pl.Float32, "How long before this was sent the receiver's last packet had come.", True),
        Column(
            "signals",
            pl.UInt8,
            "What TCP's receiver said since the segment before, as a sum: 1 it sent data or a SYN, 2 it reported an "
            "ECN mark, 4 its window was zero, 8 the window's scale is unknown, so `window_share` is an upper limit.",
            True,
        ),
        Column("missed_bytes", pl.UInt32, "IP bytes of TCP, sent just before this, that the capture lacks.", True),
        Column("uncaptured", pl.Boolean, "Whether it arrived, though only the sender's capture has it.", True),
    ),
)

TRAINS = Table(
    "trains",
    "a pair, train, chirp, envelope or stretch of a stream",
    (
        _PATH,
        _TRAIN,
        Column("kind", pl.String, "`pair`, `burst` (3 to 9 probes), `train`, `stream`, `chirp` or `envelope`."),
        Column("first", pl.UInt32, "Position of its first probe among the path's probes."),
        Column("probes", pl.UInt32, "How many probes were sent; they are consecutive."),
        Column("size", pl.Float64, "Their mean size."),
        Column("start_ns", pl.Int64, "When the first was sent, on the sender's clock."),
        Column("duration_s", pl.Float64, "From the first send to the last."),
        Column("rate_in_bps", pl.Float64, "Bits after the first probe over the duration.", True),
        Column("rate_out_bps", pl.Float64, "The same for the probes that arrived, on arrival.", True),
        Column("lost", pl.UInt32, "Probes lost."),
        Column("reordered", pl.UInt32, "Probes that arrived before one sent earlier."),
        Column("ttl", pl.UInt8, "The least TTL among its probes, as sent.", True),
    ),
)

DISPERSIONS = Table(
    "dispersions",
    "a pair or train whose first and last probes arrived, with none lost between",
    (
        _PATH,
        _TRAIN,
        Column("gap_in_s", pl.Float64, "Mean spacing of its probes when sent."),
        Column("gap_out_s", pl.Float64, "Mean spacing on arrival, clock skew removed."),
    ),
)

TRENDS = Table(
    "trends",
    "a train or stream",
    (
        _PATH,
        _TRAIN,
        Column("probes", pl.UInt32, "Probes in the fitted part: after the start-up, before a full queue."),
        Column("duration_s", pl.Float64, "Time over which that part was sent."),
        Column("rate_bps", pl.Float64, "Its rate: the slope of bits sent against send time."),
        Column("slope", pl.Float64, "Seconds of one-way delay gained per second; rate in / rate out - 1."),
        Column("slope_error", pl.Float64, "Standard error of the slope, from its spread within the train."),
        Column("lost", pl.UInt32, "Probes lost in that part."),
        Column("inherited_queue", pl.Boolean, "Whether it met a queue that the train before had left."),
        Column("overflowed", pl.Boolean, "Whether the train went on to fill a queue."),
        Column("pct", pl.Float64, "Pathload's pairwise comparison test, 0 to 1, on the whole train.", True),
        Column("pdt", pl.Float64, "Pathload's pairwise difference test, -1 to 1, on the whole train.", True),
        Column("verdict", pl.String, "By those two tests: `increasing`, `flat` or `unclear`."),
    ),
)

CURVES = Table(
    "curves",
    "a probing rate",
    (
        _PATH,
        Column("rate_in_bps", pl.Float64, "Mean rate of the pairs and trains sent within 3% of each other."),
        Column("rate_out_bps", pl.Float64, "Rate response: rate in over `ratio`."),
        Column("gap_in_s", pl.Float64, "Mean spacing when sent."),
        Column("gap_out_s", pl.Float64, "Gap response: `gap_in_s` times `ratio`."),
        Column(
            "ratio", pl.Float64, "Mean of rate in / rate out; a train's is 1 + its slope, unless only loss thinned it."
        ),
        Column("ratio_sd", pl.Float64, "Standard deviation of the ratios.", True),
        Column("count", pl.UInt32, "Pairs and trains at this rate."),
    ),
)

TIMELINE = Table(
    "timeline",
    "a short stretch of one path's time",
    (
        _PATH,
        Column("start_ns", pl.Int64, "When it begins, on the receiver's clock if the trace has that."),
        Column("duration_s", pl.Float64, "Its length, which gives a path at most 500 rows."),
        Column("sent_bps", pl.Float64, "Rate of the packets that were due to arrive in it, had none queued.", True),
        Column("received_bps", pl.Float64, "Rate of the packets that arrived in it.", True),
        Column("least_delay_s", pl.Float64, "Least delay of those that were due; see `round_trip`.", True),
        Column("median_delay_s", pl.Float64, "Their median delay.", True),
        Column("greatest_delay_s", pl.Float64, "Their greatest delay.", True),
        Column("round_trip", pl.Boolean, "Whether the delays are round trips, or one-way above the path's least."),
        Column("lost", pl.UInt32, "How many of them were lost."),
        Column("retransmitted", pl.UInt32, "How many of them TCP had sent before."),
    ),
)

ESTIMATES = Table(
    "estimates",
    "one method's answer on one path, hop and window",
    (
        _PATH,
        Column("headline", pl.Boolean, "Whether this is bwtrace's own answer rather than one method's."),
        Column("metric", pl.String, "`available`, `capacity`, `tight_capacity` or `dispersion_rate`."),
        Column("hop", pl.UInt8, "The link after that many routers; null for the whole path.", True),
        Column("start_s", pl.Float64, "Start of the window on the receiver's clock; null for all.", True),
        Column("end_s", pl.Float64, "End of the window.", True),
        Column("kind", pl.String, "`estimate`, `bounds` or `unknown`."),
        Column("value_bps", pl.Float64, "The value of an estimate.", True),
        Column("low_bps", pl.Float64, "Lower limit.", True),
        Column("high_bps", pl.Float64, "Upper limit.", True),
        Column("estimator", pl.String, "The method.", True),
        Column("reason", pl.String, "Why there is no estimate, or what to know about it.", True),
    ),
)

FLOWS = Table(
    "flows",
    "one direction of one TCP connection or UDP stream",
    (
        Column("src", pl.String, "Sending host."),
        Column("src_port", pl.UInt16, "Its port, if the trace has ports.", True),
        Column("dst", pl.String, "Receiving host."),
        Column("dst_port", pl.UInt16, "Its port.", True),
        Column("protocol", pl.String, "`tcp`, `udp` or `esp`; null for a log that does not say.", True),
        Column("packets", pl.Int64, "Those with data that the trace holds, retransmissions included."),
        Column("bytes", pl.Int64, "IP bytes of those that arrived."),
        Column("lost", pl.Int64, "Those that were meant to arrive and are known not to have."),
        Column("retransmitted", pl.Int64, "TCP segments that were sent again."),
        Column("start_s", pl.Float64, "When its first packet arrived, in seconds since 1970."),
        Column("duration_s", pl.Float64, "From then to its last."),
        Column("throughput_bps", pl.Float64, "What arrived after the first packet, over that time.", True),
        Column("rtt_s", pl.Float64, "The least round trip.", True),
        Column("queue_s", pl.Float64, "The delay that load added; 5% of the packets waited longer.", True),
        Column("cause", pl.String, "Why it went no faster, as in the result's `cause.kind`."),
        Column("capacity_kind", pl.String, "`estimate`, `bounds` or `unknown`."),
        Column("capacity_bps", pl.Float64, "The estimate of its bottleneck's capacity.", True),
        Column("capacity_low_bps", pl.Float64, "Lower limit.", True),
        Column("capacity_high_bps", pl.Float64, "Upper limit.", True),
        Column("group", pl.UInt32, "Shared by the flows that share a queue.", True),
        Column("cause_reason", pl.String, "What shows the cause, or why the trace does not.", True),
        Column("capacity_reason", pl.String, "Why there is no estimate, or what to know about it.", True),
        Column("flow", pl.UInt32, "Its number in `probes`."),
        Column("traffic", pl.String, "`QUIC`, `RTP`, `WireGuard`, `ESP` or `adaptive UDP`; else null.", True),
        Column("loss_known", pl.Boolean, "False if the trace cannot show losses; null from earlier releases.", True),
    ),
)

EVENTS = Table(
    "events",
    "something that happened to a path at a time",
    (
        Column("src", pl.String, "Sending host."),
        Column("dst", pl.String, "Receiving host."),
        Column("kind", pl.String, "`outage`, `rate_change` or `bufferbloat`."),
        Column("start_s", pl.Float64, "When it began, in seconds since 1970 on the clock of the receive times."),
        Column("end_s", pl.Float64, "When it ended."),
        Column("before_bps", pl.Float64, "The bottleneck's rate before a change, if it is known.", True),
        Column("after_bps", pl.Float64, "And after it.", True),
        Column("reason", pl.String, "What shows it.", True),
    ),
)

TABLES = (PACKETS, PROBES, TRAINS, DISPERSIONS, TRENDS, CURVES, TIMELINE, ESTIMATES, FLOWS, EVENTS)
