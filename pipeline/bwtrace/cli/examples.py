"""The examples that end each command's `--help`."""

_EXAMPLES = {
    "bwtrace": {
        "Analyse a capture that was taken at the receiver": "analyze capture.pcap",
        "Measure the path to a host that runs `bwtrace listen`": "probe 192.0.2.7",
    },
    "analyze": {
        "A capture that was taken at the receiver": "analyze capture.pcap",
        "Captures from both ends, with a report": "analyze receiver.pcap --sent sender.pcap --out result",
        "Every method's answer": "analyze capture.pcap --all",
    },
    "flows": {
        "The slowest flows of a busy capture": "flows capture.pcap",
        "The ten with the longest queues": "flows capture.pcap --sort queue --top 10",
        "All of them, for a spreadsheet": "flows capture.pcap -o flows.csv",
    },
    "check": {
        "Fail unless 10 Mb/s are to spare, and nothing was cut off": (
            "check capture.pcap --min-available 10M --max-outages 0"
        ),
        "Warn first, and notice when a dataset gets no more answers": (
            "check history --min-available 20M,10M --max-age 3h"
        ),
    },
    "diff": {
        "Before and after a change": "diff before.pcap after.pcap",
        "A saved result against a dataset's latest answers": "diff baseline history --json",
    },
    "packets": {"One row for each frame": "packets capture.pcap -o packets.parquet"},
    "estimators": {
        "List the methods": "estimators",
        "Then run one of them": "analyze capture.pcap --estimator pathload",
    },
    "searches": {
        "List the searches": "searches",
        "Then probe with one of them": "probe 192.0.2.7 --method envelope --parameter size=400",
    },
    "replay": {
        "Compare the answers at three delays": "replay capture.pcap --delay 0,125us,1ms",
        "Write the capture as such a card would have stamped it": "replay capture.pcap --delay 500us -o coalesced.pcap",
    },
    "simulate": {"Write two captures and their truth into a folder": "simulate scenario.toml -o run"},
    "predict": {
        "What probes would see beside this traffic": "predict capture.pcap --capacity 100M",
        "The same on a path of two links": "predict first.pcap second.pcap --capacity 100M --capacity 60M",
    },
    "compare": {
        "Run every combination into a dataset": "compare scenario.toml -o results",
        "With your own methods, window by window": "compare scenario.toml --plugin mine.py --window 2s",
    },
    "batch": {
        "Analyse every trace under a folder": "batch captures -o results",
        "Follow a folder, and feed Prometheus": "batch captures -o results --watch --feed prometheus=bwtrace.prom",
    },
    "export": {"For a spreadsheet": "export results --format csv -o results.csv"},
    "report": {"The page of a batch": "report results -o report.html"},
    "probe": {
        "Measure once": "probe 192.0.2.7",
        "Measure every minute, into a dataset": "probe 192.0.2.7 --every 1min --out history",
    },
    "listen": {"Answer the hosts of one network": "listen --allow 192.0.2.0/24"},
}


def examples(command: str) -> str:
    """A paragraph that starts with a backspace is not wrapped anew."""
    listed = _EXAMPLES[command]
    lines = (f"  {purpose}:\n    bwtrace {words}" for purpose, words in listed.items())
    return "\n".join([f"\b\nExample{'s' * (len(listed) > 1)}:", *lines])
