"""A Markov chain over the bends of a response curve, in compiled code.

The curve is  slope(r) = Σ kⱼ·hinge(r − aⱼ),  with a bend for each congested link. Given the bends aⱼ it is linear in
the gains kⱼ, so those are drawn by least squares, and the chain only moves, adds and removes bends. It works with a
link's spare share kⱼ·aⱼ in place of its gain, because that lies between 0 and 1.
"""

import math

import numpy as np

from bwtrace.estimators.own.curve.hinge import add_hinge
from bwtrace.runtime.compiled import helper, kernel
from bwtrace.tables.arrays import Floats

MAX_BENDS = 4
KEEP_EVERY = 8  # steps
DRAWS_PER_STEP = 6  # uniform ones, and as many Gaussian ones
PAST_BEND = 1.5  # times the first bend: where the gain is taken that turns the scatter of slopes into a width

# A state has a column for each bend and these rows. The chain moves the first two, and the others follow.
STATE_ROWS = 5
LOG_BEND, _WIDTH, SPARE, ROUNDING, _BEND = range(STATE_ROWS)
_RATE, _WEIGHT, _POINT_WIDTH = 0, 2, 3  # rows of `points`, which are those of `Points`
_MODE_RATE, _MODE_ERROR = range(2)  # the rows of `modes`, of which one may be the tight link's capacity
_NO_MODE = -1

# What is assumed of a path before any probe is seen.
_LOG_REACH = math.log(30.0)  # the first bend may lie this far outside the probed rates
_LOG_BEYOND = 0.3  # and a later one this far above them, from where its rounding still shows
_BENDS_PER_E_FOLD = 1.4  # further links that congest as the rate grows by a factor e
_CAPACITY_E_FOLDS = 1.5  # over which the tight link's capacity is spread, if it is none of the modes
_LEAST_SPARE, _MOST_SPARE = 0.002, 1.02  # of a link; the excess over 1 allows for a clock's error
_RARELY_BUSIER = 0.2  # the spare share below which tight links grow rare, in proportion
_SHAPED = 0.02  # the chance that a shaper lets bursts pass faster than its rate
_WIDTH_DOUBT = 0.3  # of the logarithm of a bend's rounding
_CALM, CALM_WIDTH = 0.25, 0.15  # the chance that a link has even cross traffic, and its bend's rounding then
_SPARE_MEAN, _SPARE_SD = 0.5, 0.35  # a Gaussian stands in for the uniform spare share, to keep the fit linear
_LOG_STAND_IN_AREA = math.log(_SPARE_SD * math.sqrt(2 * math.pi))
_LEAST_PIVOT = 1e-9  # two bends at one rate would make the least squares singular

# How the chain moves. This changes only how soon it has seen every likely curve.
_KIND, _WHICH, _SIZE, _VARIANT, _ACCEPT, _IS_CALM = range(DRAWS_PER_STEP)  # what each uniform draw decides
_JUMP, _TRADE_OFF = MAX_BENDS, MAX_BENDS + 1  # the Gaussian draws after those for the gains
_SHIFT, _SHIFT_TWO, _REROUND, _CHANGE_MODE, _ADD = 0.3, 0.45, 0.55, 0.65, 0.825  # running shares; the rest remove
_ANY_BEND = 0.6  # of the shifts; the others move the first bend, which is the answer
_LOG_WIDEST_JUMP, _JUMP_E_FOLDS = 0.5, 7.5  # jumps come in all sizes, since a bend may be sharp or vague
_NEIGHBOUR_JUMP, _MODE_JUMP = 3.0, 0.03  # times the jump of the bend before; and of a bend whose capacity changes
_SOFTEST, _WARM_UP_PARTS, _HARDEN_EVERY = 1e-4, 5, 32  # the likelihood's power rises to 1 over the first part


@helper
def _shape_bends(points: Floats, state: Floats, bends: int, columns: Floats) -> None:
    """Set each bend's rounding, and its row of `columns` to the slopes that a spare share of 1 would add.

    The widths come from the slopes' scatter. Links that bend together add their scatter in its squares but their
    gains in full, so each is wider than it seems.
    """
    together = 1.0
    for j in range(bends):
        state[_BEND, j] = math.exp(state[LOG_BEND, j])
        nearness = PAST_BEND - state[_BEND, j] / state[_BEND, 0]
        together += nearness / (PAST_BEND - 1) if j and nearness > 0.0 else 0.0
    for j in range(bends):
        bend = state[_BEND, j]
        rounding = state[ROUNDING, j] = state[_WIDTH, j] * math.sqrt(together)
        for i in range(points.shape[1]):
            columns[j, i] = 0.0
        add_hinge(points[_RATE], points[_POINT_WIDTH], bend, rounding, 1.0 / bend, columns[j])


