"""The small dense work of CDDP: stage quadratic programs, the stage recursion and the feedback.

About a nominal run, with d_t the change in stage t's controls and z_t the change that the stages before
t make in the p carried limits, a sweep solves

    minimise  sum of g_t . d_t + d_t' H_t d_t / 2  +  V(z_N),      z_t+1 = z_t + B_t d_t
    V(z) = max over low <= y <= high of  y . (offset + z) - sum of give (y - anchor)^2 / 2

within each stage's bounds and rows. Given the multipliers y the stages fall apart into small quadratic
programs. The value function's curvature in z is the inverse of S_t = S_t+1 + B_t Z_t B_t', where Z_t is
H_t's inverse on the controls that are free: the Riccati recursion in its information form. S_0 gives
Newton's step for y, and the sweep is repeated until the multipliers and the bounds settle.

Callers and callees stay in this one file, because Numba's cache does not notice a change in another.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from remedcore._kernels.compiling import compiled

Floats = NDArray[np.float64]

FREE, AT_LOWER, AT_UPPER = 0.0, -1.0, 1.0
# What `describe` says of a limit. SLOPE is the excess's derivative by the value, WEIGHT the Lagrangian's,
# and BEND the Lagrangian's second derivative by the value over SLOPE squared.
VALUE, SCALE, CURVED, SLOPE, MULTIPLIER, WEIGHT, BEND = range(7)


class Stages(NamedTuple):
    """The stages' programs. Leading axes are (stages, controls), but for `rows`.

    A row is a weight for each control, then the least and the most that their sum may be in any stage.
    The least is minus infinity, or else equals the most.
    """

    controls: Floats
    lower: Floats
    upper: Floats
    rows: Floats
    gradient: Floats
    hessian: Floats
    slopes: Floats  # B_t transposed


class Terminal(NamedTuple):
    """The terms of V, each (p,)."""

    offset: Floats
    anchor: Floats
    give: Floats
    low: Floats
    high: Floats


class Policy(NamedTuple):
    """What a sweep finds."""

    controls: Floats  # the solution
    working: Floats  # which bound holds each control and, after those, whether each row binds
    inverse: Floats  # Z_t
    pressure: Floats  # the Lagrangian's gradient at the solution: what the bounds bear
    expected: Floats  # z_t at the solution
    pull: Floats  # B_t' S_t^-1: the change in that gradient for a surprise in z_t
    multipliers: Floats


def new_policy(nominal: Floats, multipliers: Floats, rows: int) -> Policy:
    (stages, controls), carried = nominal.shape, len(multipliers)
    return Policy(
        controls=np.empty((stages, controls)),
        working=np.empty((stages, controls + rows)),
        inverse=np.empty((stages, controls, controls)),
        pressure=np.empty((stages, controls)),
        expected=np.empty((stages + 1, carried)),
        pull=np.empty((stages, controls, carried)),
        multipliers=multipliers.copy(),
    )


@compiled
def _invert(hessian: Floats, working: Floats, rows: Floats, inverse: Floats, spare: Floats) -> None:
    """Invert a positive definite matrix on the free variables, and along each row that binds."""
    size = len(hessian)
    for i in range(size):
        for j in range(size):
            inverse[i, j] = hessian[i, j] if working[i] == FREE and working[j] == FREE else 0.0
    for k in range(size):
        if working[k] != FREE:
            continue
        pivot = 1 / max(inverse[k, k], 1e-14 * hessian[k, k])
        inverse[k, k] = 1.0
        for j in range(size):
            inverse[k, j] *= pivot
        for i in range(size):
            share = inverse[i, k]
            if i != k and share != 0:
                inverse[i, k] = 0.0
                for j in range(size):
                    inverse[i, j] -= share * inverse[k, j]
    for r in range(len(rows)):
        if working[size + r] != FREE:
            _bind(rows[r], inverse, spare)


@compiled
def _bind(row: Floats, inverse: Floats, spare: Floats) -> None:
    """Take a row's direction out of an inverse. A variable that this pins gets exact zeros."""
    size, reach = len(row) - 2, 0.0
    for i in range(size):
        spare[i] = 0.0
        for j in range(size):
            spare[i] += inverse[i, j] * row[j]
        reach += row[i] * spare[i]
    for i in range(size if reach > 0 else 0):
        pinned = spare[i] * spare[i] / reach >= (1 - 1e-11) * inverse[i, i]
        for j in range(i, size):
            inverse[i, j] = inverse[j, i] = 0.0 if pinned else inverse[i, j] - spare[i] * spare[j] / reach
        for j in range(i if pinned else 0):
            inverse[i, j] = inverse[j, i] = 0.0


