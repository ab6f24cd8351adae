"""Peclet and Courant numbers, and the settings that they suggest where the user gave none."""

import math
from dataclasses import dataclass

import numpy as np

from remedcore._aquifer.definition import Aquifer, Stabilization
from remedcore._aquifer.materials import Materials
from remedcore._arrays import Floats, Indices
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.polygons import cross

_FEWEST_STEPS_A_PERIOD = 4
_FEWEST_STEPS = 60
_MOST_STEPS = 2000
_STARTUP_STEPS = 4
# SUPG overshoots a jump in concentration by about a hundredth at this grid Peclet number.
_SHARP_PECLET = 4


@dataclass(frozen=True, eq=False)
class Drift:
    """By element: Darcy speed, grid Peclet number, and Courant number of a unit time step."""

    speed: Floats
    peclet: Floats
    crossings: Floats


def drift(mesh: Mesh, materials: Materials, head: Floats) -> Drift:
    slopes, widths, areas = [], [], []
    all_sides = mesh.sides()
    for cells, sides in zip(mesh.blocks, all_sides, strict=True):
        areas.append(cross(mesh.points[cells] - mesh.points[cells[:, :1]], sides).sum(axis=1) / 2)
        middles = (head[cells] + head[np.roll(cells, -1, axis=1)]) / 2 - head[cells[:, :1]]
        slopes.append(np.einsum("ea,eai->ei", middles, sides)[:, ::-1] * [1, -1] / areas[-1][:, None])
    flux = -np.einsum("eij,ej->ei", materials.transmissivity, np.concatenate(slopes))
    for part, sides in zip(mesh.split(flux), all_sides, strict=True):
        widths.append(np.abs(cross(sides, part[:, None])).sum(axis=1) / 2)
    through, area, speed = np.concatenate(widths), np.concatenate(areas), np.hypot(*flux.T)
    dispersion = materials["longitudinal_dispersivity"] * speed + materials.diffusion
    with np.errstate(divide="ignore", invalid="ignore"):
        peclet = np.where(through > 0, speed**2 * area / (through * dispersion), 0.0)
    return Drift(speed / materials["thickness"], peclet, through / (area * materials.capacity))


@dataclass(frozen=True, eq=False)
class Settings:
    """The numerics in force. Period p starts at `first_step[p]`; `duration` and `theta` are by step."""

    stabilization: Stabilization
    lumped: bool
    flow_theta: float
    steps_per_period: int
    first_step: Indices
    duration: Floats
    theta: Floats

    @property
    def conditionally_stable(self) -> bool:
        return bool(min(self.flow_theta, self.theta.min()) < 0.5)


def settings(aquifer: Aquifer, ambient: Drift, has_front: bool, storativity: Floats) -> Settings:
    given, periods = aquifer.numerics, np.array(aquifer.periods)
    sharp = has_front and np.median(ambient.peclet) > _SHARP_PECLET
    stabilization = given.stabilization or ("upwind" if sharp else "supg")
    steps = given.steps_per_period or _steps(aquifer, ambient, bool(storativity.any()))
    first_step = np.arange(len(periods) + 1, dtype=np.intc) * np.intc(steps)
    duration = np.repeat(periods / steps, steps)
    if given.theta is not None:
        theta = np.full(len(duration), given.theta)
    elif stabilization == "upwind" or aquifer.solute is None:
        theta = np.ones(len(duration))
    else:
        # Crank-Nicolson would ring on a rough start for ever; a few short implicit steps damp it.
        theta = np.concatenate([np.ones(_STARTUP_STEPS), np.full(len(duration) - 1, 0.5)])
        duration = np.concatenate([np.full(_STARTUP_STEPS, duration[0] / _STARTUP_STEPS), duration[1:]])
        first_step[1:] += _STARTUP_STEPS - 1
    lumped = stabilization == "upwind" or bool(given.lumped)
    # Where nothing is stored, any other weight would make the heads swing about the steady ones for ever.
    flow_theta = given.flow_theta if storativity.all() else 1.0
    return Settings(stabilization, lumped, flow_theta, steps, first_step, duration, theta)


def _steps(aquifer: Aquifer, ambient: Drift, has_storage: bool) -> int:
    """Enough steps for a Courant number of one in nine elements of ten, before any well pumps."""
    count, longest = len(aquifer.periods), max(aquifer.periods)
    if aquifer.solute is None and not has_storage:
        return 1
    wanted = _FEWEST_STEPS / count
    if aquifer.solute is not None:
        pace = max(float(np.quantile(ambient.crossings, 0.9)), 4 * aquifer.solute.decay)
        wanted = max(wanted, min(pace * longest, _MOST_STEPS / count))
    return max(_FEWEST_STEPS_A_PERIOD, math.ceil(wanted - 1e-6))
