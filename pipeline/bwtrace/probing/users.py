"""A user's search, and what it probes with. Both are public."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from operator import index
from typing import Any

import numpy as np
import polars as pl

from bwtrace.estimators.users.faults import FAULTS, failure
from bwtrace.estimators.users.public import Evidence, Returned, check_definition
from bwtrace.estimators.users.running import answers_from, shown
from bwtrace.probing.searches import prober as polite
from bwtrace.probing.train import FULL_TTL, Channel, Round, StopProbingError, Train
from bwtrace.tables.answer import Estimate, Metric

_LONGEST_TRAIN, _SMALLEST_PROBE, _LONGEST_S = 1_000_000, 40, 3600


@dataclass(frozen=True)
class Search:
    """A way of your own to probe a path, which chooses each train from what the last ones showed.

    Args:
        name: What scenarios and results call it, as for an `Estimator`.
        run: Takes a `Prober`, and the scenario's `parameters` by keyword. It gives what an `Estimator` gives.
        metric: What a plain number from `run` measures.
        needs: What it lacked if it gives None, as that reads after the word "needs".
    """

    name: str
    run: Callable[..., Returned]
    _: KW_ONLY
    metric: Metric = "available"
    needs: str = "another path"

    def __post_init__(self) -> None:
        check_definition(self.name, self.run, self.metric, "a search", "a prober")


class Prober:
    """One measurement of a simulated or a live path. bwtrace makes it, and hands it to a `Search`."""

    def __init__(self, channel: Channel, last_bps: float | None) -> None:
        self._polite = polite.PoliteSender(channel)
        self.max_rate_bps = channel.max_rate_bps  # the fastest that the sender may send
        self.last_bps = last_bps  # the available bandwidth in the round before, if the path is followed

    def send(
        self,
        rate_bps: float | Sequence[float],
        length: int = 100,
        size: int = 1500,
        *,
        hop: int | None = None,
        pause_s: float = 0.0,
    ) -> pl.DataFrame:
        """Send one train once the last one's queue has drained, and wait for it.

        Args:
            rate_bps: Its rate, which is cut to `max_rate_bps`; or a rate for each gap, which then sets the length.
            length: How many probes it has.
            size: The IP bytes of each, which are cut to what the path carries.
            hop: All but the first and the last probe expire after this link, counted from 1.
            pause_s: The least silence before it.

        Returns:
            A row for each probe, with `size`, `send_ns`, `recv_ns` and `lost`. The two clocks may differ.
        """
        rates = np.minimum(np.asarray(rate_bps, float), self.max_rate_bps)
        gaps = rates.size if rates.ndim else index(length) - 1
        if rates.ndim > 1 or not 1 <= gaps < _LONGEST_TRAIN or not (rates > 0).all():
            raise ValueError(f"a train has 2 to {_LONGEST_TRAIN:,} probes, at rates above zero")
        if index(size) < _SMALLEST_PROBE or not (hop is None or 1 <= index(hop) < FULL_TTL):
            raise ValueError(f"a probe has {_SMALLEST_PROBE} bytes or more, and a hop is from 1 to {FULL_TTL - 1}")
        size = min(size, self._polite.channel.max_size)
        train = Train.spaced(np.full(gaps, 8 * size / rates), size, 0.0)
        if not (0 <= pause_s <= _LONGEST_S and train.offset_s[-1] <= _LONGEST_S):
            raise ValueError(f"a train, and the pause before it, may each last up to {_LONGEST_S:,} s")
        train.ttl[1:-1] = FULL_TTL if hop is None else hop + 1
        probes = self._polite.send(lambda drained_s: train.after(max(drained_s, pause_s)))
        return probes.select("size", "send_ns", "recv_ns", "lost")

    def evidence(self, last: int | None = None) -> Evidence:
        """The tables of all that this measurement has sent, or of its `last` so many trains."""
        if not self._polite.sent or (last is not None and last < 1):
            raise ValueError("there is no evidence without a train")
        return shown(polite.evidence(self._polite.sent[-(last or 0) :]))


def follow(search: Search, channel: Channel, /, **parameters: Any) -> Round:
    """Whatever the search raises or returns, what it has sent is analysed."""

    def measure(last_bps: float | None) -> list[Estimate]:
        try:
            answers = answers_from(search.run(Prober(channel, last_bps), **parameters), search.metric, search.needs)
        except StopProbingError:
            raise
        except FAULTS as problem:
            answers = [failure(search.metric, problem, search.run)]
        return [answer.but(estimator=search.name) for answer in answers]

    return measure
