"""A search and a tracker, for `bwtrace compare --plugin` or `bwtrace.compare`."""

import bwtrace


def halve(prober, steps=6, length=60):
    """Sends a train at the middle of a range, and keeps the half that the train's slope points to."""
    low, high = 0, prober.max_rate_bps
    for _ in range(steps):
        rate = (low + high) / 2
        prober.send(rate, length)
        overloaded = (prober.evidence(last=1).trends["slope"] > 0.03).all()
        low, high = (low, rate) if overloaded else (rate, high)
    return (low + high) / 2


def smooth(windows):
    """Reads the load from each window's overloading trains, on a link of known capacity, and averages over time."""
    available = None
    for window in windows:
        trains = window.trends.filter(window.trends["slope"] > 0.1)
        if trains.height and window.capacity_bps:
            seen = (trains["rate_bps"] - trains["slope"] * window.capacity_bps).mean()
            available = seen if available is None else (available + seen) / 2
        yield available


HALVING = bwtrace.Search("halving", halve)
SMOOTHED = bwtrace.Tracker("smoothed", smooth, needs="overloading trains, and a capacity")
