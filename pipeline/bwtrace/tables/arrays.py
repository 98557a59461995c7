"""Names for the numpy arrays that carry columns into fits and compiled loops."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

NO_TIME = -(2**63)  # in an array of nanoseconds


def read_only(values: NDArray[Any]) -> NDArray[Any]:
    """So that a copy of a column and a view of one are one type to a kernel, which is then compiled once."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view
