"""The marks of a radio, which stations take turns to use.

- A turn takes all that waits for one station, so batches grow with the queue (Song and Striegel, Leveraging Frame
  Aggregation for Estimating WiFi Available Bandwidth, 2017). A card's batches grow only with the rate.
- Between two turns the link pauses, and not for a whole number of packets, as a wire would for other traffic.
- A slot goes to one station, so it is full or empty. A link that only delivers on a tick mixes the flows in each.
- A station waits a random number of 802.11's slots before it sends.
"""

import numpy as np

from bwtrace.estimators.own.gap_modes import FULL_PACKET_BITS
from bwtrace.stages.backlogs import FEWEST_PROBES, backlogs, overloads
from bwtrace.stages.passages import Passages
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.order import median, quantile
from bwtrace.tables.slices import Slices

_FEWEST_BATCHES = 10
_GROWTH = 2.0  # of the batches, from the start of a train to where its queue is deep
_LEAST_BATCH = 6  # probes; other traffic leaves shorter runs by chance
_LEAST_BATCH_BITS = 4 * FULL_PACKET_BITS  # and many small probes fit between two of its packets
_UNEVEN = 0.55  # spread of the deep batches over their mean; runs between random packets have about 0.8
_SHORTEST_SLOT_S = 50e-6  # 5G's are 125 µs, and less in its highest bands; a shorter beat is a card's
_SLOTS_AT_ONCE = 32
_EXACT = 1.3  # packets by which so many full slots may stray from their mean
_SOME = 0.05  # of the slots
_BACK_OFF_SLOT_S, _BACK_OFF_SLOTS = 9e-6, 16
_NO_BACK_OFF = 0.01  # the quantile of the gaps that stands for the shortest back-off
_ON_SLOT, _MOST_ON_SLOT = 0.2, 0.7  # of a slot; and of the gaps, of which chance puts 0.4 so near
_USED, _FEWEST_USED = 1 / 3, 12  # of the commonest back-off's gaps; and how many back-offs must have as many
_PAUSE = 1.5  # times the gaps within a batch
_OTHER_SIZES = np.linspace(0.8, 1.02, 200)  # of the packets of other transfers, over a full one
_MOST_PAUSED = 4  # the queue's time over that of its batches; a timer or a card hands them over faster
_CLUMPED = 0.2  # of a usual gap; shorter ones lie within a slot
_SHORTEST = 0.02  # the quantile of the other gaps that stands for one slot
_ON_BEAT, _NEARLY_ALL = 0.1, 0.9  # of a slot; and of the gaps
_SHARP = 0.02  # of a slot
_EARLY, _DEEPER = 3, 4  # the batches that start a train; and by what factor the queue must grow after them


def batch_ends(seen: Passages, first: int, last: int) -> Ints:
    """The probes that a pause follows. Within a batch they come in a clump, or at the radio's rate."""
    # A packet that the capture missed leaves no pause.
    gap = seen.gap_out_s[first:last] / (seen.row[first + 1 : last + 1] - seen.row[first:last])
    return first + np.flatnonzero(gap > max(_PAUSE * quantile(gap, 0.25), gap.mean() / 2))


def slot_rate_bps(seen: Passages) -> float | None:
    """The rate of full slots, if those that hold probes are all full while others between them hold none."""
    ends, runs = _slot_ends(seen)
    if len(ends) < 3 * _FEWEST_BATCHES:
        return None
    gap, bits = (np.diff(of[ends])[~runs.is_first[1:]] for of in (seen.recv_s, seen.bits))
    every_gap = seen.gap_out_s[seen.gap_out_s > max(quantile(gap, _SHORTEST) / 2, 0)]
    slot_s = float(median(shortest := every_gap[every_gap < 1.4 * quantile(every_gap, _SHORTEST)]))
    if quantile(np.abs(shortest - slot_s), 3 / 4) > _SHARP * slot_s + seen.precision.blur_s:
        return None  # a card's timer starts with a packet, so it keeps no beat
    slots, packet = gap / slot_s, seen.packet_bits
    on_beat = slot_s > _SHORTEST_SLOT_S and np.mean(np.abs(slots - slots.round()) < _ON_BEAT) > _NEARLY_ALL
    if not (on_beat and np.mean(slots.round() > 1) > _SOME and np.mean(bits > packet) > 2 * _SOME):
        return None
    # A packet that the capture missed has used its slot, and one that the queue dropped has not.
    strays = [min(_stray(seen.bits[run]), _stray(seen.sent_bits[run])) for run in np.split(ends, runs.starts[1:])]
    return float(bits.mean() / slot_s) if quantile(strays, 1 / 3) < _EXACT * packet else None


