"""Choose monitoring wells for a plan, by the network design."""

import numpy as np

from remedcore._aquifer.model import Model
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError
from remedcore._monitoring.models import Coregionalization, Exponential, Nugget
from remedcore._monitoring.networks import Problem
from remedcore._planning.problem.aquifers import correlation_length
from remedcore._planning.problem.definition import Observation, Spot
from remedcore._planning.problem.dynamics import Remediation
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.schedule import Schedule

_MOST_CANDIDATES, _MOST_LIMITS = 400, 16
# Limits this far from their bounds, on their measure, still get a share of the wells.
_REACH = 1.0
# The limits' own places weigh this much against all the ground that their solute passes.
_AT_LIMITS = 1.0


def candidates(study: Study) -> Floats:
    """Return some hundreds of the mesh's nodes, spread evenly, but none with a fixed head."""
    model, (points, own) = study.model, study.model.columns
    fixed = model.fixed_heads()
    uppermost = fixed[np.isin(fixed, model.body.number[0])] if isinstance(model, Model) else fixed
    free = ~np.isin(np.arange(len(points)), own[uppermost])
    points = points[free] if free.any() else points
    return points[_spread(points, _MOST_CANDIDATES)]


def _spread(points: Floats, count: int) -> Indices:
    apart, chosen = np.full(len(points), np.inf), [0]
    while len(chosen) < min(count, len(points)):
        apart = np.minimum(apart, np.square(points - points[chosen[-1]]).sum(axis=1))
        chosen.append(int(apart.argmax()))
    return np.sort(chosen)


def named(points: Floats) -> list[Observation]:
    return [Observation(f"M{number}", Spot(tuple(at))) for number, at in enumerate(points.tolist(), start=1)]


def designed(study: Study, plan: Schedule, count: int) -> Floats:
    """Map best the ground that decides the limits: their places, and where the solute that
    reaches them is.
    """
    measure, model, limit_rows = Measure(study.definition.limits), study.model, study.limit_rows
    nearness = np.exp(
        np.minimum(measure.sign * (measure.of(plan.at_limits.values) - measure.of(measure.bound)), 0)
        / _REACH
        * 2
    )
    limits = np.argsort(-nearness, kind="stable")[:_MOST_LIMITS]
    pumping = Pumping.for_schedule(study, plan.wells, plan.rates)
    dynamics = Remediation(study, pumping)
    for period, rates in enumerate(pumping.by_port(plan.rates)):
        dynamics.step(period, rates)
    found = dynamics.pull_back(limit_rows.worst(dynamics.outcome()[1])[limits], np.zeros(len(limits)), None)
    field = slice(model.nodes * model.transport, model.nodes * (1 + model.fields))
    carried = np.abs(
        found.adjoints[:, field, : len(limits)] * (found.states[1:, field, None] if model.transport else 1)
    )
    carried = carried.reshape(len(carried), -1, model.nodes, len(limits)).sum(axis=1)
    shares = (carried / (carried.sum(axis=1, keepdims=True) + 1e-300)) @ nearness[limits]
    points, own = model.columns
    weights = np.bincount(own, shares.mean(axis=0) + _AT_LIMITS * shares[-1])
    region = np.argsort(-weights, kind="stable")[: 2 * _MOST_CANDIDATES]
    places = np.unique(np.vstack([candidates(study), points[region[:count]]]), axis=0)
    if count > len(places):
        raise InputError(f"monitoring: at most {len(places)} wells can be designed on this mesh")
    variogram = Coregionalization([Nugget(0.05), Exponential(1, correlation_length(study))])
    problem = Problem(
        variogram, places, points[region], criterion="map", region_weights=weights[region] + 1e-12
    )
    return places[problem.design(count).sites]
