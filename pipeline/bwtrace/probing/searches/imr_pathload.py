"""IMR-Pathload's search: Pathload's fleets, judged on de-noised delays."""

from bwtrace.probing.searches import pathload
from bwtrace.probing.train import Channel
from bwtrace.tables.answer import Estimate


def search(channel: Channel) -> list[Estimate]:
    return pathload.search(channel)