def _slot_ends(seen: Passages) -> tuple[Ints, Slices]:
    """The last probe of each clump while a queue stood, in runs of even length that are judged one by one."""
    found, counts = [np.empty(0, np.int64)], list[int]()
    for first, last, *_ in (overload.whole for overload in overloads(seen)):
        usual_s = (seen.recv_s[last] - seen.recv_s[first]) / (last - first)
        ends = first + np.flatnonzero(seen.gap_out_s[first:last] > _CLUMPED * usual_s)
        if len(ends) > 3:
            cuts = max((last - first) // (2 * _SLOTS_AT_ONCE), len(ends) // _SLOTS_AT_ONCE)
            pieces = 1 + min(cuts, len(ends) // FEWEST_PROBES)
            counts += [(len(ends) + k) // pieces for k in reversed(range(pieces))]
            found.append(ends)
    return np.concatenate(found), Slices.of_counts(np.array(counts, np.int64))


def _stray(totals: Floats) -> float:
    """How far a running total strays from a straight line."""
    return float(np.ptp(totals - np.linspace(totals[0], totals[-1], len(totals))))


def batches_grow(seen: Passages) -> bool:
    """Compares, within each train that built a queue, the first batches with those that found it deep."""
    growth = []
    firsts, lasts = seen.trains
    queued = np.unique(np.searchsorted(firsts, [backlog.whole.first for backlog in backlogs(seen)], "right")) - 1
    for first, last in zip(firsts[queued[queued >= 0]], lasts[queued[queued >= 0]], strict=True):
        if last - first < 2 * FEWEST_PROBES or len(ends := batch_ends(seen, first, last)) < 4:
            continue
        size, waited = np.diff(ends, prepend=first - 1), seen.delay_s[np.append(first, ends[:-1] + 1)]
        early = np.arange(len(ends)) < min(_EARLY, len(ends) // 2)
        deep = ~early & (waited >= waited.max() / 2)
        if deep.any() and waited.max() > _DEEPER * waited[early].mean():
            growth.append((size[deep].mean() / size[early].mean(), size[deep].mean(), size[deep].std(), deep.sum()))
    if sum(batches for *_, batches in growth) < _FEWEST_BATCHES:
        return False
    factor, size, spread, _ = np.array(growth).T
    least = max(_LEAST_BATCH, _LEAST_BATCH_BITS / seen.packet_bits)
    return bool(median(factor) > _GROWTH and median(size) > least and median(spread / size) < _UNEVEN)


def batch_rate_bps(seen: Passages) -> float | None:
    """The rate within batches, if a standing queue was served in many long ones with pauses between them."""
    gap_s, bits = seen.gap_out_s, np.diff(seen.bits)
    busy = (np.diff(seen.send_s) + seen.precision.wait_s < seen.delay_s[:-1]) & (np.diff(seen.sent_bits) == bits)
    if busy.sum() < _LEAST_BATCH * _FEWEST_BATCHES or (pace := median((gap_s / bits)[busy])) <= 0:
        return None
    if not (within := busy & (np.abs(gap_s - pace * bits) <= _ON_BEAT * gap_s)).any():
        return None
    pace = float(np.mean((gap_s / bits)[within]))  # which undoes a clock's rounding
    packet_s = pace * max(seen.packet_bits, FULL_PACKET_BITS)
    idle, slack = (gap_s - pace * bits)[busy] / packet_s, _ON_BEAT + seen.precision.blur_s / packet_s
    pauses = idle[idle > slack]
    # A host that stalls does so seldom, and then catches up.
    is_regular = len(pauses) > max(5 * _FEWEST_BATCHES, len(idle) / 100, 5 * np.sum(idle < -slack))
    if not is_regular or len(pauses) > len(idle) / _LEAST_BATCH or median(pauses) < _PAUSE:
        return None
    if slack > 1 / 4 or gap_s[busy].sum() > _MOST_PAUSED * pace * bits[busy].sum():
        return None
    packets = pauses[:1000] / _OTHER_SIZES[:, None]
    return 1 / pace if np.mean(np.abs(packets - packets.round()) < slack, axis=1).max() < 3 * slack + 0.3 else None


def backs_off(seen: Passages) -> bool:
    """Whether the shortest gaps of probes that had to wait for each other spread evenly over the back-off's slots."""
    gap, gap_in = seen.gap_out_s, np.diff(seen.send_s)
    waited = (gap_in < np.maximum(seen.delay_s[:-1], gap / 2)) & (np.diff(seen.bits) == seen.packet_bits)
    gap = gap[waited & (gap > _BACK_OFF_SLOTS * _BACK_OFF_SLOT_S)]
    if len(gap) < _FEWEST_BATCHES * _BACK_OFF_SLOTS:
        return False
    slots = (gap - quantile(gap, _NO_BACK_OFF)) / _BACK_OFF_SLOT_S
    slots = slots[(slots > -0.5) & (slots < _BACK_OFF_SLOTS - 0.5)]
    counts = np.bincount(slots[np.abs(slots - slots.round()) < _ON_SLOT].round().astype(np.int64), minlength=1)
    on_slots, used = counts.sum() > _MOST_ON_SLOT * len(slots), np.sum(counts > _USED * counts.max())
    return bool(on_slots and used >= _FEWEST_USED)
