"""Constant controls, as a system of one stage."""

import numpy as np

from remedcore._arrays import Floats, Indices
from remedcore._control.problem import Derivatives, Dynamics, Limits


class Held:
    """Hold the controls through all stages of other dynamics."""

    def __init__(self, dynamics: Dynamics, stages: int, limits: Limits) -> None:
        self._dynamics, self._stages, self._limits = dynamics, stages, limits

    def step(self, stage: int, controls: Floats) -> Floats:
        return [self._dynamics.step(inner, controls) for inner in range(self._stages)][-1]

    def outcome(self) -> tuple[float, Floats]:
        return self._dynamics.outcome()

    def pull_back(self, carried: Indices, weights: Floats, curvature: Floats | None) -> Derivatives:
        gradient, slopes, curvature, states, adjoints = self._dynamics.pull_back(carried, weights, None)
        # Each stage scales a curved value, so two stages' mixed derivative is about their slopes' product
        # over the value.
        _, values = self._dynamics.outcome()
        total = slopes.sum(axis=0)
        limits, values = self._limits[carried], values[carried]
        ratio = weights * limits.curved * values / (values**2 + limits.scale**2)
        across = (total * ratio) @ total.T - np.einsum("tip,p,tjp->ij", slopes, ratio, slopes)
        return Derivatives(
            gradient.sum(axis=0)[None],
            total[None],
            (curvature.sum(axis=0) + across)[None],
            states[[0, -1]],
            adjoints[-1:],
        )
