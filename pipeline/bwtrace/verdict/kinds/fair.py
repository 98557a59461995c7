"""A queue for each flow, served in turn, such as fq_codel or CAKE.

Past its share a flow gets no more however fast it sends, so the rate out stays flat. An idle link does the same,
but there no packet meets other traffic, and none follows another sooner than the flat rate allows.

The share is more than is spare if other flows gave way. Flows that together use less than this one are below
their own shares and do not, so a share of over half the capacity is the available bandwidth.
"""

import numpy as np

from bwtrace.estimators.own.crossing import kept_up_bps, mode_at_limit
from bwtrace.estimators.own.gap_modes import SAME_RATE, Mode, modes
from bwtrace.estimators.own.least_gap import LEAST_GAP
from bwtrace.estimators.own.service import AHEAD, Service, service
from bwtrace.stages.jitter import RESOLVED
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import Estimate
from bwtrace.tables.order import median, quantile
from bwtrace.tables.reason import Reason, because
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.claims import PLAIN, Claim, Explanation, one_link

_FASTER = 1.1  # than the share
_OVER_HALF = 0.55
_FEWEST_GAPS = 10
_MOST_FLOWS = 4  # whose turns the gaps can tell from a timer's
_A_WAIT = 1 / 3  # of a packet's time; less may be the hosts' jitter


def fair(seen: Passages) -> Explanation | None:
    found = service(seen)
    if seen.precision.merged:
        return None
    if found and found.share and (mark := _mark(seen, found, found.share)):
        capacity = _capacity(seen, found, found.share)
        bottleneck = Bottleneck("fair", share_bps=found.share.value_bps or found.spare_bps, why=[mark])
        return _explained(bottleneck, spare_from_share(found.share, capacity.high), capacity, None)
    if not (link := _took_turns(seen, found) or _never_idle(seen, found)):
        return _perhaps(seen, found, found.share) if found and found.share else None
    doubt = because("share_or_link", link_bps=link.rate_bps)
    most = found.share.high_bps if found and found.share else link.high_bps
    capacity = Claim.of(link.as_capacity(), LEAST_GAP.name)
    if found and found.share:  # there may have been fewer flows, or none
        capacity = capacity.but(low=found.share.low_bps, value=None, why=(doubt,))
    return _explained(Bottleneck(), Claim("available", high=most, why=(doubt,), method=LEAST_GAP.name), capacity, doubt)


def _perhaps(seen: Passages, found: Service, share: Estimate) -> Explanation | None:
    """Flows that always wait let no packet pass faster than its share. Nor does an idle link behind a busy one.

    Behind a card that coalesces, lone packets wait on any link.
    """
    is_vague = (share.high_bps or 0) > _FASTER**2 * (share.low_bps or 0)  # so the rate out was not shown to be flat
    if is_vague or seen.precision.card.detected or not _met_others(seen, found.spare_bps):
        return None
    doubt = because("share_or_busy_link")
    available = Claim("available", high=share.high_bps, why=(doubt,), method=share.estimator)
    capacity = Claim("capacity", share.low_bps, why=(doubt,), method=share.estimator)
    return _explained(Bottleneck(), available, capacity, doubt)


def _explained(bottleneck: Bottleneck, available: Claim, capacity: Claim, doubt: Reason | None) -> Explanation:
    assumes = PLAIN - {"one_queue", "no_bucket", "steady_load"}
    return Explanation(bottleneck, one_link(available, capacity), assumes, frozenset(["one_queue"]), doubt)


def spare_from_share(share: Estimate, most_capacity_bps: float | None) -> Claim:
    share_bps = share.value_bps or share.low_bps or 0.0
    if most_capacity_bps and share_bps > _OVER_HALF * most_capacity_bps:
        return Claim.of(share)
    return Claim.of(share).but(low=None, value=None, why=(because("share_taken", share_bps=share_bps),))


def _mark(seen: Passages, found: Service, share: Estimate) -> Reason | None:
    share_bps, timed = share.value_bps or found.spare_bps, ~np.isnan(seen.ping_s)
    if timed.any() and median(seen.ping_s[timed]) < (own_s := median(seen.delay_s[timed])) / 5:
        deep = own_s > seen.precision.wait_s + _MOST_FLOWS * seen.packet_bits / share_bps
        return because("pings_passed") if deep else None
    if found.turns:
        return because("others_took_turns")
    return because("flat_below_link") if _met_others(seen, share_bps) and _sends_faster(seen, found, share) else None


def _met_others(seen: Passages, share_bps: float) -> bool:
    """In theory, 2/3 of the lone packets that find the link busy wait for over a third of a packet."""
    links = [mode.rate_bps for mode in modes(seen) if _FASTER < mode.rate_bps / share_bps < _MOST_FLOWS**2]
    link_bps = max(links, default=1.5 * share_bps)
    return _busy_share(seen, share_bps, link_bps) > 0.4 * (1 - share_bps / link_bps)


def often_waited(seen: Passages, share_bps: float, least: float = 0.05) -> bool:
    """Whether packets that met no other of their flow met other traffic."""
    return _busy_share(seen, share_bps, share_bps * 4 / 3) > least


def _busy_share(seen: Passages, share_bps: float, link_bps: float) -> float:
    return float(np.mean(seen.lone_waits_s(share_bps) > _A_WAIT * seen.packet_bits / link_bps))


