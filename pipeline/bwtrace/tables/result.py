"""What an analysis returns. The JSON contract is these types, field for field."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, cast

from bwtrace.tables.answer import Answer, Estimate, Metric, described
from bwtrace.tables.display import display
from bwtrace.tables.reason import Reason
from bwtrace.tables.release import VERSION

if TYPE_CHECKING:
    import altair as alt
    import polars as pl

LEAVING = "sender"  # the timing of packets that were seen only as they were sent
ONE_TIME = ("none", LEAVING)  # the timings that give a packet's arrival or its sending, but not both
ANSWERED = "adaptive UDP"
# The patterns of traffic that follows no prober's schedule, and those of them whose numbers show losses in one capture.
COUNTED = ("TCP", "RTP", "WireGuard", "ESP")
TRANSFERS = frozenset((*COUNTED, "QUIC", ANSWERED))
SCHEMA_VERSION = 1

_SCALARS = frozenset((str, int, float, bool, type(None)))


@dataclass(frozen=True)
class Coalescence:
    """Whether the receiver's network card handed packets over in batches."""

    detected: bool = described("Whether the receive times clump as such a card leaves them.")
    delay_s: float | None = described("How long the card waits, or at least waits, to interrupt.", default=None)


@dataclass(frozen=True)
class Clock:
    """The receiver's clock against the sender's."""

    skew_ppm: float | None = described("How much faster it runs; null if the trace does not show it.")


BottleneckKind = Literal["fifo", "shaper", "policer", "fair", "radio", "unknown"]


@dataclass(frozen=True)
class Bottleneck:
    """The kind of link that held the packets back."""

    kind: BottleneckKind = described("`fifo` includes CoDel, PIE and RED.", default="unknown")
    burst_bytes: int | None = described("What a shaper or policer lets pass at once.", default=None)
    peak_bps: float | None = described("The rate at which such a burst passes, if it was seen.", default=None)
    share_bps: float | None = described("What a fair queue or a radio gave this flow.", default=None)
    reason: str | None = described("What shows the kind, or why the trace does not.", default=None)
    why: list[Reason] = described("The same, as codes.", default_factory=list, hash=False)


@dataclass(frozen=True)
class Observed:
    """What happened to the packets. No model of the path is assumed."""

    duration_s: float | None = described("From the first packet that arrived to the last.", default=None)
    throughput_bps: float | None = described("What arrived, over that time.", default=None)
    rtt_s: float | None = described("The least round trip, if the trace has round trips.", default=None)
    queue_s: float | None = described("The delay that load added; 5% of the packets waited longer.", default=None)
    retransmitted: int | None = described("TCP segments that were sent again.", default=None)
    reordered: int | None = described("Packets that arrived after one that was sent later.", default=None)
    duplicates: int | None = described("Extra copies that arrived of packets that were sent once.", default=None)
    median_queue_s: float | None = described("The delay that load added to the median packet.", default=None)
    median_rtt_s: float | None = described("The median round trip of the packets.", default=None)
    p95_rtt_s: float | None = described("The round trip that 5% of them exceeded.", default=None)
    rpm: float | None = described(
        "Round trips a minute under load, from the capture; null unless a transfer kept the link busy.", default=None
    )
    missed: float | None = described(
        "The share of TCP's bytes that the capture lacks. The throughput counts them.", default=None
    )


Restraint = Literal["path", "policer", "receiver", "application", "sender"]
CauseKind = Literal["link", "rivals", "policer", "loss", "receiver", "sender", "application", "unknown"]


@dataclass(frozen=True)
class Period:
    """A stretch of a TCP transfer, and what kept it from going faster."""

    start_s: float = described("In seconds since 1970, on the clock of the receive times.")
    end_s: float = described("The end of the period.")
    by: Restraint = described(
        "A queue or losses on the `path`, a `policer`, the `receiver`'s window, an `application` with nothing to "
        "send, or the `sender`'s own window or pacing."
    )
    cause: CauseKind = described("The same, as finely as in a `Cause`.", default="unknown")


