"""One page of each kind. Each is made once, and only if a test asks for it."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import polars as pl
import pytest

import bwtrace
from bwtrace.batch.job import Options
from bwtrace.batch.run import run_batch
from bwtrace.dataset import contents
from bwtrace.jobs.analysis import result_of
from bwtrace.output.answers import answers_of
from bwtrace.output.report.digest import digest_of
from bwtrace.output.report.page import page, result_page
from bwtrace.passes.paths import TimedPath
from tests.alarms import inputs
from tests.batch.traces import capture, experiment, in_this_process, small_result, sweep, write
from tests.support import ROOT, SAMPLES, SWEEP, link, simulated

HOSTILE = "<img src=x onerror=alert(1)>'\"{{7*7}}<!--<script>"
LONG_NAME = f"{'long-name-' * 9}0.pcap"


def simulation(probes, links=None, **keys):
    evidence, _ = simulated(links or [link("20M", "4M", "cbr"), link("10M", "4M", "cbr")], probes, **keys)
    return result_of([TimedPath("a", "b", "two-captures", evidence.whole.probes, None)], [])


@cache
def ticket(name):
    return bwtrace.analyze(inputs.ticket(name, "sender"))


@cache
def busy_result():
    return bwtrace.analyze(SAMPLES / "busy-server" / "sender.pcap.zst")


@cache
def probes():
    return result_page(bwtrace.analyze(SWEEP), "probes")


@cache
def policed():
    return result_page(ticket("policer"), "policed")


@cache
def outage():
    return result_page(ticket("outage"), "outage")


@cache
def windows():
    return result_page(small_result("3s"), f"</script>{HOSTILE}")


@cache
def busy():
    """A real capture's flows, repeated until they are 10,000. The nth is to port n, and carried n kb/s."""
    result, number = busy_result(), pl.int_range(1, pl.len() + 1)
    flows = result.tables["flows"].sample(10_000, with_replacement=True, seed=0)
    flows = flows.with_columns(
        dst=pl.when(number == 77).then(pl.lit(HOSTILE)).otherwise(pl.lit("192.0.2.1")),
        dst_port=number.cast(pl.UInt16),
        throughput_bps=pl.when(number > 1).then(number * 1e3),
    )
    return result_page(replace(result, tables={**result.tables, "flows": flows}), "busy")


@cache
def batch():
    """Traces of one path, an hour apart; Emulab's links, which have a truth; and files with nothing to measure."""
    files = {f"{'long-name-' * 9}{k}.pcap": sweep(3e6 + k * 1e6, 3600 * k) for k in range(3)}
    files |= experiment(HOSTILE, load_bps=3e6) | experiment("y") | {"idle.pcap": capture([]), f"{HOSTILE}.pcap": "junk"}
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        in_this_process(patch)
        run_batch(write(Path(folder, "in"), files), Path(folder, "set"), Options())
        return page(*contents.answers_and_digests(Path(folder, "set")))


@cache
def history():
    """Seven hours with a truth. The third has only limits, and the fifth no answer."""
    one, kind = answers_of(small_result(), "").with_columns(bottleneck=pl.lit("fifo"), truth_bps=6e6), pl.col("kind")
    errors = {0: 0.01, 1: -0.3, 3: 0.2, 5: -0.02, 6: 0.04}
    hours = []
    for hour in range(7):
        value = 6e6 * (1 + errors[hour]) if hour in errors else None
        rows = one.filter(pl.col("headline") | (pl.col("estimator") == "pathload")).with_columns(
            pl.col("time_ns") + hour * 3600 * 10**9,
            source=pl.lit(f"{hour}.pcap"),
            kind=pl.lit("estimate" if value else "bounds" if hour == 2 else "unknown"),
            value_bps=pl.lit(value, pl.Float64),
            error=pl.lit(errors.get(hour), pl.Float64),
        )
        low = pl.when(kind != "unknown").then(pl.col("value_bps").fill_null(2e6) * 0.9)
        hours.append(rows.with_columns(low_bps=low, high_bps=pl.col("value_bps") * 1.1))
    return page(pl.concat(hours), {f"{hour}.pcap": digest_of(small_result()) for hour in range(7)})


@cache
def stored():
    return page(*contents.answers_and_digests(ROOT / "tests/data/dataset-1"))
