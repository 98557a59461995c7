"""A token bucket with a queue, such as Linux's tbf and htb or a cable plan.

Packets pass untouched until the bucket is empty, and then meet a FIFO at the token rate (Kanuparthy and Dovrolis,
ShaperProbe, 2011). So some cross the path sooner than a link of that rate could have sent them. A train that is slower
than the tokens come shows less: its delay lags that of a plain queue. A burst of other traffic can also start a queue
late in a train, but not in train after train.
"""

import numpy as np

from bwtrace.estimators.own.crossing import SIDE_BY_SIDE
from bwtrace.estimators.own.gap_modes import HOSTS_FACTOR, standing_modes
from bwtrace.estimators.own.rate_out import at_slowest_link
from bwtrace.estimators.own.service import AHEAD, FLAT, Service, service
from bwtrace.stages.backlogs import Stretch
from bwtrace.stages.passages import Passages
from bwtrace.tables.arrays import Floats
from bwtrace.tables.order import median
from bwtrace.tables.reason import because
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.claims import PLAIN, Claim, Explanation
from bwtrace.verdict.kinds.fair import often_waited

_LONG_QUEUE = 16  # packets; other traffic holds up fewer, as at the end of a chirp
_FASTER = 1.12  # than the token rate; a later link squeezes a run by less
_MET_OTHERS = 0.12  # share of the lone packets; a busy link that is some times faster delays fewer
_MOST = 0.75  # of the trains
_SIGNIFICANT, _SURE = 6.0, 10.0  # standard errors over all trains; and the most that one counts for
_FEWEST_TRAINS = 3  # with fewer, other traffic may have set in just then


def shaper(seen: Passages) -> Explanation | None:
    if not (found := service(seen)) or not len(seen.unbroken(_LONG_QUEUE, found.held_up).bits):
        return None
    if _drained_faster(seen, found):
        return None
    onsets, doubt = _onsets(seen, found), None
    # Tokens let lone packets pass untouched. If those met other traffic, its pauses may have let a few trains ahead.
    if often_waited(seen, found.spare_bps, _MET_OTHERS) and not (len(onsets) and median(onsets[:, 2]) > AHEAD):
        return None
    if found.ahead.max() <= (SIDE_BY_SIDE + 1 if seen.is_reordered else AHEAD):
        if not len(onsets) or not ((is_sure := _is_plain_to_see(seen, found, onsets)) or _began_late(onsets)):
            return None
        doubt = None if is_sure or len(onsets) >= _FEWEST_TRAINS else because("shaper_or_new_load")
    port_bps = found.port_bps if (found.port_bps or 0) > 1.2 * found.link_bps else None
    burst_bytes = round(max(_burst_bits(seen, found), seen.packet_bits * found.ahead.max()) / 8 + seen.packet_bits / 8)
    bottleneck = Bottleneck("shaper", burst_bytes, port_bps, why=[because("burst_then_queue")])
    claims = tuple(map(Claim.of, found.rates))
    return Explanation(bottleneck, claims, PLAIN - {"no_bucket", "steady_load"}, frozenset(["no_bucket"]), doubt)


def _drained_faster(seen: Passages, found: Service) -> bool:
    """What waits for tokens never leaves faster than they come. What waits for other flows does, when those pause."""
    deep = seen.delay_s > seen.precision.wait_s + AHEAD * seen.packet_bits / found.link_bps
    runs = seen.unbroken(2 * AHEAD, found.held_up if found.port_bps else deep)
    # A host that stalled hands over at once what came meanwhile.
    at_once = np.diff(seen.recv_s, prepend=0) * found.link_bps * HOSTS_FACTOR < seen.packet_bits
    stalls = np.cumsum(at_once & (not seen.precision.card.detected))
    runs = runs.where(stalls[runs.first] == stalls[runs.last])
    faster = runs.bits > _FASTER * found.most_link_bps * (runs.out_s + seen.precision.lateness_s)
    return bool(faster.sum() > len(faster) / 100 + 2 * AHEAD)


