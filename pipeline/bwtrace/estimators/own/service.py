"""How the link served a flow while the flow's queue stood, in the same terms for any sender.

A sender that keeps its schedule is measured over whole stretches of standing queue, by `rate-out`. One that adapts
only follows its rate out over such stretches, so it is measured a few segments at a time, by `drain` and `backlog`.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.own.crossing import UNSEEN_TIMER_S
from bwtrace.estimators.own.least_gap import narrow_capacity
from bwtrace.estimators.own.rate_out import RATE_OUT, at_slowest_link, refitted, standing_line, standing_rates
from bwtrace.estimators.own.tcp.backlog import BACKLOG, spare
from bwtrace.estimators.own.tcp.drain import DRAIN, capacities
from bwtrace.estimators.own.tcp.port import FEWEST_SPANS
from bwtrace.estimators.own.tcp.queue import held_up, port, single_gaps
from bwtrace.estimators.own.tcp.sharing import drain
from bwtrace.runtime.once import once
from bwtrace.stages.backlogs import backlogs, overloads
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import Estimate, estimate
from bwtrace.tables.arrays import Bools, Floats
from bwtrace.tables.order import median, quantile
from bwtrace.tables.reason import because

AHEAD = 4  # packets; hosts and clocks put fewer ahead of a link's rate
FLAT = 0.1  # the load of other traffic that a line may show, though the flow has a queue of its own

_SEVERAL_RATES = 1.15  # the fastest overload over the slowest
_SHARE_ERROR = 0.03  # by which the other flows may have differed while no queue stood


class Service(NamedTuple):
    rates: list[Estimate]  # the three headline rates, if all flows share the queue
    held_up: Bools  # whether each packet joined the standing queue
    is_sudden: bool  # the flow began at an empty queue, and at once outran the link
    link_bps: float
    most_link_bps: float
    spare_bps: float
    least_load: float  # of other traffic in the same queue
    share: Estimate | None  # the rate out, if it stayed the same however fast the flow was sent
    turns: Estimate | None  # the link's rate, if whole packets of other flows came between at that share
    port_bps: float | None  # the rate of a faster link that spaced the bursts
    ahead: Floats  # how many packets had crossed by each arrival, beyond what this link could have sent


@once
def service(seen: Passages) -> Service | None:
    """None unless a queue stood, and showed its link's rate."""
    return _of_spans(seen) if seen.adaptive else _of_stretches(seen)


def _of_stretches(seen: Passages) -> Service | None:
    if not (rates_in := [each.whole.rate_in_bps for each in overloads(seen)]):
        return None
    line, whole = standing_line(seen), refitted([each.whole for each in backlogs(seen)])
    available, tight = (each.but(estimator=RATE_OUT.name) for each in standing_rates(seen))
    is_flat = max(rates_in) > _SEVERAL_RATES * min(rates_in) and median(whole.load) < FLAT
    queue = np.zeros(len(seen), np.bool_)
    for each in at_slowest_link(seen):
        queue[each.whole.first + 1 : each.whole.last + 1] = True
    most_bps = float(quantile(line.capacity_bps, 0.975))
    return Service(
        rates=[available, tight.but(metric="capacity"), tight],
        held_up=queue,
        is_sudden=False,  # a capture that began during a flood would look the same
        link_bps=float(median(line.capacity_bps)),
        most_link_bps=most_bps,
        spare_bps=float(median(line.available_bps)),
        least_load=float(min(quantile(each.load, 0.025) for each in (line, whole))),
        share=from_draws("available", whole.available_bps, because("rates_scatter"), estimator=RATE_OUT.name)
        if is_flat
        else None,
        turns=None,
        port_bps=narrow_capacity(seen).value_bps,
        ahead=_ahead(seen, most_bps),
    )


def _of_spans(seen: Passages) -> Service | None:
    if len(seen) < 2 or not (link := drain(seen).capacity).value_bps:
        return None
    sharing, available, busy = drain(seen).sharing, spare(seen).but(estimator=BACKLOG.name), single_gaps(seen)
    got_bps = float(busy.bits.sum() / busy.out_s.sum())
    first = min(int(np.argmax(seen.size_bits == seen.packet_bits)), len(seen) - FEWEST_SPANS - 1)
    sent_bits, sending_s = (column[first + FEWEST_SPANS] - column[first] for column in (seen.bits, seen.send_s))
    met_no_queue = seen.delay_s[first] < seen.precision.wait_s + 2 * seen.packet_bits / got_bps
    error = 2 * _SHARE_ERROR * (link.value_bps - got_bps) + (link.high_bps or 0) - link.value_bps
    share = estimate("available", got_bps, got_bps - error, got_bps + error, estimator=BACKLOG.name)
    most_bps = link.high_bps or link.value_bps
    return Service(
        rates=[available, *(each.but(estimator=DRAIN.name) for each in capacities(seen))],
        held_up=held_up(seen),
        is_sudden=bool(met_no_queue and sent_bits > 1.3 * got_bps * sending_s),
        link_bps=link.value_bps,
        most_link_bps=most_bps,
        spare_bps=available.value_bps or got_bps,
        least_load=1 - got_bps / link.value_bps if sharing == "one queue" else 0.0,
        share=share if sharing in ("alone", "turns") else None,
        turns=link.but(estimator=DRAIN.name) if sharing == "turns" else None,
        port_bps=found.rate_bps if (found := port(seen)) else None,
        ahead=_ahead(seen, most_bps),
    )


def _ahead(seen: Passages, rate_bps: float) -> Floats:
    """Both clocks must show it: the receiver's alone would take bunched ACKs for a burst, and the delays alone a queue
    that stood before the capture began."""
    unseen_s = seen.precision.lateness_s + UNSEEN_TIMER_S
    crossed = seen.backlog_bits(rate_bps, seen.send_s) - rate_bps * (seen.delay_s + unseen_s)
    return np.asarray(np.minimum(crossed, seen.backlog_bits(rate_bps, seen.recv_s)) / seen.packet_bits)