@compiled
def _start_working(x: Floats, lower: Floats, upper: Floats, working: Floats) -> None:
    for i in range(len(x)):
        working[i] = AT_LOWER if x[i] <= lower[i] else AT_UPPER if x[i] >= upper[i] else FREE
    for r in range(len(x), len(working)):
        working[r] = FREE


@compiled
def _price_rows(rows: Floats, working: Floats, gradient: Floats, net: Floats) -> int:
    """Write the gradient less what the binding rows bear. Return one that should let go, or -1."""
    size, count = len(gradient), len(rows)
    for i in range(size):
        net[i] = gradient[i]
    binding = False
    for r in range(count):
        binding |= working[size + r] != FREE
    if not binding:
        return -1
    normal = np.zeros((count, count + 1))
    for r in range(count):
        for i in range(size if working[size + r] != FREE else 0):
            if working[i] == FREE:
                normal[r, count] -= rows[r, i] * gradient[i]
                for other in range(count):
                    normal[r, other] += rows[r, i] * rows[other, i] * (working[size + other] != FREE)
    for r in range(count):
        for other in range(count if normal[r, r] > 0 else 0):
            share = normal[other, r] / normal[r, r] * (other != r)
            for k in range(count + 1):
                normal[other, k] -= share * normal[r, k]
    for r in range(count):
        price = normal[r, count] / normal[r, r] if normal[r, r] > 0 else 0.0
        if price < 0 and rows[r, size] < rows[r, size + 1]:
            return r
        for i in range(size):
            net[i] += price * rows[r, i]
    return -1


@compiled
def solve_stage(
    hessian: Floats,
    gradient: Floats,
    lower: Floats,
    upper: Floats,
    rows: Floats,
    x: Floats,
    working: Floats,
    inverse: Floats,
    step: Floats,
) -> None:
    """Minimise a quadratic by a primal active set, from a feasible x with its gradient and inverse.

    All four of x, gradient, working and inverse are left at the solution. A bound is met exactly.
    """
    size = len(x)
    for _ in range(6 * (size + len(rows)) + 6):
        length, blocker = 1.0, -1
        for i in range(size):
            move = 0.0
            if working[i] == FREE:
                for j in range(size):
                    move -= inverse[i, j] * gradient[j]
                room = (lower[i] if move < 0 else upper[i]) - x[i]
                if abs(room) < length * abs(move):
                    length, blocker = abs(room / move), i
            step[i] = move
        for r in range(len(rows)):
            rise, used = 0.0, 0.0
            for i in range(size if working[size + r] == FREE else 0):
                rise += rows[r, i] * step[i]
                used += rows[r, i] * x[i]
            room = max(rows[r, size + 1] - used if rise > 0 else used - rows[r, size], 0.0)
            if room < length * abs(rise):
                length, blocker = room / abs(rise), size + r
        for i in range(size):
            if step[i] != 0:
                moved, noise = x[i] + length * step[i], 1e-12 * length * abs(step[i])
                x[i] = (
                    lower[i] if moved < lower[i] + noise else upper[i] if moved > upper[i] - noise else moved
                )
                for j in range(size):
                    gradient[j] += length * step[i] * hessian[i, j]
        if blocker >= size:
            working[blocker] = AT_UPPER
        elif blocker >= 0:
            working[blocker] = AT_LOWER if step[blocker] < 0 else AT_UPPER
            x[blocker] = lower[blocker] if step[blocker] < 0 else upper[blocker]
        else:
            loose, worst = _price_rows(rows, working, gradient, step), 0.0
            for i in range(size if loose < 0 else 0):
                if working[i] * step[i] > worst and lower[i] < upper[i]:
                    worst, blocker = working[i] * step[i], i
            if loose < 0 and blocker < 0:
                return
            working[blocker if loose < 0 else size + loose] = FREE
        _invert(hessian, working, rows, inverse, step)


