"""What the functions take, and how they refuse the rest."""

import io
import os

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import bwtrace
from tests.batch.traces import capture, link_records, probes_only, small_result, sweep, write
from tests.support import pcap
from tests.transfers import Line, Transfer


class Streamed:
    def __init__(self, frame):
        self._frame = frame

    def __arrow_c_stream__(self, requested_schema=None):
        return self._frame.to_arrow().__arrow_c_stream__(requested_schema)


class OnlyRead:
    def __init__(self, content):
        self.read = io.BytesIO(content).read


FORMS = {
    "polars": lambda frame: frame,
    "lazy": pl.DataFrame.lazy,
    "pandas": lambda frame: frame.to_pandas(use_pyarrow_extension_array=True),
    "pandas-floats": pl.DataFrame.to_pandas,
    "arrow": pl.DataFrame.to_arrow,
    "reader": lambda frame: frame.to_arrow().to_reader(100),
    "stream": Streamed,
}


def available(trace, **options):
    return bwtrace.analyze(trace, **options).paths[0].available.value_bps


@pytest.mark.parametrize("form", FORMS)
def test_tables_of_packets_and_probes_give_the_captures_answer(form):
    packets = bwtrace.read_packets(io.BytesIO(sweep()))
    assert bwtrace.analyze(FORMS[form](packets)) == small_result()
    assert available(FORMS[form](bwtrace.read_probes(packets))) == small_result().paths[0].available.value_bps


def test_both_ends_as_tables_and_a_transfers_probes():
    transfer = Transfer(Line(), segments=400)
    there, here = (pcap(sorted(end, key=lambda record: record[0])) for end in (transfer.receiver, transfer.sender))
    expected = bwtrace.analyze(io.BytesIO(there), sent=io.BytesIO(here))
    received, sent = (bwtrace.read_packets(io.BytesIO(end)) for end in (there, here))
    assert bwtrace.analyze(received, sent=sent) == expected
    assert_frame_equal(bwtrace.read_probes(received, sent), expected.tables["probes"])
    again = bwtrace.analyze(expected.tables["probes"]).paths[0]
    assert again.capacity.value_bps == pytest.approx(expected.paths[0].capacity.value_bps, rel=0.01)


def test_a_path_with_no_send_times_does_not_overtake_a_transfer_when_its_probes_are_read_again():
    sent = sorted(Transfer(Line(), segments=400, window=lambda _: 6000).sender, key=lambda record: record[0])
    first = bwtrace.analyze(io.BytesIO(pcap(sent)))
    again = bwtrace.analyze(first.tables["probes"])
    assert [(path.src, path.timing) for path in again.paths] == [(path.src, path.timing) for path in first.paths]
    assert len(first.paths) == 2


def test_packets_of_two_captures_in_one_frame_keep_their_flows_apart():
    others = [record for record in link_records()[1] if record not in set(probes_only(link_records()[1]))][:200]
    both = pl.concat(bwtrace.read_packets(io.BytesIO(part)) for part in (sweep(), capture(others)))
    assert both["flow"].n_unique() == 1
    assert bwtrace.analyze(both).paths[0] == small_result().paths[0]


def test_a_table_may_have_the_names_that_text_may():
    probes = small_result().tables["probes"]
    own = pd.DataFrame(
        {"Tx Time": pd.to_datetime(probes["send_ns"]), "owd_ms": (probes["recv_ns"] - probes["send_ns"]) / 1e6}
    )
    assert available(own.assign(bytes=1000).set_index("Tx Time")) == pytest.approx(6e6, rel=0.02)
    fields = probes.select("src", "dst", pl.col("recv_ns") / 1e9, "size")
    fields.columns = ["ip.src", "ip.dst", "frame.time_epoch", "ip.len"]
    assert bwtrace.analyze(fields).paths[0].packets == probes.height


def test_open_files_and_any_iterable_of_paths(tmp_path):
    records, expected = probes_only(link_records()[1]), small_result().paths
    write(tmp_path, {"a.pcap": capture(records[:300]), "b.pcap": capture(records[300:]), "whole": sweep()})
    names = list(map(str, tmp_path.glob("*.pcap")))
    entries = (entry for entry in os.scandir(tmp_path) if entry.name != "whole")
    for parts in (tmp_path.glob("*.pcap"), set(names), np.array(names), pl.Series(names), pd.Series(names), entries):
        assert bwtrace.analyze(parts).paths == expected
    for mode in ("rb", "r"):
        with (tmp_path / "whole").open(mode) as file:
            assert bwtrace.analyze(file).paths == expected
    assert bwtrace.analyze(OnlyRead(sweep())).paths == expected
    text = small_result().tables["probes"].select("send_ns", "recv_ns", "size").write_csv()
    assert available(io.StringIO(text)) == expected[0].available.value_bps


