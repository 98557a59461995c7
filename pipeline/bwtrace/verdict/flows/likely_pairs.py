"""Picks the pairs of flows whose series are worth comparing, in a time that grows only with their number.

Each flow's series is cut into blocks of time. Blocks that are alike mostly lie on the same side of a random plane
(Charikar, Similarity Estimation Techniques from Rounding Algorithms, 2002), so sorting by the sides of several brings
them close together. Only neighbours in that order are compared.
"""

import numpy as np

from bwtrace.stages.flows.series import Binned
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.slices import Slices

_POINTS, _BINS_IN_POINT = 64, 2  # of a block
_FEWEST_BINS = 8  # in a block
_NEIGHBOURS = 128
_PLANES, _ROUNDS = 12, 4
_BEST = 4  # partners of each block in a round
_LEAST_LIKENESS = 0.2  # a correlation; points that one of the two lacks lower it
_AT_ONCE = 64 * _NEIGHBOURS


def likely_pairs(series: Binned) -> Ints:
    """Two flows in each row."""
    flow, block, shapes = _shapes(series)
    random, found = np.random.default_rng(0), [np.zeros(0, np.int64)]
    for _ in range(_ROUNDS if len(flow) > _NEIGHBOURS else 1):
        sides = (shapes @ random.standard_normal((_POINTS, _PLANES), np.float32) > 0) @ (1 << np.arange(_PLANES))
        order = np.lexsort([sides, block])
        order = np.pad(order, (int(random.integers(_NEIGHBOURS)) * (len(flow) > _NEIGHBOURS), 0), "wrap")
        for start in range(0, len(order), _AT_ONCE):
            one, other = _most_alike(order[start : start + _AT_ONCE], block, shapes)
            found.append(np.minimum(flow[one], flow[other]) << 32 | np.maximum(flow[one], flow[other]))
    pairs = np.unique(np.concatenate(found))
    return np.column_stack([pairs >> 32, pairs & 0xFFFFFFFF])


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


def _most_alike(order: Ints, block: Ints, shapes: Floats) -> tuple[Ints, Ints]:
    near = np.pad(order, (0, -len(order) % _NEIGHBOURS), "edge").reshape(-1, _NEIGHBOURS)
    likeness = shapes[near] @ shapes[near].transpose(0, 2, 1)
    likeness *= (block[near][:, :, None] == block[near][:, None]) & (near[:, :, None] != near[:, None])
    likeness, rows, found = likeness.reshape(-1, _NEIGHBOURS), np.arange(near.size), []
    for _ in range(_BEST):
        best = likeness.argmax(axis=1)
        alike = likeness[rows, best] > _LEAST_LIKENESS
        found.append([near.ravel()[alike], near[rows // _NEIGHBOURS, best][alike]])
        likeness[rows, best] = 0
    one, other = np.concatenate(found, axis=1)
    return one, other
