"""The cells that carry solute, and what does not change about them."""

from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array

from remedcore._aquifer.cells import gradients
from remedcore._aquifer.cells.definition import Solute, System
from remedcore._aquifer.cells.solving import Graph
from remedcore._arrays import Flags, Floats, Indices
from remedcore._kernels.dispersion import Form
from remedcore._kernels.faces import Law


def _move_alike(one: Solute, other: Solute) -> bool:
    if (one.scheme, one.form, one.crossed) != (other.scheme, other.form, other.crossed):
        return False
    if one.dispersion is None or other.dispersion is None:
        return one.dispersion is other.dispersion
    return np.array_equal(one.dispersion, other.dispersion)


class Region:
    """The `cells` that are `inside`, and their neighbours, whose concentrations stay as they are.

    Gradients are taken as if the heads stayed the ones given. Without `crossed`, only the normal part of
    the dispersion counts.
    """

    def __init__(self, system: System, head: Floats, window: Flags | None, crossed: bool) -> None:
        self.system, self.crossed, grid, carrier = system, crossed, system.grid, system.carrier
        inside = carrier.active if window is None else carrier.active & window
        kept = inside.copy()
        kept[grid.faces.ends[:, inside[grid.faces.ends].any(axis=0)]] = True
        self.cells, self.whole = np.flatnonzero(kept), bool(kept.all())
        self.number = np.where(kept, kept.cumsum() - 1, -1)
        self.inside, self.excluded = inside[kept], ~carrier.active[kept]
        self.faces, self.own_faces = grid.faces.among(kept)
        self._points = grid.own_points[kept]
        places = np.column_stack([self._points[:, :2], grid.layer[kept]]) if grid.plan.drawn else None
        self.graph = grid.graph if self.whole else Graph(len(self.cells), self.faces.ends, places)
        self.area, self.full = grid.area[kept], carrier.filling.full[kept]
        self._wet = np.maximum(carrier.filling.wet(head)[0][kept], 0.01 * grid.thickness[kept])
        self._points[:, 2] = grid.bottom[kept] + self._wet / 2
        self.domains = [[one.among(self.cells) for one in solute.domains] for solute in system.solutes]
        self.dispersion = [None if one.dispersion is None else one.dispersion[kept] for one in system.solutes]
        self.first_like = [
            next(at for at, other in enumerate(system.solutes) if _move_alike(one, other))
            for one in system.solutes
        ]
        self._blocked = b"", np.zeros(len(self.cells), np.uint8)
        self._gradient: tuple[bytes, csr_array | None] = b"", None

    def of(self, system: System) -> "Region":
        """Return the same for a system that differs only by a departure."""
        if system is self.system:
            return self
        twin = copy(self)
        twin.system = system
        twin.domains = [[one.among(self.cells) for one in solute.domains] for solute in system.solutes]
        return twin

    @cached_property
    def picking_faces(self) -> csr_array:
        """It takes its own faces from all."""
        return csr_array(eye_array(len(self.system.grid.faces.width), format="csr")[self.own_faces])

    def own(self, values: Floats) -> Floats:
        """Pick its cells from values for all."""
        return values if self.whole else values.take(self.cells, axis=-1)

    @cached_property
    def _way(self) -> Floats:
        tensor = any(one.form == Form.TENSOR for one in self.system.solutes)
        return gradients.ways(self.faces, self._points, tilted=True) if tensor else self.faces.normal

    @cached_property
    def table(self) -> Floats:
        """The faces' geometry, as the kernels for dispersion take it."""
        system, faces, own = self.system, self.faces, self.own_faces
        share = np.where(system.conduction.law[own] == Law.UPSTREAM, -1, 0.5)
        share = self.central_share if system.carrier.older else share
        return np.column_stack(
            [faces.normal, self._way, *faces.lengths, faces.width, system.grid.sills()[own], share]
        )

    @cached_property
    def _lengths(self) -> Floats:
        """MT3D measures a vertical distance through the wet parts."""
        faces = self.faces
        return np.where(faces.vertical & self.system.carrier.older, self._wet[faces.ends] / 2, faces.lengths)

    @cached_property
    def central_share(self) -> Floats:
        """That of each face's first cell, in what is interpolated to the face."""
        return np.asarray(self._lengths[1] / self._lengths.sum(axis=0))

    @cached_property
    def velocities(self) -> csr_array:
        grid, faces = self.system.grid, self.faces
        if not self.system.carrier.older:
            # Between cells that THICKSTRT has thinned, MODFLOW 6 divides by the whole thickness all the same.
            ends, filling = self.cells[faces.ends], self.system.carrier.filling
            thinned = filling.full[ends].sum(axis=0) / grid.thickness[ends].sum(axis=0)
            gain = np.where(faces.vertical | filling.convertible[ends].any(axis=0), 1, thinned)
            return gradients.velocities(self.graph, faces, gradients.ways(faces, self._points, False), gain)
        first = np.column_stack(np.unravel_index(grid.user[self.cells], grid.shape)[::-1]) == 0
        return gradients.face_means(self.graph, self.faces, first)

    def gradient_through(self, faces: Flags) -> csr_array:
        """Return the matrix (3 cells, cells) for a gradient, in which only some faces show a rise."""
        key, found = self._gradient
        if found is None or key != faces.tobytes():
            found = csr_array(self._by_rises @ self.graph.by_ends(np.outer(faces, [-1.0, 1.0])))
            self._gradient = faces.tobytes(), found
        return found

    @cached_property
    def _by_rises(self) -> csr_array:
        if self.system.carrier.older:
            return gradients.central(self.graph, self.faces._replace(lengths=self._lengths))
        return gradients.least_squares(self.graph, self.faces, self._way)

    def blocked(self, absent: Flags) -> NDArray[np.uint8]:
        """Return a bit for each axis along which a cell has a neighbour that MT3D leaves out."""
        key, found = self._blocked
        if self.system.carrier.older and key != absent.tobytes():
            grid, found = self.system.grid, np.zeros(len(self.cells), np.uint8)
            gone = np.ones(grid.shape, bool)
            gone.ravel()[grid.user] = ~self.system.carrier.active
            gone.ravel()[grid.user[self.cells]] = absent
            for bit, axis in enumerate((2, 1, 0)):
                own = np.arange(grid.shape[axis])
                beside = gone.take(own - 1, axis, mode="clip") | gone.take(own + 1, axis, mode="clip")
                found |= beside.ravel()[grid.user[self.cells]].astype(np.uint8) << bit
            self._blocked = absent.tobytes(), found
        return found

    @cached_property
    def _in_line(self) -> Indices:
        """For each end of each face (2, faces), that cell's face on its other side, or -1."""
        faces, axis = self.faces, np.abs(self.faces.normal).argmax(axis=1)
        sides = np.full((2, len(self.cells), 3), -1)
        for side in (0, 1):
            sides[side, faces.ends[side], axis] = np.arange(len(axis))
        return np.array([sides[1 - side, faces.ends[side], axis] for side in (0, 1)])

    def upstream(self, across: Floats) -> tuple[Indices, Indices, Floats]:
        """Return the faces that a limiter sharpens; for each the cells far upstream, upstream and downstream;
        and the ratio of the second distance to the first.

        MODFLOW 6 looks back through the face with the most inflow, and MT3D along the grid's line.
        """
        ends, every, back = self.faces.ends, np.arange(len(across)), (across < 0).astype(np.intp)
        up, down, size = ends[back, every], ends[1 - back, every], np.abs(across)
        if self.system.carrier.older:
            behind = self._in_line[back, every]
        else:
            most, feeding = np.zeros(len(self.cells)), np.full(len(self.cells), -1)
            np.maximum.at(most, down, size)
            fullest = np.flatnonzero((size >= most[down] * (1 - 1e-9)) & (size > 0))[::-1]
            feeding[down[fullest]] = fullest
            behind = feeding[up]
        own = np.flatnonzero((behind >= 0) & (size > 0) & (size[behind] > 0))
        far, apart = ends[:, behind[own]].sum(axis=0) - up[own], self._lengths.sum(axis=0)
        return own, np.array([far, up[own], down[own]]), apart[own] / apart[behind[own]]