def closed():
    (file := io.BytesIO()).close()
    return file


PROBES = pl.DataFrame({"send_s": [0.5, 1.5], "recv_s": [0.6, 1.6], "size": 100})
TWO_PATHS = pl.concat([PROBES.with_columns(src=pl.lit(name)) for name in "ab"])
USAGE = {
    "not int": lambda: bwtrace.analyze(42),
    "at least one": lambda: bwtrace.analyze(iter(())),
    "BytesIO": lambda: bwtrace.analyze(sweep()),
    "DataFrame": lambda: bwtrace.analyze({"send_s": [1]}),
    "name of a file": lambda: bwtrace.analyze("a\0b"),
    "a rate is a number": lambda: bwtrace.analyze(PROBES, capacity=[1]),
    "a time is a number": lambda: bwtrace.analyze(PROBES, window=True),
    "not list": lambda: bwtrace.analyze(PROBES, start=[1]),
    "a port is": lambda: bwtrace.analyze(PROBES, port="80"),
    "a host is": lambda: bwtrace.read_probes(PROBES, src=5),
    "not function": lambda: bwtrace.analyze(PROBES, estimators=[lambda _: 1]),
    "is taken": lambda: bwtrace.analyze(PROBES, estimators=bwtrace.Estimator("Pathload", len)),
    "two estimators": lambda: bwtrace.analyze(PROBES, estimators=[bwtrace.Estimator("x", f) for f in (len, id)]),
    "estimator's name": lambda: bwtrace.Estimator("=a,b", len),
    "must be a function": lambda: bwtrace.Estimator("a", 3),
    "`metric` is one": lambda: bwtrace.Estimator("a", len, metric="speed"),
    "is a path, not DataFrame": lambda: bwtrace.read_packets(PROBES),
    "of 2": lambda: bwtrace.stage(TWO_PATHS),
    "with a unit": lambda: bwtrace.replay(PROBES, "500"),
    "at most 10 s": lambda: bwtrace.replay(PROBES, 500),
    "model is one": lambda: bwtrace.replay(PROBES, model="fast"),
    "side is one": lambda: bwtrace.replay(PROBES, side="left"),
    "number of frames": lambda: bwtrace.replay(PROBES, frames=0),
    "did you mean capacity": lambda: bwtrace.simulate({"link": [{"capacty": "1M"}]}),
    "no dict": lambda: bwtrace.simulate(None),
    "size in bytes": lambda: bwtrace.predict("x.pcap", "1M", size=3),
    "not a share": lambda: bwtrace.predict("x.pcap", "1M", error=5),
    "the folder is a path": lambda: bwtrace.analyze_folder(3),
    "number of jobs": lambda: bwtrace.analyze_folder(".", jobs=0),
    "cannot be sent": lambda: bwtrace.analyze_folder(".", estimators=bwtrace.Estimator("a", (x for x in ()).send)),
    "a dataset is a path": lambda: bwtrace.read_dataset(None),
    "this path has: over-time": lambda: small_result().chart("pie"),
    "does not suit": lambda: small_result().chart("hops"),
    "the path is": lambda: small_result().chart("over-time", 1),
}
INPUT = {
    "closed file": lambda: bwtrace.analyze(closed()),
    "no column size": lambda: bwtrace.analyze(PROBES.drop("size")),
    "no column send_time": lambda: bwtrace.analyze(pl.DataFrame()),
    "has no probes": lambda: bwtrace.analyze(PROBES.clear()),
    "row 2: size": lambda: bwtrace.analyze(PROBES.with_columns(size=pl.Series([100, -1]))),
    "no size": lambda: bwtrace.analyze(PROBES.with_columns(size=pl.Series([[1], [2]]))),
    "the table: cannot be used": lambda: bwtrace.analyze(pd.DataFrame({"send_s": [1.5, "x"], "recv_s": 1, "size": 1})),
    "without the column": lambda: bwtrace.analyze(bwtrace.read_packets(io.BytesIO(sweep())).drop("payload_0")),
    "needs the columns": lambda: bwtrace.analyze(pa.table({"time_ns": [1], "wire_size": [1]})),
    "none.toml: no such file": lambda: bwtrace.simulate("none.toml"),
    "none: no such file": lambda: bwtrace.read_dataset("none"),
}


@pytest.mark.parametrize("words", USAGE | INPUT)
def test_a_wrong_argument_is_told_with_its_cause(words):
    with pytest.raises(bwtrace.UsageError if words in USAGE else bwtrace.InputError, match=words):
        (USAGE | INPUT)[words]()
