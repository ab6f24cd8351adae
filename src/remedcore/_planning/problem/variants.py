"""A site with what the planner chooses beside the rates: its end, the mass that is left, and new wells."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from remedcore._aquifer.definition import Aquifer, Steps
from remedcore._arrays import Floats
from remedcore._planning.problem.definition import Definition, Extent, Limit, Variant
from remedcore._planning.problem.study import Study

_MASS_TOLERANCE = 0.02


def varied(definition: Definition, variant: Variant) -> Definition:
    """Its periods are those up to the finish and then the aftercare's. A bound on mass is its last limit."""
    site = definition.origin or definition
    finish = variant.finish or len(site.aquifer.periods)
    count = finish + (site.aftercare or 0)
    variant = variant._replace(finish=None if finish == len(site.aquifer.periods) else finish)
    if variant == Variant() and not site.aftercare and not definition.origin:
        return definition
    limits = tuple(_timed(site.limits, finish, count))
    return replace(
        site,
        aquifer=_lasting(definition.aquifer, site.aquifer, count),
        wells=(*definition.wells[: len(site.wells)], *variant.wells),
        limits=limits + ((mass_limit(finish, variant.mass),) if variant.mass else ()),
        variant=variant,
        origin=site,
    )


def unvaried(definition: Definition) -> Definition:
    """Return the site with its own periods and limits again. It keeps the mesh, and any new wells."""
    if not (site := definition.origin):
        return definition
    aquifer = _lasting(definition.aquifer, site.aquifer, len(site.aquifer.periods))
    return replace(site, aquifer=aquifer, wells=definition.wells)


def study_like(study: Study, definition: Definition) -> Study:
    """Return the study of a definition that was derived from this one's, and share the model if it can be."""
    if definition is study.definition:
        return study
    return Study(definition, study if definition.aquifer is study.definition.aquifer else None)


def varied_study(study: Study, variant: Variant) -> Study:
    return study_like(study, varied(study.definition, variant))


def mass_limit(period: int, bound: float) -> Limit:
    place = Extent(None, None)
    return Limit(
        "mass left", "mass", "aquifer", place, period, 1, bound, _MASS_TOLERANCE * bound, bound, "end", None
    )


def earliest_finish(definition: Definition) -> int:
    """No clean-up ends before a period that a limit names."""
    site = definition.origin or definition
    return max((limit.period for limit in site.limits if limit.when == "listed"), default=1)


def with_aftercare(definition: Definition, rates: Floats) -> Floats:
    """Return rates for a varied site's periods: these up to its finish, and then the last of them."""
    return np.asarray(rates[np.arange(len(definition.aquifer.periods)).clip(max=definition.finish - 1)])


def without_aftercare(definition: Definition, rates: Floats) -> Floats:
    """Return a varied site's rates, or any array by period, for the site's own: zero after the finish."""
    found = np.zeros((len((definition.origin or definition).aquifer.periods), *rates.shape[1:]))
    found[: definition.finish] = rates[: definition.finish]
    return found


def stretched(rates: Floats, before: Definition, after: Definition) -> Floats:
    """Return rates that pump the same water by another finish."""
    old, new = (np.array(one.aquifer.periods[: one.finish]) for one in (before, after))
    pumped = np.vstack([0 * rates[:1], (old[:, None] * rates[: len(old)]).cumsum(axis=0)])
    then, now = (np.append(0, lengths.cumsum()) / lengths.sum() for lengths in (old, new))
    volumes = np.reshape([np.diff(np.interp(now, then, column)) for column in pumped.T], (-1, len(new)))
    return with_aftercare(after, volumes.T / new[:, None])


def _timed(limits: tuple[Limit, ...], finish: int, count: int) -> Iterator[Limit]:
    for (when, *_), group in groupby(limits, lambda one: (one.when, one.name, one.subject)):
        if when == "always":
            first = [limit for limit in group if limit.period == 1]
            yield from (replace(limit, period=at + 1) for at in range(count) for limit in first)
        else:
            yield from (replace(limit, period=finish) if when == "end" else limit for limit in group)


def continued(aquifer: Aquifer, kept: int, later: tuple[float, ...]) -> Aquifer:
    """Return an aquifer's first so many periods, and then some of these lengths."""
    first = _lasting(aquifer, aquifer, kept)
    steady = first.steady | {kept + at for at in range(len(later)) if kept - 1 in first.steady}
    return _lasting(first, replace(first, periods=first.periods + later, steady=steady), kept + len(later))


def _lasting(aquifer: Aquifer, site: Aquifer, count: int) -> Aquifer:
    """Give an aquifer so many of a site's periods. Those beyond its last are like that one."""
    if count == len(aquifer.periods):
        return aquifer
    like = np.arange(count).clip(max=len(site.periods) - 1).tolist()
    periods, numerics = tuple(site.periods[at] for at in like), aquifer.numerics
    steady = frozenset(period for period, at in enumerate(like) if at in site.steady)
    if steps := numerics.steps:
        more = [(period, periods[period] / aquifer.periods[-1]) for period in range(len(steps.flow), count)]
        transport = [math.ceil(share * steps.transport[-1] - 1e-9) for _, share in more]
        flow = [math.ceil(share * max(steps.flow) - 1e-9) * (at not in steady) for at, share in more]
        steps = Steps((*steps.transport, *transport)[:count], (*steps.flow, *flow)[:count]).times(1, 1)
    return replace(aquifer, periods=periods, steady=steady, numerics=replace(numerics, steps=steps))
