import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bwtrace.read.captures.network import TCP, UDP
from bwtrace.tables.schemas import PAYLOAD_WORDS
from bwtrace.timing.identity import identity, picked
from bwtrace.timing.keys import ABSENT, REPEATED, partners

COUNT = 60_000
TURN = np.arange(COUNT, dtype=np.uint64)
keys = st.lists(st.integers(-6, 6), max_size=14)


def packets(protocol=UDP, **columns):
    usual = dict.fromkeys(("ip_id", "ip_size", "payload_size", "fragment_offset", *PAYLOAD_WORDS), 0 * TURN)
    return pl.DataFrame(usual | columns).with_columns(protocol=protocol)


@given(keys, keys)
def test_partners_are_the_keys_that_each_side_has_once(ours, theirs):
    partner, repeated = partners(np.array(ours, np.int64), np.array(theirs, np.int64))
    again = {key for key in theirs if max(ours.count(key), theirs.count(key)) > 1}
    assert partner.tolist() == [
        REPEATED if key in again else theirs.index(key) if key in theirs else ABSENT for key in ours
    ]
    assert repeated.tolist() == [key in again for key in theirs]


@pytest.mark.parametrize("shift", [0, 24, 48])
@pytest.mark.parametrize("word", PAYLOAD_WORDS)
def test_any_byte_of_a_datagram_tells_it_apart_unless_one_capture_cut_it_off(word, shift):
    numbered = packets(**{word: TURN << shift})
    assert len(set(identity(numbered, 32))) == COUNT
    assert len(set(identity(numbered, 8 * PAYLOAD_WORDS.index(word)))) == 1


def test_a_segment_is_known_by_its_numbers_whatever_offload_did_to_its_headers():
    sent = packets(TCP, payload_0=TURN << 32)
    assert len(set(identity(sent, 0))) == COUNT
    assert (identity(sent.with_columns(ip_id=TURN, ip_size=20, payload_16=TURN), 0) == identity(sent, 0)).all()


@pytest.mark.parametrize(
    "marks", [{"ip_id": TURN}, {"payload_0": TURN}, {"payload_0": TURN << 48}, {"payload_0": 1448 * TURN << 32}]
)
def test_a_sample_has_its_share_of_any_counter_and_the_same_packets_in_both_captures(marks):
    sent = packets(**marks)
    rows = picked(sent, 50)
    assert np.histogram(rows, 4, (0, COUNT))[0] == pytest.approx(COUNT / 200, rel=0.25)
    assert (picked(sent[1000:], 50) + 1000).tolist() == rows[rows >= 1000].tolist()
