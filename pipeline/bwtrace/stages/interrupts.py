"""When a network card that coalesces interrupts hands over each packet.

The timers are those of `ethtool -C` and of Linux's e1000 driver documentation.
"""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from bwtrace.runtime.compiled import kernel
from bwtrace.tables.arrays import Ints

Model = Literal["timer", "restart", "frames", "rate", "adaptive"]
MODELS: tuple[Model, ...] = get_args(Model)

_RESTART, _RATE, _ADAPTIVE = (MODELS.index(name) for name in ("restart", "rate", "adaptive"))
_DEFAULT_FRAMES, _DEFAULT_LIMIT = 8, 4
_ADAPTIVE_STEPS = np.array([1, 8, 64, 128, 256])  # in 256ths of the delay
_ADAPTIVE_INTERRUPTS = 16  # between decisions


@dataclass(frozen=True)
class Card:
    """A card's coalescence settings.

    timer     The first waiting packet starts a timer of `delay_s` (rx-usecs).
    restart   Every packet restarts that timer, but none waits past `limit_s` (RxIntDelay, RxAbsIntDelay).
    frames    The timer, or `frames` waiting packets, whichever comes first (rx-frames).
    rate      Interrupts on a fixed beat, one per `delay_s` (InterruptThrottleRate).
    adaptive  The timer steps through 1, 8, 64, 128 and 256 256ths of `delay_s` with the load (adaptive-rx).
    """

    delay_s: float
    model: Model = "timer"
    frames: int | None = None  # ends the wait under any model
    limit_s: float | None = None

    def handed_over(self, arrival_ns: Ints) -> Ints:
        """The time of each packet's interrupt. Arrivals may be in any order."""
        order = np.argsort(arrival_ns, kind="stable")
        times = arrival_ns[order].astype(np.int64)
        if self.delay_s:
            frames = self.frames or (_DEFAULT_FRAMES if self.model == "frames" else len(times) + 1)
            delay, limit = round(self.delay_s * 1e9), round((self.limit_s or _DEFAULT_LIMIT * self.delay_s) * 1e9)
            _coalesce(times, MODELS.index(self.model), delay, limit, frames)
        result = np.empty_like(times)
        result[order] = times
        return result


@kernel
def _coalesce(times: Ints, model: int, delay: int, limit: int, frames: int) -> None:
    start = step = interrupts = decided_at = 0
    previous = decided_ns = times[0] - delay if len(times) else 0
    while start < len(times):
        if model == _RATE:
            due = previous + (times[start] - previous + delay - 1) // delay * delay
        elif model == _ADAPTIVE:
            due = times[start] + delay * _ADAPTIVE_STEPS[step] // 256
        else:
            due = times[start] + (min(delay, limit) if model == _RESTART else delay)
        end = start + 1
        while end < len(times) and end - start < frames and times[end] <= due:
            if model == _RESTART:
                due = min(times[end] + delay, times[start] + limit)
            end += 1
        previous, fired = due, times[end - 1] if end - start == frames else due
        previous -= delay if model == _RATE else 0  # packets past the count may still make this beat
        for i in range(start, end):
            times[i] = fired
        start, interrupts = end, interrupts + 1
        if interrupts % _ADAPTIVE_INTERRUPTS == 0:
            # Longer waits pay only while the longest would gather more than one packet.
            busy = (end - decided_at) * delay > previous - decided_ns
            step = min(step + 1, len(_ADAPTIVE_STEPS) - 1) if busy else max(step - 1, 0)
            decided_at, decided_ns = end, previous