@compiled
def _make_positive(matrix: Floats, floor: float, vectors: Floats) -> None:
    """Give a symmetric matrix the absolute values of its eigenvalues, plus `floor` (Jacobi's method)."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            vectors[i, j] = i == j
    for _ in range(12):
        turned = False
        for p in range(size):
            for q in range(p):
                if abs(matrix[p, q]) <= 1e-4 * (floor + math.sqrt(abs(matrix[p, p] * matrix[q, q]))):
                    continue
                turned = True
                ratio = (matrix[q, q] - matrix[p, p]) / (2 * matrix[p, q])
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
                cos = 1 / math.sqrt(1 + tangent * tangent)
                sin = tangent * cos
                for k in range(size):
                    a, b = matrix[k, p], matrix[k, q]
                    matrix[k, p], matrix[k, q] = cos * a - sin * b, sin * a + cos * b
                    a, b = vectors[k, p], vectors[k, q]
                    vectors[k, p], vectors[k, q] = cos * a - sin * b, sin * a + cos * b
                for k in range(size):
                    a, b = matrix[p, k], matrix[q, k]
                    matrix[p, k], matrix[q, k] = cos * a - sin * b, sin * a + cos * b
        if not turned:
            break
    for k in range(size):
        root = math.sqrt(abs(matrix[k, k]) + floor)
        for i in range(size):
            vectors[i, k] *= root
    for i in range(size):
        for j in range(size):
            value = 0.0
            for k in range(size):
                value += vectors[i, k] * vectors[j, k]
            matrix[i, j] = value


@compiled
def convexify(curvature: Floats, stages: Stages, described: Floats, damping: float) -> None:
    """Write each stage's Hessian: its curvature and the limits' own bends, made positive definite.

    A control that the Lagrangian presses against its bound is uncoupled first, so that it does not
    distort the curvature of the free ones.
    """
    count, size, carried = stages.slopes.shape
    vectors, pressed = np.empty((size, size)), np.empty(size)
    multipliers, bends = described[MULTIPLIER], described[BEND]
    for t in range(count):
        hessian, slopes = stages.hessian[t], stages.slopes[t]
        for i in range(size):
            push = stages.gradient[t, i]
            for k in range(carried):
                push += slopes[i, k] * multipliers[k]
            bound = stages.lower[t, i] if push > 0 else stages.upper[t, i]
            pressed[i] = stages.controls[t, i] == bound
        for i in range(size):
            for j in range(size):
                if i != j and (pressed[i] or pressed[j]):
                    hessian[i, j] = 0.0
                    continue
                hessian[i, j] = curvature[t, i, j]
                for k in range(carried):
                    hessian[i, j] += bends[k] * slopes[i, k] * slopes[j, k]
        _make_positive(hessian, damping, vectors)


@compiled
def _respond(
    stages: Stages, terminal: Terminal, policy: Policy, change: Floats, spare: Floats, miss: Floats
) -> None:
    """Move the multipliers by `change`, solve every stage, and write the dual function's gradient."""
    count, size, carried = stages.slopes.shape
    slopes, pressure, expected = stages.slopes, policy.pressure, policy.expected
    for t in range(count):
        for i in range(size):
            for k in range(carried):
                pressure[t, i] += slopes[t, i, k] * change[k]
        solve_stage(
            stages.hessian[t],
            pressure[t],
            stages.lower[t],
            stages.upper[t],
            stages.rows,
            policy.controls[t],
            policy.working[t],
            policy.inverse[t],
            spare,
        )
        for k in range(carried):
            reached = expected[t, k]
            for i in range(size):
                reached += slopes[t, i, k] * (policy.controls[t, i] - stages.controls[t, i])
            expected[t + 1, k] = reached
    for k in range(carried):
        slack = terminal.give[k] * (policy.multipliers[k] - terminal.anchor[k])
        miss[k] = terminal.offset[k] + expected[count, k] - slack


