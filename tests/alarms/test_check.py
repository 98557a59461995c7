"""`bwtrace check`, as a monitor runs and reads it."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

from bwtrace.tables.answer import Answer
from bwtrace.verdict.alarms.measurement import Measurement, Quantity
from bwtrace.verdict.alarms.thresholds import State, Threshold, findings
from tests.alarms.inputs import downloads, ticket
from tests.batch.servers import eventually, running
from tests.batch.traces import sweep, write
from tests.support import EPOCH_NS, ROOT, SAMPLES, needs, run

pytestmark = pytest.mark.usefixtures("here")
OK, WARNING, CRITICAL, UNKNOWN = State


def check(*arguments):
    done = run("check", *arguments)
    (line,) = done.stdout.splitlines()
    assert line.startswith(f"BWTRACE {State(done.exit_code).name} - ") and not done.stderr
    return State(done.exit_code), line


@pytest.fixture(scope="module")
def outage(tmp_path_factory):
    file = tmp_path_factory.mktemp("saved") / "outage.json"
    file.write_text(run("analyze", ticket("outage"), "--json").stdout)
    return file


@pytest.mark.parametrize(
    ("found", "at_least", "at_most"),
    [
        (Quantity(25, 20, 30), OK, CRITICAL),
        (Quantity(21, 19, 30), UNKNOWN, WARNING),
        (Quantity(15, 9, 19), WARNING, UNKNOWN),
        (Quantity(11, 9, 21), UNKNOWN, UNKNOWN),
        (Quantity(5, 1, 9.9), CRITICAL, OK),
        (Quantity(low=30), OK, CRITICAL),
        (Quantity(low=5), UNKNOWN, UNKNOWN),
        (Quantity(high=30), UNKNOWN, UNKNOWN),
        (Quantity(high=5), CRITICAL, OK),
        (Quantity(), UNKNOWN, UNKNOWN),
    ],
)
def test_a_limit_is_decided_only_by_the_whole_interval(found, at_least, at_most):
    assert Threshold("available", 20, 10).state(found) is at_least
    assert Threshold("queue_s", 10, 19.5).state(found) is at_most


@pytest.mark.parametrize(
    ("loss", "packets", "state"), [(0, 366, UNKNOWN), (0, 367, OK), (0.02, 100, UNKNOWN), (0.02, 2000, CRITICAL)]
)
def test_few_packets_decide_no_limit_on_loss(loss, packets, state):
    path = Measurement({"loss": loss, "packets": packets}, {})
    assert findings([path], [Threshold("loss", None, 0.01)], 0)[0].state is state


def test_what_is_wrong_goes_before_what_is_unknown_and_names_the_worst_path():
    rates = [Answer(kind="bounds", high_bps=high) for high in (8, 7, 30)]
    paths = [Measurement({}, {"available": rate}) for rate in rates]
    first, second = findings(paths, [Threshold("queue_s", None, 1), Threshold("available", 10, 5)], 0)
    assert (first.state, first.path, first.alike, second.state) == (WARNING, paths[1], 2, UNKNOWN)


@pytest.mark.parametrize(
    ("limits", "state", "words"),
    [
        ("--min-available 1M", OK, "outages 1, with no limit set"),
        ("--min-available 1M --max-outages 0", CRITICAL, "10.88.1.1 to 10.88.2.1: outages 1, over 0; available"),
        ("--max-outages 0,1", WARNING, "| outages=1;0;1;0"),
        ("--min-capacity 3.96M", UNKNOWN, "perhaps under 3.96 Mb/s"),
        ("--min-throughput 3M,1M", WARNING, "throughput 2.20 Mb/s, under 3.00 Mb/s"),
        ("--max-loss 1%", CRITICAL, "loss 4.27%"),
        ("--max-queue 100ms --max-rtt 200ms --max-rate-changes 0 --max-bufferbloats 0", OK, "queue=0.057"),
        ("--max-rtt 50ms", CRITICAL, "loaded round trip 97"),
        ("--src 10.88.2.1 --min-available 1M", UNKNOWN, "10.88.2.1 to 10.88.1.1: available bandwidth not known"),
    ],
)
def test_each_limit_on_a_download_with_an_outage(outage, limits, state, words):
    found, line = check(outage, *limits.split())
    assert found is state and words in line


def test_what_the_trace_cannot_show_is_never_ok():
    limits = ["--max-loss", "50%", "--max-outages", "9", "--max-rate-changes", "9", "--max-bufferbloats", "9"]
    state, line = check(SAMPLES / "udp/quic-policed/receiver.pcap.zst", *limits)
    assert (state, line.count("not known"), "|" in line) == (UNKNOWN, 4, False)


def test_results_of_earlier_releases_do_not_pass_for_free_of_outages(outage, tmp_path):
    keys = json.loads(outage.read_text())
    keys["paths"] = [{name: path[name] for name in path if name not in ("cause", "events")} for path in keys["paths"]]
    write(tmp_path, {"old.json": json.dumps(keys).encode("utf-16")})  # as PowerShell redirects
    for stored in ("old.json", ROOT / "tests/data/dataset-1"):
        assert check(stored, "--min-available", "1M")[0] is OK
        assert check(stored, "--max-outages", "0")[0] is UNKNOWN


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "Missing argument"),
        ("a.pcap", "at least one limit"),
        ("a.pcap --max-los 1%", "No such option"),
        ("a.pcap --max-loss 1% --port http", "--port"),
        ("a.pcap --max-queue 100", "--max-queue: '100' is not a time"),
        ("a.pcap --max-outages -1", "is not a number of events"),
        ("a.pcap --min-available 10M,20M", "a stricter one for a warning"),
        ("a.pcap --max-loss 1%,2%,3%", "takes one limit"),
        ("none.pcap --max-loss 1%", "none.pcap: no such file"),
        ("junk.pcap --max-loss 1%", "junk.pcap: is not a capture"),
        ("empty.pcap --max-loss 1%", "empty.pcap: has no path"),
        ("cut.json --max-loss 1%", "cut.json: is damaged"),
        (". --max-loss 1%", "is neither a dataset"),
        (". a.pcap --max-loss 1%", "cannot be joined"),
        (". --max-loss 1% --port 80", "--port is for traces"),
    ],
)
def test_bad_usage_and_bad_input_are_unknown(tmp_path, arguments, words):
    write(tmp_path, {"junk.pcap": "junk", "empty.pcap": sweep()[:24], "cut.json": '{"schema_version": 1, "pa'})
    state, line = check(*arguments.split())
    assert state is UNKNOWN and words in line


def test_a_fault_of_its_own_is_unknown_and_no_warning(monkeypatch):
    monkeypatch.setattr("bwtrace.jobs.alarms.latest.latest", lambda *_, **__: 1 / 0)
    assert check("a.pcap", "--max-loss", "1%") == (
        UNKNOWN,
        "BWTRACE UNKNOWN - bwtrace failed: ZeroDivisionError('division by zero')",
    )


def test_a_dataset_is_judged_by_each_paths_latest_trace_until_that_is_stale(tmp_path, monkeypatch):
    def at(hours, *limits):
        monkeypatch.setattr(time, "time_ns", lambda: EPOCH_NS + hours * 3600 * 10**9)
        return check("set", *limits)

    write(tmp_path, {"oslo/0.pcap": sweep(5e6), "oslo/1.pcap": sweep(3e6, 3600), "rome/0.pcap": sweep(4e6)})
    for site in ("oslo", "rome"):
        run("batch", site, "-o", "set", "--label", site)
    assert at(2, "--min-available", "5.5M")[0] is OK
    state, line = at(2, "--min-available", "6.5M")
    assert state is CRITICAL and "under 6.50 Mb/s on 10.0.0.1 to 10.0.0.2 in rome: 0.pcap |" in line
    assert at(2, "--min-available", "6.5M", "--label", "oslo")[0] is OK
    assert [at(hours, "--max-age", "2.5h,1d")[0] for hours in (-1, 2, 3, 26)] == [UNKNOWN, OK, WARNING, CRITICAL]
    assert "has no path with the hosts and the label" in at(2, "--max-age", "1d", "--label", "bern")[1]


def test_an_outage_on_a_lesser_path_of_a_busy_capture_is_not_lost(tmp_path, monkeypatch):
    monkeypatch.setattr("bwtrace.passes.paths.MAX_PATHS", 2)
    write(tmp_path, {"in/busy.pcap": downloads("bufferbloat", "bufferbloat", "outage")})
    state, line = check("in/busy.pcap", "--max-outages", "0")
    assert state is CRITICAL and "3 paths: outages 1, over 0 on 10.88.1.1 to 10.88.2.3" in line
    run("batch", "in", "-o", "set")
    assert "outages 1, over 0 on the lesser paths in busy.pcap" in check("set", "--max-outages", "0")[1]
    assert check("set", "--max-outages", "0", "--dst", "10.88.2.1")[0] is UNKNOWN
    assert check("set", "--max-outages", "0", "--dst", "10.88.2.1", "--src", "10.88.1.1")[0] is OK
    assert check("set", "--max-queue", "9s")[0] is UNKNOWN
    fed = run("export", "set", "--format", "prometheus").stdout
    assert re.search(r'^bwtrace_events{.*src="other",dst="other".*kind="outage"} 1$', fed, re.MULTILINE)


PARSER = """
use Monitoring::Plugin::Performance; use JSON::PP;
my ($text, $data) = split /\\|/, <STDIN>, 2;
print encode_json({map { $_->label => [$_->value + 0, $_->uom || "", $_->threshold->get_status($_->value)] }
    Monitoring::Plugin::Performance->parse_perfstring($data)});
