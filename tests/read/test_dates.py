import numpy as np
import polars as pl
import pytest

import bwtrace
from bwtrace.read.dates import date_ns
from tests.read.frames import analyzed, assert_ten_megabits
from tests.read.logs.test_logs import table

DATES = {
    "2026-03-04T10:00:08.123456789": [
        "2026-03-04T10:00:08.123456789Z",
        "2026/03/04 10:00:08,123456789",
        "Mar  4, 2026 10:00:08.123456789 W. Europe Standard Time",
    ],
    "2026-03-04T10:00:08": [
        "2026/3/4 10:00:08",
        "2026.03.04 10:00:08 UTC",
        "04.03.2026 10:00:08",
        "4 March 2026 10:00:08 AM",
        "04-Mar-2026 10:00:08",
        "04/Mar/2026:11:00:08 +0100",
        "Wed, 04 Mar 2026 04:30:08 -05:30",
        "Wed Mar  4 10:00:08 CET 2026",
        "Wed Mar  4 10:00:08 2026",
        "2026-03-04 07:00:08-03",
    ],
    "2026-12-25T13:00:08": ["25/12/2026 13:00:08", "12/25/2026 1:00:08 PM", "2026-12-25 01:00:08 pm"],
    "2026-04-04T00:00:08": ["4/4/2026 12:00:08 AM"],
    "NaT": [
        "03/04/2026 10:00:08",
        "2026/02/30 10:00:08",
        "Mar 04 10:00:08",
        "10:00:08",
        "2026-03-04",
        "9999-03-04 10:00:08",
    ],
}


@pytest.mark.parametrize("meant", DATES)
def test_dates_as_people_write_them(meant):
    read = pl.DataFrame({"text": DATES[meant]}).select(date_ns(pl.col("text"))).to_series().to_list()
    assert read == [np.datetime64(meant, "ns").item()] * len(read)


def test_a_table_with_slashes_in_its_dates():
    text = table(time=lambda ns: str(np.datetime64(ns, "ns")).replace("-", "/").replace("T", " "))
    assert_ten_megabits(analyzed(text.encode()))


@pytest.mark.parametrize("date", ["03/04/2026 10:00:08", "25/12/26 10:00:08"])
@pytest.mark.parametrize(
    "text", ["send,recv,size\n{0},{0},1500", "frame.time,ip.src,ip.dst,ip.len\n{0},1.1.1.1,2.2.2.2,99"]
)
def test_an_ambiguous_date_is_refused_with_the_remedy(text, date):
    with pytest.raises(bwtrace.InputError, match=f"'{date}' could .* year first"):
        analyzed(text.format(date).encode())
