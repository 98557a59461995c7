"""What a feed calls its series."""

from pathlib import Path
from typing import NamedTuple, Self

from bwtrace.output.answers import storable


class Naming(NamedTuple):
    dataset: str = ""  # tells apart what two feeds on one machine say of their whole datasets
    by_file: bool = False  # whether `source` is each trace's name, and not its history's

    @classmethod
    def of(cls, dataset: Path, by_file: bool) -> Self:
        return cls(storable(str(dataset.resolve())), by_file)


PLAIN = Naming()
