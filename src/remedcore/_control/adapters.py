"""A caller's dynamics, as the optimiser sees them. Controls are in units of their `sizes`."""

import numpy as np

from remedcore._arrays import Floats, Indices
from remedcore._control.foreign import BlackBox, Checked
from remedcore._control.problem import Derivatives

# The cost of a run that is not finite, which no step is taken towards.
FAILED = 1e100
_NUDGE = 1e-4


class Staged:
    """The limited values are some `entries` of the states after the stages, flattened."""

    def __init__(self, model: Checked, start: Floats, stages: int, sizes: Floats, entries: Indices) -> None:
        self._model, self._sizes, self._entries = model, sizes, entries
        self.states, self.controls, self._costs = (
            np.tile(start, (stages + 1, 1)),
            np.zeros((stages, len(sizes))),
            np.zeros(stages),
        )
        # Differences by a large state cost more than running on from each nudged control.
        self.by_runs = isinstance(model.given, BlackBox) and len(start) > stages * len(sizes) / 2

    def step(self, stage: int, controls: Floats) -> Floats:
        self.controls[stage] = controls * self._sizes
        after, cost = self.states[stage], FAILED
        if not stage or self._costs[stage - 1] < FAILED:
            after, cost = self._model.step(stage, self.states[stage], self.controls[stage])
        sound = np.isfinite(after).all() and np.isfinite(cost)
        self.states[stage + 1], self._costs[stage] = (after, cost) if sound else (self.states[stage], FAILED)
        return np.asarray(self.states[stage + 1])

    def outcome(self) -> tuple[float, Floats]:
        return float(self._costs.sum()), self.states[1:].take(self._entries)

    def pull_back(self, carried: Indices, weights: Floats, curvature: Floats | None) -> Derivatives:
        """The cost has the last column."""
        (stages, controls), size, count = self.controls.shape, self.states.shape[1], len(carried)
        when, which = np.divmod(self._entries[carried], size)
        slopes, blocks, block = (
            np.zeros((stages, controls, count + 1)),
            np.zeros((stages, size, count + 1)),
            np.zeros((size, count + 1)),
        )
        fresh = np.zeros((stages, controls, controls))
        for stage in reversed(range(stages)):
            if self.by_runs:
                slopes[stage] = self._by_running_on(stage, when, which)
                continue
            block[which[when == stage], np.flatnonzero(when == stage)] += 1
            blocks[stage], at = block, (stage, self.states[stage], self.controls[stage])
            (block, slopes[stage]), own = self._model.pull_back(*at, block), self._model.cost_slopes(*at)
            block[:, -1] += own[0]
            slopes[stage, :, -1] += own[1]
            if curvature is None:
                mix = np.append(weights, 1)
                fresh[stage] = self._curvature(stage, blocks[stage] @ mix, slopes[stage] @ mix)
        slopes *= self._sizes[:, None]
        curvature = fresh * np.outer(self._sizes, self._sizes) if curvature is None else curvature
        return Derivatives(
            np.ascontiguousarray(slopes[:, :, -1]), slopes[:, :, :-1], curvature, self.states.copy(), blocks
        )

    def _curvature(self, stage: int, adjoint: Floats, slope: Floats) -> Floats:
        model, state, controls = self._model, self.states[stage], self.controls[stage]
        if hasattr(model.given, "curvature"):
            return model.call("curvature", ((len(controls),) * 2,), stage, state, controls, adjoint)[0]
        if isinstance(model.given, BlackBox):  # differences of differences would be dear, and mostly noise
            return np.zeros((len(controls),) * 2)
        rows = [
            model.pull_back(stage, state, nudged, adjoint[:, None])[1][:, 0]
            + model.cost_slopes(stage, state, nudged)[1]
            - slope
            for nudged in controls + np.diag(_NUDGE * self._sizes)
        ]
        found = rows / (_NUDGE * self._sizes[:, None])
        return np.asarray((found + found.T) / 2)

    def _by_running_on(self, first: int, when: Indices, which: Indices) -> Floats:
        assert isinstance(self._model.given, BlackBox)
        slopes = np.zeros((len(self._sizes), len(when) + 1))
        for row, shift in zip(slopes, np.diag(self._model.given._nudge * self._sizes), strict=True):
            state = self.states[first]
            for stage in range(first, len(self._costs)):
                state, cost = self._model.step(stage, state, self.controls[stage] + shift * (stage == first))
                row[-1] += cost - self._costs[stage]
                row[:-1][when == stage] = (state - self.states[stage + 1])[which[when == stage]]
            row /= shift.sum()
        return slopes


class Joined:
    """All stages as one. Its curvature is learnt from the gradients (BFGS), and so couples the stages."""

    def __init__(self, staged: Staged, first: Floats) -> None:
        self._staged, self._curvature, self._stages = staged, first, len(staged.controls)
        self._at = np.empty(0)
        self._before: tuple[Floats, Indices, Floats] | None = None

    def step(self, stage: int, controls: Floats) -> Floats:
        self._at = controls.copy()
        for inner, own in enumerate(controls.reshape(self._stages, -1)):
            self._staged.step(inner, own)
        return np.zeros(1)

    def outcome(self) -> tuple[float, Floats]:
        return self._staged.outcome()

    def pull_back(self, carried: Indices, weights: Floats, curvature: Floats | None) -> Derivatives:
        found = self._staged.pull_back(carried, weights, np.empty(0))
        slopes = np.dstack([found.slopes, found.gradient]).reshape(len(self._at), -1)
        if self._before:
            at, earlier, known = self._before
            _, now, then = np.intersect1d(carried, earlier, return_indices=True)
            self._learn(
                self._at - at, slopes[:, -1] - known[:, -1] + (slopes[:, now] - known[:, then]) @ weights[now]
            )
        self._before = self._at, carried, slopes
        blocks = np.zeros((1, 1, slopes.shape[1]))
        return Derivatives(
            slopes[None, :, -1].copy(),
            slopes[None, :, :-1],
            self._curvature[None].copy(),
            np.zeros((2, 1)),
            blocks,
        )

    def _learn(self, step: Floats, change: Floats) -> None:
        """Powell's damping keeps the curvature positive."""
        foreseen = self._curvature @ step
        if (bend := step @ foreseen) > 0:
            if (found := step @ change) < 0.2 * bend:
                change = foreseen + 0.8 * bend / (bend - found) * (change - foreseen)
            self._curvature += (
                np.outer(change, change) / (step @ change) - np.outer(foreseen, foreseen) / bend
            )
