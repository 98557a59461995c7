"""One rounded bend of a response curve, in compiled code.

A train of rate r gains delay in proportion to E[max(r − B, 0)], where B is the spare rate that this one train meets
(Liu, Ravindran and Loguinov, Towards a Generalized Stochastic Model of End-to-End Packet-Pair Sampling, 2006,
equation 27). B is bell-shaped but never negative, and its mean is the bend.
"""

from bwtrace.runtime.compiled import helper, kernel
from bwtrace.tables.arrays import Floats

_REACH = 3.0  # standard deviations from a triweight's centre to its edge
_NEWTON_STEPS = 2
_FLATTEST = -0.9  # further out the ramp is so flat that a Newton step would overshoot


@helper
def _ramp(t: float) -> float:
    """E[max(t − X, 0)] for X bell-shaped on [−1, 1]: a triweight, so that this is a polynomial."""
    inside = -1.0 if t < -1.0 else 1.0 if t > 1.0 else t
    square = inside * inside
    beyond = t - 1.0 if t > 1.0 else 0.0
    return (35.0 + square * (140.0 + square * (-70.0 + square * (28.0 - 5.0 * square)))) / 256.0 + inside / 2.0 + beyond


@helper
def _ramp_slope(t: float) -> float:
    inside = _FLATTEST if t < _FLATTEST else 1.0 if t > 1.0 else t
    square = inside * inside
    return 0.5 + inside * (35.0 + square * (-35.0 + square * (21.0 - 5.0 * square))) / 32.0


@helper
def add_hinge(rate: Floats, width: Floats, bend: float, rounding: float, gain: float, out: Floats) -> None:
    """Add gain·E[max(r − B, 0)] at each rate, for B with a standard deviation of `rounding` times its width.

    Where the bell reaches below zero, cutting it off there lifts its mean, so its centre is solved for.
    """
    cut_off = 0
    for i in range(len(rate)):
        reach = _REACH * rounding * width[i]
        cut_off += bend < reach
        out[i] += gain * reach * _ramp((rate[i] - bend) / reach) * (bend >= reach)
    for i in range(len(rate) if cut_off else 0):  # a loop of its own, since vector instructions take both branches
        reach = _REACH * rounding * width[i]
        if bend < reach:
            centre = mean = bend / reach
            for _ in range(_NEWTON_STEPS):
                centre -= (_ramp(centre) - mean) / _ramp_slope(centre)
            out[i] += gain * reach * (_ramp(rate[i] / reach - centre) - _ramp(-centre))


@kernel
def add_curves(bend: Floats, gain: Floats, rounding: Floats, rate: Floats, width: Floats, out: Floats) -> None:
    """Add each curve's slopes at these rates to its row of `out`."""
    for curve in range(len(out)):
        for j in range(bend.shape[1]):
            if gain[curve, j]:
                add_hinge(rate, width, bend[curve, j], rounding[curve, j], gain[curve, j], out[curve])