@helper
def _log_evidence(
    points: Floats, columns: Floats, bends: int, power: float, mean: float, sd: float, factor: Floats
) -> float:
    """How well these bends can fit the slopes, over all spare shares. The first share is expected at `mean` ± `sd`.

    `factor` becomes the Cholesky factor of the normal equations, with the right side solved along in its last row.
    """
    log_evidence, volume = 0.0, 1.0
    for j in range(bends):
        for k in range(j + 2):
            row = MAX_BENDS if k > j else k  # the last row of `columns` holds the slopes
            total = 0.0
            for i in range(points.shape[1]):
                total += points[_WEIGHT, i] * columns[j, i] * columns[row, i]
            total = total * power + (mean if k > j else 1.0 if k == j else 0.0) / (sd * sd)
            for m in range(k if k < j else j):
                total -= factor[j, m] * factor[row, m]
            if k > j:
                factor[row, j] = total / factor[j, j]
            elif k == j:
                factor[j, j] = math.sqrt(total if total > _LEAST_PIVOT else _LEAST_PIVOT)
            else:
                factor[j, k] = total / factor[k, k]
        fitted, expected = factor[MAX_BENDS, j], mean / sd
        log_evidence += (fitted - expected) * (fitted + expected) / 2.0
        volume *= factor[j, j] * sd
        mean, sd = _SPARE_MEAN, _SPARE_SD
    return log_evidence - math.log(volume)


@helper
def _draw_spares(factor: Floats, normal: Floats, step: int, bends: int, mode: int, state: Floats) -> float:
    """Draw the spare shares into the state. Returns the log of their true prior over its Gaussian stand-in."""
    correction = 0.0
    for j in range(bends - 1, -1, -1):
        spare = factor[MAX_BENDS, j] + normal[step, j]
        for k in range(j + 1, bends):
            spare -= factor[k, j] * state[SPARE, k]
        spare = state[SPARE, j] = spare / factor[j, j]
        if not _LEAST_SPARE < spare < _MOST_SPARE:
            return -math.inf
        if j or mode == _NO_MODE:
            off = (spare - _SPARE_MEAN) / _SPARE_SD
            correction += off * off / 2.0 + _LOG_STAND_IN_AREA
    return correction


@helper
def _tight_link_prior(bend: float, spare: float, mode: int, modes: int, chance: float, least_bps: float) -> float:
    """`chance` is that of the capacity being one of so many modes, and `least_bps` what bursts were seen to reach."""
    busy = spare / _RARELY_BUSIER if spare < _RARELY_BUSIER else 1.0
    if mode != _NO_MODE:
        return busy * chance / modes * spare
    return busy * (1.0 - chance) / _CAPACITY_E_FOLDS * (_SHAPED if bend / spare < least_bps else 1.0)


@helper
def _propose(new: Floats, bends: int, u: Floats, z: Floats, low: float, high: float) -> tuple[int, float]:
    """Change the state at random. Returns its number of bends, and the log of the odds of the reverse move.

    `u` and `z` are this step's uniform and Gaussian draws. Bends are added from `low` to `high`.
    """
    kind, size, at, gaussian = u[_KIND], u[_SIZE], math.floor(u[_WHICH] * bends), z[_JUMP]
    jump = gaussian * math.exp(_LOG_WIDEST_JUMP - _JUMP_E_FOLDS * size)
    width = CALM_WIDTH if u[_IS_CALM] < _CALM else math.exp(_WIDTH_DOUBT * gaussian)
    if kind < _SHIFT:
        new[LOG_BEND, at if u[_VARIANT] < _ANY_BEND else 0] += jump
    elif kind < _SHIFT_TWO:  # neighbouring bends trade off against each other
        new[LOG_BEND, at] += jump
        new[LOG_BEND, at + 1 if at + 1 < bends else 0] += jump * z[_TRADE_OFF] * _NEIGHBOUR_JUMP
    elif kind < _REROUND:
        new[_WIDTH, at] = width
    elif kind < _CHANGE_MODE:
        new[LOG_BEND, 0] += jump * u[_VARIANT] if u[_WHICH] < 0.5 else _MODE_JUMP * gaussian
    elif kind < _ADD:
        if bends < MAX_BENDS:
            new[LOG_BEND, bends], new[_WIDTH, bends] = low + (high - low) * size, width
            return bends + 1, math.log((high - low) / (bends + 1))
    elif bends > 1 and low < new[LOG_BEND, at] < high:
        for row in range(STATE_ROWS):
            new[row, at], new[row, bends - 1] = new[row, bends - 1], 0.0
        return bends - 1, -math.log((high - low) / bends)
    return bends, 0.0


