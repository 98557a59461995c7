"""The shipped alert rules, run by `promtool test rules` over what the feed says."""

import json
import re
import subprocess
from functools import cache

import polars as pl
import pytest

import bwtrace
from bwtrace.output.answers import answers_of
from bwtrace.output.feeds import FEEDS
from tests.alarms.inputs import ticket
from tests.support import ROOT, needs

pytestmark = pytest.mark.usefixtures("here")
RULES = ROOT / "dashboards" / "alerts.yml"
PATH = "10.88.1.1 to 10.88.2.1"


@cache
def recorded(name):
    return answers_of(bwtrace.analyze(ticket(name)), "a.pcap")


def rate(metric, low_bps, high_bps):
    """A healthy download, with other limits on one rate."""
    given = {"kind": "estimate" if low_bps else "bounds", "low_bps": low_bps, "high_bps": high_bps}
    return recorded("slow-server").with_columns(
        pl.when(metric=metric).then(pl.lit(value)).otherwise(name).alias(name) for name, value in given.items()
    )


def scraped(*hourly):
    """Each feed for an hour from time zero on, and the last one for good."""
    series = {}
    for hour, answers in enumerate(hourly):
        text = FEEDS["prometheus"](answers.with_columns(time_ns=pl.lit(hour * 3600 * 10**9)))
        for name, value in re.findall(r"^(bwtrace.*) (.*)", text, re.MULTILINE):
            series.setdefault(name, {})[hour] = f"{value}x59"
    hours = [min(hour, len(hourly) - 1) for hour in range(4)]
    return [{"series": name, "values": " ".join(own.get(k, "_x60") for k in hours)} for name, own in series.items()]


def cases():
    """What is scraped, the minute at which the alerts are asked for, and each that then fires with its summary."""
    healthy, outage = recorded("slow-server"), recorded("outage")
    failed = pl.concat([healthy, healthy.clear(1).with_columns(source=pl.lit("b"), failure=pl.lit("is no capture"))])
    return [
        (scraped(healthy), 30, None),
        (scraped(outage), 30, "BwtraceOutage"),
        (scraped(outage, healthy), 90, None),
        (scraped(outage), 200, "BwtraceStale"),
        (scraped(recorded("bufferbloat")), 30, "BwtraceBufferbloat"),
        (scraped(recorded("rate-change")), 30, "BwtraceRateChanged"),
        (scraped(recorded("random-loss")), 30, "BwtraceHeldBackByLoss"),
        (scraped(rate("available", None, 2e5)), 30, "BwtraceLittleAvailable"),
        (scraped(rate("available", 1e4, 1e6)), 30, None),
        (scraped(healthy, rate("capacity", 9e5, 1e6)), 70, "BwtraceCapacityFell"),
        (scraped(healthy, rate("capacity", 9e5, 2.5e6)), 70, None),
        (scraped(failed), 10, None),
        (scraped(failed), 30, "BwtraceFailedInputs"),
        ([], 30, "BwtraceFeedMissing"),
    ]


def promtool(folder, tests):
    (folder / "tests.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": tests}))
    done = subprocess.run(["promtool", "test", "rules", folder / "tests.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@needs("promtool")
@pytest.mark.slow
def test_each_rule_fires_for_its_own_trouble_and_no_other(tmp_path):
    def asked(series, minute, alert):
        samples = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
        query = {"expr": 'max by (alertname) (ALERTS{alertstate="firing"})', "eval_time": f"{minute}m"}
        return {"interval": "1m", "input_series": series, "promql_expr_test": [query | {"exp_samples": samples}]}

    promtool(tmp_path, [asked(*case) for case in cases()])
    assert {alert for *_, alert in cases() if alert} == set(re.findall(r"alert: (\w+)", RULES.read_text()))


@needs("promtool")
def test_an_outages_alert_names_the_path_and_the_length(tmp_path):
    labels = {"severity": "critical", "kind": "outage", "source": "a.pcap", "src": "10.88.1.1", "dst": "10.88.2.1"}
    alert = {"exp_labels": labels, "exp_annotations": {"summary": f"Nothing passed from {PATH} for 2.5s"}}
    series = scraped(recorded("outage").with_columns(outage_s=2.5 * pl.col("outages")))
    asked = {"alertname": "BwtraceOutage", "eval_time": "2m", "exp_alerts": [alert]}
    promtool(tmp_path, [{"interval": "1m", "input_series": series, "alert_rule_test": [asked]}])
