"""The planner's choice of meshes and steps.

Networks are screened on a mesh that is fine only where the solute goes and at their wells. One network's
rates are then optimised on a working mesh, which is finer where the adjoint finds error, and judged on that
mesh with half and with a quarter of its sizes. The judges' meshes are nowhere coarser than the site's own.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from uuid import uuid4

import numpy as np
from scipy.spatial import KDTree

from remedcore._aquifer.definition import Steps
from remedcore._arrays import Flags, Floats
from remedcore._errors import InputError
from remedcore._mesh.grid import Grid
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.sizes import Patch, Sizes
from remedcore._planning.accuracy.bases import coarse_base, fine_base
from remedcore._planning.accuracy.indicator import wanted_sizes
from remedcore._planning.accuracy.resolution import Resolution
from remedcore._planning.accuracy.stand_ins import StandIns
from remedcore._planning.problem.definition import Definition, Variant
from remedcore._planning.problem.faces import limited_wells
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import stretched, varied, varied_study
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._planning.rates.schedule import Schedule, outcome

# In two dimensions, the elements of a screening mesh: over the whole site, and where the solute goes; and
# those that the adjoint places in a working mesh. Heads alone are so cheap that they get more.
_BASE, _SOLUTE, _ADAPTED, _FOR_HEADS = 220, 400, 700, 3
# The solute goes where it passes this share of a limit, or that of its peak.
_OF_LIMIT, _OF_PEAK = 0.5, 0.02
# Elements at a well are so many times smaller than in the plume, and grow by so much of the distance.
_AT_WELLS, _GROWTH = 4, 0.7
_FEWEST_STEPS, _MOST_STEPS = 40, 1000
# Steps are doubled while that moves a limit by more than so many of its usual tolerances.
_STEP_ERROR = 3
# Flow is steady in a period that is so many times longer than the heads take to settle.
_SETTLED = 500


@dataclass(frozen=True, eq=False, kw_only=True)
class Meshing(StandIns):
    """A site's `screening` resolution. Judges refine its own mesh, or a `fine` base with its `own` sizes."""

    screening: Resolution
    fine: Grid | None
    own: tuple[Sizes, ...]

    @cached_property
    def _shared(self) -> Study:
        return self.screening.study(self.definition, ())

    def for_screening(self, wells: Sequence[int]) -> Study:
        graded = len(wells) and (self.screening.at_wells or limited_wells(self.definition)[list(wells)].any())
        return self.screening.study(self.definition, wells) if graded else self._shared

    def varied(self, variant: Variant) -> "Meshing":
        """A run of another length keeps the number of steps."""
        before, site = self.definition, varied(self.definition, variant)
        if len(site.limits) == len(before.limits) and site.finish == before.finish:
            twin = replace(self, site=site)
            if "_shared" in vars(self):
                vars(twin)["_shared"] = varied_study(self._shared, variant)
            return twin
        lengths, steps = np.array(site.aquifer.periods), self.screening.steps
        transport, flow = (
            np.ceil(sum(counts) * lengths / lengths.sum() - 1e-9).astype(int)
            for counts in (steps.transport, steps.flow)
        )
        flow[list(site.aquifer.steady)] = 0
        steps = Steps(tuple(transport.tolist()), tuple(flow.tolist())).times(1, 1)
        return replace(
            self,
            site=site,
            name=f"{self.name}, stretched",
            screening=replace(self.screening, steps=steps),
            first=replace(self.first, rates=stretched(self.first.rates, before, site)),
            shifts=None,
            identity=uuid4(),
        )

    def for_judging(self, wells: Sequence[int], rates: Floats) -> Study:
        return self.judging(self.adapted(wells, rates), 1).study(self.definition, wells)

    def adapted(self, wells: Sequence[int], rates: Floats, effort: float = 1) -> Resolution:
        """Return the working resolution for a plan; `effort` multiplies the number of its elements."""
        if self.ahead and effort == 1:
            return self.screening.finer(1 / self.ahead)
        plain = self.screening.finer(effort**0.25 / (self.ahead or 1))
        seen = plain.finer(2).study(self.definition, wells)
        sizes = wanted_sizes(seen, wells, rates, effort * _ADAPTED * _allowance(self.definition))
        return replace(plain, wishes=(*plain.wishes, sizes))

    def judging(self, working: Resolution, level: int, round_: int = 1) -> Resolution:
        """Return a resolution whose edges are 2^level times shorter than the working one's.

        Its steps and its sheets halve with each level too, and again in each later round of refinement.
        """
        aquifer, finer, more = self.definition.aquifer, working.finer(2**level), 2 ** (level + round_ - 2)
        steps = working.steps.times(2 * more, more if aquifer.solutes else 2 * more)
        sheets = 1 if aquifer.quasi_3d else more
        return replace(finer, base=self.fine, wishes=finer.wishes + self.own, steps=steps, sheets=sheets)