@dataclass(frozen=True)
class Cause:
    """Why a flow went no faster, for most of its time."""

    kind: CauseKind = described("`link` and `rivals` are a busy bottleneck, alone or mostly with other flows.")
    reason: str | None = described("What shows it, or why the trace does not.", default=None)
    why: list[Reason] = described("The same, as codes.", default_factory=list, hash=False)


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened to a path at a time."""

    kind: Literal["outage", "rate_change", "bufferbloat"] = described("What it was.")
    start_s: float = described("When it began, in seconds since 1970 on the clock of the receive times.")
    end_s: float = described("When packets passed again, the new rate had set in, or the queue was short again.")
    before_bps: float | None = described("The bottleneck's rate before a change, if it is known.", default=None)
    after_bps: float | None = described("And after it.", default=None)
    reason: str | None = described("What shows it.", default=None)
    why: list[Reason] = described("The same, as codes.", default_factory=list, hash=False)


@dataclass(frozen=True)
class Stream:
    """One source of RTP within a flow, counted as RFC 3550 does."""

    ssrc: int = described("Its synchronisation source.")
    packets: int = described("Those that arrived, copies included.")
    lost: int = described("How many more its numbers span. Copies can make this negative.")
    reordered: int = described("Those that arrived after one with a higher number.")
    jitter_s: float | None = described("The mean of the running jitter; null if its clock's rate does not show.")
    max_jitter_s: float | None = described("The greatest.")


@dataclass(frozen=True, kw_only=True)
class Flow:
    """One direction of one TCP connection or UDP stream."""

    protocol: str | None = described("`tcp`, `udp` or `esp`; null for a log that does not say.")
    src_port: int | None = described("The sender's port, if the trace has ports.")
    dst_port: int | None = described("The receiver's port.")
    packets: int = described("Those with data that the trace holds, retransmissions included.")
    lost: int = described("Those that were meant to arrive and are known not to have.")
    retransmitted: int = described("TCP segments that were sent again.")
    start_s: float = described("When its first packet arrived, in seconds since 1970.")
    duration_s: float = described("From then to its last.")
    throughput_bps: float | None = described("What arrived after the first packet, over that time.")
    rtt_s: float | None = described("The least round trip, if the trace shows one.")
    queue_s: float | None = described("The delay that load added; 5% of the packets waited longer.")
    cause: Cause = described("Why it went no faster.")
    capacity: Answer = described("That of its bottleneck, which a group's flows show together.")
    group: int | None = described("Shared by the flows of any path that share a queue; null if none is seen.")
    traffic: str | None = described("`QUIC`, `RTP`, `WireGuard`, `ESP` or `adaptive UDP`; else null.", default=None)
    loss_known: bool = described("False if the trace cannot show losses, so that `lost` says nothing.", default=True)
    streams: list[Stream] = described("Those of RTP, largest first.", default_factory=list, hash=False)


@dataclass(frozen=True, kw_only=True)
class Window(Answer):
    """An answer for a stretch of time."""

    metric: Metric = described("What is measured.")
    start_s: float = described("Start of the window, in seconds since 1970 on the receiver's clock.")
    end_s: float = described("End of the window.")
    changed: bool = described("Whether the rate differs from that of the window before.", default=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class PathResult:
    """One direction between two hosts."""

    src: str = described("The sending host.")
    dst: str = described("The receiving host.")
    packets: int = described("Probes sent, lost ones included.")
    lost: int = described("Probes that were meant to arrive and did not.")
    timing: str = described("Where the send times came from, such as `stamp` or `two-captures`; or `none`.")
    patterns: list[str] = described("The probing patterns, or the kind of traffic, that were recognised.")
    available: Answer = described("The smallest spare rate of any link, which is the tight link's.")
    capacity: Answer = described("The smallest capacity of any link, which is the narrow link's.")
    tight_capacity: Answer = described("The tight link's capacity.")
    estimates: list[Estimate] = described("Every method that applies.")
    series: list[Window] = described("The available bandwidth window by window, if a window was asked for.")
    coalescence: Coalescence = described("Interrupt coalescence at the receiver.")
    clock: Clock = described("The two hosts' clocks.")
    notes: list[str] = described("Why methods disagree or were set aside.")
    advice: list[str] = described("What to record to learn more.")
    bottleneck: Bottleneck = described("The kind of link that set the answer.", default_factory=Bottleneck)
    observed: Observed = described("What happened to the packets.", default_factory=Observed)
    held_back: list[Period] = described("What limited a TCP transfer, by period.", default_factory=list)
    note_codes: list[Reason] = described("The notes, as codes.", default_factory=list)
    advice_codes: list[Reason] = described("The advice, as codes.", default_factory=list)
    flows: list[Flow] = described("Those that carried data, worst first.", default_factory=list)
    in_full: bool = described(
        "False for a lesser path of a busy capture, which only its flows speak for.", default=True
    )
    cause: Cause = described("Why its transfers went no faster.", default=Cause("unknown"))
    events: list[Event] = described("Outages, steps in the rate and bufferbloat, in order.", default_factory=list)
    loss_known: bool = described("False if the trace cannot show losses, so that `lost` says nothing.", default=True)
    method_series: list[Window] = described(
        "As `series`, of single methods: the trackers, users' own, and those that were named.", default_factory=list
    )

    def __repr__(self) -> str:
        return str(display().path_text(self))


@dataclass(frozen=True)
class Input:
    """A file that was analysed."""

    name: str = described("As it was given.")
    side: Literal["receiver", "sender"] = described("`sender` for a file given with `--sent`.")
    format: str = described("What it was read as.")
    size_bytes: int | None = described("Its size as stored; null for a pipe.")


DatedBy = Literal["trace", "log", "file", "analysis"]


@dataclass(frozen=True)
class Date:
    """When the trace was recorded, if its own times start from zero or are times of day."""

    by: DatedBy = described(
        "`trace` if its times are dates already. Else the date in the `log`'s header, the time at which the `file` "
        "was last written, or for a pipe the time of the `analysis`.",
        default="trace",
    )
    offset_ns: int = described("Add this to the trace's times to get times since 1970.", default=0)


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """The answer for every path in a trace. Its `version`, `inputs`, `options` and `date` are only in a saved one."""

    schema_version: int = described("Rises only if a key changes meaning; keys may be added.", default=SCHEMA_VERSION)
    paths: list[PathResult] = described("Most informative first.")
    warnings: list[str] = described("What was wrong with the input, though it could be analysed.")
    unlisted_flows: int = described("Flows of a single packet, and TCP's without any data, as of a scan.", default=0)
    version: str = described("The release of bwtrace that gave this answer.", default=VERSION, compare=False)
    inputs: list[Input] = described("The files that were analysed.", default_factory=list, compare=False)
    options: dict[str, Any] = described("The options that were given, by name.", default_factory=dict, compare=False)
    date: Date = described("How the trace's times become dates.", default_factory=Date, compare=False)
    tables: Mapping[str, "pl.DataFrame"] = field(default_factory=dict, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """What `analyze --json` prints."""
        keys = {"schema_version": self.schema_version, "paths": self.paths, "warnings": self.warnings}
        return cast(dict[str, Any], _plain(keys | {"unlisted_flows": self.unlisted_flows}))

    def chart(self, name: str, path: int = 0) -> "alt.LayerChart | alt.VConcatChart":
        """One of the report's plots, as an Altair chart.

        Args:
            name: `over-time`, `response-curve`, `delay-by-train`, `dispersion`, `available-estimators`,
                `capacity-estimators`, `hops` or `coalescence`.
            path: Its index in `paths`.

        Raises:
            UsageError: There is no such plot of this path. The message lists those that there are.
        """
        return cast("alt.LayerChart | alt.VConcatChart", display().chart(self, name, path))

    def __repr__(self) -> str:
        return str(display().text(self))

    def _repr_html_(self) -> str:
        return str(display().html(self))


def is_transfer(path: PathResult) -> bool:
    return not TRANSFERS.isdisjoint(path.patterns)


def _plain(value: Any) -> Any:
    """`dataclasses.asdict`, which takes too long for a busy capture's flows."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    keys = value if isinstance(value, dict) else vars(value) if hasattr(value, "__dataclass_fields__") else None
    return value if keys is None else {k: v if type(v) in _SCALARS else _plain(v) for k, v in keys.items()}


def as_saved(result: Result) -> dict[str, Any]:
    """What `result.json` holds: the answer, which depends on the packets alone, and how it came about."""
    return result.to_dict() | {
        "version": result.version,
        "inputs": [asdict(file) for file in result.inputs],
        "options": dict(result.options),
        "date": asdict(result.date),
    }
