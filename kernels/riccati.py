"""The Riccati recursion of linear-quadratic tracking.

With y = A x + B u + c, a period costs  y' W y + 2 y' N u + u' R u + 2 w . y + 2 r . u,  and the periods from
t on cost  x' K_t x + 2 p_t . x  and a constant. Every given array has a leading axis of one, or of the
periods.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_BANDS = 6
_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F) -> _F:
    try:
        return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # no folder can hold the cache
        return cast(_F, numba.njit(nogil=True, error_model="numpy")(function))


@compiled
def _subtract(row: Floats, times: float, other: Floats) -> None:
    for j in range(len(row)):
        row[j] -= times * other[j]


@compiled
def _minimise(theta: Floats, right: Floats) -> None:
    """Overwrite `right` with -theta^-1 right.

    A control that the earlier ones leave no curvature gets zero.
    """
    size = len(theta)
    first = np.empty(size)
    for i in range(size):
        first[i] = theta[i, i]
    for i in range(size):
        share = 1 / theta[i, i] if theta[i, i] > 1e-13 * first[i] else 0.0
        for j in range(size):
            theta[i, j] *= share
        for j in range(right.shape[1]):
            right[i, j] *= share
        for other in range(size):
            if other != i:
                pull = theta[other, i]
                _subtract(theta[other], pull, theta[i])
                _subtract(right[other], pull, right[i])
    for i in range(size):
        for j in range(right.shape[1]):
            right[i, j] = -right[i, j]


@compiled
def recurse(
    a: Floats, b: Floats, c: Floats, w: Floats, cross: Floats, r: Floats, w_linear: Floats, r_linear: Floats,
    gain: Floats, offset: Floats, k: Floats, p: Floats,
) -> None:  # fmt: skip
    """Fill G, g, K and p, of which the last two end in zeros.

    With S = K + W and z = (u, 1, x), y = M z and the cost is z' H z. Only one triangle of H is multiplied
    out.
    """
    size, controls = b.shape[1], b.shape[2]
    head, whole = controls + 1, controls + 1 + size
    m, weighed, s = np.empty((whole, size)), np.empty((whole, size)), np.empty((size, size))  # M' and M' S
    theta, rule = np.empty((controls, controls)), np.empty((controls, 1 + size))
    for t in range(len(gain) - 1, -1, -1):
        at, bt, wt, nt = a[t % len(a)], b[t % len(b)], w[t % len(w)], cross[t % len(cross)]
        ct, rt, slope = c[t % len(c)], r[t % len(r)], w_linear[t % len(w_linear)].copy()
        for i in range(size):
            m[controls, i] = ct[i]
            slope[i] += p[t + 1, i]
            for j in range(controls):
                m[j, i] = bt[i, j]
            for j in range(size if len(a) > 1 or t == len(gain) - 1 else 0):
                m[head + j, i] = at[i, j]
            out, later, own = s[i], k[t + 1, i], wt[i]
            for j in range(size):
                out[j] = later[j] + own[j]
        np.dot(m, s, weighed)
        for i in range(size):
            weighed[controls, i] += slope[i]
            for j in range(controls):
                weighed[j, i] += nt[i, j]
        # The rows of u and of 1, but for the terms that act on u alone.
        top, direct = np.dot(weighed[:head], m.T), np.dot(m[:controls], nt)
        pulls = np.empty((1 + size, controls))
        for i in range(controls):
            for j in range(controls):
                theta[i, j] = top[i, j] + direct[i, j] + rt[i, j]
            for j in range(1 + size):
                rule[i, j] = pulls[j, i] = top[i, controls + j]
            rule[i, 0] += r_linear[t % len(r_linear), i]
            for row in range(size):
                rule[i, 0] += m[i, row] * slope[row]
        _minimise(theta, rule)
        answers = np.empty((1 + size, controls))
        for i in range(controls):
            offset[t, i] = answers[0, i] = rule[i, 0]
            for j in range(size):
                gain[t, i, j] = answers[1 + j, i] = rule[i, 1 + j]
        step = max(-(-size // _BANDS), 24)
        for first in range(0, size, step):
            last = min(first + step, size)
            band = np.dot(weighed[head + first : head + last], m[head : head + last].T)
            saved = np.dot(pulls[1 + first : 1 + last], answers[: 1 + last].T)
            for i in range(first, last):
                p[t, i] = top[controls, head + i] + saved[i - first, 0]
            for start in range(0, last, 32):
                for i in range(first, last):
                    for j in range(start, min(start + 32, i + 1)):
                        k[t, i, j] = k[t, j, i] = band[i - first, j] + saved[i - first, 1 + j]