@compiled
def _recurse(slopes: Floats, inverse: Floats, reach: Floats, spare: Floats) -> None:
    """S_t = S_t+1 + B Z B'"""
    size, carried = slopes.shape
    for i in range(size):
        if inverse[i, i] == 0:
            continue
        for k in range(carried):
            spare[k] = 0.0
            for j in range(size):
                spare[k] += inverse[i, j] * slopes[j, k]
        for k in range(carried):
            for n in range(carried):
                reach[k, n] += slopes[i, k] * spare[n]


@compiled
def backward_sweep(
    stages: Stages, terminal: Terminal, policy: Policy, precision: float, caution: float
) -> float:
    """Fill the policy, starting from its multipliers, and return the rise in cost that its step should bring.

    It stops when Newton's step would gain less than `precision`. The feedback treats each limit as softer
    by `caution` times its whole reach, or the last stages would fight surprises that they cannot undo.
    """
    count, size, carried = stages.slopes.shape
    y, spare = policy.multipliers, np.empty(max(size, carried))
    miss, gradient, change, none = np.empty(carried), np.empty(carried), np.empty(carried), stages.rows[:0]
    origin, target, working = np.empty(carried), np.empty(carried), np.empty(carried)
    reach, inverse = np.empty((carried, carried)), np.empty((carried, carried))
    for k in range(carried):
        policy.expected[0, k] = 0.0
    for t in range(count):
        for i in range(size):
            policy.controls[t, i], policy.pressure[t, i] = stages.controls[t, i], stages.gradient[t, i]
        _start_working(policy.controls[t], stages.lower[t], stages.upper[t], policy.working[t])
        _invert(stages.hessian[t], policy.working[t], stages.rows, policy.inverse[t], spare)
    _respond(stages, terminal, policy, y, spare, miss)

    for _ in range(100):
        for k in range(carried):
            for n in range(carried):
                reach[k, n] = 0.0
        for t in range(count):
            _recurse(stages.slopes[t], policy.inverse[t], reach, spare)
        for k in range(carried):
            reach[k, k] += terminal.give[k] + 1e-10 * reach[k, k]
            origin[k], target[k], gradient[k] = y[k], y[k], -miss[k]
        _start_working(target, terminal.low, terminal.high, working)
        _invert(reach, working, none, inverse, spare)
        solve_stage(reach, gradient, terminal.low, terminal.high, none, target, working, inverse, spare)
        first = 0.0
        for k in range(carried):
            first += miss[k] * (target[k] - origin[k])
        if not first > precision:
            break
        # The dual function is concave along the step: find where its slope has about vanished.
        length, short, long, rising, falling = 1.0, 0.0, 1.0, first, 0.0
        for _ in range(60):
            for k in range(carried):
                moved = target[k] if length == 1 else origin[k] + length * (target[k] - origin[k])
                change[k], y[k] = moved - y[k], moved
            _respond(stages, terminal, policy, change, spare, miss)
            slope = 0.0
            for k in range(carried):
                slope += miss[k] * (target[k] - origin[k])
            if slope > -0.05 * first and (length == 1 or slope < 0.5 * first):
                break
            if slope > 0:
                short, rising, falling = length, slope, falling / 2
            else:
                long, falling, rising = length, slope, rising / 2
            length = short + (long - short) * rising / (rising - falling)

    _start_working(y, terminal.low, terminal.high, working)
    for k in range(carried):
        change[k] = terminal.give[k] + caution * reach[k, k]
    for k in range(carried):
        for n in range(carried):
            reach[k, n] = change[k] if k == n else 0.0
    for t in range(count - 1, -1, -1):
        _recurse(stages.slopes[t], policy.inverse[t], reach, spare)
        _invert(reach, working, none, inverse, spare)
        for i in range(size):
            for k in range(carried):
                value = 0.0
                for n in range(carried):
                    value += stages.slopes[t, i, n] * inverse[n, k]
                policy.pull[t, i, k] = value
    return _rise(stages, policy.controls)


