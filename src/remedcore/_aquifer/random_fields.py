"""Random factors on an aquifer's properties, which are the same on every mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy.sparse import csr_array

from remedcore._arrays import Floats, Indices

# The lattice has so many cells in a correlation length, unless that makes more than so many along a side.
_IN_A_LENGTH, _MOST_CELLS = 15, 512
# A field repeats itself so many correlation lengths beyond the site, and after no fewer than so many in all.
_BEYOND, _SHORTEST = 4, 7


@dataclass(frozen=True, eq=False)
class Factor:
    """The exponential of `logs` (x, y), which are bilinear on a lattice from `low`, and level beyond it."""

    low: Floats
    step: Floats
    logs: Floats

    def __call__(self, points: Floats) -> Floats:
        (i, j), (u, v), logs = *_placed(self.low, self.step, self.logs.shape, points), self.logs
        below, above = (logs[i, at] + u * (logs[i + 1, at] - logs[i, at]) for at in (j, j + 1))
        return np.asarray(np.exp(below + v * (above - below)))


def _placed(low: Floats, step: Floats, shape: tuple[int, ...], points: Floats) -> tuple[Indices, Floats]:
    """Return each point's cell (2, points), and its place within that."""
    local = np.clip((points[:, :2] - low) / step, 0, (np.array(shape) - 1) * (1 - 1e-12)).T
    return (cells := local.astype(np.intp)), local - cells


def interpolation(low: Floats, step: Floats, shape: tuple[int, ...], points: Floats) -> csr_array:
    """Return the matrix that takes a factor's flattened `logs` to some points."""
    (i, j), (u, v) = _placed(low, step, shape, points)
    weights = np.column_stack([(1 - u) * (1 - v), (1 - u) * v, u * (1 - v), u * v]).ravel()
    corners = ((i * shape[1] + j)[:, None] + [0, 1, shape[1], shape[1] + 1]).ravel()
    return csr_array((weights, corners, 4 * np.arange(len(points) + 1)), (len(points), shape[0] * shape[1]))


@dataclass(frozen=True)
class RandomFields:
    """Normal fields between two corners, with the covariance exp(-distance / length).

    They are drawn by circulant embedding: white noise is weighted by the covariance's spectrum on a periodic
    lattice. That takes a millisecond or two, where a sum of random waves takes longer than a run.
    """

    low: tuple[float, float]
    high: tuple[float, float]
    length: float

    @cached_property
    def _step(self) -> Floats:
        span = np.subtract(self.high, self.low)
        return np.full(2, max(self.length / _IN_A_LENGTH, span.max() / _MOST_CELLS))

    @cached_property
    def _shape(self) -> list[int]:
        return (np.ceil(np.subtract(self.high, self.low) / self._step).astype(int) + 2).tolist()  # type: ignore[no-any-return]

    @cached_property
    def _amplitudes(self) -> Floats:
        cells = self.length / self._step[0]
        periods = (
            scipy.fft.next_fast_len(int(max(count + _BEYOND * cells, _SHORTEST * cells)))
            for count in self._shape
        )
        x, y = (np.minimum(np.arange(count), count - np.arange(count)) for count in periods)
        spectrum = scipy.fft.fft2(np.exp(-np.hypot(x[:, None], y) / cells)).real.clip(0)
        return np.asarray(np.sqrt(spectrum / spectrum.sum()), np.float32)

    def pair(self, random: np.random.Generator, deviations: tuple[float, float]) -> tuple[Factor, Factor]:
        """Return two independent factors, whose logarithms have these standard deviations."""
        amplitudes, (across, along) = self._amplitudes, self._shape
        noise = random.standard_normal((*amplitudes.shape, 2), np.float32).view(np.complex64)[..., 0]
        both = scipy.fft.fft(scipy.fft.fft(noise * amplitudes, axis=1)[:, :along], axis=0)[:across]
        first, second = (
            Factor(np.array(self.low), self._step, deviation * part.astype(float))
            for deviation, part in zip(deviations, (both.real, both.imag), strict=True)
        )
        return first, second
