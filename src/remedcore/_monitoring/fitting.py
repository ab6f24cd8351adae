"""Fit a linear model of coregionalisation by weighted least squares.

Each sill is sought as L L', so that whatever is found is valid.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise, product
from typing import Any, Literal

import numpy as np
import scipy

from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError, suggestion
from remedcore._monitoring.models import STRUCTURES, Coregionalization, Linear, Nugget, Ranged, Structure
from remedcore._monitoring.variograms import Variogram

USUAL_STRUCTURES = "nugget+spherical"
Weights = Literal["report", "gstat", "pairs", "equal"]

# The powers of a bin's pairs and of its distance that make its weight.
_WEIGHTS = {"report": (1, -1), "gstat": (1, -2), "pairs": (1, 0), "equal": (0, 0)}
_MOST_STRUCTURES = 5
# A range lies between these multiples of the shortest and of the longest lag.
_SHORTEST, _LONGEST = 0.1, 20.0
_TRIALS, _STARTS = 500, 4
# Two variables that are one in all but name would make cokriging singular.
_MOST_CORRELATED = 0.9999


def fit(
    experimental: Sequence[Variogram],
    structures: Sequence[str] = ("nugget", "spherical"),
    *,
    weights: Weights = "report",
) -> Coregionalization:
    """Return the valid model that comes closest to some variograms.

    Parameters
    ----------
    experimental
        From `variograms`. With three directions or more, each structure's anisotropy is fitted too.
    structures
        Up to five of ``"nugget"``, ``"spherical"``, ``"exponential"``, ``"gaussian"`` and ``"linear"``.
    weights
        A bin's pairs over its distance (``"report"``, after Marino 1995), over its squared distance
        (``"gstat"``), its ``"pairs"``, or ``"equal"``. Each variable is scaled by its variogram's mean.
    """
    names = [
        name.strip().lower()
        for name in (structures.split("+") if isinstance(structures, str) else structures)
    ]
    for name, known in (*((name, list(STRUCTURES)) for name in names), (weights, list(_WEIGHTS))):
        if name not in known:
            raise InputError(f"{name!r} is not known; {suggestion(str(name), known)}")
    if not 0 < len(names) <= _MOST_STRUCTURES:
        raise InputError(f"structures: give from 1 to {_MOST_STRUCTURES}")
    if (
        not isinstance(experimental, Sequence)
        or not experimental
        or not all(isinstance(one, Variogram) for one in experimental)
    ):
        raise InputError("expected the list that `variograms` returns")
    return _Fit(experimental, [STRUCTURES[name] for name in names], weights).best()


def misfit(experimental: Sequence[Variogram], model: Coregionalization, weights: Weights) -> list[float]:
    """Return each variogram's weighted sum of squares."""
    return [
        float(
            _weights(one, weights)
            @ (
                model.semivariance(one.distance, azimuth=one.azimuth or 0.0)[:, *one.variables]
                - one.semivariance
            )
            ** 2
        )
        for one in experimental
    ]


def _weights(one: Variogram, weights: Weights) -> Floats:
    return np.asarray(one.pairs ** _WEIGHTS[weights][0] * one.distance ** float(_WEIGHTS[weights][1]))