@helper
def _sort_bends(state: Floats, bends: int) -> None:
    for j in range(1, bends):
        for k in range(j, 0, -1):
            if state[LOG_BEND, k] < state[LOG_BEND, k - 1]:
                for row in range(SPARE):
                    state[row, k], state[row, k - 1] = state[row, k - 1], state[row, k]


@helper
def _copy(state: Floats, to: Floats) -> None:
    for row in range(STATE_ROWS):
        for j in range(MAX_BENDS):
            to[row, j] = state[row, j]


@kernel
def walk(
    points: Floats,
    modes: Floats,
    chance: float,
    least_bps: float,
    uniform: Floats,
    normal: Floats,
    columns: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Metropolis steps, one for each row of the draws. The first run on a softened likelihood, to find the right
    neighbourhood. The last row of `columns` holds the slopes."""
    state, new, factor = scratch[0], scratch[1], scratch[2]
    slowest, fastest = math.log(points[_RATE, 0]), math.log(points[_RATE, -1])
    low, high = slowest - _LOG_REACH, fastest + _LOG_BEYOND
    capacity_is_given, count = chance == 1.0, modes.shape[1]
    # A plain 1 would have the helpers compiled once more, for that very value.
    bends: int = np.int64(1)  # type: ignore[assignment]
    mode, current = 0 if capacity_is_given else _NO_MODE, -math.inf
    state[LOG_BEND, 0] = math.log(modes[_MODE_RATE, 0] / 2.0) if capacity_is_given else (slowest + fastest) / 2.0
    state[_WIDTH, 0] = 1.0
    power, warm_up = 1.0, len(uniform) // _WARM_UP_PARTS
    for step in range(len(uniform)):
        u, new_bends, new_mode, odds = uniform[step], bends, mode, 0.0
        _copy(state, new)
        if step % _HARDEN_EVERY == 0 and step < warm_up + _HARDEN_EVERY:
            power, current = _SOFTEST ** (1.0 - step / warm_up) if step < warm_up else 1.0, -math.inf
        else:
            new_bends, odds = _propose(new, bends, u, normal[step], low, high)
            if _REROUND <= u[_KIND] < _CHANGE_MODE and not capacity_is_given:
                new_mode = math.floor(u[_SIZE] * (count + 1)) - 1
        _sort_bends(new, new_bends)
        first, last = new[LOG_BEND, 0], new[LOG_BEND, new_bends - 1]
        if first >= low and last <= (high if new_bends > 1 else fastest + _LOG_REACH):
            _shape_bends(points, new, new_bends, columns)
            bend, mean, sd = new[_BEND, 0], _SPARE_MEAN, _SPARE_SD
            if new_mode != _NO_MODE:
                mean = bend / modes[_MODE_RATE, new_mode]
                sd = mean * modes[_MODE_ERROR, new_mode]
            weight = _log_evidence(points, columns, new_bends, power, mean, sd, factor)
            weight += _draw_spares(factor, normal, step, new_bends, new_mode, new)
            if new_bends == 1 and new[_WIDTH, 0] == CALM_WIDTH:  # the only congested link must scatter the trains
                weight = -math.inf
            if weight != -math.inf:
                weight += math.log(_tight_link_prior(bend, new[SPARE, 0], new_mode, count, chance, least_bps))
                weight += (new_bends - 1) * math.log(_BENDS_PER_E_FOLD)
                weight -= _BENDS_PER_E_FOLD * (high - first) if first < high else 0.0
            if current == -math.inf or math.log(u[_ACCEPT]) < weight - current + odds:
                state, new, bends, mode, current = new, state, new_bends, new_mode, weight
        if step % KEEP_EVERY == KEEP_EVERY - 1:
            _copy(state, out[step // KEEP_EVERY])
