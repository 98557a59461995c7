"""Tables of probes as programs and spreadsheets write them."""

import io

import numpy as np
import polars as pl
import pytest

import bwtrace
from bwtrace.read.tabular.numbers import Notation
from tests.read.frames import analyzed, assert_ten_megabits, sweep
from tests.support import EPOCH_NS

SEND, RECV = (times.tolist() for times in sweep())


def seconds(ns):
    return f"{ns // 10**9}.{ns % 10**9:09}"


def micros(ns):
    return (ns - EPOCH_NS) // 1000


def table(header, row, skipped=()):
    return "\n".join([header, *(row(k, SEND[k], RECV[k]) for k in range(640) if k not in skipped)])


def german(number):
    return number.translate(str.maketrans(",.", ".,"))


TABLES = {
    "pandas": table("seq,send_s,recv_s,size,ttl", lambda k, s, r: f"{k}.0,{seconds(s)},{seconds(r)},1500.0,64.0"),
    "exponents": table("send_us,recv_us,size", lambda k, s, r: f"{micros(s):.9E},{micros(r):.9E},1.50E+03"),
    "thousands": table("send_us,recv_us,size", lambda k, s, r: f'"{micros(s):,}","{micros(r):,}","1,500"'),
    "thousands, tabs": table("send_us\trecv_us\tsize", lambda k, s, r: f"{micros(s):,}\t{micros(r):,}\t1,500"),
    "thousands, points": table(
        "send_ms;recv_ms;size", lambda k, s, r: german(f"{micros(s) / 1e3:,.3f};{micros(r) / 1e3:,.3f};1,500")
    ),
    "thousands, spaces": table(
        "send_us;recv_us;size", lambda k, s, r: f"{micros(s):,};{micros(r):,};1,500".replace(",", "\u202f")
    ),
    "a delay": table("send_time,delay_ms,size", lambda k, s, r: f"{seconds(s)},{(r - s) / 1e6},1500"),
    "a delay with no unit": table("send_time,owd,size", lambda k, s, r: f"{seconds(s)},{(r - s) / 1e9},1500"),
    "a delay before the arrival": table("rx,latency_us,size", lambda k, s, r: f"{seconds(r)},{(r - s) // 1000},1500"),
    "a note of two lines": table("sent,received,size,note", lambda k, s, r: f'{seconds(s)},{seconds(r)},1500,"a\nb"'),
    "times from the first of each": table(
        "send_us,recv_us,size", lambda k, s, r: f"{(s - SEND[0]) // 1000},{(r - RECV[0]) // 1000},1500"
    ),
    "numbered in blocks": table(
        "seq,sent,received,size", lambda k, s, r: f"{k // 40 * 1000 + k % 40},{seconds(s)},{seconds(r)},1500"
    ),
    "numbered in bytes": table("seq,sent,received,size", lambda k, s, r: f"{1472 * k},{seconds(s)},{seconds(r)},1500"),
    "numbered across flows": table(
        "seq,flow,sent,received,size", lambda k, s, r: f"{k},{k * k % 7 % 2},{seconds(s)},{seconds(r)},1500"
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_gives_the_links_rate(name):
    assert_ten_megabits(analyzed(TABLES[name].encode()))


@pytest.mark.parametrize("flow", [lambda k: (k, 0), lambda k: (k // 2, k % 2), lambda k: (k, k % 3)])
def test_a_gap_in_the_numbers_is_a_loss(flow):
    def row(k, s, r):
        return "{},{},{},{},1500".format(*flow(k), seconds(s), seconds(r))

    assert_ten_megabits(analyzed(table("seq,flow,sent,received,size", row, (5, 50, 51)).encode()), lost=3)


@pytest.mark.parametrize("never", ["0", "0.000000", "-1", "NaN", "nan", ""])
@pytest.mark.parametrize(
    "time",
    [seconds, lambda ns: seconds(ns - EPOCH_NS), lambda ns: f"{np.datetime64(ns, 'ns')}Z"],
    ids=["since 1970", "from 0", "dates"],
)
@pytest.mark.parametrize("lost", [{5}, {0, 50}])
def test_a_placeholder_is_a_loss(never, time, lost):
    never = never[:1] if never == "0.000000" and ":" in time(0) else never
    text = table("sent,received,size", lambda k, s, r: f"{time(s)},{never if k in lost else time(r)},1500")
    result = analyzed(text.encode())
    assert_ten_megabits(result, lost=len(lost))
    assert not result.warnings


@pytest.mark.parametrize(("offset_s", "lost"), [(0, ()), (-5000, ()), (0, (5,))])
def test_swapped_times_are_turned_round(offset_s, lost):
    def row(k, s, r):
        return f"{'' if k in lost else seconds(r + offset_s * 10**9)},{seconds(s)},1500"

    result = analyzed(table("sent,received,size", row).encode())
    assert_ten_megabits(result, lost=len(lost))
    assert "swapped" in result.warnings[0]


def test_a_receiver_whose_clock_is_behind_is_not_turned_round():
    text = table("sent,received,size", lambda k, s, r: f"{seconds(s)},{seconds(r - 10**8)},1500")
    assert_ten_megabits(analyzed(text.encode()))


def test_milliseconds_with_no_unit_are_not_taken_for_seconds():
    with pytest.raises(bwtrace.InputError, match="name it delay_s, _ms"):
        analyzed(table("sent,delay,size", lambda k, s, r: f"{seconds(s)},{(r - s) / 1e7},1500").encode())


def test_round_trips_give_only_a_lower_limit():
    (path,) = analyzed(table("sent,rtt_ms,size", lambda k, s, r: f"{seconds(s)},{(r - s) / 1e6},1500").encode()).paths
    assert (path.timing, path.available.high_bps) == ("round-trip", None)


def test_parquet_with_floats_and_a_delay():
    delay = (np.array(RECV) - SEND) / 1e6
    delay[5] = np.nan
    pl.DataFrame({"send_ns": SEND, "delay_ms": delay, "size": 1500.0}).write_parquet(file := io.BytesIO())
    assert_ten_megabits(analyzed(file.getvalue()), lost=1)


@pytest.mark.parametrize(
    ("cells", "least_whole", "plain"),
    [
        (["0,500", "1,500"], None, [0.5, 1.5]),
        (["1,250", "1,500"], None, [1.25, 1.5]),
        (["900", "1,500"], None, [900, 1500]),
        (["1.250", "2.000"], None, [1.25, 2]),
        (["1.500", "1.000.250"], None, [1500, 1_000_250]),
        (["1,000"], 20, [1000]),
        (["64.000"], 20, [64]),
        (["1'500.5"], None, [1500.5]),
    ],
)
def test_the_other_cells_decide_what_a_mark_means(cells, least_whole, plain):
    assert Notation({"a": least_whole}, False)(pl.DataFrame({"a": cells}))["a"].cast(pl.Float64).to_list() == plain


@pytest.mark.parametrize(("row", "lost"), [("7,,{1},1500", 1), ("7,{0},,1500", 2)])
def test_an_empty_cell_does_not_hide_a_gap(row, lost):
    def cells(k, s, r):
        return (row if k == 7 else f"{k},{{0}},{{1}},1500").format(seconds(s), seconds(r))

    result = analyzed(table("seq,sent,received,size", cells, (50,)).encode())
    assert_ten_megabits(result, lost=lost)
    assert not result.warnings
