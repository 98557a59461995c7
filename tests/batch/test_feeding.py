"""What a batch feeds: its series, its names, and what it does when a feed cannot be written."""

import os
import re
from collections import Counter
from pathlib import Path

import pytest

from bwtrace.batch import watch
from tests.alarms.inputs import downloads
from tests.batch.traces import sweep, write
from tests.support import ROOT, run

pytestmark = pytest.mark.usefixtures("here")


def exported(form, *more):
    return run("export", "set", "--format", form, *more).stdout


def test_by_file_gives_the_first_releases_sources(tmp_path, a_day_later):
    write(tmp_path / "in", {"0.pcap": sweep(), "1.pcap": sweep(3e6, 3600)})
    forms = ("prometheus", "openmetrics", "influx")
    run("batch", "in", "-o", "set", "--by-file", *(f"--feed={form}={form}.txt" for form in forms))
    for form in forms:
        assert set(re.findall(r'source="?([\w.]+)', exported(form))) == {"0.pcap"}
        assert set(re.findall(r'source="?([\w.]+)', by_file := exported(form, "--by-file"))) == {"0.pcap", "1.pcap"}
        assert (tmp_path / f"{form}.txt").read_text() == by_file
    assert run("batch", "in", "-o", "set", "--by-file").exit_code == 2


def test_an_outage_is_in_every_feed_and_a_path_that_cannot_show_one_has_no_zero(tmp_path, a_day_later):
    write(tmp_path, {"in/a.pcap": downloads("outage")})
    run("batch", "in", "-o", "set")
    for form in ("prometheus", "openmetrics"):
        assert re.findall(r'bwtrace_events{.*src="([\d.]+)".*"outage"} (\d+)', exported(form)) == [("10.88.1.1", "1")]
    ((link_s, outage_s),) = re.findall(r"held_link_s=([\d.]+).*outages=1,.*outage_s=([\d.]+)", exported("influx"))
    assert 1 < float(outage_s) < float(link_s) < 5
    header, first = (line.split(",") for line in exported("csv").splitlines()[:2])
    assert dict(zip(header, first, strict=True)).items() >= {"outages": "1", "cause": "link"}.items()


@pytest.mark.slow
def test_prometheus_keeps_only_the_latest_busy_captures_paths_and_every_prober(tmp_path):
    write(tmp_path, {"in/probes.pcap": sweep(later_s=-3600)})
    for hour, clients in enumerate((2, 22)):  # into one name, as a ring of files does
        write(
            tmp_path,
            {"in/a.pcap": downloads(*["slow-server"] * clients, first_client=1 + 50 * hour, later_s=3600 * hour)},
        )
        run("batch", "in", "-o", "set")
    done = run("export", "set", "--format", "prometheus")
    series = Counter(re.findall(r'src="(.*?)",dst="(.*?)"', done.stdout))
    assert len(series) == 1 + 21 and {("10.0.0.1", "10.0.0.2"), ("other", "other")} < set(series)
    assert max(series.values()) <= 33 and "left out 4 paths that only earlier busy captures had" in done.stderr


def watched(monkeypatch, *steps):
    """Runs a watch that takes a step in place of each pause, and is stopped after the last."""
    remaining = iter(steps)

    def pause(_):
        if not (step := next(remaining, None)):
            raise KeyboardInterrupt
        step()

    monkeypatch.setattr(watch.time, "sleep", pause)
    monkeypatch.setattr("bwtrace.runtime.process.interrupt_once", lambda: None)
    return run("batch", "in", "-o", "set", "--watch", "--feed", "prometheus=out/a.prom", "--feed", "influx=out/a.lp")


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_watch_outlives_a_refused_rename_and_catches_up_without_a_new_file(tmp_path, monkeypatch, from_the_start):
    replace, held, seen = Path.replace, ["a.prom"] * from_the_start, []

    def refusing(draft, target):
        if target.name in held:
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    def arrive():
        held.append("a.prom")
        os.utime(write(tmp_path, {"in/a.pcap": sweep()}) / "in/a.pcap", (0, 0))

    def look():
        seen.append({file.name: "source=" in file.read_text() for file in (tmp_path / "out").iterdir()})

    monkeypatch.setattr(Path, "replace", refusing)
    write(tmp_path, {"in/notes": "", "out/a.prom": ""})
    done = watched(monkeypatch, arrive, look, look, look, held.clear, look)
    assert seen[-2:] == [{"a.prom": False, "a.lp": True}, {"a.prom": True, "a.lp": True}]
    assert (done.exit_code, done.stderr.count("a.prom: cannot be written: access is denied; trying again")) == (0, 1)
    assert (tmp_path / "out/a.prom").read_text() == exported("prometheus")


def test_a_feed_that_never_could_be_written_is_an_error_and_the_others_are_written(tmp_path, monkeypatch):
    write(tmp_path, {"in/a.pcap": sweep(), "out/a.prom/file": ""})
    once = run("batch", "in", "-o", "set", "--feed", "prometheus=out/a.prom", "--feed", "influx=out/a.lp")
    assert "source=" in (tmp_path / "out/a.lp").read_text()
    for done in (once, watched(monkeypatch)):
        assert done.exit_code == 1 and "a.prom: cannot be written" in done.stderr


def test_an_earlier_dataset_gets_no_zeros_for_what_it_lacks():
    text = run("export", ROOT / "tests/data/dataset-1", "--format", "prometheus").stdout
    assert "bwtrace_available_bytes" in text and not re.search("bwtrace_(events|held|throughput)", text)
