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
def hinge(rate: float, width: float, bend: float) -> float:
    """E[max(r − B, 0)] for B of this standard deviation. Cutting B off at zero lifts its mean, so the centre of its
    bell is solved for."""
    reach = _REACH * width
    centre = mean = bend / reach
    for _ in range(_NEWTON_STEPS):
        inside = _FLATTEST if centre < _FLATTEST else 1.0 if centre > 1.0 else centre
        square = inside * inside
        ramp_slope = 0.5 + inside * (35.0 + square * (-35.0 + square * (21.0 - 5.0 * square))) / 32.0
        centre -= (_ramp(centre) - mean) / ramp_slope
    return reach * (_ramp(rate / reach - centre) - _ramp(-centre))


@kernel
def add_curves(bend: Floats, gain: Floats, rounding: Floats, rate: Floats, width: Floats, out: Floats) -> None:
    """Add each curve's slopes at these rates to its row of `out`."""
    for curve in range(len(out)):
        for j in range(bend.shape[1]):
            at, by, factor = bend[curve, j], gain[curve, j], rounding[curve, j]
            for i in range(len(rate) if by else 0):
                out[curve, i] += by * hinge(rate[i], factor * width[i], at)
