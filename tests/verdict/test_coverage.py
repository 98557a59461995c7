"""A small seeded share of `benchmarks/coverage.py`."""

import polars as pl
import pytest

from benchmarks.coverage import any_outcomes, outcomes


@pytest.mark.slow
def test_intervals_cover_on_random_paths():
    rows = pl.DataFrame([row for seed in range(40) for row in outcomes(seed)], infer_schema_length=None)
    estimates = rows.filter(kind="estimate")
    assert estimates.height >= 35
    assert (estimates["miss"] <= 1e-4).mean() >= 0.88  # 95%, less the noise of so few
    assert (rows["miss"] > 0.1).sum() <= 2


@pytest.mark.slow
def test_intervals_cover_on_every_kind_of_link():
    rows = pl.DataFrame([row for seed in range(40) for row in any_outcomes(seed)], infer_schema_length=None)
    assert rows["link"].n_unique() >= 8
    assert rows["misnamed"].mean() < 0.03
    rows = rows.filter(hidden=False)
    estimates = rows.filter(kind="estimate")
    assert estimates.height >= 30
    assert (estimates["miss"] <= 1e-4).mean() >= 0.85  # the benchmark's 91%, less the noise of so few
    assert rows.filter(pl.col("miss") > 0.1)["seed"].n_unique() <= 2
