"""Files that people take for traces, and what to do about each."""

import re

from bwtrace.read.text import decode

_RECORD = "record the test at the receiver with `tcpdump -i any -s 128 -w test.pcap port {}`, and analyse test.pcap"
CONVERTED = "its line ends were converted, as by FTP in text mode, `ssh -t` or git; copy it again as binary"
_IPERF = "is a report of iperf's, with totals but no packet's times; "
# pcapng's first four bytes are LF CR CR LF, so that a conversion shows.
_BYTES = {
    rb"[\r\n]{2,8}.{4,5}(\x1a\x2b\x3c\x4d|\x4d\x3c\x2b\x1a)": f"is a pcapng file, but {CONVERTED}",
    rb"(\xef\xbf\xbd){1,3}.{0,3}\xef\xbf\xbd|\xc3\x94\xc3\x83\xc2\xb2\xc2\xa1|\xff\xfe.{8}\x02\0\0\0\x04\0": (
        "is a capture that was saved as text, as by PowerShell's `>`; write it with -w, or copy it again as binary"
    ),
    rb"PK\x03\x04": "is a zip archive or a workbook; unpack it, save it as CSV, or give its folder to `bwtrace batch`",
}
_TEXT = {
    r'\A\s*\{(?s:.*)"(test_start|connecting_to|accepted_connection|bits_per_second)"': _IPERF + _RECORD.format(5201),
    r"^(Connecting to host |Accepted connection from |Server listening on \d)": _IPERF + _RECORD.format(5201),
    r"^\[ *\w+\] +(Interval +Transfer|[\d.]+- *[\d.]+ +sec )": _IPERF + _RECORD.format("PORT"),
    r"^(Client connecting to|Server listening on (TCP|UDP) port)": _IPERF + _RECORD.format(5001),
    r"^[^,\n]{0,20}\d{14}[\d.]{0,10},[^,]*,\d*,[^,]*,\d*,-?\d+,[\d.]+-[\d.]+,\d+,\d+": _IPERF + _RECORD.format(5001),
    r"^time,srcaddress,srcport,": _IPERF + _RECORD.format(5001),
    r"^--- owping statistics": "is a summary of owping's, with no packet's times; run owping -R",
    r"^PING \S+ ": "is the output of ping, but has no reply with a time",
    r"^Pinging \S+ .*bytes of data": "is the output of Windows' ping, whose times are too coarse; use `bwtrace probe`",
    r"\A(\d{1,9}\n){20}": "looks like the trace that Mahimahi replays; give the log that --uplink-log writes",
}


def why_unusable(head: bytes) -> str | None:
    """From the start of a file that no format recognises."""
    found = [cause for pattern, cause in _BYTES.items() if re.match(pattern, head, re.DOTALL)]
    text = decode(head)
    found += [cause for pattern, cause in _TEXT.items() if re.search(pattern, text, re.MULTILINE)]
    return found[0] if found else None
