import json

import pytest

from bwtrace.tables.contracts import contracts
from bwtrace.tables.errors import UsageError
from bwtrace.tables.units import format_rate, parse_rate, parse_share, parse_time
from tests.support import ROOT


def test_the_published_schemas_are_those_of_the_types():
    published = {file.name: json.loads(file.read_text("utf-8")) for file in (ROOT / "schemas").glob("*.json")}
    assert published == contracts(), "run: python -m bwtrace.tables.contracts schemas"


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        *[
            (parse_rate, text, 50e6)
            for text in ("50M", "50Mbps", "50 Mb/s", "50m", "0.05 Gbit/s", "5e7", "50 Mbits/sec")
        ],
        *[(parse_time, text, 500e-6) for text in ("500us", "500µs", "500 μs", "0.5ms", ".0005s")],
        (parse_time, "0", 0),
        (parse_share, "5%", 0.05),
    ],
)
def test_units_are_read_as_people_type_them(parse, text, value):
    assert parse(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        *[(parse_rate, text) for text in ("50MB/s", "50MBps", "0", "-1M", "nan", "1e999")],
        (parse_time, "500"),
        (parse_share, "5"),
    ],
)
def test_ambiguous_or_impossible_units_are_refused(parse, text):
    with pytest.raises(UsageError):
        parse(text)


def test_rates_read_well():
    assert [format_rate(bps) for bps in (248_400, 999_999, 20.04e6, 1.5e9)] == [
        "248 kb/s",
        "1.00 Mb/s",
        "20.0 Mb/s",
        "1.50 Gb/s",
    ]
