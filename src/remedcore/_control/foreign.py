"""A caller's own model: the protocol, a check of its derivatives, and an adapter for one that has none."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from remedcore._arrays import Floats, finite
from remedcore._errors import InputError, blaming, whole
from remedcore._notebook import Tabled


class Dynamics(Protocol):
    """A system in stages, counted from zero. Its methods depend on their arguments alone.

    It may also have ``curvature(stage, state, controls, adjoint)``: the second derivatives by the controls of
    the stage's cost plus ``adjoint @ next_state``. That only steers the search, and is otherwise differenced.
    """

    def step(self, stage: int, state: Floats, controls: Floats) -> tuple[ArrayLike, float]:
        """Return the state after the stage, and the stage's cost."""

    def pull_back(
        self, stage: int, state: Floats, controls: Floats, adjoints: Floats
    ) -> tuple[ArrayLike, ArrayLike]:
        """Return A' adjoints and B' adjoints, for a block (states, k).

        A and B are the derivatives of the next state by the state and by the controls.
        """

    def cost_slopes(self, stage: int, state: Floats, controls: Floats) -> tuple[ArrayLike, ArrayLike]:
        """Return the derivatives of the stage's cost by the state and by the controls."""


class Checked:
    """A caller's dynamics, which get copies, and whose answers must have the right shapes."""

    def __init__(self, dynamics: Dynamics) -> None:
        for name in (
            name
            for name in ("step", "pull_back", "cost_slopes")
            if not callable(getattr(dynamics, name, None))
        ):
            raise InputError(
                f"dynamics: it has no method {name}; BlackBox adapts a model without derivatives"
            )
        self.given = dynamics

    def call(
        self, name: str, shapes: tuple[tuple[int, ...], ...], stage: int, *arrays: Floats
    ) -> list[Floats]:
        answer = getattr(self.given, name)(stage, *(array.copy() for array in arrays))
        try:
            found = [np.array(part, float) for part in (answer if len(shapes) > 1 else [answer])]
        except (TypeError, ValueError):
            found = []
        if tuple(part.shape for part in found) != shapes:
            raise InputError(
                f"dynamics.{name}: expected the shapes {shapes}; found {tuple(part.shape for part in found)}"
            )
        if name != "step" and not all(np.isfinite(part).all() for part in found):
            raise InputError(f"dynamics.{name}: its answer in stage {stage} is not finite")
        return found

    def step(self, stage: int, state: Floats, controls: Floats) -> tuple[Floats, float]:
        after, cost = self.call("step", (state.shape, ()), stage, state, controls)
        return after, float(cost)

    def pull_back(self, stage: int, state: Floats, controls: Floats, adjoints: Floats) -> list[Floats]:
        return self.call(
            "pull_back",
            (adjoints.shape, (len(controls), adjoints.shape[1])),
            stage,
            state,
            controls,
            adjoints,
        )

    def cost_slopes(self, stage: int, state: Floats, controls: Floats) -> list[Floats]:
        return self.call("cost_slopes", (state.shape, controls.shape), stage, state, controls)


class BlackBox:
    """`Dynamics` for a simulator that has no derivatives, by forward differences.

    Parameters
    ----------
    step
        As `Dynamics.step`. It is also called a little above the controls' bounds.
    nudge
        The differences' size, as a share of the largest control or state: about the root of the simulator's
        relative error.
    """

    def __init__(
        self, step: Callable[[int, Floats, Floats], tuple[ArrayLike, float]], *, nudge: float = 1e-7
    ) -> None:
        if not callable(step) or not float(finite(nudge, 0)) > 0:
            raise InputError("expected a function of (stage, state, controls), and a nudge above 0")
        self._step, self._nudge = step, float(nudge)
        self._known: tuple[tuple[int, bytes], Floats] | None = None

    def step(self, stage: int, state: Floats, controls: Floats) -> tuple[ArrayLike, float]:
        return self._step(stage, state, controls)

    def _nudges(self, values: Floats) -> Floats:
        return self._nudge * np.maximum(np.abs(values), 0.1 * np.abs(values).max(initial=0) or 1.0)

    def _jacobian(self, stage: int, state: Floats, controls: Floats) -> Floats:
        """Rows are the state and then the controls; columns the next state and then the cost."""
        both = np.concatenate([state, controls])

        def at(point: Floats) -> Floats:
            return np.append(*self._step(stage, *np.split(point.copy(), [len(state)])))

        if self._known is None or self._known[0] != (stage, both.tobytes()):
            nudges, middle = np.concatenate([self._nudges(state), self._nudges(controls)]), at(both)
            rows = [
                (at(both + nudge * (np.arange(len(both)) == row)) - middle) / nudge
                for row, nudge in enumerate(nudges)
            ]
            self._known = (stage, both.tobytes()), np.array(rows)
        return self._known[1]

    def pull_back(
        self, stage: int, state: Floats, controls: Floats, adjoints: Floats
    ) -> tuple[Floats, Floats]:
        pulled = self._jacobian(stage, state, controls)[:, :-1] @ adjoints
        return pulled[: len(state)], pulled[len(state) :]

    def cost_slopes(self, stage: int, state: Floats, controls: Floats) -> tuple[Floats, Floats]:
        slopes = self._jacobian(stage, state, controls)[:, -1]
        return slopes[: len(state)], slopes[len(state) :]


