"""Refuse a step with theta under one half that would make errors grow.

No formula bounds the step on every mesh and flow, so the test is direct: take a rough disturbance through
the step many times, and see whether it grows.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np

from remedcore._aquifer.base import Discrete
from remedcore._aquifer.model import Model
from remedcore._aquifer.ports import Need, Ports
from remedcore._aquifer.run import Run
from remedcore._aquifer.stresses import kinds
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError
from remedcore._kernels.solver import Solver

_REPEATS = 300
_GROWTH = 3.0


def is_conditional(model: Discrete) -> bool:
    return isinstance(model, Model) and model.settings.conditionally_stable


def require_stable(model: Discrete, ports: Ports, rates: Floats) -> None:
    """Check each period's steps under the steady flow of its `rates`, which are (periods, ports)."""
    if not isinstance(model, Model):
        return
    chosen, stresses = model.settings, model.stresses
    if chosen.flow_theta < 0.5:
        rate = model.storage / chosen.duration.max()
        for period in stresses.firsts:
            stable = partial(_is_stable, model, rate, model.conduction.leaky(period), chosen.flow_theta)
            fixed = stresses.conditions[period].heads.nodes
            _require(partial(stable, fixed), "flow_theta", chosen.steps_per_period)
    theta = float(chosen.theta.min())
    if not model.transport or theta >= 0.5:
        return
    workspace = Run(model, ports, Need("checking the explicit step", len(rates), threaded=False)).stepper
    np.asarray(workspace.rates)[:] = rates
    flows = [(0, model.start_head)]
    for period in kinds(zip(map(bytes, rates), model.aquifer.periods, stresses.kind, strict=True))[1]:
        with suppress(InputError):  # a closed or overdrawn aquifer has no steady flow
            withdrawal = (rates[period] * ports.sign) @ ports.weights
            flows.append((period, model.conduction.steady_head(withdrawal, period)))
    for (period, head), solute in product(flows, range(len(model.solutes))):
        state = np.concatenate([head, model.start[model.nodes :]])
        new, old = workspace.matrices(solute, period, chosen.first_step[period], state)
        stable = partial(_is_stable, model, (1 - theta) * new + theta * old, new - old, theta)
        fixed = stresses.by_solute[solute][period].concentrations.nodes
        _require(partial(stable, fixed), "theta", chosen.steps_per_period)


def _require(stable: Callable[[float], bool], key: str, steps: int) -> None:
    if stable(1.0):
        return
    advice = "use 0.5 or more"
    if enough := next((factor for factor in 1.5 ** np.arange(1, 30) if stable(factor)), None):
        advice += f", or raise numerics.steps_per_period to about {math.ceil(1.2 * enough * steps):,}"
    raise InputError(f"numerics.{key}: the explicit step is unstable at {steps:,} steps a period; {advice}")


def _is_stable(
    model: Model, rate: Floats, operator: Floats, theta: float, fixed: Indices, cut: float
) -> bool:
    """Test (rate + theta operator) x1 = (rate - (1 - theta) operator) x0, made `cut` times shorter."""
    factor = model.assembler.factor(cut * rate + theta * operator, fixed)
    carry = model.domain.matrix(cut * rate - (1 - theta) * operator)
    solver = Solver(model.domain.fronts)
    weights = np.abs(rate[model.assembler.diagonal])
    disturbance = np.random.default_rng(0).standard_normal(model.nodes)
    least = np.inf
    for _ in range(_REPEATS):
        disturbance = carry @ disturbance
        disturbance[fixed] = 0
        solver.solve(factor, disturbance[:, None])
        size = math.sqrt(weights @ disturbance**2)
        if not size <= _GROWTH * least or size == np.inf:
            return False
        least = min(least, size)
        if size < 1e-100:
            break
    return True
