"""The quadratic program of one step over the whole horizon."""

from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg import eigh, svd

from remedcore._arrays import Flags, Floats, Indices

# So many rows that a step would pass are added to the program at a time.
_MOST_NEW = 40
_EQUALITY = 5
_EXACT = 1e-9
# Negative curvature is turned round, at this share of its size.
_FLIP = 0.3


class Step(NamedTuple):
    """The new controls; the rise in cost; each row's excess and multiplier."""

    controls: Floats
    rise: float
    excess: Floats
    multipliers: Floats


class Program:
    """Minimise g . d + d' H d / 2 + the sum over groups of price * (the group's worst excess, if positive).

    A row's excess is its offset + slopes . d. Only the rows that a step would else pass are handed to the
    solver, and they are remembered for the next call. `rules` are weights, then the least and the most.
    """

    def __init__(
        self, at: Floats, lower: Floats, upper: Floats, rules: Floats, slopes: Floats, groups: Indices
    ) -> None:
        self._at, self._lower, self._upper, self._rules = at, lower, upper, rules
        self._slopes, self._groups = slopes, groups
        self.working: Flags = np.zeros(len(slopes), bool)

    def solve(self, gradient: Floats, hessian: Floats, offsets: Floats, prices: Floats) -> Step | None:
        """Return None if the solver fails, which more damping cures."""
        while (step := self._on_working_rows(gradient, hessian, offsets, prices)) is not None:
            allowed = np.zeros(len(prices))
            np.maximum.at(allowed, self._groups[self.working], step.excess[self.working])
            passed = np.where(self.working, 0, step.excess - allowed[self._groups])
            if not len(new := np.flatnonzero(passed > 100 * _EXACT)):
                return step
            self.working[new[np.argsort(-passed[new], kind="stable")[:_MOST_NEW]]] = True
        return None

    def _on_working_rows(
        self, gradient: Floats, hessian: Floats, offsets: Floats, prices: Floats
    ) -> Step | None:
        """Each group that has a working row gets a slack. All is scaled so that the diagonal is one."""
        rows, size = np.flatnonzero(self.working), len(gradient)
        groups, own = np.unique(self._groups[rows], return_inverse=True)
        money, slacks = float(prices.min()), len(groups)
        unit = np.sqrt(money / hessian.diagonal())
        square = np.diag(np.concatenate([np.zeros(size), 1e-3 * prices[groups] / money]))
        square[:size, :size] = hessian * np.outer(unit, unit) / money
        weights, (least, most) = self._rules[:, :-2], self._rules[:, -2:].T
        matrix = np.block(
            [
                [weights * unit, np.zeros((len(weights), slacks))],
                [self._slopes[rows] * unit, -np.eye(slacks)[own]],
            ]
        )
        used, endless = weights @ self._at, np.full(slacks + len(rows), 1e30)
        high = np.concatenate(
            [(self._upper - self._at) / unit, endless[:slacks], most - used, -offsets[rows]]
        )
        low = np.concatenate(
            [(self._lower - self._at) / unit, np.zeros(slacks), least - used, -endless[slacks:]]
        )
        # An equality among controls that are all pinned would repeat their bounds.
        idle = size + slacks + np.flatnonzero(~weights[:, self._lower < self._upper].any(axis=1))
        low[idle], high[idle] = -np.inf, np.inf
        found, _, status, details = daqp.solve(
            square,
            np.concatenate([gradient * unit, prices[groups]]) / money,
            matrix,
            high.clip(max=1e30),
            low.clip(min=-1e30),
            np.where(low == high, _EQUALITY, 0).astype(np.intc),
            primal_tol=_EXACT,
        )
        if status < 1 or not np.isfinite(found).all():
            return None
        borne, multipliers = details["lam"], np.zeros(len(offsets))
        multipliers[rows] = money * borne[len(borne) - len(rows) :].clip(0)
        controls = np.clip(self._at + unit * found[:size], self._lower, self._upper)
        controls = np.select([borne[:size] < 0, borne[:size] > 0], [self._lower, self._upper], controls)
        change = controls - self._at
        rise = float(change @ (gradient + hessian @ change / 2))
        return Step(controls, rise, offsets + self._slopes @ change, multipliers)


def convex(hessian: Floats, pressed: Flags, normals: Floats) -> Floats:
    """Return a positive semi-definite matrix that keeps the curvature along the limits that bind.

    Controls that are `pressed` against a bound, and the directions across the limits, are uncoupled first,
    so that their curvature does not distort that of the directions which are free.
    """
    free, found = np.flatnonzero(~pressed), np.diag(np.abs(hessian.diagonal()) * pressed)
    if not len(free):
        return found
    own, across = hessian[np.ix_(free, free)], normals[:, free]
    across = across[across.any(axis=1)]
    axes, rank = np.eye(len(free)), 0
    if len(across):
        _, sizes, axes = svd(across / np.linalg.norm(across, axis=1, keepdims=True), lapack_driver="gesvd")
        rank = int(np.count_nonzero(sizes > 1e-6))
    for part in (axes[:rank], axes[rank:]):
        if len(part):
            values, vectors = eigh(part @ own @ part.T)
            vectors = part.T @ vectors
            found[np.ix_(free, free)] += (vectors * np.maximum(values, -_FLIP * values)) @ vectors.T
    return found
