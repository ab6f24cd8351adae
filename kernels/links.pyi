from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

def multiply(ends: NDArray[Any], off: _Floats, x: _Floats, out: _Floats) -> None: ...
def add_up(ends: NDArray[Any], first: _Floats, second: _Floats, out: _Floats) -> None: ...
def pair(
    start: NDArray[Any], neighbour: NDArray[Any], column: _Floats, free: NDArray[Any], group: NDArray[Any]
) -> int: ...
def relax(
    start: NDArray[Any],
    neighbour: NDArray[Any],
    column: _Floats,
    inverse: _Floats,
    order: NDArray[Any],
    allowed: _Floats,
    residual: _Floats,
    x: _Floats,
    most: float,
) -> float: ...
def add_scaled(scale: _Floats, x: _Floats, out: _Floats) -> None: ...
def add_product(
    start: NDArray[Any], column: NDArray[Any], values: _Floats, transposed: bool, x: _Floats, out: _Floats
) -> None: ...
