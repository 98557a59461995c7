"""Picks the pairs of flows whose series are worth comparing, in a time that grows only with their number.

Each flow's series is cut into blocks of time. Blocks that are alike mostly lie on the same side of a random plane
(Charikar, Similarity Estimation Techniques from Rounding Algorithms, 2002), so sorting by the sides of several brings
them close together. Only neighbours in that order are compared.
"""

import numpy as np

from bwtrace.runtime.threads import in_parallel
from bwtrace.stages.flows.series import Binned
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.slices import Slices

_POINTS, _BINS_IN_POINT = 64, 2  # of a block
_FEWEST_BINS = 8  # in a block
_NEIGHBOURS = 128
_PLANES, _ROUNDS = 12, 4
_BEST = 4  # partners of each block in a round
_LEAST_LIKENESS = 0.2  # a correlation; points that one of the two lacks lower it
_AT_ONCE = 16 * _NEIGHBOURS


def likely_pairs(series: Binned) -> Ints:
    """Two flows in each row."""
    flow, block, shapes = _shapes(series)
    random, batches, is_many = np.random.default_rng(0), [], len(flow) > _NEIGHBOURS
    for _ in range(_ROUNDS if is_many else 1):
        sides = (shapes @ random.standard_normal((_POINTS, _PLANES), np.float32) > 0) @ (1 << np.arange(_PLANES))
        order = np.pad(
            np.argsort(block.astype(np.int64) << _PLANES | sides, kind="stable"),
            (int(random.integers(_NEIGHBOURS)) * is_many, 0),
            "wrap",
        )
        batches += [order[start : start + _AT_ONCE] for start in range(0, len(order), _AT_ONCE)]
    found = in_parallel(lambda order: flow[_most_alike(order, block, shapes)], batches)
    return distinct(np.concatenate([np.zeros((0, 2), np.int64), *found]))


def distinct(pairs: Ints) -> Ints:
    """Each once, with the lesser first."""
    keys = np.sort(np.minimum(*pairs.T) << 32 | np.maximum(*pairs.T))
    keys = keys[np.diff(keys, prepend=-1) != 0]
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def extents(flow: Ints, pairs: Ints) -> tuple[Ints, Ints]:
    """Where the rows of each pair's two flows start and stop, in a column that is sorted by flow."""
    edges = Slices.of_counts(np.bincount(flow, minlength=pairs.max(initial=0) + 1)).edges
    return np.ascontiguousarray(edges[pairs]), np.ascontiguousarray(edges[pairs + 1])


def _shapes(series: Binned) -> tuple[Ints, Ints, Floats]:
    """Each block's flow and number, and its points less their mean, with a length of 1."""
    flow, (block, point) = series.flow.astype(np.int64), np.divmod(series.bin // _BINS_IN_POINT, _POINTS)
    blocks = Slices.of_runs(flow << 32 | block)
    kept, centred = (
        blocks.counts >= _FEWEST_BINS,
        series.value - blocks.spread(blocks.sum(series.value) / blocks.counts),
    )
    shapes, rows = np.zeros((kept.sum(), _POINTS), np.float32), blocks.spread(kept)
    shapes[blocks.spread(np.cumsum(kept) - 1)[rows], point[rows]] = centred[rows]
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True).clip(1e-12)
    return flow[blocks.starts[kept]], block[blocks.starts[kept]], shapes


def _most_alike(order: Ints, block: Ints, shapes: Floats) -> Ints:
    near = np.pad(order, (0, -len(order) % _NEIGHBOURS), "edge").reshape(-1, _NEIGHBOURS)
    likeness = shapes[near] @ shapes[near].transpose(0, 2, 1)
    likeness *= (block[near][:, :, None] == block[near][:, None]) & (near[:, :, None] != near[:, None])
    likeness, rows, found = likeness.reshape(-1, _NEIGHBOURS), np.arange(near.size), []
    for _ in range(_BEST):
        best = likeness.argmax(axis=1)
        alike = likeness[rows, best] > _LEAST_LIKENESS
        found.append([near.ravel()[alike], near[rows // _NEIGHBOURS, best][alike]])
        likeness[rows, best] = 0
    return np.asarray(np.concatenate(found, axis=1).T)
