from collections.abc import Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from remedcore._kernels.elements import Scheme
from remedcore._kernels.flow import Hydraulics, Stress
from remedcore._kernels.fronts import Fronts

_Floats: TypeAlias = NDArray[np.float64]

TRACE: float

@final
class Rows:
    count: int
    def __init__(self, matrix: csr_array) -> None: ...

@final
class Solute:
    def __init__(
        self,
        *,
        hydraulics: Hydraulics,
        number: int,
        immobile: int,
        stresses: Sequence[Stress],
        mass: _Floats,
        empty: _Floats,
        least: _Floats,
        drained: _Floats,
        decay: _Floats,
        products: NDArray[Any],
        yields: _Floats,
        fed: bool,
        shares: _Floats | None,
        freundlich: tuple[float, float] | None,
        affinity: _Floats | None,
    ) -> None: ...

@final
class Equations:
    fronts: Fronts
    owned_solutes: tuple[Solute, ...]
    def __init__(
        self,
        *,
        hydraulics: Hydraulics,
        stresses: Sequence[Stress],
        solutes: Sequence[Solute],
        order: NDArray[Any],
        scheme: Scheme,
        first_step: NDArray[Any],
        duration: _Floats,
        renews: NDArray[Any],
        pace: _Floats,
        theta: _Floats,
        lag: _Floats,
        stretch: NDArray[Any],
        flow_theta: float,
        start: _Floats,
        flow_kind: NDArray[Any],
        flow_factor: _Floats,
        flow_carry: _Floats,
    ) -> None: ...
