"""The optimisers on models that are not ours, against SciPy and enumeration."""

import runpy
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import remedcore as rc
from remedcore.control import BlackBox, check_derivatives, optimize_controls, search_networks


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(Path(__file__).parents[1] / "docs" / "examples" / "reservoirs.py"))


def by_slsqp(step, start, guess, lower=-np.inf, upper=np.inf, state_lower=-1e9, state_upper=1e9):
    def run(flat):
        states, cost = [np.array(start, float)], 0
        for stage, controls in enumerate(flat.reshape(guess.shape)):
            state, own = step(stage, states[-1], controls)
            states, cost = [*states, state], cost + own
        return np.array(states[1:]), cost

    def room(flat):
        states = run(flat)[0]
        both = np.append(states - state_lower, state_upper - states)
        return both[both < 1e8]

    bounds = np.transpose([np.broadcast_to(one, guess.shape).ravel() for one in (lower, upper)])
    limits = {"type": "ineq", "fun": room} if len(room(guess)) else ()
    return minimize(
        lambda flat: run(flat)[1],
        guess.ravel(),
        method="SLSQP",
        bounds=bounds,
        constraints=limits,
        options={"ftol": 1e-11, "maxiter": 400},
    ).fun


def test_the_reservoirs_match_scipy(example):
    model, given = example["Reservoirs"](), (example["start"], example["guess"])
    expected = by_slsqp(model.step, *given, **example["bounds"])
    for found in (example["best"], optimize_controls(BlackBox(model.step), *given, **example["bounds"])):
        assert found.feasible
        assert found.cost == pytest.approx(expected, rel=1e-6)
        assert (found.states[-1] > 5 - 1e-5).all()


def pendulum(stage, state, controls):
    angle, speed = state
    after = np.array([angle + 0.2 * speed, speed + 0.2 * (controls[0] - np.sin(angle))])
    return after, 0.1 * controls[0] ** 2 + (after[0] - 1.5) ** 2


def rod(stage, state, controls):
    """Heat along 60 cells: too many to difference."""
    after = state + 0.4 * np.diff(np.pad(state, 1), 2) - 0.05 * state**2
    after[[28, 33]] += controls
    return after, 1e3 * controls @ controls


@pytest.mark.parametrize(
    ("step", "start", "shape", "bounds"),
    [
        (pendulum, [0, 0], (15, 1), {}),
        (pendulum, [0, 0], (15, 1), {"lower": -1, "upper": 1.2, "state_upper": np.array([np.inf, 0.7])}),
        (
            rod,
            np.zeros(60),
            (5, 2),
            {"lower": 0, "state_lower": np.where(np.arange(300).reshape(5, 60) == 270, 0.3, -np.inf)},
        ),
    ],
)
def test_black_boxes_match_scipy(step, start, shape, bounds):
    found = optimize_controls(BlackBox(step), start, np.zeros(shape), **bounds)
    assert found.feasible
    assert found.cost == pytest.approx(by_slsqp(step, start, np.zeros(shape), **bounds), rel=1e-5)


def test_a_bound_out_of_reach_gives_the_closest_controls():
    found = optimize_controls(
        BlackBox(lambda stage, x, u: (x + u, u @ u)),
        [0],
        np.zeros((3, 1)),
        upper=1,
        lower=0,
        state_lower=[[0], [0], [5]],
    )
    assert not found.feasible
    assert found.controls == pytest.approx(1)


def test_the_checker_names_the_wrong_derivative(example):
    class Wrong(example["Reservoirs"]):
        def pull_back(self, stage, state, controls, adjoints):
            return adjoints, (example["ROUTING"].T + 0.01 * (stage == 7)) @ adjoints

    found = check_derivatives(Wrong(), example["start"], example["guess"])
    assert not found
    assert found.wrong == {"pull_back by controls": 7}
    Wrong.pull_back = lambda self, stage, state, controls, adjoints: (adjoints, adjoints[:2])
    with pytest.raises(rc.InputError, match="pull_back: expected the shapes"):
        optimize_controls(Wrong(), example["start"], example["guess"])


@pytest.mark.parametrize("seed", range(3))
def test_the_search_takes_any_cost(seed):
    random, asked = np.random.default_rng(seed), []
    travel, opening = random.uniform(0, 10, (30, 12)), random.uniform(3, 12, 12)

    def cost(sites):
        asked.append(sites)
        return travel[:, sites].min(axis=1).sum() + opening[list(sites)].sum() if sites else np.inf

    found = search_networks(cost, 12, seed=seed)
    assert len(asked) == len(set(asked)) == found.evaluations < 2**12 / 4
    with ThreadPoolExecutor(2) as pool:
        assert search_networks(cost, 12, seed=seed, executor=pool) == found
    assert found.cost == min(cost(tuple(np.flatnonzero(bits))) for bits in product([0, 1], repeat=12))


def test_a_vast_bound_hides_no_miss_of_the_other():
    def harvest(stage, state, controls):
        return 1.1 * state - controls, float(0.01 * controls[0] ** 2 - controls[0])

    plans = [
        optimize_controls(
            BlackBox(harvest), [50], np.zeros((6, 1)), lower=0, upper=40, state_lower=20, state_upper=most
        )
        for most in (np.inf, 1e9)
    ]
    assert plans[1].states.min() == pytest.approx(20)
    assert plans[1].cost == pytest.approx(plans[0].cost)
