"""The links of an Emulab NS file. The file is a Tcl program; its plain statements are read, and none is run."""

import re
from dataclasses import dataclass, field

_WORD = re.compile(r'"([^"]*)"|\{([^{}]*)\}(?!\S)|([^\s\[\]]+)')
_VARIABLE = re.compile(r"\$\{([^}]+)\}|\$(\w+)")
_RATE = re.compile(r"(\d+\.?\d*(?:e\d+)?|\.\d+)([kKmMgG]?)(?:([bB])(?:ps|its?)?)?")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
# Commands that set one node's rate into a link: the positions of the link, the node and the rate.
_ONE_WAY = {
    "tb-set-link-simplex-params": (1, 2, 4),
    "tb-set-lan-simplex-params": (1, 2, 4),
    "tb-set-node-lan-bandwidth": (2, 1, 3),
    "tb-set-node-lan-params": (2, 1, 4),
}


@dataclass
class Topology:
    rates: dict[tuple[str, str], float | None] = field(default_factory=dict)  # by node and link, in bit/s
    changing: set[str] = field(default_factory=set)  # links whose rate an event sets


def parse(text: str) -> Topology:
    topology, values = Topology(), dict[str, str]()
    for statement in re.split(r"[\n;]", re.sub(r"(?m)(^|;)\s*#.*", "", text.replace("\\\n", " "))):
        expanded = _VARIABLE.sub(lambda found: values.get(name := found[1] or found[2], f"${name}"), statement)
        words = ["".join(groups) for groups in _WORD.findall(expanded)]
        match words:
            case ["set", name, value]:
                values[name] = value[:1000]
            case ["set", link, _, "duplex-link", one, other, rate, *_]:
                topology.rates |= {(_name(node), _name(link)): _rate(rate) for node in (one, other)}
            case ["set", link, _, "make-lan", nodes, rate, *_]:
                topology.rates |= {(_name(node), _name(link)): _rate(rate) for node in nodes.split()}
            case [command, *_] if command in _ONE_WAY and len(words) > max(_ONE_WAY[command]):
                link, node, rate = (words[at] for at in _ONE_WAY[command])
                topology.rates[_name(node), _name(link)] = _rate(rate)
            case _:
                topology.changing |= {_name(link) for link in re.findall(r"(\$[^\s\"]+)\s+bandwidth\s", expanded)}
    return topology


def _name(word: str) -> str:
    """Emulab calls the array element `node(1)` `node-1`."""
    return word.lstrip("$").replace("(", "-").replace(")", "")


def _rate(word: str) -> float | None:
    found = _RATE.fullmatch(word)
    return (float(found[1]) * _PREFIXES[found[2].lower()] * (8 if found[3] == "B" else 1) or None) if found else None