"""
NAME = "a|b=1;2 'c' \"d\"\ne.pcap"


@needs("perl")
def test_a_monitors_parser_reads_the_figures_and_no_name(tmp_path):
    if subprocess.run(["perl", "-MMonitoring::Plugin", "-e1"], capture_output=True).returncode:
        pytest.skip("needs Perl's Monitoring::Plugin")
    write(tmp_path, {f"in/{NAME}": downloads("outage"), f"in/bad{NAME}": "junk"})
    run("batch", "in", "-o", "set", "--label", "x|y=2")
    limits = "--min-available 5M,1M --min-throughput 3M --max-loss 0.00001%,9% --max-queue 1s --max-outages 0"
    _, line = check("set", *limits.split())
    assert line.count("|") == 1 and line.count("a\\x7cb=1;2 'c' \"d\"\\ne.pcap") == 2
    read = json.loads(subprocess.run(["perl", "-e", PARSER], input=line.encode(), capture_output=True).stdout)
    assert read == {
        "available_bps": [pytest.approx(3.96e6, rel=0.01), "", WARNING],
        "available_low_bps": [pytest.approx(3.92e6, rel=0.01), "", OK],
        "available_high_bps": [pytest.approx(4e6, rel=0.01), "", OK],
        "throughput_bps": [pytest.approx(2.2e6, rel=0.01), "", CRITICAL],
        "loss": [pytest.approx(4.27, rel=0.01), "%", WARNING],
        "queue": [pytest.approx(0.057, rel=0.01), "s", OK],
        "outages": [1, "", CRITICAL],
    }


@needs("icinga2")
@pytest.mark.slow
def test_icinga_runs_the_manuals_command(tmp_path):
    write(tmp_path, {f"in/{NAME}": downloads("outage", later_s=round(time.time()) - EPOCH_NS // 10**9 - 60)})
    run("batch", "in", "-o", "history")
    command = re.search(r"```icinga2\n(.*?)```", (ROOT / "docs/alarms.md").read_text(), re.DOTALL)[1]
    command = command.replace("/usr/local/bin", str(Path(sys.executable).parent)).replace("/srv/bwtrace", str(tmp_path))
    objects = f"""
        object CheckerComponent "checker" {{}}
        object Host "path" {{ check_command = "bwtrace"; check_interval = 1s }}
        object PerfdataWriter "log" {{
            host_temp_path = "{tmp_path}/log"; host_format_template = "$host.output$\\t$host.perfdata$"
            rotation_interval = 1s; host_perfdata_path = "{tmp_path}/results"
        }}"""
    write(tmp_path, {"icinga2.conf": "include <itl>\n" + command + objects})
    user = subprocess.check_output(["id", "-un"], text=True).strip()
    settings = dict.fromkeys(("DataDir", "LogDir", "CacheDir", "SpoolDir", "InitRunDir", "ZonesDir"), tmp_path)
    settings |= {"RunAsUser": user, "RunAsGroup": subprocess.check_output(["id", "-gn"], text=True).strip()}
    flags = [f"-DConfiguration.{name}={value}" for name, value in settings.items()]
    with running("icinga2", "daemon", "-c", tmp_path / "icinga2.conf", *flags) as daemon:
        try:
            logged = eventually(lambda: "".join(file.read_text() for file in tmp_path.glob("results*")))
        finally:
            daemon.terminate()
            daemon.wait(30)
    text, data = logged.splitlines()[0].split("\t")
    assert text.startswith("BWTRACE CRITICAL") and "'c' \"d\"\\ne.pcap: " in text and text.endswith("not over 3 h ")
    assert [datum.partition("=")[0] for datum in data.split()] == [
        "age", "available_bps", "available_low_bps", "available_high_bps", "outages",
    ]  # fmt: skip
