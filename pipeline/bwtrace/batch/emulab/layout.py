"""Emulab's layout: which files make one direction of a traced link, and of which experiment.

`trace_NODE-LINK.recv` holds a node's packets as they enter the delay node, and `.xmit` as they leave it.
"""

import re
from collections import defaultdict
from pathlib import PurePosixPath

from bwtrace.batch.emulab.ns.topology import LONGEST_FILE, Shaping, Topology, topology_of
from bwtrace.batch.emulab.overhead import END_NODE
from bwtrace.batch.finding.entries import Entry
from bwtrace.batch.job import Job, TracedLink
from bwtrace.tables.errors import InputError

_FILE = re.compile(r"(?P<stem>.+)\.(?P<side>recv|xmit)(?:\.(?P<snapshot>\d+))?(?:\.(?:gz|zst|xz|bz2|lz4))?", re.DOTALL)
_ARCHIVE = re.compile(r"(.+\.\d+)\.zip", re.DOTALL)
_MERGED, _ORIGINAL = "__all", "trace_"


def claims(entry: Entry) -> bool:
    return _FILE.fullmatch(entry.name.name) is not None


def jobs(entries: list[Entry], root_name: str) -> list[Job]:
    """`entries` are all of the folder's, since the NS files are among them."""
    topologies = _topologies(entries)
    traces: dict[tuple[PurePosixPath, str], dict[tuple[str, int], Entry]] = defaultdict(dict)
    named: dict[tuple[PurePosixPath, str], tuple[str, str]] = {}
    originals = set()
    for entry in sorted(entries, key=lambda entry: not entry.name.name.startswith(_ORIGINAL)):
        found = _FILE.fullmatch(entry.name.name)
        if not found or found["stem"] == _MERGED:
            continue
        stem, folder = found["stem"], entry.name.parent
        if stem.startswith(_ORIGINAL):
            key = _home(folder.parents[2] if _is_synced(folder) else folder), stem.removeprefix(_ORIGINAL)
            originals.add(key)
        else:
            link = folder.name or root_name
            key = _home(folder.parent), f"{stem}-{link}"
            named[key] = stem, link
            if key in originals:  # a link's folder holds them again
                continue
        traces[key].setdefault((found["side"], int(found["snapshot"] or -1)), entry)

    made = []
    for (home, stem), files in traces.items():
        owner = next((above for above in (home, *home.parents) if above in topologies), None)
        topology = None if owner is None else topologies[owner]
        node, link = named.get((home, stem)) or _split(stem, topology)
        xmit, recv = (tuple(files[key] for key in sorted(files) if key[0] == side) for side in ("xmit", "recv"))
        shaping, why_no_rate = _shaping(topology, node, link)
        shaping = shaping if recv else shaping._replace(overhead_bytes=END_NODE)
        is_archived = owner is not None and any(name.lower().endswith(".zip") for name in home.relative_to(owner).parts)
        labels = TracedLink(_experiment(home, root_name), link, node, shaping, why_no_rate, is_archived)
        made.append(Job(str(home / stem), xmit, recv, labels))
    return made


def _is_synced(folder: PurePosixPath) -> bool:
    return len(folder.parts) > 2 and folder.parts[-2:] == ("local", "logs")


def _home(folder: PurePosixPath) -> PurePosixPath:
    return folder.parent if folder.name == "logs" else folder


def _experiment(home: PurePosixPath, root_name: str) -> str:
    archives = [found[1] for name in home.parts if (found := _ARCHIVE.fullmatch(name))]
    return archives[0] if archives else home.name.removesuffix(".zip") or root_name


def _topologies(entries: list[Entry]) -> dict[PurePosixPath, Topology]:
    """By experiment folder. `tbdata` may also hold earlier versions; the file named after the experiment wins."""
    scripts = [entry for entry in entries if entry.name.suffix == ".ns" and entry.name.parent.name == "tbdata"]
    topologies = {}
    for entry in sorted(scripts, key=lambda entry: (entry.name.stem == entry.name.parent.parent.name, entry.name)):
        try:
            with entry.open() as stream:
                topology = topology_of(stream.read(LONGEST_FILE + 1))
        except InputError as problem:
            topology = Topology({}, f"cannot be read ({problem.cause})")
        home = _home(entry.name.parent.parent)
        if topology.links or home not in topologies:
            topologies[home] = topology
    return topologies


def _split(stem: str, topology: Topology | None) -> tuple[str, str]:
    """Both names may have hyphens. Without the NS file, the link's is taken to be the last word and its number."""
    for node, link in topology.links if topology else ():
        if stem == f"{node}-{link}":
            return node, link
    found = re.fullmatch(r"(.+)-(\D.*)", stem, re.DOTALL)
    return (found[1], found[2]) if found else (stem, "")


def _shaping(topology: Topology | None, node: str, link: str) -> tuple[Shaping, str | None]:
    """With the reason, if the rate at each time is not in it."""
    if topology is None:
        return Shaping(None), "there is no NS file in tbdata/"
    shaping = topology.links.get((node, link), Shaping(None))
    if shaping.rate_bps is None:
        return shaping, f"the NS file {topology.problem or f'gives no rate for {node} on {link}'}"
    return shaping, None if shaping.is_timed else f"the NS file does not say when its events change the rate of {link}"
