"""One queue for all flows, whether it drops at its tail or early, as CoDel, PIE and RED do.

Most methods assume this kind, so it stands until another's mark refutes it. But it is named only by a mark of its
own: the link had time to spare, in which a bucket would have filled, and yet a queue built as soon as it was outrun.
"""

import numpy as np

from bwtrace.estimators.own.crossing import kept_up_bps, mode_at_limit
from bwtrace.estimators.own.gap_modes import FULL_PACKET_BITS
from bwtrace.estimators.own.service import AHEAD, FLAT, Service, service
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import Metric
from bwtrace.tables.reason import Reason, because
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.claims import PLAIN, Claim, Explanation, one_link
from bwtrace.verdict.kinds.fair import often_waited

_FEWEST_LONE = 30
_IDLE, _BUSY = 0.03, 0.1  # loads
_A_WAIT = 1 / 5  # of a full packet's time, which is more than hosts and faster links usually add


def fifo(seen: Passages, measured: dict[Metric, Claim]) -> Explanation:
    """`measured` is what the methods for plain queues claim."""
    found, available = service(seen), measured["available"]
    trains = [because("longest_train", train_bytes=seen.longest_train_bits / 8)] if seen.longest_train_bits else []
    if found and available.high:  # the link was loaded, so any bucket was emptied
        why = _why_unnamed(seen, found, available)
        bottleneck = Bottleneck("unknown" if why else "fifo", why=[why or because("queued_at_once"), *trains])
        return Explanation(bottleneck, tuple(measured.values()), PLAIN)
    why, tight_bps = because("too_little_queue" if len(seen) else "one_time_only"), measured["tight_capacity"].value
    is_served = bool(available.value or measured["capacity"].value)  # some link was seen to space the packets
    if tight_bps and available.high and len(waits_s := seen.lone_waits_s(tight_bps)) >= _FEWEST_LONE:
        # Lone packets wait as often as the tight link is busy, unless it has a queue for each flow or a bucket.
        waited = np.mean(waits_s * tight_bps > _A_WAIT * FULL_PACKET_BITS)
        if available.high > (1 - _IDLE) * tight_bps and waited > _BUSY:
            return _only_upper_limit(available, because("idle_yet_waited"))
        load = 1 - (available.value or available.high) / tight_bps
        is_served &= bool(waited > max(load, 2 * _BUSY) / 8 or (load < _BUSY and mode_at_limit(seen)))
    paid = tuple(claim if is_served else _behind_any_bucket(seen, claim) for claim in measured.values())
    return Explanation(Bottleneck(why=[why, *trains]), paid, PLAIN)


def _only_upper_limit(available: Claim, why: Reason) -> Explanation:
    claims = one_link(available.but(low=None, value=None, why=(why,)), Claim("capacity", why=(why,)))
    return Explanation(Bottleneck(why=[why]), claims, PLAIN)


def _behind_any_bucket(seen: Passages, claim: Claim) -> Claim:
    """Packets that loaded no link may all have passed on a bucket's tokens."""
    if "no_bucket" not in claim.assumes or (claim.low or 0) <= (kept_up := kept_up_bps(seen)):
        return claim
    why = because("bucket_allowed_for", passed_bps=claim.low, train_bytes=seen.longest_train_bits / 8)
    return claim.but(low=kept_up, value=None, why=(*claim.why, why), assumes=claim.assumes - {"no_bucket"})


def _why_unnamed(seen: Passages, found: Service, available: Claim) -> Reason | None:
    if not available.value:
        return because("queue_unmeasured")
    if found.least_load < FLAT / 4 and (seen.precision.card.detected or often_waited(seen, found.spare_bps)):
        return because("sharing_unseen")
    unused_bits = (found.spare_bps * seen.gap_out_s - np.diff(seen.bits))[~found.held_up[1:]]
    rests = np.bincount(np.cumsum(found.held_up[1:])[~found.held_up[1:]], unused_bits, minlength=1)
    rested = rests[: found.held_up.sum()].max(initial=0) > AHEAD * seen.packet_bits  # before a queue, that is
    return None if rested or found.is_sudden else because("never_rested")
