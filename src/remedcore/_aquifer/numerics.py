"""Peclet and Courant numbers, and the settings that they suggest where the user gave none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from remedcore._aquifer.body import Body
from remedcore._aquifer.definition import Aquifer, Stabilization, Steps, keyed
from remedcore._aquifer.materials import Materials
from remedcore._arrays import Floats, Indices
from remedcore._mesh.geometry import mean_slopes
from remedcore._mesh.polygons import cross

_FEWEST_STEPS_A_PERIOD = 4
_FEWEST_STEPS = 60
_MOST_STEPS = 2000
_STARTUP_STEPS = 4
# Over a whole run, damped steps lessen Crank-Nicolson's ringing at a well by exp(-4 times this).
_DAMPING = 2.5
# SUPG overshoots a jump in concentration by about a hundredth at this grid Peclet number.
_SHARP_PECLET = 4


@dataclass(frozen=True, eq=False)
class Drift:
    """By sheet and element, along the layers: Darcy speed, Peclet number, Courant number of a unit step."""

    speed: Floats
    peclet: Floats
    crossings: Floats
    fastest_decay: float


def drift(aquifer: Aquifer, body: Body, head: Floats, wet: Floats, peaks: Sequence[float]) -> Drift:
    """The numbers are the largest of any solute's. Sorption counts as it is at a solute's peak."""
    mesh, materials, solutes = body.plan, body.materials, range(len(aquifer.solutes) or 1)
    slopes = mean_slopes(mesh, np.mean(body.faces(head), axis=0))
    flux = -np.einsum("se,seij,sej->esi", wet, materials.transmissivity, slopes)
    widths = [
        np.abs(cross(sides[:, None], part[:, :, None])).sum(axis=2) / 2
        for part, sides in zip(mesh.split(flux), mesh.sides(), strict=True)
    ]
    through, speed = np.concatenate(widths).T, np.hypot(*flux.T)
    diffusion = np.min([materials.diffusion(wet, solute) for solute in solutes], axis=0)
    dispersion = materials["longitudinal_dispersivity"] * speed + diffusion
    with np.errstate(divide="ignore", invalid="ignore"):
        peclet = np.where(through > 0, speed**2 * mesh.areas / (through * dispersion), 0.0)
    capacities = [
        _moving_capacity(aquifer, materials, wet, solute, peak, through / mesh.areas)
        for solute, peak in enumerate(peaks)
    ]
    crossings = through / (mesh.areas * np.min(capacities or [materials.capacity(wet)], axis=0))
    decay = max(float(materials[keyed("decay", solute)].max()) for solute in solutes)
    return Drift(speed / (materials.thickness * wet), peclet, crossings, decay)


def _moving_capacity(
    aquifer: Aquifer, materials: Materials, wet: Floats, solute: int, peak: float, flushing: Floats
) -> Floats:
    """Return the capacity that holds a front back. Immobile water counts as far as it keeps up with it."""
    isotherm = aquifer.solutes[solute].isotherm
    if not isotherm and not aquifer.two_domains:
        return materials.capacity(wet, solute)
    water, sorbent, still, still_sorbent = materials.domains(wet, solute)
    kd = materials.kd(solute)
    share = isotherm.share(peak, kd) if isotherm and peak else 1.0
    exchange = materials["exchange_rate"] * materials.thickness * wet
    keeping_up = exchange / (exchange + flushing + 1e-300)
    return np.asarray(water + share * sorbent + keeping_up * (still + share * still_sorbent))


@dataclass(frozen=True, eq=False)
class Settings:
    """The numerics in force. Period p starts at `first_step[p]`; the arrays after that are by step.

    A step that `renews` the heads begins a step of flow, and `pace` is one over that one's length, or zero
    where the flow is steady. `lag` is the old heads' share in a step's capacity for solute.
    """

    stabilization: Stabilization
    lumped: bool
    flow_theta: float
    steps_per_period: int
    first_step: Indices
    period: Indices
    duration: Floats
    renews: Indices
    pace: Floats
    theta: Floats
    lag: Floats

    @property
    def conditionally_stable(self) -> bool:
        return bool(min(self.flow_theta, self.theta.min()) < 0.5)


def settings(
    aquifer: Aquifer, ambient: Drift, has_front: bool, storativity: Floats, linear: bool
) -> Settings:
    given, periods = aquifer.numerics, np.array(aquifer.periods)
    if given.steps:
        return _planned(aquifer, given.steps)
    sharp = has_front and np.median(ambient.peclet) > _SHARP_PECLET
    stabilization = given.stabilization or ("upwind" if sharp else "supg")
    storing = np.array([storativity.any() and at not in aquifer.steady for at in range(len(periods))])
    steps = given.steps_per_period or _steps(aquifer, ambient, bool(storing.any()))
    first_step = np.arange(len(periods) + 1, dtype=np.intc) * np.intc(steps)
    duration = np.repeat(periods / steps, steps)
    if given.theta is not None:
        theta = np.full(len(duration), given.theta)
    elif stabilization == "upwind" or not aquifer.solutes:
        theta = np.ones(len(duration))
    else:
        usual = _damped(len(duration)) if given.damped else 0.5
        # Crank-Nicolson would ring on a rough start for ever; a few short implicit steps damp it.
        theta = np.concatenate([np.ones(_STARTUP_STEPS), np.full(len(duration) - 1, usual)])
        duration = np.concatenate([np.full(_STARTUP_STEPS, duration[0] / _STARTUP_STEPS), duration[1:]])
        first_step[1:] += _STARTUP_STEPS - 1
    lumped = stabilization == "upwind" or bool(given.lumped)
    # Where nothing is stored, any other weight would make the heads swing about the steady ones for ever.
    flow_theta = given.flow_theta if storativity.all() and storing.all() and linear else 1.0
    period = np.repeat(np.arange(len(periods)), np.diff(first_step))
    pace = storing[period] / duration
    renews = (storing[period] | (np.diff(period, prepend=-1) > 0)).astype(np.intc)
    return Settings(
        stabilization, lumped, flow_theta, steps, first_step, period, duration, renews, pace, theta, theta
    )


def _damped(steps: int) -> float:
    return min(0.5 + _DAMPING / steps, 1.0)


def _planned(aquifer: Aquifer, steps: Steps) -> Settings:
    """Second-order transport, whose steps share the heads and the matrices of fewer steps of flow."""
    counts, flows, lengths = np.array(steps.transport), np.array(steps.flow), np.array(aquifer.periods)
    period = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(period)) - (counts.cumsum() - counts)[period]
    flow_step = within * flows[period] // counts[period]
    renews = (within == 0) | (np.diff(flow_step, prepend=0) > 0)
    duration, theta = (lengths / counts)[period], np.full(len(period), _damped(len(period)))
    pace = (flows[period] > 0) / np.bincount(renews.cumsum(), duration)[renews.cumsum()]
    if aquifer.solutes:
        parts = np.where(np.arange(len(period)) == 0, _STARTUP_STEPS, 1)
        period, duration, pace, theta = (a.repeat(parts) for a in (period, duration / parts, pace, theta))
        renews, theta[:_STARTUP_STEPS] = np.insert(renews, 1, [False] * (_STARTUP_STEPS - 1)), 1
    return Settings(
        stabilization=aquifer.numerics.stabilization or "supg",
        lumped=aquifer.numerics.stabilization == "upwind",
        flow_theta=1.0,
        steps_per_period=int(counts.max()),
        first_step=np.searchsorted(period, np.arange(len(counts) + 1)).astype(np.intc),
        period=period,
        duration=duration,
        renews=renews.astype(np.intc),
        pace=pace,
        theta=theta,
        lag=np.zeros(len(period)),
    )


def _steps(aquifer: Aquifer, ambient: Drift, has_storage: bool) -> int:
    """Enough steps for a Courant number of one in nine elements of ten, before any well pumps."""
    count, longest = len(aquifer.periods), max(aquifer.periods)
    if not aquifer.solutes and not has_storage:
        return 1
    wanted = _FEWEST_STEPS / count
    if aquifer.solutes:
        pace = max(float(np.quantile(ambient.crossings, 0.9)), 4 * ambient.fastest_decay)
        wanted = max(wanted, min(pace * longest, _MOST_STEPS / count))
    return max(_FEWEST_STEPS_A_PERIOD, math.ceil(wanted - 1e-6))
