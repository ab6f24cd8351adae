"""What a careful SciPy user would write for the reconstructed site. It shares no code with remedcore.

Assembly is vectorised onto a pattern found once, SuperLU runs at its best settings and each factor is
reused by the adjoint, all gradients come from one block adjoint, and SLSQP sees scaled variables and the
same asinh transform of the limits that remedcore uses. Metres and days; rates are given in L/s.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import splu

PERIODS, DURATION, LIMIT, MAX_RATE = 20, 91.25, 0.5, 120.0
VOLUME = 86.4  # m^3/d in one L/s
THICKNESS, CONDUCTIVITY, STORATIVITY, GROUND = 10.0, 4.31e-4 * 86400, 1e-3, 120.0
CAPACITY = THICKNESS * (0.2 + 2.12 * 0.245)
LONGITUDINAL, TRANSVERSE, DIFFUSION, FLOOR = 70.0, 3.0, 0.2 * 1e-7 * 86400, 1e-12 * 86400
TREATMENT, LIFT = 5.073567e-3, 1.2683917e-4
OBSERVATIONS = [(x, y) for x in range(300, 1200, 200) for y in (200, 300, 400)] + [(700, 100), (700, 500)]


def factorize(matrix):
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


class Aquifer:
    def __init__(self, spacing, wells):
        nx, ny = round(1200 / spacing) + 1, round(600 / spacing) + 1
        self.size = nx * ny
        x, y = (axis.ravel() for axis in np.meshgrid(np.arange(nx) * spacing, np.arange(ny) * spacing))
        grid = np.arange(self.size).reshape(ny, nx)
        self.cells = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], -1).reshape(-1, 4)
        self.wells, self.observations = (
            [grid[round(b / spacing), round(a / spacing)] for a, b in places]
            for places in (wells, OBSERVATIONS)
        )

        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        hats = 1 + (corners / np.sqrt(3))[:, None] * corners
        self.shape = hats.prod(axis=2) / 4  # (point, node)
        self.dx, self.dy = (corners * hats[..., ::-1] / (2 * spacing)).transpose(2, 0, 1)
        self.weight = spacing**2 / 4
        # Each element matrix is a row of coefficients at the Gauss points times this table.
        pairs = [(self.dx, self.dx), (self.dx, self.dy), (self.dy, self.dx), (self.dy, self.dy)]
        pairs += [(self.shape, self.dx), (self.shape, self.dy)]
        self.table = self.weight * np.concatenate(
            [np.einsum("ga,gb->gab", *pair).reshape(4, 16) for pair in pairs]
        )
        keys = np.tile(self.cells, 4).astype(np.int64) * self.size + np.repeat(self.cells, 4, axis=1)
        keys, self.slots = np.unique(keys.ravel(), return_inverse=True)
        self.rows = (keys % self.size).astype(np.int32)
        self.starts = np.searchsorted(keys // self.size, np.arange(self.size + 1)).astype(np.int32)
        self.diagonal = self.rows == keys // self.size

        self.fixed_head, self.fixed_solute = (x == 0) | (x == x.max()), x == 0
        mass = self.gather(np.tile((self.weight * self.shape.T @ self.shape).ravel(), len(self.cells)))
        laplace = self.weight * (self.dx.T @ self.dx + self.dy.T @ self.dy)
        stiffness = THICKNESS * CONDUCTIVITY * self.gather(np.tile(laplace.ravel(), len(self.cells)))
        self.free_rows, self.pins = (
            ~self.fixed_solute[self.rows],
            self.diagonal & self.fixed_solute[self.rows],
        )
        self.mass = CAPACITY / DURATION * mass
        self.carry = self.matrix(self.mass * self.free_rows)
        free = ~self.fixed_head[self.rows]
        self.storage = self.matrix(STORATIVITY / DURATION * mass * free)
        self.flow_matrix = self.matrix(
            (STORATIVITY / DURATION * mass + stiffness) * free + self.diagonal * ~free
        )
        self.flow = factorize(self.flow_matrix)
        self.head = 20 - x / 120
        self.plume = (
            150 * np.exp(-(((x - 300) / 150) ** 2) / 2 - ((y - 300) / 40) ** 2 / 2) * ~self.fixed_solute
        )

    def gather(self, local):
        return np.bincount(self.slots, local.ravel())

    def matrix(self, values):
        return sparse.csc_array((values, self.rows, self.starts), shape=(self.size, self.size))

    def flux(self, head):
        local = -CONDUCTIVITY * head[self.cells]
        qx, qy = local @ self.dx.T, local @ self.dy.T
        return qx, qy, np.sqrt(qx * qx + qy * qy + FLOOR**2)

    def transport_matrix(self, qx, qy, speed):
        even, spread = TRANSVERSE * speed + DIFFUSION, (LONGITUDINAL - TRANSVERSE) / speed
        skew = spread * qx * qy
        terms = np.hstack([even + spread * qx * qx, skew, skew, even + spread * qy * qy, qx, qy])
        return self.matrix(
            (self.mass + THICKNESS * self.gather(terms @ self.table)) * self.free_rows + self.pins
        )

    def head_matrix(self, qx, qy, speed, plume):
        """The derivative of the transport residual by the heads."""
        local = plume[self.cells]
        gx, gy = local @ self.dx.T, local @ self.dy.T
        nx, ny, spread = qx / speed, qy / speed, LONGITUDINAL - TRANSVERSE
        along = nx * gx + ny * gy
        ax, ay = spread * (gx - along * nx), spread * (gy - along * ny)
        terms = [
            TRANSVERSE * gx * nx + nx * ax + spread * along,
            TRANSVERSE * gx * ny + nx * ay,
            TRANSVERSE * gy * nx + ny * ax,
            TRANSVERSE * gy * ny + ny * ay + spread * along,
            gx,
            gy,
        ]
        return self.matrix(
            -THICKNESS * CONDUCTIVITY * self.gather(np.hstack(terms) @ self.table) * self.free_rows
        )

    def simulate(self, rates):
        """Return the operating cost, the final concentrations at the observations, and the run."""
        head, plume, cost, steps = self.head, self.plume, 0.0, []
        for pumped in rates * VOLUME:
            right = self.storage @ head + self.head * self.fixed_head
            right[self.wells] -= pumped
            head = self.flow.solve(right)
            flux = self.flux(head)
            factor = factorize(self.transport_matrix(*flux))
            plume = factor.solve(self.carry @ plume)
            price = DURATION * (TREATMENT + LIFT * (GROUND - head[self.wells]))
            cost += pumped @ price
            steps.append((flux, factor, plume, pumped, price))
        return cost, plume[self.observations], steps

    def gradients(self, steps):
        """Return the derivatives of the cost (periods, wells) and the concentrations (17, periods, wells)."""
        count = len(self.observations)
        solute, heads = np.zeros((self.size, count)), np.zeros((self.size, count + 1))
        solute[self.observations, np.arange(count)] = 1
        slopes, carry, storage = (
            np.empty((count + 1, len(steps), len(self.wells))),
            self.carry.T,
            self.storage.T,
        )
        for period, (flux, factor, plume, pumped, price) in reversed(list(enumerate(steps))):
            multipliers = factor.solve(solute, "T")
            solute = carry @ multipliers
            heads[:, :count] -= self.head_matrix(*flux, plume).T @ multipliers
            heads[self.wells, count] -= DURATION * LIFT * pumped
            multipliers = self.flow.solve(heads, "T")
            heads = storage @ multipliers
            slopes[:, period] = -multipliers[self.wells].T
            slopes[count, period] += price
        return VOLUME * slopes[count], VOLUME * slopes[:count]


def optimize(aquifer, total_rate=30.0):
    """Return SLSQP's cost, worst concentration and iterations, from a uniform start."""
    shape, unit, money = (PERIODS, len(aquifer.wells)), 30.0, 1e4
    memo = {}

    def run(x):
        if memo.get("x") != x.tobytes():
            memo.clear()
            memo.update(x=x.tobytes(), run=aquifer.simulate(unit * x.reshape(shape)))
        return memo["run"]

    def slopes(x):
        steps = run(x)[2]
        if "slopes" not in memo:
            memo["slopes"] = aquifer.gradients(steps)
        return memo["slopes"]

    def room_slopes(x):
        stretch = 2 / LIMIT / np.hypot(1, 2 * run(x)[1] / LIMIT)
        return -unit * stretch[:, None] * slopes(x)[1].reshape(len(stretch), -1)

    found = minimize(
        lambda x: run(x)[0] / money,
        np.full(shape, total_rate / shape[1] / unit).ravel(),
        jac=lambda x: slopes(x)[0].ravel() * unit / money,
        method="SLSQP",
        bounds=[(0, MAX_RATE / unit)] * (shape[0] * shape[1]),
        constraints={
            "type": "ineq",
            "fun": lambda x: np.arcsinh(2) - np.arcsinh(2 * run(x)[1] / LIMIT),
            "jac": room_slopes,
        },
        options={"maxiter": 1000},
    )
    cost, final, _ = run(found.x)
    return cost, final.max(), found.nit
