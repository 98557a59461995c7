"""A small seeded share of `benchmarks/coverage.py`."""

import polars as pl

from benchmarks.coverage import outcomes


def test_intervals_cover_on_random_paths():
    rows = pl.DataFrame([row for seed in range(40) for row in outcomes(seed)], infer_schema_length=None)
    estimates = rows.filter(kind="estimate")
    assert estimates.height >= 35
    assert (estimates["miss"] <= 1e-4).mean() >= 0.88  # 95%, less the noise of so few
    assert (rows["miss"] > 0.1).sum() <= 2
