"""Puts a trace's paths in order of how much they tell."""

from bwtrace.tables.answer import Answer
from bwtrace.tables.result import ONE_TIME, PathResult

_SHARP_ENOUGH = 0.98  # low limit over high limit; sharper answers tie, so that noise does not order them


def information(path: PathResult) -> tuple[float, ...]:
    """Larger for a path that tells more. Paths that tie should keep their order, which is by bytes."""
    return (
        _sharpness(path.available) if path.available.kind == "estimate" else -1.0,
        "rate sweep" in path.patterns,
        _sharpness(path.capacity) if path.capacity.kind == "estimate" else -1.0,
        path.timing not in ONE_TIME,
        _sharpness(path.available),
    )


def _sharpness(answer: Answer) -> float:
    """From 0, for an answer that lacks a limit, to nearly 1."""
    return min((answer.low_bps or 0.0) / (answer.high_bps or float("inf")), _SHARP_ENOUGH)