def meshing(study: Study, wells: Sequence[int]) -> Meshing:
    """Choose for a site, from a first plan that runs some wells at constant rates."""
    definition, model = study.definition, study.elements()
    first = _screening(study, _telling(study, model.start[None]), _first_steps(study))
    pilot = first.study(definition, ())
    rates = RateOptimizer(pilot, wells, may_rest=True, stages=1).screen(None).rates
    found = outcome(pilot, wells, rates)
    screening = _screening(
        study, _telling(pilot, found.states), _enough_steps(pilot, first.steps, found.schedule)
    )
    fine, mesh = fine_base(model), model.plan
    longest = np.concatenate([np.linalg.norm(sides, axis=2).max(axis=1) for sides in mesh.sides()])
    own = (Sizes(mesh.centres, 1.000001 * longest),) if fine else ()
    chosen = Meshing(
        site=definition, name="planned", first=found.schedule, screening=screening, fine=fine, own=own
    )
    if model.transport:
        return chosen
    # Heads are so cheap that all networks can be screened on a mesh which the adjoint has chosen.
    adapted = chosen.adapted(wells, rates).finer(1 + model.conduction.linear)
    return replace(chosen, screening=adapted, ahead=1 + model.conduction.linear).shifted(found.schedule)


def _allowance(definition: Definition) -> float:
    """Return how many elements a mesh may have in plan, against one for a solute in two dimensions."""
    aquifer = definition.aquifer
    return (1 if aquifer.solutes else _FOR_HEADS) / math.pow(aquifer.levels, 0.8)


def _telling(study: Study, states: Floats) -> tuple[Mesh, Flags]:
    """Return a mesh and the elements that decide the limits: those with solute, or those among the wells."""
    model, definition, mesh = study.elements(), study.definition, study.model.plan
    spots = [spot.at[:2] for limit in definition.limits for spot in limit.spots]
    marks = np.array([*definition.well_points, *spots])
    held = np.zeros(mesh.elements, bool)
    fed = model.stresses.source_shares.sum(axis=0)[model.body.number].max(axis=0)
    peaks = np.maximum(model.plumes(states), model.plumes(states, definition.aquifer.two_domains)).max(axis=0)
    for solute, plume in enumerate(peaks[:, model.body.number].max(axis=1)):
        bounds = [_OF_LIMIT * one.bound for one in definition.concentration_limits(solute)]
        least = max(min([*bounds, _OF_PEAK * plume.max()]), 1e-6 * plume.max())
        held |= mesh.at_elements((plume > least) + (fed > 0) * 4.0) >= 0.5
    if not held.any():
        reach = 0.1 * np.ptp(marks, axis=0).max() + 0.02 * np.ptp(mesh.points, axis=0).max()
        held = KDTree(marks).query(mesh.centres)[0] < reach + np.sqrt(mesh.areas)
    return mesh, held


def _screening(site: Study, telling: tuple[Mesh, Flags], steps: Steps) -> Resolution:
    (mesh, held), definition = telling, site.definition
    allowance = _allowance(definition)
    size = math.sqrt(mesh.areas[held].sum() / (_SOLUTE * allowance))
    far = math.sqrt(mesh.areas.sum() / (_BASE * allowance))
    region = Sizes.graded(mesh.centres, np.where(held, math.sqrt(2) * size, 1e3 * far))
    at_wells = Patch(np.empty((0, 2)), math.sqrt(2) * size / _AT_WELLS, size / _AT_WELLS, _GROWTH)
    found = Resolution(
        fine_base(site.elements()), (region,), at_wells if site.model.transport else None, steps
    )
    if definition.search.coarse_to_fine:
        with suppress(InputError):  # a coarser mesh may not hold every well, boundary and limit
            base = coarse_base(site.elements(), size * 2 ** max(round(math.log2(far / size)), 0))
            replace(found, base=base, wishes=()).study(definition, ())
            return replace(found, base=base)
    return found


def _first_steps(study: Study) -> Steps:
    model, aquifer = study.elements(), study.definition.aquifer
    lengths, stores = np.array(aquifer.periods), bool(model.materials.specific_yield.any())
    flow = [
        int(stores and at not in aquifer.steady and _SETTLED * model.settling_time > length)
        for at, length in enumerate(aquifer.periods)
    ]
    shares = np.ceil(_FEWEST_STEPS * lengths / lengths.sum() - 1e-9).astype(int)
    return Steps(tuple(np.maximum(shares * model.transport, 1 + model.transport).tolist()), tuple(flow))


def _enough_steps(study: Study, steps: Steps, plan: Schedule) -> Steps:
    """Double the steps of flow, and then those of transport, while that changes what a plan brings."""
    measure = Measure(study.definition.limits)

    def excess(steps: Steps) -> Floats:
        aquifer = study.definition.aquifer
        aquifer = replace(aquifer, numerics=replace(aquifer.numerics, steps=steps))
        found = outcome(Study(replace(study.definition, aquifer=aquifer)), plan.wells, plan.rates)
        return measure.excess(found.schedule.at_limits.values)

    now = measure.excess(plan.at_limits.values)
    for factors in [(1, 2)] * any(steps.flow) + [(2, 1)] * study.model.transport:
        while sum((more := steps.times(*factors)).transport) <= max(_MOST_STEPS, sum(steps.transport)):
            then = excess(more)
            telling = np.maximum(now, then) > min(now.max(), 0) - 0.5
            if (np.abs(then - now) <= _STEP_ERROR * measure.usual_tolerance)[telling].all():
                break
            steps, now = more, then
    return steps
