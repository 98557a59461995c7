"""Why bwtrace says what it says: a code with fields. `output/sentences/` has the sentence for each code."""

from dataclasses import dataclass, field
from typing import Any, Literal

Assumption = Literal[
    "queue_on_path",  # and not in the sending host
    "steady_rate",  # the link keeps its rate
    "steady_load",  # the other traffic keeps its mean rate
    "wired",  # the link sends packets one by one, whenever it has any
    "excess_queued",  # and not dropped at once
    "no_bucket",  # no token bucket let the packets pass faster than it can keep up
    "one_queue",  # for all flows
    "no_even_traffic",  # that came between all the packets alike, and that the capture does not hold
    "known_size",
]


@dataclass(frozen=True)
class Reason:
    """One reason, note or piece of advice, for programs to read."""

    code: str = field(metadata={"doc": "Which one it is. Codes may be added."})
    fields: dict[str, Any] = field(
        metadata={"doc": "Its figures and names. A figure's name ends in its unit."}, default_factory=dict, hash=False
    )


def because(code: str, **fields: Any) -> Reason:
    """With numpy's numbers as Python's."""
    return Reason(code, {name: value.tolist() if hasattr(value, "tolist") else value for name, value in fields.items()})
