"""A scenario's link to the server that simulates it. A new kind is a file and a line here."""

import numpy as np

from bwtrace.model.links import turns
from bwtrace.model.links.bucket import TokenBucket
from bwtrace.model.links.codel import CoDel
from bwtrace.model.links.fifo import Queue
from bwtrace.model.links.interface import InOrder, Server
from bwtrace.model.links.parallel import Parallel
from bwtrace.model.scenario import Link

_USUAL_PEAK = 20  # times the token rate


def server(link: Link, rng: np.random.Generator) -> Server:
    rate, limit = link.capacity, link.queue
    match link.kind:
        case "fifo":
            return InOrder(Queue(rate, limit).serve)
        case "codel":
            return InOrder(CoDel(rate, limit).serve)
        case "parallel":
            return InOrder(Parallel(rate, limit, link.lanes).serve)
        case "shaper" | "policer":
            peak = link.peak or _USUAL_PEAK * rate
            return InOrder(TokenBucket(rate, link.burst, peak, limit if link.kind == "shaper" else 0).serve)
        case "fair":
            return turns.Turns(turns.fair(rate), limit, rng)
        case "slotted":
            return turns.Turns(turns.slotted(rate, link.slot), limit, rng)
        case "aggregating":
            return turns.Turns(turns.aggregating(rate, link.batch), limit, rng)