@compiled
def _rise(stages: Stages, controls: Floats) -> float:
    count, size = controls.shape
    rise = 0.0
    for t in range(count):
        for i in range(size):
            slope = stages.gradient[t, i]
            for j in range(size):
                slope += 0.5 * stages.hessian[t, i, j] * (controls[t, j] - stages.controls[t, j])
            rise += slope * (controls[t, i] - stages.controls[t, i])
    return rise


@compiled
def _measure(value: float, scale: float, curved: float) -> float:
    return math.asinh(value / scale) if curved else value / scale


@compiled
def excess(values: Floats, limits: Floats) -> Floats:
    """Return by how much each value passes its limit, on the scale in which it is nearly linear.

    The rows of `limits` are the bound, the scale (negative for a lower bound) and whether it is curved.
    """
    out = np.empty(len(values))
    for k in range(len(values)):
        bound, scale, curved = limits[0, k], limits[1, k], limits[2, k]
        out[k] = _measure(values[k], scale, curved) - _measure(bound, scale, curved)
    return out


@compiled
def describe(carried: NDArray[np.intp], values: Floats, limits: Floats, multipliers: Floats) -> Floats:
    """Return the rows VALUE to BEND for the carried limits."""
    out = np.empty((7, len(carried)))
    for k in range(len(carried)):
        at = carried[k]
        scaled = limits[2, at] * values[at] / limits[1, at]
        stretch = math.sqrt(1 + scaled * scaled)
        out[VALUE, k], out[SCALE, k], out[CURVED, k] = values[at], limits[1, at], limits[2, at]
        out[SLOPE, k], out[MULTIPLIER, k] = 1 / (limits[1, at] * stretch), multipliers[at]
        out[WEIGHT, k], out[BEND, k] = multipliers[at] * out[SLOPE, k], -multipliers[at] * scaled / stretch
    return out


@compiled
def augmented(excesses: Floats, multipliers: Floats, stiffness: float, ceilings: Floats) -> float:
    """Return the limits' part of an augmented Lagrangian whose multipliers cannot pass their ceilings."""
    total = 0.0
    for k in range(len(excesses)):
        shifted = min(max(multipliers[k] + stiffness * excesses[k], 0.0), ceilings[k])
        total += shifted * excesses[k] - (shifted - multipliers[k]) ** 2 / (2 * stiffness)
    return total


@compiled
def steer(
    course: Floats,
    hessians: Floats,
    pull: Floats,
    expected: Floats,
    adjoints: Floats,
    states: Floats,
    described: Floats,
    rows: Floats,
    length: float,
    t: int,
    state: Floats,
) -> None:
    """Correct stage t's controls for where the state really is, after `length` of a policy's step.

    `course` is the controls on that step (changed in place), the pressure, and the lower and upper bounds.
    Arguments are plain arrays because this is called once a stage, and Numba is slow to unpack a tuple.
    """
    _, size, carried = pull.shape
    work = np.zeros((size + 3, size + len(rows)))
    gradient, spare, working, inverse = work[0, :size], work[1], work[2], work[3:]
    for k in range(carried if t else 0):
        felt = False
        for i in range(size):
            felt |= pull[t, i, k] != 0
        if felt:
            value, scale, curved = described[VALUE, k], described[SCALE, k], described[CURVED, k]
            moved = value + _project(adjoints[t - 1], k, state, states[t])
            surprise = (
                _measure(moved, scale, curved) - _measure(value, scale, curved) - length * expected[t, k]
            )
            for i in range(size):
                gradient[i] += pull[t, i, k] * surprise
    for i in range(size):
        gradient[i] += length * course[1, t, i]
    hessian, controls, lower, upper = hessians[t], course[0, t], course[2, t], course[3, t]
    _start_working(controls, lower, upper, working)
    _invert(hessian, working, rows, inverse, spare)
    solve_stage(hessian, gradient, lower, upper, rows, controls, working, inverse, spare)


@compiled
def _project(adjoints: Floats, column: int, state: Floats, nominal: Floats) -> float:
    half = len(state) // 2
    first = second = 0.0
    for n in range(half):
        first += adjoints[n, column] * (state[n] - nominal[n])
        second += adjoints[half + n, column] * (state[half + n] - nominal[half + n])
    if len(state) % 2:
        second += adjoints[-1, column] * (state[-1] - nominal[-1])
    return first + second
