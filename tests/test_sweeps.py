"""The stage programs and the low-rank sweep."""

import dense_sweep
import numpy as np
import pytest
from scipy.optimize import minimize
from sites import paper

from remedcore._control.penalties import Hyperbolic, Multipliers
from remedcore._kernels.stages import Stages, Terminal, new_policy
from remedcore._kernels.sweeps import backward_sweep
from remedcore._planning.problem.dynamics import Remediation
from remedcore._planning.problem.pumping import Pumping


@pytest.mark.parametrize("balance", [None, "exact", "range"])
@pytest.mark.parametrize("seed", range(25))
def test_the_sweep_solves_the_whole_quadratic_program(seed, balance):
    random = np.random.default_rng(seed)
    stages, size, limits = random.integers(1, 6, 3)
    roots = random.normal(size=(stages, size, size))
    hessian = roots @ roots.transpose(0, 2, 1) + 0.1 * np.eye(size)
    gradient, slopes = 3 * random.normal(size=(stages, size)), random.normal(size=(stages, size, limits))
    lower, upper = np.zeros((stages, size)), random.uniform(0.5, 2, (stages, size))
    counted, nominal = (
        (random.random(size) < (0.5 if balance else 0.8)) * 1.0,
        random.uniform(0, 1 / size, (stages, size)).round(1) / 2,
    )
    reachable, rows = random.uniform(0, 0.5 / size, (stages, size)), np.array([[*counted, -np.inf, 1]])
    if balance:  # the controls that are not counted must sum to a share of those that are
        nominal[:], reachable[:] = 0, 0
        shares = [[*(1 - 1.5 * counted), 0, 0]]
        ranges = [[*(1 - 1.9 * counted), -np.inf, 0], [*(1.4 * counted - 1), -np.inf, 0]]
        rows = np.vstack([rows, shares if balance == "exact" else ranges])
    offset = -np.einsum("tip,ti->p", slopes, reachable - nominal) - 0.05
    policy = new_policy(nominal, np.zeros(limits), len(rows))
    terminal = Multipliers(100.0, np.zeros(limits, bool)).terminal(
        np.arange(limits), offset, np.zeros(limits)
    )
    rise = backward_sweep(
        Stages(nominal, lower, upper, rows, gradient, hessian, slopes), terminal, policy, 1e-16, 0.1
    )

    def cost(flat):
        step = flat.reshape(nominal.shape) - nominal
        return np.vdot(gradient, step) + np.einsum("ti,tij,tj", step, hessian, step) / 2

    def room(flat):
        controls = flat.reshape(nominal.shape)
        used = controls @ rows[:, :-2].T
        sides = [rows[:, -1] - used, (used - rows[:, -2])[:, np.isfinite(rows[:, -2])]]
        return np.concatenate(
            [*map(np.ravel, sides), -offset - np.einsum("tip,ti->p", slopes, controls - nominal)]
        )

    bounds = list(zip(lower.ravel(), upper.ravel(), strict=True))
    rival = minimize(
        cost,
        nominal.ravel(),
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": room},
        tol=1e-12,
    )
    assert policy.controls.ravel() == pytest.approx(rival.x, abs=1e-4)
    assert rise == pytest.approx(rival.fun, abs=1e-6)
    assert room(policy.controls).min() > -1e-8
    assert ((policy.controls == 0) == (policy.controls < 1e-12)).all()


@pytest.mark.parametrize("room", [np.inf, 150.0], ids=["free", "bounded"])
def test_the_low_rank_sweep_equals_a_dense_one(room):
    study, carried = paper()._study, np.array([3, 4, 7, 10, 13])
    dynamics = Remediation(study, Pumping(study, [1, 4], [True, True], [False, False]))
    controls = np.linspace([1500.0, 700], [400, 1500], 20)
    steps = dense_sweep.jacobians(dynamics, controls)
    misses, weight = dynamics.outcome()[1][carried] - 0.5, np.full(5, 3e5)
    found = dynamics.pull_back(carried, np.full(5, 1e4), None)
    hessian = found.curvature + 0.02 * np.eye(2)
    assert np.linalg.eigvalsh(hessian).min() > 0

    stages = Stages(
        controls,
        controls - room,
        controls + room,
        np.empty((0, 4)),
        found.gradient,
        hessian,
        found.slopes.copy(),
    )
    policy, endless = new_policy(controls, np.zeros(5), 0), np.full(5, np.inf)
    backward_sweep(stages, Terminal(misses, np.zeros(5), 1 / weight, -endless, endless), policy, 1e-14, 0.0)
    change, pinned = policy.controls - controls, policy.working[:, :2] != 0
    assert pinned.any() == (room < np.inf)
    assert not pinned.all()

    probes = study.limit_rows.probes.weights[study.limit_rows.probe[carried]].toarray()
    end = (probes.T @ (weight * misses), probes.T * weight @ probes)
    rules = dense_sweep.backward(steps, found.gradient, hessian, *end, np.where(pinned, change, np.nan))
    assert change == pytest.approx(dense_sweep.forward(steps, rules), abs=1e-5 * abs(change).max())
    for stage in range(1, 20):
        gain = -policy.inverse[stage] @ policy.pull[stage] @ found.adjoints[stage - 1, :, :5].T
        assert gain == pytest.approx(rules[stage][1], abs=1e-4 * abs(gain).max() + 1e-12)


def test_the_hyperbolic_penalty_is_smooth_and_has_its_stated_derivatives():
    penalty, step = Hyperbolic(cost=7.0, weight=3.0, shape=0.2), 1e-4
    for excess in (-1.0, -0.05, 0.0, 0.16, 0.3, 2.0):  # xi is one at 0.16
        down, here, up = (penalty.merit(np.array([excess + nudge]), None) for nudge in (-step, 0, step))
        model = penalty.terminal(None, np.array([excess]), None)
        assert model.anchor == pytest.approx((up - down) / (2 * step), rel=1e-5)
        assert 1 / model.give == pytest.approx((up - 2 * here + down) / step**2, rel=2e-3)