class _Fit:
    """A structure's form is the logarithm of its range, its azimuth, and the logarithm of its ratio."""

    def __init__(
        self, experimental: Sequence[Variogram], kinds: list[type[Structure]], weights: Weights
    ) -> None:
        self._kinds = kinds
        self._first, self._second = np.vstack(
            [np.tile(one.variables, (len(one.pairs), 1)) for one in experimental]
        ).T
        azimuth = np.radians(
            np.concatenate([np.full(len(one.pairs), one.azimuth or 0.0) for one in experimental])
        )
        distance = np.concatenate([one.distance for one in experimental])
        self._lags = distance[:, None] * np.column_stack([np.sin(azimuth), np.cos(azimuth)])
        measured = np.concatenate([one.semivariance for one in experimental])
        self._root = np.sqrt(np.concatenate([_weights(one, weights) for one in experimental]))
        self._root /= np.linalg.norm(self._root)
        self._count = int(self._second.max()) + 1
        self._scale = np.zeros(self._count)
        for variable in range(self._count):
            own = measured[self._bins_of(variable, variable)]
            if not own.any():
                raise InputError(f"variable {variable + 1} has no variogram above zero to fit")
            self._scale[variable] = np.sqrt(own.mean())
        self._measured = measured / (self._scale[self._first] * self._scale[self._second])
        self._longest = float(distance.max())
        turned = len({one.azimuth % 180 for one in experimental if one.azimuth is not None}) >= 3
        self._free = np.array(
            [[kind not in (Nugget, Linear), *[turned and kind is not Nugget] * 2] for kind in kinds]
        )
        self._low = np.tile([np.log(_SHORTEST * distance.min()), -np.inf, np.log(0.02)], (len(kinds), 1))
        self._high = np.tile([np.log(_LONGEST * self._longest), np.inf, np.log(50)], (len(kinds), 1))

    def _bins_of(self, first: int, second: int) -> Indices:
        return np.flatnonzero((self._first == first) & (self._second == second))

    def _structure(self, kind: type[Structure], sill: Floats | float, form: Floats) -> Structure:
        if not issubclass(kind, Ranged):
            return kind(sill)
        length, azimuth, ratio = np.exp(form[0]), np.degrees(form[1]), np.exp(form[2])
        if ratio > 1:
            length, azimuth, ratio = length * ratio, azimuth + 90, 1 / ratio
        return kind(sill, length, azimuth=azimuth % 180, ratio=ratio)

    def _shapes(self, forms: Floats) -> Floats:
        """Return (bins, structures)."""
        units = [self._structure(kind, 1.0, form) for kind, form in zip(self._kinds, forms, strict=True)]
        return np.column_stack(
            [1 - one._fallen(np.linalg.norm(one._stretched(self._lags), axis=1)) for one in units]
        )

    def _sills(self, shapes: Floats) -> Floats:
        """Fit each variogram alone, and take the nearest valid sills."""
        sills = np.zeros((len(self._kinds), self._count, self._count))
        for first, second in combinations_with_replacement(range(self._count), 2):
            if len(bins := self._bins_of(first, second)):
                left, right = self._root[bins, None] * shapes[bins], self._root[bins] * self._measured[bins]
                found = (
                    scipy.optimize.nnls(left, right, maxiter=500)[0]
                    if first == second
                    else np.linalg.lstsq(left, right, rcond=1e-4)[0]
                )
                sills[:, first, second] = sills[:, second, first] = found
        values, vectors = np.linalg.eigh(sills)
        return np.asarray(vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2))

    def _misses(self, sills: Floats, shapes: Floats) -> Floats:
        return np.asarray(
            self._root * ((sills[:, self._first, self._second].T * shapes).sum(axis=1) - self._measured)
        )

    def _trials(self) -> list[Floats]:
        """Forms on a lattice, with the ranges rising from each structure to the next of its kind."""
        ranged, turned = np.flatnonzero(self._free[:, 0]), self._free[:, 1].any()
        angles = [(0.0, 0.0), *((angle, -0.8) for angle in np.arange(4) * np.pi / 4 if turned)]
        steps = int(np.clip((_TRIALS / len(angles)) ** (1 / max(len(ranged), 1)), 3, 30))
        lengths, found = np.linspace(self._low[0, 0] + 1.5, self._high[0, 0] - 1.5, steps), []
        for chosen, angle in product(product(lengths, repeat=len(ranged)), angles):
            forms = np.tile([np.log(self._longest), *angle], (len(self._kinds), 1))
            forms[ranged, 0] = chosen
            if all(
                forms[a, 0] < forms[b, 0] or self._kinds[a] is not self._kinds[b] for a, b in pairwise(ranged)
            ):
                found.append(forms)
        return found or [np.tile([np.log(self._longest), 0, 0], (len(self._kinds), 1))]

    def _refined(self, forms: Floats) -> tuple[float, Floats, Floats]:
        """Return the least misfit from a start, with its sills and forms."""
        lower, forms, free = np.tril_indices(self._count), forms.copy(), self._free
        roots = np.linalg.cholesky(self._sills(self._shapes(forms)) + 1e-4 * np.eye(self._count))

        def sills_at(unknowns: Floats) -> tuple[Floats, Floats]:
            forms[free] = unknowns[: free.sum()]
            shapes = self._shapes(forms)
            if self._count == 1:  # then the best sills for given forms are known outright
                return self._sills(shapes), shapes
            roots[:, *lower] = unknowns[free.sum() :].reshape(len(roots), -1)
            return roots @ roots.swapaxes(1, 2), shapes

        def misses_at(unknowns: Floats) -> Floats:
            return self._misses(*sills_at(unknowns))

        start: Floats = np.concatenate([forms[free], roots[:, *lower].ravel() if self._count > 1 else []])
        endless = np.full(len(start) - free.sum(), np.inf)
        bounds = np.append(self._low[free], -endless), np.append(self._high[free], endless)
        if len(start):
            close: dict[str, Any] = (
                {"ftol": 1e-13, "xtol": 1e-12, "gtol": 1e-13} if self._count == 1 else {"ftol": 1e-7}
            )
            start = scipy.optimize.least_squares(misses_at, start, bounds=bounds, max_nfev=100, **close).x
        sills, shapes = sills_at(start)
        return float((self._misses(sills, shapes) ** 2).sum()), sills, forms

    def best(self) -> Coregionalization:
        def first_misfit(forms: Floats) -> float:
            shapes = self._shapes(forms)
            return float((self._misses(self._sills(shapes), shapes) ** 2).sum())

        starts = sorted(self._trials(), key=first_misfit)[:_STARTS]
        _, sills, forms = min(map(self._refined, starts), key=lambda found: found[0])
        sills = (
            sills * np.where(np.eye(self._count), 1, _MOST_CORRELATED) * np.outer(self._scale, self._scale)
        )
        sills = (sills + sills.swapaxes(1, 2)) / 2
        return Coregionalization(map(self._structure, self._kinds, sills, forms))
