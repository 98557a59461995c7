"""What an NS file asked of Emulab, however that was found out."""

from typing import NamedTuple


class Call(NamedTuple):
    """A command with its variables substituted. `set NAME OBJECT` stands for an object getting its name."""

    result: str  # what later calls may call the object that this one made
    words: tuple[str, ...]


class NotUnderstoodError(Exception):
    """The message says why, and follows "the NS file"."""
