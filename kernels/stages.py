"""The arrays that a sweep of CDDP reads and fills. `sweeps.pyx` has the mathematics."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Stages(NamedTuple):
    """The stages' programs. Leading axes are (stages, controls), but for `rows`.

    A row is a weight for each control, then the least and the most that their sum may be in any stage.
    The least is minus infinity, or else equals the most.
    """

    controls: Floats
    lower: Floats
    upper: Floats
    rows: Floats
    gradient: Floats
    hessian: Floats
    slopes: Floats  # B_t transposed


class Terminal(NamedTuple):
    """The terms of V, each (p,)."""

    offset: Floats
    anchor: Floats
    give: Floats
    low: Floats
    high: Floats


class Policy(NamedTuple):
    """What a sweep finds."""

    controls: Floats  # the solution
    working: Floats  # which bound holds each control and, after those, whether each row binds
    inverse: Floats  # Z_t
    pressure: Floats  # the Lagrangian's gradient at the solution: what the bounds bear
    expected: Floats  # z_t at the solution
    pull: Floats  # B_t' S_t^-1: the change in that gradient for a surprise in z_t
    multipliers: Floats


def new_policy(nominal: Floats, multipliers: Floats, rows: int) -> Policy:
    (stages, controls), carried = nominal.shape, len(multipliers)
    return Policy(
        controls=np.empty((stages, controls)),
        working=np.empty((stages, controls + rows)),
        inverse=np.empty((stages, controls, controls)),
        pressure=np.empty((stages, controls)),
        expected=np.empty((stages + 1, carried)),
        pull=np.empty((stages, controls, carried)),
        multipliers=multipliers.copy(),
    )
