from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from remedcore._kernels.elements import Elements, Scheme
from remedcore._kernels.flow import Hydraulics, Stress
from remedcore._kernels.fronts import Fronts
from remedcore._kernels.gauges import Gauge

_Floats: TypeAlias = NDArray[np.float64]

LEAST_FILLING: float

def assemble_transport(
    elements: Elements, head: _Floats, matrix: _Floats, mass: _Floats, load: _Floats
) -> None: ...

class Phase(IntEnum):
    FLOW = 1
    PREPARE = 2
    TRANSPORT = 4

@final
class Rows:
    count: int
    def __init__(self, matrix: csr_array) -> None: ...

@final
class Equations:
    fronts: Fronts
    def __init__(
        self,
        *,
        hydraulics: Hydraulics,
        stresses: Sequence[Stress],
        scheme: Scheme,
        transport: bool,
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
        mass: _Floats,
        empty: _Floats,
        decay: _Floats,
    ) -> None: ...

@final
class Stepper:
    floor: float
    states: ArrayLike
    rates: ArrayLike
    port_heads: ArrayLike
    readings: ArrayLike
    held_flux: ArrayLike
    matrix: ArrayLike
    load: ArrayLike
    carries: ArrayLike
    unsettled: ArrayLike
    factorizations: int
    fallbacks: int
    def __init__(
        self,
        equations: Equations,
        *,
        ports: Rows,
        sign: _Floats,
        injected: _Floats,
        probes: Rows,
        gauges: Sequence[Gauge],
        floor: float,
        rows: int,
        slots: int,
        fallback: Callable[[_Floats], object],
        lead: Stepper | None,
    ) -> None: ...
    def advance(self, period: int) -> None: ...
    def step(self, period: int, step: int, phases: int) -> None: ...
    def matrices(self, period: int, step: int, head: _Floats) -> tuple[_Floats, _Floats]: ...
