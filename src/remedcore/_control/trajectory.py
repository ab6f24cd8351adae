"""Optimise a caller's own model."""

from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from remedcore._arrays import Floats
from remedcore._control.adapters import FAILED, Joined, Staged
from remedcore._control.cddp import Goal, Optimizer
from remedcore._control.controls import Controls
from remedcore._control.foreign import Checked, Dynamics, start_and_controls
from remedcore._control.problem import Limits
from remedcore._control.strategy import Strategy
from remedcore._errors import InputError, whole
from remedcore._notebook import Tabled
from remedcore._progress import Callback, reporting
from remedcore._threads import one_blas_thread

_MOST_JOINED, _BEFORE_JOINING = 200, 15
_GAIN, _MISS, _FEASIBLE = 1e-11, 1e-8, 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectory(Tabled):
    """What `optimize_controls` finds: a local optimum.

    Attributes
    ----------
    controls, states
        (stages, controls) and (stages + 1, states).
    cost, feasible
        If the states' bounds cannot be kept, the controls come closest.
    stopped, iterations
        ``"converged"``, ``"iteration limit"`` or ``"no further progress"``, and after how many.
    """

    controls: Floats
    states: Floats
    cost: float
    feasible: bool
    stopped: str
    iterations: int

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes, with arrays as lists."""
        return {key: np.asarray(value).tolist() for key, value in vars(self).items()}


def optimize_controls(
    dynamics: Dynamics,
    start: ArrayLike,
    controls: ArrayLike,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    state_lower: ArrayLike = -np.inf,
    state_upper: ArrayLike = np.inf,
    iterations: int = 500,
    progress: Callback | None = None,
) -> Trajectory:
    """Minimise the summed cost of the stages, by constrained differential dynamic programming.

    Parameters
    ----------
    dynamics
        The model.
    start, controls
        The first state (states,), and a guess (stages, controls), which need not be feasible.
    lower, upper
        Bounds that broadcast to the controls. They hold in every run. A control is scaled by its span, or
        else by its guess, so give one of them the right size.
    state_lower, state_upper
        Bounds that broadcast to (stages, states), on the state after each stage. To limit anything else, make
        it part of the state.
    iterations
        The most to take.
    progress
        As for `remedcore.design`.
    """
    (state, guess), most = start_and_controls(start, controls), whole("iterations", iterations, 1)
    low, high = _bounds("", lower, upper, guess.shape)
    floor, ceiling = _bounds("state_", state_lower, state_upper, (len(guess), len(state)))
    guess, span = np.clip(guess, low, high), (high - low).max(axis=0)
    sizes = np.where((span > 0) & (span < 1e15), span, np.maximum(np.abs(guess).max(axis=0), 1))
    both = np.concatenate([ceiling.ravel(), floor.ravel()])
    bounded = np.flatnonzero(np.isfinite(both))
    staged = Staged(Checked(dynamics), state, len(guess), sizes, bounded % floor.size)
    tell, counter = reporting(progress), count(1)

    def run(path: Floats) -> tuple[float, Floats]:
        for stage, own in enumerate(path):
            staged.step(stage, own)
        return staged.outcome()

    with one_blas_thread():
        path = guess / sizes
        if (first := run(path)[0]) >= FAILED:
            raise InputError("dynamics.step: its answers are not finite for the first guess")
        # Each bound has its own scale, or a vast one that stands for none would hide a miss of the other.
        reach = np.maximum(np.abs(staged.states).max(axis=0)[bounded % len(state)], np.abs(both[bounded]))
        scales = np.where(bounded < floor.size, 1, -1) * np.where(reach > 0, reach, 1)
        limits, none = Limits(both[bounded], scales, *np.zeros((2, len(bounded)), bool)), np.empty(0, np.intp)
        typical = (
            float(np.abs(staged.pull_back(none, np.empty(0), np.empty(0)).gradient).sum())
            or abs(first)
            or 1.0
        )

        def solved(model: Any, shape: tuple[int, ...], cost: float, allowed: int) -> Any:
            box = Controls(
                (low / sizes).reshape(shape), (high / sizes).reshape(shape), np.empty((0, shape[1] + 2))
            )
            optimizer = Optimizer(
                model, box, limits, lambda _: tell("Optimising; iteration", next(counter), None)
            )
            return Strategy(optimizer, cost, 1.0).descend(
                optimizer.run(path.reshape(shape)), Goal(_GAIN * typical / cost, _MISS, allowed)
            )

        # A multiplier's ceiling goes by the typical cost, so a bound that is dear to keep needs a higher one.
        spent, small = 0, guess.size <= _MOST_JOINED
        for cost in typical * np.array([1, 1e2, 1e4]):
            found = solved(staged, guess.shape, cost, min(most - spent, _BEFORE_JOINING if small else most))
            path, spent = found.run.controls, spent + found.iterations
            if small and spent < most:
                start_from = block_diag(*found.sweep.stages.hessian) + 1e-3 * typical / guess.size * np.eye(
                    guess.size
                )
                found = solved(Joined(staged, start_from), (1, guess.size), cost, most - spent)
                path, spent = found.run.controls.reshape(guess.shape), spent + found.iterations
            if (feasible := bool(found.run.excess.max(initial=0) <= _FEASIBLE)) or spent >= most:
                break
        total = run(path)[0]
    return Trajectory(
        controls=np.clip(staged.controls, low, high),
        states=staged.states,
        cost=total,
        feasible=feasible,
        stopped=found.stop,
        iterations=spent,
    )


def _bounds(prefix: str, lower: ArrayLike, upper: ArrayLike, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    try:
        low, high = (np.broadcast_to(np.asarray(given, float), shape) for given in (lower, upper))
    except (TypeError, ValueError):
        raise InputError(
            f"{prefix}lower and {prefix}upper: expected numbers that broadcast to {shape}"
        ) from None
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise InputError(f"{prefix}lower: must be a number, and no more than {prefix}upper")
    return low, high
