"""Why Spruce errs less here than in the paper: one change at a time to how it is run or judged."""

import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.results import Effort, Table
from benchmarks.papers.single_node.network import NS_QUEUE, SIZE, Link
from benchmarks.papers.single_node.sampling import CAPACITY_BPS, LOAD, Probing, Sampled, busy, samples, spruce_samples
from bwtrace.tables.arrays import Floats

PAIRS = 1000  # as far as the paper's figure 8 goes

# The original program sends 100 pairs at up to 5% of the capacity, and spaces them by the time of the UDP payload.
_ITS_PAIRS, _ITS_SHARE, _ITS_SPACING = 100, 0.05, (SIZE - 28) / SIZE

FILLED = Link(CAPACITY_BPS, 10 * CAPACITY_BPS, NS_QUEUE)  # these windows never hold a flow back
FILLING_BPS = (1 - LOAD) * CAPACITY_BPS  # probes at this rate leave such flows the paper's share


def errors(run: Sampled, pairs: int | None = None, *, probed: bool = False) -> Floats:
    """Of the mean of all pairs, or of each so many in turn. `probed` takes the truth from beside the probes."""
    values = spruce_samples(run, CAPACITY_BPS)
    each = pairs or len(values)
    means = values[: len(values) // each * each].reshape(-1, each).mean(axis=1)
    return np.asarray(means / (run.spare_bps if probed else run.unprobed_spare_bps) - 1)


def causes(effort: Effort) -> Table:
    count = effort.either(PAIRS, _ITS_PAIRS)
    plain, its_bps = Probing((busy(),), count), _ITS_SHARE * CAPACITY_BPS
    probings = [
        plain,
        plain._replace(trains=5 * count),
        plain._replace(spacings=(_ITS_SPACING,)),
        plain._replace(mean_bps=its_bps),
        plain._replace(spacings=(_ITS_SPACING,), mean_bps=its_bps),
        Probing((FILLED,), count, mean_bps=FILLING_BPS),
    ]
    usual, longer, closer, faster, original, filled = samples(probings, effort.seeds(12))
    cases = {
        f"{count:,} pairs, as in the table above": [errors(run) for run in usual],
        f"{5 * count:,} pairs, as `two-spacing` gets": [errors(run) for run in longer],
        "100 pairs, the original program's default": [errors(run, _ITS_PAIRS) for run in usual],
        "The original's spacing, which leaves out 28 bytes of headers": [errors(run) for run in closer],
        "The original's pace, at 5% of the capacity": [errors(run) for run in faster],
        "All three of the original's settings": [errors(run, _ITS_PAIRS) for run in original],
        "The truth taken while the probes run": [errors(run, probed=True) for run in usual],
        "That, and flows that fill whatever the probes leave": [errors(run, probed=True) for run in filled],
    }
    pooled = {name: np.concatenate(found) for name, found in cases.items()}
    rows = [[name, scores.spread(list(found), len(found)), f"{found.mean():+.0%}"] for name, found in pooled.items()]
    return Table("Spruce at 1.5 Mb/s, where the paper has 27.9%", ["Run with", "Error", "Mean signed error"], rows)
