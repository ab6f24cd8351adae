"""The paper's backward sweep: a dense value Hessian over the whole state, on dense Jacobians."""

import numpy as np


def jacobians(dynamics, controls):
    """Return each stage's d(state after) / d(state before) and / d(controls), by central differences."""
    states, found = np.asarray(dynamics._run.stepper.states), []
    for stage, row in enumerate(controls):
        before, size = states[stage].copy(), states.shape[1]
        columns = []
        for nudge in np.diag(np.concatenate([np.full(size, 1e-3), np.full(len(row), 0.1)])):
            ends = []
            for sign in (1, -1):
                states[stage] = before + sign * nudge[:size]
                ends.append(dynamics.step(stage, row + sign * nudge[size:]).copy())
            columns.append((ends[0] - ends[1]) / (2 * nudge.sum()))
        states[stage] = before
        dynamics.step(stage, row)
        found.append(np.split(np.array(columns).T, [size], axis=1))
    return found


def backward(steps, gradients, hessians, end_gradient, end_hessian, pinned):
    """Return each stage's open-loop step and gain. `pinned` is NaN for a free control, else its step."""
    slope, bend, rules = end_gradient, end_hessian, []
    for (a, b), gradient, hessian, pins in reversed(
        list(zip(steps, gradients, hessians, pinned, strict=True))
    ):
        qx, qu = a.T @ slope, gradient + b.T @ slope
        qxx, qux, quu = a.T @ bend @ a, b.T @ bend @ a, hessian + b.T @ bend @ b
        free, step, gain = np.isnan(pins), np.nan_to_num(pins), np.zeros(qux.shape)
        step[free] = -np.linalg.solve(quu[np.ix_(free, free)], (qu + quu @ step)[free])
        gain[free] = -np.linalg.solve(quu[np.ix_(free, free)], qux[free])
        slope, bend = qx + qux.T @ step, qxx + qux.T @ gain
        rules.append((step, gain))
    return rules[::-1]


def forward(steps, rules):
    """Return the changes in the controls along the linearised dynamics."""
    state, changes = np.zeros(len(steps[0][0])), []
    for (a, b), (step, gain) in zip(steps, rules, strict=True):
        changes.append(step + gain @ state)
        state = a @ state + b @ changes[-1]
    return np.array(changes)
