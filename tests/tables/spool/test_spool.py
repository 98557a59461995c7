import polars as pl
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from bwtrace.tables.spool import storage
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool
from tests.test_long_traces import pieces_of

parts = st.lists(st.lists(st.integers(0, 30), max_size=60), min_size=1, max_size=6)


@given(parts, st.integers(0, 30), st.integers(0, 200), st.integers(0, 200))
def test_a_spool_does_as_a_frame_does(values, least, start, length):
    frames = [
        pl.DataFrame({"x": own}, schema={"x": pl.Int64}).with_row_index().with_columns(part=k, again="x")
        for k, own in enumerate(values)
    ]
    whole, chosen = pl.concat(frames), pl.col("x") >= least
    with pieces_of(32):
        table = Spool.collect(frames)
        assert_frame_equal(table.slice(start, start + length), whole.slice(start, length))
        assert_frame_equal(table.where(chosen).whole(), whole.filter(chosen))
        assert_frame_equal(sorted_by(table, "x").whole(), whole.sort("x", maintain_order=True))
        step = pl.col("x").diff(3)
        assert_frame_equal(
            table.with_margins(lambda rows: rows.with_columns(step), "").whole(), whole.with_columns(step)
        )
        assert (table.sum(pl.col("x")), table.any(chosen)) == (whole["x"].sum(), whole.select(chosen.any()).item())


def test_pieces_outlast_their_move_to_disk(monkeypatch):
    frames = [pl.select(x=pl.int_range(k, k + 32)) for k in range(12)]
    with pieces_of(32):
        monkeypatch.setattr(storage, "_all", type(storage._all)())
        monkeypatch.setattr(storage, "MEMORY_BYTES", 1000)
        table = Spool.collect(frames)
        assert not any(isinstance(stored._content, pl.DataFrame) for stored in storage._all)
        assert_frame_equal(table.whole(), pl.concat(frames))
        monkeypatch.undo()
