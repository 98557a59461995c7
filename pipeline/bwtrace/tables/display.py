"""How a result shows itself. The package's root says which module does that, so the result's types know of none."""

from collections.abc import Callable
from types import ModuleType

_providers: list[Callable[[], ModuleType]] = []


def provide(load: Callable[[], ModuleType]) -> None:
    """`load` gives a module with `text`, `path_text`, `html` and `chart`. It is called when one is first needed."""
    _providers.append(load)


def display() -> ModuleType:
    return _providers[-1]()
