"""A mesh and steps of the planner's own choice, and the site's model on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from remedcore._aquifer.body import require_mesh
from remedcore._aquifer.definition import Numerics, Refinement, Steps
from remedcore._aquifer.model import Model
from remedcore._mesh.grid import Grid
from remedcore._mesh.local import refined_again, refined_locally
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.sizes import Patch, Sizes
from remedcore._planning.problem.definition import Definition
from remedcore._planning.problem.faces import limited_wells, ring
from remedcore._planning.problem.study import Study

# The size of the elements at a well whose head is limited, in its radii.
_AT_FACES = 3


@dataclass(frozen=True, eq=False)
class Resolution:
    """The `base`, or else the site's own mesh, is refined to meet the `wishes`.

    It is graded at the wells in use as the patch `at_wells` says, which has no points of its own, but
    `fineness` times finer; and further, at a well whose head is limited. Each layer
    has `sheets` times as many sheets of elements as the site gives it.
    """

    base: Grid | Mesh | None
    wishes: tuple[Patch | Sizes, ...]
    at_wells: Patch | None
    steps: Steps
    sheets: int = 1
    fineness: float = 1.0

    def study(self, definition: Definition, wells: Sequence[int]) -> Study:
        aquifer, wishes = definition.aquifer, self.wishes
        if self.at_wells:
            wishes += (
                replace(self.at_wells, points=definition.well_points[list(wells)]).scaled(1 / self.fineness),
            )
        for well in np.flatnonzero(limited_wells(definition)):
            if well in wells and (face := ring(definition.wells[well])):
                wishes += (
                    Patch(definition.well_points[[well]], _AT_FACES * face, face).scaled(1 / self.fineness),
                )
        mesh, decisions = refined_locally(
            (self.base or aquifer.layout).mesh(),
            wishes,
            partial(require_mesh, aquifer),
            _floors(definition, wells),
        )
        return _on(definition, mesh, Refinement(self.base, decisions, self.sheets), self.steps)

    def finer(self, factor: float) -> "Resolution":
        """Return the same with edges so many times shorter."""
        return replace(
            self,
            wishes=tuple(wish.scaled(1 / factor) for wish in self.wishes),
            fineness=factor * self.fineness,
        )


def _floors(definition: Definition, wells: Sequence[int]) -> list[Patch]:
    """Under a water table, elements much smaller than a well would run dry inside it.

    A well without a radius is taken to be a narrow one where a plume needs the mesh graded.
    """
    if not any(callable(given) or given for given in definition.aquifer.all_given("unconfined")):
        return []
    chosen, narrower = (definition.wells[well] for well in wells), 8 if definition.aquifer.solutes else 1
    sizes = [_AT_FACES * (well.radius or (well.face or 0) / narrower) for well in chosen]
    return [
        Patch(definition.well_points[[well]], size, 3 * size) for well, size in zip(wells, sizes, strict=True)
    ]


def rebuilt(definition: Definition, refinement: Refinement, steps: Steps) -> Study:
    """Return the model that a plan was made on, from what the plan says of it."""
    aquifer = definition.aquifer
    mesh = refined_again(
        (refinement.base or aquifer.layout).mesh(), refinement.decisions, partial(require_mesh, aquifer)
    )
    return _on(definition, mesh, refinement, steps)


def with_usual_radii(study: Study) -> Definition:
    """Give each well that has no radius the one which its level has on the site's own mesh."""
    definition, model = study.definition, study.model
    if not isinstance(model, Model):
        return definition
    sizes = np.asarray(model.body.locator.nearest(definition.well_points) @ model.plan.node_sizes).tolist()
    wells = zip(definition.wells, sizes, strict=True)
    new = replace(definition.new_well, cell=float(np.median(model.plan.node_sizes)))
    return replace(
        definition, wells=tuple(replace(one, cell=one.cell or size) for one, size in wells), new_well=new
    )


def _on(definition: Definition, mesh: Mesh, refinement: Refinement, steps: Steps) -> Study:
    aquifer = definition.aquifer
    grid = refinement.base or aquifer.grid or aquifer.layout
    return Study(
        replace(
            definition,
            aquifer=replace(
                aquifer,
                layout=mesh,
                grid=grid if isinstance(grid, Grid) else None,
                layers=tuple(
                    replace(layer, sheets=refinement.sheets * layer.sheets) for layer in aquifer.layers
                ),
                numerics=Numerics(steps=steps),
                refinement=refinement,
            ),
        )
    )
