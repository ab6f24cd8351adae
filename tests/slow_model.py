"""The discrete model, element by element on dense matrices: a slow twin that shares no code with the package.

It reads `sites.everything`, without stabilisation, in that site's units.
"""

import numpy as np
from matplotlib.path import Path
from scipy.optimize import fsolve


def _shape(count, a, b):
    if count == 3:
        return np.array([1 - a - b, a, b]), np.array([[-1, 1, 0], [-1, 0, 1]])
    values = [(1 - a) * (1 - b), a * (1 - b), a * b, (1 - a) * b]
    return np.array(values), np.array([[b - 1, 1 - b, b, -b], [a - 1, -a, a, 1 - a]])


class SlowModel:
    def __init__(self, site):
        self.site, self.nodes = site, np.array(site["mesh"]["nodes"])
        self.size = len(self.nodes)
        gauss = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
        rules = {
            3: [(0.5, 0, 1 / 6), (0.5, 0.5, 1 / 6), (0, 0.5, 1 / 6)],
            4: [(a, b, 0.25) for a in gauss for b in gauss],
        }
        self.points = []
        for cell in site["mesh"]["cells"]:
            zone = site["zones"][0]
            here = site["aquifer"] | (
                zone if Path(zone["polygon"]).contains_point(self.nodes[cell].mean(axis=0)) else {}
            )
            angle = np.radians(here["conductivity_angle"])
            turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            here["tensor"] = turn @ np.diag(np.broadcast_to(here["conductivity"], 2)) @ turn.T
            here["retarded"] = (
                here["porosity"] + here["bulk_density"] * site["solute"]["distribution_coefficient"]
            )
            for a, b, weight in rules[len(cell)]:
                values, local = _shape(len(cell), a, b)
                jacobian = local @ self.nodes[cell]
                self.points.append(
                    (
                        cell,
                        here,
                        weight * abs(np.linalg.det(jacobian)),
                        values,
                        np.linalg.solve(jacobian, local),
                    )
                )

    def matrix(self, form):
        total = np.zeros((self.size, self.size))
        for cell, here, weight, values, gradients in self.points:
            total[np.ix_(cell, cell)] += weight * form(cell, here, values, gradients)
        return total

    def mass(self, density):
        matrix = self.matrix(lambda cell, here, values, gradients: density(here) * np.outer(values, values))
        return np.diag(matrix.sum(axis=1)) if self.site["numerics"]["mass_matrix"] == "lumped" else matrix

    def weights(self, point):
        cell = next(
            cell for cell in self.site["mesh"]["cells"] if Path(self.nodes[cell]).contains_point(point)
        )
        local = fsolve(
            lambda at: _shape(len(cell), *at)[0] @ self.nodes[cell] - point, [0.3, 0.3], xtol=1e-11
        )
        row = np.zeros(self.size)
        row[cell] = _shape(len(cell), *local)[0]
        return row

    def movement(self, head):
        def form(cell, here, values, gradients):
            flux = -here["tensor"] @ gradients @ head[cell]
            speed = np.sqrt(flux @ flux + 8.64e-8**2)
            along, across = here["longitudinal_dispersivity"], here["transverse_dispersivity"]
            dispersion = (across * speed + here["porosity"] * self.site["solute"]["diffusion"]) * np.eye(2)
            dispersion += (along - across) * np.outer(flux, flux) / speed
            return here["thickness"] * (
                gradients.T @ dispersion @ gradients + np.outer(values, flux @ gradients)
            )

        return self.matrix(form)

    def run(self, schedule):
        """Return the final heads and concentrations at the nodes."""
        site, (x, y) = self.site, self.nodes.T
        numerics, solute = site["numerics"], site["solute"]
        west, north, held = x == 0, y == 300, (x == 0) | (x == 400)
        heads = np.where(west, 24, 20 + 0.002 * y)
        stiffness = self.matrix(
            lambda cell, here, values, grad: here["thickness"] * grad.T @ here["tensor"] @ grad
        )
        storage, recharge = (
            self.mass(lambda here: here["storativity"]),
            self.mass(lambda here: here["recharge"]).sum(axis=1),
        )
        capacity, rain = (
            self.mass(lambda here: here["thickness"] * here["retarded"]),
            self.mass(lambda here: max(here["recharge"], 0)),
        )
        wells = [
            (self.weights(well["at"]), well.get("concentration", 0), schedule[well["name"]])
            for well in site["wells"]["sites"]
        ]
        source = site["sources"][0]

        def solve(matrix, right, fixed, values):
            return np.linalg.solve(
                np.where(fixed[:, None], np.eye(self.size), matrix), np.where(fixed, values, right)
            )

        head = solve(stiffness, recharge, held, heads)
        plume = np.where(north, 1, 40 * np.exp(-(((x - 150) / 70) ** 2) / 2 - ((y - 140) / 50) ** 2 / 2))
        for period, length in enumerate(site["time"]["period_length"]):
            step = length / numerics["steps_per_period"]
            for _ in range(numerics["steps_per_period"]):
                theta, load = (
                    numerics["flow_theta"],
                    recharge - sum(row * rates[period] for row, _, rates in wells),
                )
                new = solve(
                    storage / step + theta * stiffness,
                    (storage / step - (1 - theta) * stiffness) @ head + load,
                    held,
                    heads,
                )
                mean, head = theta * new + (1 - theta) * head, new
                inflows = [(np.maximum(stiffness @ mean - recharge, 0) * (west & ~north), 2)]
                inflows += [(row * max(-rates[period], 0), carried) for row, carried, rates in wells]
                operator = (
                    self.movement(mean)
                    + solute["decay"] * capacity
                    + rain
                    + np.diag(sum(flow for flow, _ in inflows))
                )
                load = sum(flow * carried for flow, carried in inflows) + 0.7 * rain.sum(axis=1)
                load += 1000 * source["mass_rate"][period] * self.weights(source["at"])
                theta = numerics["theta"]
                plume = solve(
                    capacity / step + theta * operator,
                    (capacity / step - (1 - theta) * operator) @ plume + load,
                    north,
                    1,
                )
        return head, plume
