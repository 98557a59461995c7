"""What a simulation is asked to do: the keys of a scenario file, with their defaults and limits."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from bwtrace.stages.interrupts import Card, Model
from bwtrace.tables.errors import UsageError
from bwtrace.tables.units import parse_bytes, parse_rate, parse_time

Parameter = bool | int | float | str

_UNITS: dict[str, Callable[[str], float]] = {"bps": parse_rate, "s": parse_time, "bytes": parse_bytes}


def _typed(parse: Any, example: str) -> BeforeValidator:
    def validate(value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError(f"must be written like {example}")
        return 0.0 if value in (0, "0") else float(parse(value))

    return BeforeValidator(validate)


def in_its_unit(name: str, value: object) -> Parameter:
    """A parameter whose name ends in a unit may be written as people type that unit."""
    if not isinstance(value, bool | int | float | str):
        raise UsageError(f"{name} must be a number, text, true or false")
    parse = _UNITS.get(str(name).rpartition("_")[2]) if "_" in str(name) else None
    return parse(value) if parse and isinstance(value, str) else value


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Load = Annotated[float, _typed(parse_rate, '"40M"')]
Rate = Annotated[Load, Field(gt=0)]
Time = Annotated[float, _typed(parse_time, '"5ms"')]
Bytes = Annotated[float, _typed(lambda amount: parse_bytes(str(amount)), '"15kB"')]
Size = Annotated[int, Field(ge=40, le=65535)]
Pattern = Literal[
    "sweep", "stream", "pairs", "two-spacings", "back-to-back", "pairs-at-capacity", "chirps", "envelope",
    "pathneck",
]  # fmt: skip
LinkKind = Literal["fifo", "codel", "shaper", "policer", "fair", "slotted", "aggregating", "parallel"]

MAX_TRAINS, MAX_PROBES = 1_000_000, 50_000_000

_ONLY_FOR = {
    "burst": ("shaper", "policer"),
    "peak": ("shaper", "policer"),
    "lanes": ("parallel",),
    "slot": ("slotted",),
    "batch": ("aggregating",),
}
_MOST_PER_BATCHED_PACKET_BPS = 50e6  # beyond it, a turn's overhead leaves no time to send
_LEAST_SLOT_BITS = 800

# Internet traffic is mostly acknowledgments and full packets.
_MIX = {"sizes": [40, 576, 1500], "weights": [0.4, 0.2, 0.4]}


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Change(_Keys):
    """Cross traffic moves from its `rate` through the rates in `to`, taking `every` for each."""

    shape: Literal["steps", "ramp", "sine"]
    to: Annotated[list[Load], BeforeValidator(_listed), Field(min_length=1)]
    every: Annotated[Time, Field(gt=0)] = 10.0


class Cross(_Keys):
    kind: Literal["cbr", "poisson", "pareto", "replay"] = "poisson"
    rate: Load | None = None
    sizes: Annotated[list[Size], BeforeValidator(_listed), Field(min_length=1)] = [1500]
    weights: list[Annotated[float, Field(gt=0)]] | None = None
    hops: Annotated[int, Field(ge=1)] = 1
    sources: Annotated[int, Field(ge=1, le=1000)] | None = None
    shape: Annotated[float, Field(gt=1, le=10)] = 1.5
    burst: Annotated[Time, Field(gt=0)] | None = None
    file: Path | None = None
    change: Change | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_mix(cls, keys: Any) -> Any:
        return {**keys, **_MIX} if isinstance(keys, dict) and keys.get("sizes") == "mix" else keys

    @field_validator("file")
    @classmethod
    def _beside_scenario(cls, file: Path | None, info: ValidationInfo) -> Path | None:
        return info.context["folder"] / file if file and info.context else file

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.kind == "replay") != (self.file is not None):
            raise ValueError('file goes with kind = "replay", and only with it')
        if self.rate is None and (self.kind != "replay" or self.change):
            raise ValueError('needs a rate, such as rate = "40M"')
        if self.weights and len(self.weights) != len(self.sizes):
            raise ValueError("needs as many weights as sizes")
        return self


class Link(_Keys):
    capacity: Rate
    delay: Time = 0.001
    queue: Annotated[int, Field(ge=0, le=10**7)] = 1000
    kind: LinkKind = "fifo"
    tick: Time = 0.0  # packets leave only at its multiples, as from dummynet
    burst: Annotated[Bytes, Field(ge=1500, le=1e10)] = 15_000
    peak: Rate | None = None
    lanes: Annotated[int, Field(ge=2, le=64)] = 2
    slot: Annotated[Time, Field(ge=1e-5, le=1)] = 0.001
    batch: Annotated[int, Field(ge=1, le=1024)] = 32
    cross: Annotated[list[Cross], BeforeValidator(_listed)] = []

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        for key in self.model_fields_set & _ONLY_FOR.keys():
            if self.kind not in _ONLY_FOR[key]:
                raise ValueError(f"{key} goes with kind = " + " or ".join(f'"{kind}"' for kind in _ONLY_FOR[key]))
        if self.peak and self.peak < self.capacity:
            raise ValueError("peak is the port's rate, and cannot be below the capacity")
        if self.kind == "aggregating" and self.capacity > self.batch * _MOST_PER_BATCHED_PACKET_BPS:
            raise ValueError("a radio cannot reach that capacity with so small a batch")
        if self.kind == "slotted" and self.capacity * self.slot < _LEAST_SLOT_BITS:
            raise ValueError(f"a slot must carry at least {_LEAST_SLOT_BITS} bits")
        return self


class Probes(_Keys):
    """Unset keys take the pattern's own default, which follows the path's capacities."""

    pattern: Pattern = "sweep"
    search: str | None = None
    parameters: dict[str, Parameter] = {}  # the search's
    every: Annotated[Time, Field(ge=1e-3)] | None = None  # the search measures again, `repeats` times
    size: Size | None = None
    length: Annotated[int, Field(ge=2, le=10**7)] | None = None
    rates: Annotated[list[Rate], BeforeValidator(_listed), Field(min_length=1)] | None = None
    repeats: Annotated[int, Field(ge=1, le=10**6)] | None = None
    pause: Time | None = None

    @field_validator("parameters", mode="before")
    @classmethod
    def _with_units(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError("must be a table, as { length = 80 }")
        return {name: in_its_unit(name, value) for name, value in given.items()}

    @model_validator(mode="after")
    def _one_way_to_probe(self) -> Self:
        if self.search is None and self.model_fields_set & {"parameters", "every"}:
            raise ValueError("parameters and every go with a search")
        of_search = {"search", "parameters", "every", "repeats"} if self.every else {"search", "parameters"}
        if self.search is not None and (others := sorted(self.model_fields_set - of_search)):
            raise ValueError(
                f"a search chooses its own probes, so it takes no {others[0]}; give its own keys as "
                "parameters = { length = 80 }, and repeats only with every"
            )
        usual_length = {"sweep": 200, "stream": 2000, "envelope": 200, "pathneck": 60, "chirps": 19}.get(
            self.pattern, 2
        )
        trains = (self.repeats or 5) * (len(self.rates or []) or 10)
        if trains > MAX_TRAINS or trains * (self.length or usual_length) > MAX_PROBES:
            raise ValueError(f"asks for more than {MAX_TRAINS:,} trains or {MAX_PROBES:,} probes")
        if self.pattern == "chirps" and (self.length or 19) < 5:
            raise ValueError("a chirp's length must be 5 or more")
        return self


class CardKeys(_Keys):
    delay: Time
    model: Model = "timer"
    frames: Annotated[int, Field(ge=1)] | None = None
    limit: Time | None = None

    def card(self) -> Card:
        return Card(self.delay, self.model, self.frames, self.limit)


class Sender(_Keys):
    rate: Rate | None = None  # of probes sent back to back
    coalescence: CardKeys | None = None


class Receiver(_Keys):
    skew_ppm: Annotated[float, Field(ge=-1000, le=1000)] = 0.0
    offset_s: Annotated[float, Field(ge=-1e9, le=1e9)] = 0.0
    coalescence: CardKeys | None = None


class Scenario(_Keys):
    seed: Annotated[int, Field(ge=0)] = 1
    link: Annotated[list[Link], Field(min_length=1, max_length=60)]
    probes: Probes = Probes()
    sender: Sender = Sender()
    receiver: Receiver = Receiver()
