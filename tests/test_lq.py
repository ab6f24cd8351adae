"""Linear-quadratic rules, against the whole quadratic program, SciPy's Riccati solver and `simulate`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from sites import paper

import remedcore as rc
from remedcore._io.site.examples import example
from remedcore.control import StateEquation, solve_lq


def directly(start, a, b, c, joint, aims):
    """Return the best controls and their cost, from one solve. `joint` weighs the state and controls."""
    periods, _, width = b.shape
    fixed, free, rows, misses = start, np.zeros((len(start), periods * width)), [], []
    for t in range(periods):
        own = np.eye(periods * width)[t * width : (t + 1) * width]
        fixed, free = a[t] @ fixed + c[t], a[t] @ free + b[t] @ own
        rows.append(np.vstack([free, own]))
        misses.append(np.append(fixed, np.zeros(width)) - aims[t])
    terms = list(zip(rows, joint, misses, strict=True))
    best = np.linalg.solve(sum(r.T @ w @ r for r, w, _ in terms), -sum(r.T @ w @ m for r, w, m in terms))
    return best.reshape(periods, width), sum((r @ best + m) @ w @ (r @ best + m) for r, w, m in terms)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "width", "periods"), [(1, 1, 3), (4, 4, 4), (7, 2, 9), (75, 3, 5), (3, 5, 1)]
)
def test_the_rule_solves_the_whole_program(size, width, periods):
    random = np.random.default_rng(size)
    a, b = random.normal(size=(periods, size, size)) / size**0.5, random.normal(size=(periods, size, width))
    c, aims = random.normal(size=(periods, size)), random.normal(size=(periods, size + width))
    roots = random.normal(size=(periods, size + width, width + 2))
    joint = roots @ roots.swapaxes(1, 2)
    weights = {
        "state_weight": joint[:, :size, :size],
        "control_weight": joint[:, size:, size:],
        "cross_weight": joint[:, :size, size:],
    }
    rule = solve_lq(
        a, b, periods=periods, drift=c, target=aims[:, :size], control_target=aims[:, size:], **weights
    )
    state = start = random.normal(size=size)
    expected, cost = directly(start, a, b, c, joint, aims)
    for t in range(periods):
        assert_allclose(controls := rule.gain[t] @ state + rule.offset[t], expected[t], atol=1e-9, rtol=1e-9)
        state = a[t] @ state + b[t] @ controls + c[t]
    value = start @ rule.value_matrix[0] @ start + 2 * rule.value_vector[0] @ start
    assert_allclose(value, cost - directly(0 * start, a, b, c, joint, aims)[1], rtol=1e-8)


def test_a_long_horizon_gives_the_algebraic_solution():
    random = np.random.default_rng(0)
    a, b, r = random.normal(size=(6, 6)) / 2, random.normal(size=(6, 2)), np.diag([0.5, 2])
    rule, x = (
        solve_lq(a, b, periods=300, state_weight=3, control_weight=[0.5, 2]),
        solve_discrete_are(a, b, 3 * np.eye(6), r),
    )
    assert_allclose(rule.value_matrix[0] + 3 * np.eye(6), x, rtol=1e-9)
    assert_allclose(rule.gain[0], -np.linalg.solve(r + b.T @ x @ b, b.T @ x @ a), rtol=1e-9)


def test_free_controls_reach_the_target_at_once():
    rule = solve_lq([[2.0]], [[1.0, 0.0]], periods=2, state_weight=1, control_weight=0, target=5)
    assert_allclose(rule.gain[0] @ [3] + rule.offset[0], [-1, 0])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"state_weight": [[1, 2], [2, 1]]}, "state_weight: is not positive semidefinite"),
        ({"control_weight": [[[1]], [[-1]], [[1]]]}, "not positive semidefinite in period 2"),
        ({"cross_weight": [[2], [0]]}, "together are not positive semidefinite"),
        ({"target": [1, 2, 3]}, "target: expected the shape"),
        ({"drift": [np.nan, 0]}, "finite"),
        ({"periods": 0}, "periods"),
    ],
)
def test_bad_weights_and_shapes(changes, cause):
    with pytest.raises(rc.InputError, match=cause):
        solve_lq(np.eye(2), [[1], [0]], **{"periods": 3, "state_weight": 1, "control_weight": 1} | changes)


@pytest.mark.parametrize("name", ["chang-hsiao", "three-wells", "containment"])
def test_the_state_equation_reproduces_simulate(name):
    site = rc.load(example(name), overrides={"mesh.spacing": 50} if name == "three-wells" else {})
    schedule = None if name == "three-wells" else {next(iter(site.wells)): np.linspace(0.2, 1, site.periods)}
    equation, run = StateEquation(site, schedule=schedule), rc.simulate(site, schedule)
    state = equation.start
    for period in range(site.periods):
        state = equation.step(period, state, 0)
    assert_allclose(state, run.concentration(equation.points), atol=1e-9 * np.abs(state).max())


def test_a_control_is_a_sink_of_solute():
    leaking = paper(sources=[{"at": [400, 300], "mass_rate": 2.5}])
    equation = StateEquation(paper(), ["C4"])
    a, b, c = equation.matrices(0)
    expected = rc.simulate(leaking, {}).concentration(equation.points, period=1)
    assert_allclose(
        [equation.step(0, equation.start, [-2.5]), a @ equation.start - 2.5 * b[:, 0] + c],
        [expected] * 2,
        atol=1e-9,
    )


@pytest.mark.parametrize(("count", "weighed"), [(3, slice(None)), (9, slice(4, None, 5)), (9, slice(None))])
def test_tracking_points_equals_the_dense_rule(count, weighed):
    """Only the last has more readings than nodes."""
    site = paper(sources=[{"at": [200, 300], "mass_rate": 1.0}], numerics__steps_per_period=2)
    equation = StateEquation(site, ["C3", "C5"], schedule={"C6": np.linspace(0, 9, 20)})
    nodes = np.argsort(-equation.start)[:count]
    seen, weight, target = (
        np.eye(91)[nodes],
        np.zeros((20, count, count)),
        np.linspace(40, 1, 20)[:, None] * np.ones(count),
    )
    weight[weighed] = np.diag(np.arange(1, count + 1))
    own = {"control_weight": [0.3, 0.1], "control_target": [1, 2]}
    rule = equation.track(equation.points[nodes], target=target, state_weight=weight, **own)
    a, b, c = zip(*map(equation.matrices, range(20)), strict=True)
    dense = solve_lq(
        a, b, periods=20, drift=c, state_weight=seen.T @ weight @ seen, target=target @ seen, **own
    )
    assert_allclose(rule.gain, dense.gain, atol=1e-9)
    assert_allclose(rule.offset, dense.offset, atol=1e-7)
    assert (rule.value_matrix is None) == (count * weight.any(axis=(1, 2)).sum() < 91)


def test_feedback_rejects_disturbances():
    equation = StateEquation(paper(), ["C5"])
    rule, node = (
        equation.track([[500, 300]], target=1, control_weight=1e-6),
        np.hypot(*(equation.points - [500, 300]).T).argmin(),
    )
    calm, controls = equation.run(rule)
    assert_allclose(calm[1:, node], 1, atol=1e-2)
    blind = type(rule)(gain=0 * rule.gain, offset=controls, value_matrix=None, value_vector=None)
    spreads = [
        np.mean([equation.run(one, disturbance=1, seed=seed)[0][1:, node].var() for seed in range(4)])
        for one in (rule, blind)
    ]
    assert spreads[0] < 0.9 * spreads[1]
