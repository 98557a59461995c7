"""Reads an NS file without Tcl, if every statement is a plain one: no control flow, no computing, no nesting."""

import re

from bwtrace.batch.emulab.ns.calls import Call, NotUnderstoodError

_LONGEST_WORD = 10_000
_NAME = r"\$\{[^}\n]+\}"
_WORD = rf'(?:"[^"\[\\]*+"|(?:{_NAME}|[^\s;"\[\]{{}}\\])++)'
_WORDS = rf"{_WORD}(?:[ \t]+{_WORD})*+"
_ASSIGNMENT = rf"set[ \t]+(?P<variable>{_WORD})[ \t]+\[[ \t]*(?P<inner>{_WORDS})[ \t]*\]"
_STATEMENT = re.compile(rf"[\s;]*+(?:#[^\n]*|{_ASSIGNMENT}|(?P<words>{_WORDS})|\Z)[ \t]*(?:[\n;]|\Z)")
_VARIABLE = re.compile(r"\$\{([^}]+)\}|\$(\w+)(\([^()]*\))?")
_CLASS = re.compile(r"[A-Z][\w/]*")
_RUNS_CODE = ("make-simulated", "event-sequence", "define-template-parameter")


def calls(text: str) -> list[Call]:
    """A variable that was never set stands for an object of its name, so that a part of a file can be read."""
    text, reader, at = re.sub(r"\\\n[ \t]*", " ", text), _Reader(), 0
    while at < len(text) and not reader.ran:
        found = _STATEMENT.match(text, at)
        if not found or not reader.takes(found):
            statement = text[at : at + 1000].lstrip("; \t\n").partition("\n")[0]
            raise NotUnderstoodError(f"needs Tcl (install tclsh) for the statement {statement[:60]!r}")
        at = found.end()
    return reader.calls


class _Reader:
    def __init__(self) -> None:
        self.calls: list[Call] = []
        self.ran = False
        self._values: dict[str, str] = {}
        self._objects: set[str] = set()

    def takes(self, statement: re.Match[str]) -> bool:
        """Whether it is plain."""
        written = re.findall(_WORD, statement["inner"] or statement["words"] or "")
        words = tuple(map(self._substituted, written))
        if any(len(word) > _LONGEST_WORD for word in words):
            return False
        match words:
            case () | ("puts", *_):
                return True
            case ("source", file):
                return file.endswith("tb_compat.tcl")
            case ("set", variable, value) if not statement["inner"]:
                self._values[variable] = value
                return True
            case (command, "set", _, _) if _CLASS.fullmatch(written[0]) or command in self._objects:
                return not statement["inner"]
        is_method = written[0].startswith("$") and (words[0] in self._objects or words[0] not in self._values.values())
        if not (words[0].startswith("tb-") or words[0] == "new" or (is_method and len(words) > 1)):
            return False
        self._call(words, statement["variable"] and self._substituted(statement["variable"]))
        return words[1:2] != ("set",) and not set(words[1:2]) & set(_RUNS_CODE)

    def _call(self, words: tuple[str, ...], variable: str | None) -> None:
        self.ran = words[1:] == ("run",)
        self.calls.append(Call(result := f"_o{len(self.calls)}", words))
        if variable:
            self._values[variable] = name = _object_name(variable)
            self._objects.add(name)
            self.calls.append(Call("", ("set", name, result)))

    def _substituted(self, word: str) -> str:
        room = _LONGEST_WORD

        def value(found: re.Match[str]) -> str:
            nonlocal room
            variable = found[1] or found[2] + self._substituted(found[3] or "")
            text = self._values.get(variable, _object_name(variable))[: max(room + 1, 0)]
            room -= len(text)
            return text

        return _VARIABLE.sub(value, word.strip('"'))


def _object_name(variable: str) -> str:
    return variable.replace("(", "-").replace(")", "")