@dataclass(frozen=True, kw_only=True)
class DerivativeCheck(Tabled):
    """What `check_derivatives` finds. It is true if all errors are within the tolerance.

    Attributes
    ----------
    errors
        The worst relative error of each of the four derivatives, such as ``"pull_back by state"``.
    wrong
        Those past the tolerance, each with the stage in which it is worst.
    """

    errors: dict[str, float]
    wrong: dict[str, int]

    def __bool__(self) -> bool:
        return not self.wrong

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes."""
        return {"errors": dict(self.errors), "wrong": dict(self.wrong)}


def start_and_controls(start: ArrayLike, controls: ArrayLike) -> tuple[Floats, Floats]:
    with blaming("start"):
        state = finite(start, 1)
    with blaming("controls"):
        if (path := finite(controls, None)).ndim != 2 or not path.size:
            raise InputError(f"expected the shape (stages, controls); found {path.shape}")
    return state, path


def check_derivatives(
    dynamics: Dynamics, start: ArrayLike, controls: ArrayLike, *, tolerance: float = 1e-5, seed: int = 0
) -> DerivativeCheck:
    """Compare a model's derivatives with central differences in random directions, along a run.

    Parameters
    ----------
    dynamics, start, controls
        As for `optimize_controls`.
    tolerance
        Of an error, relative to the terms that make up the derivative.
    """
    model, (state, path) = Checked(dynamics), start_and_controls(start, controls)
    random = np.random.default_rng(whole("seed", seed, 0))
    worst: dict[str, tuple[float, int]] = {}
    for stage, own in enumerate(path):
        after, cost = model.step(stage, state, own)
        adjoints = random.standard_normal((len(state), 3)) / _sizes(after)[:, None]
        given = {
            "pull_back": model.pull_back(stage, state, own, adjoints),
            "cost_slopes": model.cost_slopes(stage, state, own),
        }
        for at, (by, values) in enumerate({"state": state, "controls": own}.items()):
            way = (
                1e-5
                * _sizes(values)
                * random.uniform(0.5, 1, len(values))
                * random.choice([-1, 1], len(values))
            )
            ahead, behind = (
                model.step(stage, state if at else state + shift, own + shift if at else own)
                for shift in (way, -way)
            )
            changes: dict[str, Any] = {
                "pull_back": (ahead[0] - behind[0]) @ adjoints / 2,
                "cost_slopes": (ahead[1] - behind[1]) / 2,
            }
            noises: dict[str, Any] = {"pull_back": np.abs(after) @ np.abs(adjoints), "cost_slopes": abs(cost)}
            for name, slopes in given.items():
                size = np.abs(way) @ np.abs(slopes[at]) + np.abs(changes[name]) + 1e-9 * noises[name] + 1e-300
                error = float(
                    np.nan_to_num(np.abs(way @ slopes[at] - changes[name]) / size, nan=np.inf).max()
                )
                worst[f"{name} by {by}"] = max(worst.get(f"{name} by {by}", (-1.0, 0)), (error, stage))
        state = after
    wrong = {name: stage for name, (error, stage) in worst.items() if error > tolerance}
    return DerivativeCheck(errors={name: error for name, (error, _) in worst.items()}, wrong=wrong)


def _sizes(values: Floats) -> Floats:
    return np.maximum(np.abs(values), 0.01 * np.abs(values).max(initial=0) or 1.0)
