import json

import numpy as np
import pytest
from pytest import approx
from scapy.layers.inet import ICMP, IP
from scapy.utils import rdpcap

import bwtrace
from tests.support import SAMPLES, pcap, run, udp

LINK = '[[link]]\ncapacity = "100M"\n'


def _simulate(folder, text, encoding="utf-8"):
    (folder / "scenario.toml").write_text(text, encoding)
    return run("simulate", folder / "scenario.toml", "-o", folder / "out")


@pytest.mark.parametrize("scenario", sorted(SAMPLES.glob("scenarios/*.toml")), ids=lambda file: file.stem)
def test_the_sample_scenarios_analyse_to_their_truth(tmp_path, scenario):
    assert run("simulate", scenario, "-o", tmp_path).exit_code == 0
    truth = json.loads((tmp_path / "truth.json").read_text())
    path = bwtrace.analyze(tmp_path / "receiver.pcap", sent=tmp_path / "sender.pcap").paths[0]
    assert (path.src, path.packets) == (truth["src"], truth["sent"])
    assert path.available.low_bps <= truth["available_bps"] <= path.available.high_bps
    assert path.coalescence.detected == bool(truth["receiver_interrupt_delay_s"])
    assert path.clock.skew_ppm == approx(truth["receiver_skew_ppm"], abs=3)


def test_a_seed_gives_the_same_bytes_however_the_file_was_saved(tmp_path):
    text, written = LINK + 'cross = { rate = "40M" }\n[probes]\nrepeats = 1\n', []
    for seed, encoding in ((1, "utf-8"), (1, "utf-16"), (1, "utf-8-sig"), (2, "utf-8")):
        _simulate(tmp_path, f"seed = {seed}\n{text}", encoding)
        written.append((tmp_path / "out" / "receiver.pcap").read_bytes())
    assert written[0] == written[1] == written[2] != written[3]


def test_pathneck_finds_the_choke_point_in_the_senders_capture_alone(tmp_path):
    _simulate(
        tmp_path, 2 * LINK + '[[link]]\ncapacity = "20M"\n' + LINK + '[probes]\npattern = "pathneck"\nrates = "100M"'
    )
    path = bwtrace.analyze(tmp_path / "out" / "sender.pcap").paths[0]
    assert next(a for a in path.estimates if a.estimator == "pathneck").details["choke_points"] == [3]
    assert path.available.high_bps == approx(20e6, rel=0.03)
    for frame in rdpcap(str(tmp_path / "out" / "sender.pcap"), 80):
        for layer in [frame[IP], *([frame[ICMP]] if ICMP in frame else [])]:
            rebuilt = layer.copy()
            del rebuilt.chksum
            assert type(layer)(bytes(rebuilt)).chksum == layer.chksum


def test_a_changing_load_has_its_truth_by_second(tmp_path):
    _simulate(
        tmp_path,
        LINK + 'cross = { kind = "cbr", rate = "10M", change = { shape = "steps", to = "50M", every = "5s" } }',
    )
    truth = json.loads((tmp_path / "out" / "truth.json").read_text())
    assert truth["expect"] == "series"
    assert [truth["available_by_second"][k][1] for k in (1, -1)] == approx([90e6, 50e6], rel=0.01)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (
            '[[link]]\ncapacty = "1M"',
            "link[1].capacty: unknown key (did you mean capacity?); allowed here: capacity, delay",
        ),
        (
            LINK + 'cross = { kind = "tcp", rate = "1M" }',
            "link[1].cross[1].kind: must be 'cbr', 'poisson', 'pareto' or",
        ),
        (LINK + 'cross = { rate = "1M", change = { shap = 1 } }', "allowed here: shape, to, every"),
        (LINK + 'cross = { kind = "cbr" }', "needs a rate"),
        (LINK + 'delay = "5"', "link[1].delay: '5' is not a time with a unit"),
        (LINK + "queue = -1", "link[1].queue: must be greater than or equal to 0"),
        (LINK + '[probes]\npattern = "swep"', "probes.pattern: must be 'sweep', 'stream'"),
        (LINK + "[probes]\nrepeats = 1000000", "probes: asks for more than"),
        (LINK + '[probes]\npause = "1000h"', "the limits are"),
        ('[link]\ncapacity = "1M"', "link: must be a list of tables"),
        ("seed = 1", "link: is missing"),
        ("seed = ", "is not TOML"),
    ],
)
def test_a_mistake_names_the_key_and_what_is_allowed(tmp_path, text, told):
    refused = _simulate(tmp_path, text)
    assert refused.exit_code == 1
    assert "scenario.toml: " in refused.stderr and told in refused.stderr
    assert not (tmp_path / "out").exists()


def test_predict_tells_the_curve_the_biases_and_the_length(tmp_path):
    times = np.cumsum(np.random.default_rng(0).exponential(4e6, 8000))
    (tmp_path / "cross.pcap").write_bytes(pcap([(time, udp(b"", 1500)) for time in times], snap=64))
    told = json.loads(run("predict", tmp_path / "cross.pcap", "--capacity", "10M", "--json").stdout)
    assert told["available_bps"] == approx(7e6, rel=0.02)
    at_bend = [curve["ratios"][told["rates_bps"].index(told["available_bps"])] for curve in told["curves"]]
    assert at_bend == sorted(at_bend, reverse=True) and at_bend[0] > 1.1
    bias = {(row["estimator"], row["metric"]): row["bias"] for row in told["methods"]}
    assert bias["topp", "tight_capacity"] > 0.3 and abs(bias["spruce", "available"]) < 0.05
    assert 30 < told["train_length"] < 400
    assert (
        f"trains of {told['train_length']} probes"
        in run("predict", tmp_path / "cross.pcap", "--capacity", "10M").stdout
    )
    refused = run("predict", tmp_path / "cross.pcap", "--capacity", "2M")
    assert refused.exit_code == 1 and "fill a link" in refused.stderr
