"""Writes cross traffic from another of its packets on, so that links which replay it do not carry it in step."""

from pathlib import Path

import numpy as np

from bwtrace.output.pcap_file import file_header, records
from bwtrace.tables.arrays import Floats, Ints

_RAW_IP, _HEADER_BYTES, _IPV4 = 101, 20, 0x4500
_LARGEST = 65535  # a larger packet, as offloading makes, has a length of 0 in its header


def write_turned(gaps_s: Floats, sizes: Ints, shift: int, capture: Path) -> None:
    """A capture of bare IP headers in which the last `shift` packets come first. Each gap is that before its packet."""
    sizes, headers = np.roll(sizes, shift), np.zeros((len(sizes), _HEADER_BYTES // 2), ">u2")
    headers[:, 0], headers[:, 1] = _IPV4, np.where(sizes > _LARGEST, 0, sizes)
    time_ns, at = (np.cumsum(np.roll(gaps_s, shift)) * 1e9).astype(np.int64), np.arange(len(sizes)) * _HEADER_BYTES
    frames = records(time_ns, headers.view(np.uint8).ravel(), at, np.full(len(sizes), _HEADER_BYTES), sizes)
    capture.write_bytes(file_header(_RAW_IP, _HEADER_BYTES) + frames.tobytes())
