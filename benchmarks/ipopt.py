"""The same problem in CasADi: every state is a variable, and IPOPT has exact sparse Hessians."""

import baseline as site
import casadi
import numpy as np


def _dm(matrix):
    return casadi.DM(
        casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data
    )


def _step(aquifer):
    """Return the residual of one period, as a function of the states before and after, and the rates."""
    size = aquifer.size
    before, after, rates = (
        casadi.SX.sym("before", 2 * size),
        casadi.SX.sym("after", 2 * size),
        casadi.SX.sym("rates", len(aquifer.wells)),
    )
    head, plume = after[:size], after[size:]
    flow = (
        _dm(aquifer.flow_matrix) @ head
        - _dm(aquifer.storage) @ before[:size]
        - aquifer.head * aquifer.fixed_head
    )
    flow[aquifer.wells] += site.VOLUME * rates
    moved = casadi.SX.zeros(size)
    for cell in aquifer.cells.tolist():
        for shape, dx, dy in zip(aquifer.shape, aquifer.dx, aquifer.dy, strict=True):
            gradient = casadi.DM([dx, dy])
            flux, slope = -site.CONDUCTIVITY * gradient @ head[cell], gradient @ plume[cell]
            speed, along = casadi.sqrt(casadi.sumsqr(flux) + site.FLOOR**2), casadi.dot(flux, slope)
            spread = (site.TRANSVERSE * speed + site.DIFFUSION) * slope + (
                site.LONGITUDINAL - site.TRANSVERSE
            ) * along / speed * flux
            moved[cell] += site.THICKNESS * aquifer.weight * (gradient.T @ spread + shape * along)
    transport = (
        _dm(aquifer.carry) @ (plume - before[size:])
        + moved * (1.0 - aquifer.fixed_solute)
        + plume * (1.0 * aquifer.fixed_solute)
    )
    return casadi.Function("step", [before, after, rates], [casadi.vertcat(flow, transport) / 1e3])


def build(aquifer, total_rate=30.0):
    """Return a function that solves from a uniform, simulated start, and returns the cost."""
    size, count, step = aquifer.size, len(aquifer.wells), _step(aquifer).map(site.PERIODS)
    states, rates = (
        casadi.MX.sym("states", 2 * size, site.PERIODS),
        casadi.MX.sym("rates", count, site.PERIODS),
    )
    start, uniform = (
        np.concatenate([aquifer.head, aquifer.plume]),
        np.full((count, site.PERIODS), total_rate / count),
    )
    prices = site.TREATMENT + site.LIFT * (site.GROUND - states[aquifer.wells, :])
    cost = site.VOLUME * site.DURATION * casadi.sum(rates * prices)
    residuals = casadi.vec(step(casadi.horzcat(start, states[:, :-1]), states, rates))
    problem = {"x": casadi.veccat(states, rates), "f": cost / 1e4, "g": residuals}
    # Nested dissection and a small first barrier are each several times faster than IPOPT's defaults here.
    options = {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-5,
        "mu_init": 1e-3,
        "mumps_pivot_order": 5,
        "max_iter": 400,
    }
    solver = casadi.nlpsol("plan", "ipopt", problem, {"print_time": False, "ipopt": options})

    guess, head = [], aquifer.head
    for _, _, plume, pumped, _ in aquifer.simulate(uniform.T)[2]:
        right = aquifer.storage @ head + aquifer.head * aquifer.fixed_head
        right[aquifer.wells] -= pumped
        head = aquifer.flow.solve(right)
        guess += [head, plume]
    highest = np.full((site.PERIODS, 2 * size), np.inf)
    highest[-1, size + np.array(aquifer.observations)] = site.LIMIT
    arguments = {
        "x0": np.concatenate([*guess, uniform.ravel()]),
        "lbx": np.concatenate([np.full(highest.size, -np.inf), np.zeros(uniform.size)]),
        "ubx": np.concatenate([highest.ravel(), np.full(uniform.size, site.MAX_RATE)]),
    }

    def solve():
        found = solver(**arguments, lbg=0, ubg=0)
        assert solver.stats()["success"]
        return 1e4 * float(found["f"])

    return solve