def _burst_bits(seen: Passages, found: Service) -> float:
    """What the flow had taken beyond the spare rate when its first few long queues began, less what then waited."""
    begins, ends = np.flatnonzero(np.diff(found.held_up, prepend=False, append=False)).reshape(-1, 2).T
    begins = begins[ends - begins >= min(_LONG_QUEUE, (ends - begins).max())]
    credit = (seen.backlog_bits(found.spare_bps, seen.send_s) - found.link_bps * seen.delay_s)[begins]
    credit = credit[credit > 0][: 2 * _FEWEST_TRAINS - 1]
    return float(median(credit)) if len(credit) else 0.0


def _onsets(seen: Passages, found: Service) -> Floats:
    """A row for each fast train that built a queue: by how many packets its delay lagged that of a plain queue, by
    how many standard errors, and how far it got ahead of the link. Slow ones may owe their queue to other traffic."""
    climbs: dict[int, Stretch] = {}
    for each in sorted(at_slowest_link(seen), key=lambda each: each.whole.last - each.whole.first):
        train = int(np.searchsorted(seen.trains[0], each.whole.first, "right")) - 1
        if each.whole.is_overload and train >= 0 and each.whole.first <= seen.trains[1][train]:
            climbs[int(seen.trains[0][train])] = each.free or each.whole  # the longest stays
    rates = [climb.rate_in_bps for climb in climbs.values()]
    rows = [
        (*_lag(seen, since, climb, found.link_bps), found.ahead[since : climb.first + 1].max())
        for since, climb in climbs.items()
        if climb.first > since and climb.rate_in_bps >= min(_MOST * max(rates), median(rates))
    ]
    return np.array(rows).reshape(-1, 3)


def _lag(seen: Passages, since: int, climb: Stretch, link_bps: float) -> tuple[float, float]:
    plain_s = seen.backlog_bits(climb.rate_out_bps, seen.send_s, slice(since, climb.first + 1)) / climb.rate_out_bps
    lead_s = seen.send_s[climb.first] - seen.send_s[since + int(np.flatnonzero(plain_s == 0)[-1])]
    lag_s = plain_s[-1] - seen.delay_s[climb.first]
    # A plain queue would have wandered before the onset as this one did after, and its rate is as uncertain.
    wander = climb.error**2 * lead_s * (climb.duration_s + lead_s)
    timing_s = seen.packet_bits / climb.rate_out_bps / 2 + (seen.precision.card.delay_s or 0) + seen.precision.tick_s
    return lag_s * link_bps / seen.packet_bits, lag_s / np.sqrt(wander + timing_s**2)


def _began_late(onsets: Floats) -> bool:
    lag, surprise, _ = onsets.T
    return bool(np.mean(lag > 1) >= _MOST and np.minimum(surprise, _SURE).sum() > _SIGNIFICANT * np.sqrt(len(lag)))


def _is_plain_to_see(seen: Passages, found: Service, onsets: Floats) -> bool:
    """Mininet's bucket holds little more than a packet. A fair queue lets one ahead too, but makes lone ones wait."""
    one_by_one = any(mode.is_at(found.link_bps) for mode in standing_modes(seen)[:2])
    is_alone = found.least_load > FLAT or not often_waited(seen, found.link_bps)
    return bool(
        (one_by_one and is_alone and np.mean(onsets[:, 2] > 0.6) >= _MOST)
        or (np.mean(onsets[:, 0] > 1) >= 1 / 2 and _hides_traffic(seen, found))
    )


def _hides_traffic(seen: Passages, found: Service) -> bool:
    """Whether the standing queue held other traffic that lone packets never met.

    On a plain link they would have waited as often as it is busy, and for about one of its packets.
    """
    waits_s, gap_s = seen.lone_waits_s(found.spare_bps), seen.gap_out_s[found.held_up[1:]]
    if found.least_load < FLAT / 2 or len(waits_s) < 100 or seen.precision.card.detected:
        return False
    # The other packets may be small. Then they make the gaps vary less, too.
    packet_s = min(gap_s.var() / gap_s.mean() / found.least_load, seen.packet_bits / found.link_bps)
    return bool(np.mean(waits_s + seen.precision.blur_s > packet_s / 4) < found.least_load / 4)
