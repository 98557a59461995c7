"""Whether two flows' delays, or losses, moved together.

Packets that wait in one queue at one time wait equally long, so two such series rise and fall by the same amounts.
That is more than RFC 8382 asks, which compares their statistics. But any two queues fill at much the same pace,
and flows that began at once share their first rise. So each change of pace has a vote, and no vote counts for more.
"""

import numpy as np

from bwtrace.runtime.compiled import kernel
from bwtrace.stages.flows.series import Binned
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.verdict.flows.likely_pairs import extents

_LEVELS_AGREE, _STEPS_AGREE = 0.7, 0.6  # Lin's concordance, which is 1 only for equal changes
_CHANCE_VOTE = 0.6  # the scatter of one step's vote between two unrelated flows, given that their levels agree
_RISK = 0.1  # of one false pair in a capture


def moved_together(series: Binned, pairs: Ints, flows: int) -> Bools:
    """The more `flows` there are, the more alike two may be by chance."""
    starts, stops = extents(series.flow, pairs)
    sums = np.zeros((len(pairs), 9))
    _compare(series.bin, series.value, starts, stops, sums)
    count, one, other, products, squares, steps, step_products, step_squares, votes = sums.T
    count = count.clip(1)
    levels_agree = 2 * (products - one * other / count) > _LEVELS_AGREE * (squares - (one**2 + other**2) / count)
    beyond_chance = votes > _CHANCE_VOTE * np.sqrt(2 * steps * np.log(flows**2 / _RISK))
    return np.asarray(levels_agree & (2 * step_products > _STEPS_AGREE * step_squares) & beyond_chance)


@kernel
def _compare(bins: Ints, values: Floats, starts: Ints, stops: Ints, sums: Floats) -> None:
    """Over the bins that both have."""
    for pair in range(len(sums)):
        i, j, total = starts[pair, 0], starts[pair, 1], sums[pair]
        last_a = last_b = last_up_a = last_up_b = 0.0
        while i < stops[pair, 0] and j < stops[pair, 1]:
            if bins[i] == bins[j]:
                a, b = np.float64(values[i]), np.float64(values[j])
                up_a, up_b = a - last_a, b - last_b
                bend_a, bend_b = up_a - last_up_a, up_b - last_up_b
                if total[0] > 1 and (bend_a or bend_b):
                    total[5] += 1
                    total[6] += up_a * up_b
                    total[7] += up_a**2 + up_b**2
                    total[8] += 2 * bend_a * bend_b / (bend_a**2 + bend_b**2)
                total[0] += 1
                total[1] += a
                total[2] += b
                total[3] += a * b
                total[4] += a * a + b * b
                last_a, last_b, last_up_a, last_up_b = a, b, up_a, up_b
            i, j = i + (bins[i] <= bins[j]), j + (bins[j] <= bins[i])
