"""IGI's and PTR's search: short trains, from half the narrow link's gap upward, to the turning point."""

from bwtrace.estimators.published.igi import IGI
from bwtrace.estimators.published.ptr import PTR, widened
from bwtrace.probing.searches.prober import PoliteSender, evidence
from bwtrace.probing.train import Channel
from bwtrace.tables.answer import Estimate

_STEP, _MAX_STEPS = 1 / 8, 120  # of the narrow link's gap


def search(
    channel: Channel, capacity_bps: float | None = None, *, length: int = 60, size: int = 700, trains: int = 3
) -> list[Estimate]:
    """It sends `trains` trains at each gap. Without `capacity_bps`, it takes the capacity from its fastest."""
    prober = PoliteSender(channel)
    fastest = [prober.dispersion_rate(length, size) for _ in range(trains)]
    if not any(fastest):
        return []
    own = next(answer.value_bps for answer in IGI.estimates(evidence(prober.sent)) if answer.metric == "capacity")
    capacity, unwidened = capacity_bps or own or max(filter(None, fastest)), 0
    for step in range(_MAX_STEPS):
        phase = evidence([prober.steady(capacity / (0.5 + step * _STEP), length, size) for _ in range(trains)])
        unwidened = 0 if phase.dispersions.select(widened().fill_null(True)).item() else unwidened + 1
        if unwidened == 2:
            break
    found = evidence(prober.sent, capacity)
    return [*IGI.estimates(found), *PTR.estimates(found)]
