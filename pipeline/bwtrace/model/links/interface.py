"""What every kind of link implements."""

from collections.abc import Callable
from typing import Protocol

from bwtrace.tables.arrays import Floats, Ints


class Server(Protocol):
    def decide(self, arrival_s: Floats, sizes: Ints, flows: Ints, horizon_s: float, /) -> Floats:
        """When each packet's last bit leaves: NaN if it is dropped, infinite if later arrivals may change that.

        These are all that arrive before the horizon, in order. The undecided come first in the next call.
        Flow 0 is the probes'.
        """


class InOrder:
    """A link that knows a packet's fate when it arrives."""

    def __init__(self, serve: Callable[[Floats, Ints], Floats]) -> None:
        self._serve = serve

    def decide(self, arrival_s: Floats, sizes: Ints, _flows: Ints, _horizon_s: float, /) -> Floats:
        return self._serve(arrival_s, sizes)
