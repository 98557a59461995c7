"""For work that several steps share."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

_Of = TypeVar("_Of")
_Found = TypeVar("_Found")


def once(function: Callable[[_Of], _Found]) -> Callable[[_Of], _Found]:
    """Remembers the result for as long as its argument lives. The result must not refer to the argument."""
    known: WeakKeyDictionary[_Of, _Found] = WeakKeyDictionary()

    @wraps(function)
    def remembered(of: _Of) -> _Found:
        if of not in known:
            known[of] = function(of)
        return known[of]

    return remembered
