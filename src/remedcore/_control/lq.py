"""Linear-quadratic tracking over a finite horizon (Marino 1995, section 4.5)."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpotrf
from scipy.sparse import issparse

from remedcore._arrays import Floats, finite
from remedcore._errors import InputError, blaming
from remedcore._notebook import Tabled
from remedcore._resources import Resources


@dataclass(frozen=True, eq=False, kw_only=True)
class FeedbackRule(Tabled):
    """The best control in period t, counted from zero, is ``gain[t] @ x + offset[t]``.

    Attributes
    ----------
    gain, offset
        The report's G (periods, controls, states) and g (periods, controls).
    value_matrix, value_vector
        Its K (periods + 1, states, states) and p (periods + 1, states). From the state x at the start of
        period t, the rest costs x' K[t] x + 2 p[t] . x and a constant. Both are None for a rule that was
        found without any matrix of that size.
    """

    gain: Floats
    offset: Floats
    value_matrix: Floats | None
    value_vector: Floats | None

    def to_dict(self) -> dict[str, Any]:
        """Return the same as lists."""
        return {key: None if value is None else value.tolist() for key, value in vars(self).items()}


def solve_lq(
    A: ArrayLike,
    B: ArrayLike,
    *,
    periods: int,
    state_weight: ArrayLike,
    control_weight: ArrayLike,
    target: ArrayLike | None = None,
    drift: ArrayLike | None = None,
    control_target: ArrayLike | None = None,
    cross_weight: ArrayLike | None = None,
) -> FeedbackRule:
    """Find the feedback rule that steers x[t+1] = A x[t] + B u[t] + drift at the least cost.

    With e = x[t+1] - target and v = u[t] - control_target, a period costs e' W e + 2 e' N v + v' R v. The
    same rule is best if random disturbances are added to the state. Each array may have a leading axis of
    periods.

    Parameters
    ----------
    A, B
        (states, states) and (states, controls).
    periods
        How many there are.
    state_weight, control_weight
        W and R, positive semidefinite: matrices, their diagonals, or numbers. A control that changes no cost
        is left at zero.
    target, drift, control_target
        Vectors, or numbers; zero unless given.
    cross_weight
        N (states, controls); zero unless given.
    """
    if not isinstance(periods, Integral) or periods < 1:
        raise InputError(f"periods: expected a whole number from 1 up; found {periods!r}")
    with blaming("B"):
        given = _array(B)
        size, controls = (given.size, 1) if given.ndim < 2 else given.shape[-2:]
    a, b = matrices("A", A, periods, size, size), matrices("B", given, periods, size, controls)
    Resources().require(8.0 * (periods + 5) * size**2, f"a rule for {size:,} states")
    w, r = (
        weights("state_weight", state_weight, periods, size),
        weights("control_weight", control_weight, periods, controls),
    )
    cross = np.zeros((1, size, controls))
    if cross_weight is not None:
        cross = matrices("cross_weight", cross_weight, periods, size, controls)
        for t in range(max(map(len, (w, r, cross)))):
            own = cross[t % len(cross)]
            if not _is_semidefinite(np.block([[w[t % len(w)], own], [own.T, r[t % len(r)]]])):
                raise InputError("cross_weight: with it, the weights together are not positive semidefinite")
    aim, rest = (
        vectors(name, value, periods, count)[:, :, None]
        for name, value, count in (("target", target, size), ("control_target", control_target, controls))
    )
    w_linear, r_linear = -(w @ aim + cross @ rest)[:, :, 0], -(r @ rest + cross.swapaxes(1, 2) @ aim)[:, :, 0]
    found = np.empty((periods, controls, size)), np.empty((periods, controls))
    value = np.zeros((periods + 1, size, size)), np.zeros((periods + 1, size))
    from remedcore._kernels.riccati import recurse  # Numba is slow to load

    recurse(a, b, vectors("drift", drift, periods, size), w, cross, r, w_linear, r_linear, *found, *value)
    if not np.isfinite(value[0][0].trace() + found[1].sum()):
        raise InputError("the cost overflows: A lets some weighted state grow too fast for these periods")
    return FeedbackRule(gain=found[0], offset=found[1], value_matrix=value[0], value_vector=value[1])


def _array(given: Any) -> Floats:
    if isinstance(given, list | tuple) and any(map(issparse, given)):
        given = list(map(_array, given))
    given = given.toarray() if hasattr(given, "toarray") else given
    return np.ascontiguousarray(finite(given, None))


def matrices(name: str, given: ArrayLike, periods: int, rows: int, columns: int) -> Floats:
    """Return (1 or periods, rows, columns)."""
    with blaming(name):
        values = _array(given)
        if values.ndim < 2 and rows == columns and values.size in (1, rows):
            values = np.diag(np.resize(values, rows))
        elif values.ndim < 2 and columns == 1 and values.size in (rows, rows * periods):
            values = values.reshape(-1, rows, 1)
        if not values.size or values.shape not in (
            (rows, columns),
            (1, rows, columns),
            (periods, rows, columns),
        ):
            raise InputError(
                f"expected the shape {rows, columns} or {periods, rows, columns}; found {values.shape}"
            )
    return values.reshape(-1, rows, columns)


def vectors(name: str, given: ArrayLike | None, periods: int, size: int) -> Floats:
    """Return (1 or periods, size)."""
    with blaming(name):
        values = _array(0.0 if given is None else given)
        if values.size == 1:
            return np.full((1, size), values.item())
        if values.shape not in (
            (size,),
            (1, size),
            (periods, size),
            (periods * size,) if size == 1 else None,
        ):
            raise InputError(f"expected the shape {(size,)} or {periods, size}; found {values.shape}")
    return values.reshape(-1, size)


def weights(name: str, given: ArrayLike, periods: int, size: int) -> Floats:
    """Only the symmetric part of a weight counts."""
    values = matrices(name, given, periods, size, size)
    values = np.ascontiguousarray((values + values.swapaxes(1, 2)) / 2)
    for period, one in enumerate(values, start=1):
        if not _is_semidefinite(one):
            raise InputError(
                f"{name}: is not positive semidefinite" + f" in period {period}" * (len(values) > 1)
            )
    return values


def _is_semidefinite(matrix: Floats) -> bool:
    raised = matrix.copy()
    np.fill_diagonal(
        raised, matrix.diagonal() * (1 + 1e-9) + 1e-14 * np.abs(matrix.diagonal()).max() + 1e-300
    )
    return not dpotrf(raised.T, overwrite_a=True, clean=False)[1]
