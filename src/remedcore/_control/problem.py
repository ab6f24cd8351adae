"""What the optimiser needs to know of a system."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._kernels.sweeps import excess

Stop = Literal["converged", "iteration limit", "no further progress"]


class Derivatives(NamedTuple):
    """Of the latest run, for p carried values. `slopes` may be strided; the rest are C-contiguous."""

    gradient: Floats  # (stages, controls): of the cost
    slopes: Floats  # (stages, controls, p): of the values
    curvature: Floats  # (stages, controls, controls): of cost + weights . values, within each stage
    states: Floats  # (stages + 1, state): at the start and after each stage
    adjoints: Floats  # (stages, state, p or more): of the values, by the state after each stage


class Dynamics(Protocol):
    """A staged system that remembers its latest run."""

    def step(self, stage: int, controls: Floats) -> Floats:
        """Take a stage, and return the state after it. A run takes all stages in order."""

    def outcome(self) -> tuple[float, Floats]:
        """Return the cost of the latest run, and the values that are limited."""

    def pull_back(self, carried: Indices, weights: Floats, curvature: Floats | None) -> Derivatives:
        """Differentiate the latest run.

        The curvature only steers the search: it may be left zero, and one that is given may be handed back.
        """


@runtime_checkable
class Surveying(Protocol):
    """Dynamics that can say what quite different controls in a single stage would do."""

    def survey(self, candidates: Floats, at: Derivatives) -> tuple[Floats, Floats]:
        """Estimate the changes in cost (candidates, stages) and in the carried values (..., p).

        `at` is the latest `pull_back`, of the latest run.
        """


@dataclass(frozen=True, eq=False)
class Controls:
    """Bounds, each (stages, controls), and `counted . u <= total` in each stage.

    Of each `exclusive` pair of controls, whose lower bounds are zero, only one may run at a time.
    """

    lower: Floats
    upper: Floats
    counted: Floats
    total: float
    exclusive: Indices = field(default_factory=lambda: np.empty((0, 2), np.intp))

    def nearest(self, controls: Floats) -> Floats:
        """Return admissible controls near these; the lower bounds must be admissible themselves."""
        controls = np.clip(controls, self.lower, self.upper)
        for first, second in self.exclusive:
            controls[:, [first, second]] -= np.minimum(controls[:, first], controls[:, second])[:, None]
        spare = (controls - self.lower) * (self.counted > 0)
        over = np.maximum(controls @ self.counted - self.total, 0)
        cut = np.divide(over, spare @ self.counted, out=np.zeros(len(over)), where=spare.any(axis=1))
        return np.asarray(np.maximum(controls - cut[:, None] * spare, self.lower))


@dataclass(frozen=True, eq=False)
class Limits:
    """Each value must keep `excess` at or under zero.

    `scale` is positive for an upper bound and negative for a lower. A `curved` value is measured as
    asinh(value / scale): one that decays exponentially is then nearly linear in the controls, and unlike
    its logarithm this survives a change of sign.
    """

    bound: Floats
    scale: Floats
    curved: Flags

    @cached_property
    def table(self) -> Floats:
        return np.array([self.bound, self.scale, self.curved], float)

    def __getitem__(self, some: Indices) -> "Limits":
        return Limits(self.bound[some], self.scale[some], self.curved[some])

    def excess(self, values: Floats) -> Floats:
        """`values` is (..., limits)."""
        if values.ndim == 1:
            return excess(values, self.table)
        return excess(values.ravel(), np.tile(self.table, values[..., 0].size)).reshape(values.shape)
