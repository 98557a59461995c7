"""Whatever times a table holds, every method answers or declines."""

import json

import numpy as np
import polars as pl
import pytest

from bwtrace.jobs.analysis import result_of
from bwtrace.passes.paths import TimedPath


def odd_probes(seed):
    rng = np.random.default_rng(seed)
    length, count = int(rng.choice([1, 2, 3, 6, 12, 40])), int(rng.choice([1, 2, 5, 30]))
    gaps = rng.choice([0, 1e3, 1e5, 2e5, 3e5, 1e6, 1e8], (count, 1)) * rng.choice([1, 1, 0.8]) ** np.arange(length)
    gaps[:, 0] = rng.choice([0, 1e7, 1e9])
    send = np.cumsum(gaps).astype(np.int64)
    shapes = [0 * send, rng.integers(0, 10**6, len(send)), -send // 2, -send, np.tile(np.arange(length), count) * 10**5]
    tick = rng.choice([1, 1000, 10**6])
    recv = (send + shapes[rng.integers(len(shapes))]) // tick * tick
    missing = rng.random(len(send)) < rng.choice([0, 0, 0.1, 0.9])
    ttl = np.where(missing & (rng.random() < 0.5), rng.integers(1, 4, len(send)), 64)
    size = rng.choice([40, 1500], len(send)) if rng.random() < 0.2 else np.full(len(send), 1500)
    probes = pl.DataFrame({"send_ns": send, "recv_ns": recv, "size": size, "ttl": ttl, "lost": missing & (ttl == 64)})
    return probes.with_columns(pl.when(~pl.Series(missing)).then("recv_ns")), rng.choice([None, 1e6, 1e8])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first_seed", range(0, 200, 50))
@pytest.mark.slow
def test_no_method_fails_or_gives_a_malformed_answer(first_seed):
    for seed in range(first_seed, first_seed + 50):
        probes, capacity = odd_probes(seed)
        result = result_of([TimedPath.sent(probes, "a", "b")], [], capacity_bps=capacity, window_s=1000.0)
        json.dumps(result.to_dict(), allow_nan=False)
        path = result.paths[0]
        for answer in (path.available, path.capacity, path.tight_capacity, *path.estimates):
            numbers = [number for number in (answer.low_bps, answer.value_bps, answer.high_bps) if number is not None]
            assert numbers == sorted(numbers), seed
            assert len(numbers) in {"estimate": [3], "bounds": [1, 2], "unknown": [0]}[answer.kind], seed
