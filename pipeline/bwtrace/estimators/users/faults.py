"""Says what went wrong in a user's code, and where."""

import inspect
import sys
import traceback
from collections.abc import Iterable

import polars as pl

from bwtrace.tables.answer import Answer, Estimate, Metric, unknown
from bwtrace.tables.reason import because

FAULTS = (Exception, SystemExit, pl.exceptions.PanicException)

_FAILED = "failed"  # the reason's code
_LONGEST_REASON = 300
_CALLERS = {"bwtrace", *sys.stdlib_module_names}  # packages whose frames may lie between bwtrace's and the user's


def failure(metric: Metric, problem: BaseException, function: object) -> Estimate:
    """`function` is blamed if the fault arose outside the user's code, as in what it returned."""
    place = place_of(problem) or _definition(function)
    cause = as_text(f"{type(problem).__name__}: {problem}".partition("\n")[0].removesuffix(": "))
    return unknown(metric, because(_FAILED, cause=f"{cause} ({place})" if place else cause, place=place))


def place_of(problem: BaseException) -> str:
    """The innermost line of the package that bwtrace called, and not of a library that this called in turn."""
    if isinstance(problem, SyntaxError) and problem.filename:
        return _place(problem.filename, problem.lineno)
    frames = [
        (str(frame.f_globals.get("__name__")).partition(".")[0], _place(frame.f_code.co_filename, line))
        for frame, line in traceback.walk_tb(problem.__traceback__)
    ]
    called = next((package for package, _ in frames if package not in _CALLERS), None)
    if places := [place for package, place in frames if package == called]:
        return places[-1]
    return place_of(problem.__cause__) if problem.__cause__ else ""


def _definition(function: object) -> str:
    code = getattr(inspect.unwrap(function), "__code__", None) if callable(function) else None
    is_users = code and str(getattr(function, "__module__", "")).partition(".")[0] not in _CALLERS
    return _place(code.co_filename, code.co_firstlineno) if code and is_users else ""


def _place(file: str, line: int | None) -> str:
    return as_text(f"{file}, line {line}")


def as_text(words: str) -> str:
    return words[:_LONGEST_REASON].encode(errors="backslashreplace").decode()


def warnings_of(answers: Iterable[Answer]) -> dict[str, str]:
    """One for each method and line that failed, by a key that is the same in any trace."""
    found: dict[str, str] = {}
    for answer in answers:
        for why in (why for why in answer.why if why.code == _FAILED):
            found.setdefault(f"{answer.estimator} {why.fields['place']}", f"{answer.estimator} {answer.reason}")
    return found
