"""Storage for the kernels."""

import math

import numpy as np
from numpy.typing import NDArray

_LINE = 8


def zeros(*shape: int) -> NDArray[np.float64]:
    """Return zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    raw = np.zeros(size + _LINE)
    skip = -raw.ctypes.data // raw.itemsize % _LINE
    return raw[skip : skip + size].reshape(shape)
