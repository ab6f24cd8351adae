from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from remedcore._kernels.elements import Elements

_Floats: TypeAlias = NDArray[np.float64]

def assemble_transport(
    elements: Elements, head: _Floats, matrix: _Floats, mass: _Floats, load: _Floats
) -> None: ...

class Transport:
    held_flux: ArrayLike
    matrix: ArrayLike
    load: ArrayLike
    carries: ArrayLike
    factorizations: int
    fallbacks: int
    def __init__(self, *args: Any, **kwargs: Any) -> None: ...