def _sends_faster(seen: Passages, found: Service, share: Estimate) -> bool:
    """Whether packets crossed faster than the share, or followed each other faster but never in their own queue.

    A link further on, or the receiving host, would squeeze the gaps in the queue too.
    """
    rate_bps = _FASTER * max(share.high_bps or 0, found.most_link_bps)
    is_one_link = not seen.is_reordered and found.ahead.max() > 1 / 2
    if found.ahead.max() > AHEAD or (is_one_link and (link := mode_at_limit(seen)) and link.rate_bps > rate_bps):
        return True
    squeezed = seen.gap_out_s + seen.precision.blur_s < np.diff(seen.bits) / rate_bps / _FASTER
    light, queued = squeezed[~found.held_up[1:]], squeezed[found.held_up[1:]]
    return bool(light.sum() >= _FEWEST_GAPS and light.mean() > _FEWEST_GAPS * queued.mean())


def _capacity(seen: Passages, found: Service, share: Estimate) -> Claim:
    """Other flows' turns only add whole packets to a gap, so the fastest peak is the link's own.

    But flows that are always waiting fill every gap, and make the link seem slower and less busy than it is.
    """
    link, share_bps = mode_at_limit(seen), share.value_bps or found.spare_bps
    if found.turns:
        return Claim.of(found.turns)
    if link and link.rate_bps > _FASTER * share_bps:
        is_as_busy = _busy_share(seen, share_bps, link.rate_bps) < 1.1 - share_bps / link.rate_bps
        if is_as_busy or share_bps < _OVER_HALF * link.rate_bps:
            return Claim.of(link.as_capacity(), LEAST_GAP.name)
    low = max(share.low_bps or 0, kept_up_bps(seen))
    return Claim("capacity", low, why=(because("spaced_by_turns"),), method=share.estimator)


def _is_even_share(flows: float) -> bool:
    return 2 <= round(flows) <= _MOST_FLOWS and abs(flows / round(flows) - 1) < 1.5 * SAME_RATE


def _took_turns(seen: Passages, found: Service | None) -> Mode | None:
    """A link two to four times as fast as the queue's, whose beat the gaps keep where they leave that of the queue."""
    if not found or not found.share:
        return None
    if found.port_bps and _is_even_share(found.port_bps / found.link_bps):
        return Mode(found.port_bps, SAME_RATE / 2, 0)
    gap_s, packet_s = seen.gap_out_s, seen.packet_bits / found.link_bps
    # A bucket lets packets ahead at its port's rate. If none came that fast, the other flows' pauses may have.
    ahead, pace = found.ahead, gap_s / np.diff(seen.bits)
    lead = pace[max(ahead.argmax() - 2 * AHEAD, 0) : ahead.argmax()]
    if 1 < ahead.max() <= AHEAD and lead.min() * found.link_bps > 1 / _MOST_FLOWS - SAME_RATE:
        return Mode(_MOST_FLOWS * found.link_bps, SAME_RATE / 2, 0)
    slack = SAME_RATE + seen.precision.blur_s / packet_s
    changed = np.abs(gap_s - np.diff(seen.send_s)) > slack * packet_s
    beats = gap_s[changed & (np.diff(seen.bits) % seen.packet_bits == 0)] / packet_s
    between = beats[(np.abs(beats - beats.round()) > 2 * slack) & (beats < _MOST_FLOWS)]
    for flows in range(2, _MOST_FLOWS + 1):
        on_beat = np.sum(np.abs(between - (between * flows).round() / flows) < slack)
        if slack * flows < 1 / 4 and on_beat >= max(_FEWEST_GAPS, 0.8 * len(between)):
            return Mode(flows * found.link_bps, SAME_RATE / 2, int(on_beat))
    return None


def _never_idle(seen: Passages, found: Service | None) -> Mode | None:
    """A link that other flows keep busy hands over packets on its own beat, even while this flow's queue is empty."""
    gap_s, blur_s = seen.gap_out_s, seen.precision.blur_s
    if (found and not found.share) or not (peaks := modes(seen)):
        return None
    packet_s = seen.packet_bits / peaks[0].rate_bps
    if not found and median(seen.delay_s) > seen.precision.wait_s + _MOST_FLOWS * packet_s:
        return None
    light = (~found.held_up[1:] if found else True) & (gap_s <= quantile(gap_s, 0.99))  # without the pauses
    if np.mean(gap_s < blur_s + packet_s / _FEWEST_GAPS) > 0.1 or light.sum() < _FEWEST_GAPS:
        return None  # clumps are a timer's or a slot's
    changed, gap_s = (np.abs(gap_s - np.diff(seen.send_s)) > blur_s + 0.03 * gap_s)[light], gap_s[light].clip(0)
    for flows in range(1, _MOST_FLOWS + 1):
        beats, slack = gap_s * flows / packet_s, min(2 * SAME_RATE + blur_s * flows / packet_s, 1 / 6)
        on_beat = (np.abs(beats - beats.round()) < slack) & (beats < _MOST_FLOWS**2)
        lengths = np.bincount(beats[on_beat & changed].round().astype(np.int64), minlength=1)[1:] >= _FEWEST_GAPS / 2
        is_finer = flows == 1 or on_beat[beats.round() % flows > 0].sum() > 0.8 * np.sum(beats.round() % flows > 0) > 0
        is_busy = lengths.sum() > 1 and beats[on_beat].sum() > 0.7 * beats.sum()
        if packet_s > RESOLVED * blur_s * flows and is_finer and is_busy:
            link = peaks[0]._replace(rate_bps=flows * peaks[0].rate_bps)
            return link if not found or link.low_bps > _FASTER * found.link_bps else None
    return None
