"""The Basic Model Interface. All that it says of its variables comes from one table."""

import os
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from remedcore._api.site import Site, load, study_of
from remedcore._api.stepping import Stepper, assign
from remedcore._arrays import Floats, Indices, finite
from remedcore._errors import InputError, blaming, suggestion

_MESH, _WELLS = 0, 1
# Units that UDUNITS spells otherwise.
_SPELLINGS = {"gpm": "gallon/minute", "gpd": "gallon/day", "cfs": "ft^3/s", "mgd": "1e6 gallon/day"}


class _Variable(NamedTuple):
    """`values` is the stepper's live array."""

    values: Floats
    unit: str
    grid: int


class _Grid(NamedTuple):
    points: Floats
    blocks: tuple[Indices, ...]


class _Edges(NamedTuple):
    nodes: Indices
    of_faces: Indices


class Bmi:
    """A site, whose file is the configuration. A time step is a period.

    Heads and concentrations are on the nodes of grid 0, and the wells' rates on those of grid 1. Each can be
    read and set. Both grids are unstructured; with layers, each level has the faces of the mesh in plan.
    """

    def __init__(self) -> None:
        self._running: tuple[Site, Stepper] | None = None

    def initialize(self, config_file: str | os.PathLike[str] | Site) -> None:
        site = config_file if isinstance(config_file, Site) else load(config_file)
        self.finalize()
        self._running = site, Stepper(site)

    def finalize(self) -> None:
        vars(self).clear()
        self._running = None

    @property
    def _site(self) -> Site:
        if self._running is None:
            raise InputError("call initialize first")
        return self._running[0]

    @property
    def _stepper(self) -> Stepper:
        assert self._site
        assert self._running
        return self._running[1]

    def update(self) -> None:
        self._stepper.advance()

    def update_until(self, time: float) -> None:
        """Take whole periods, until one ends at this time or after it."""
        slack, wanted = 1e-9 * self.get_end_time(), float(finite(time, 0))
        if wanted > self.get_end_time() + slack:
            raise InputError(f"time: {wanted:g} is after the site's end, {self.get_end_time():g}")
        while self._stepper.time < wanted - slack:
            self.update()

    def get_component_name(self) -> str:
        return "remedcore"

    @cached_property
    def _variables(self) -> dict[str, _Variable]:
        stepper, aquifer = self._stepper, study_of(self._site).definition.aquifer
        found = {"groundwater__hydraulic_head": _Variable(stepper.head, "length", _MESH)}
        for water in ("groundwater", "groundwater~immobile")[: 1 + aquifer.two_domains]:
            for one, ending in zip(
                aquifer.solutes, [f"~{label}" for label in aquifer.labels] or [""], strict=False
            ):
                plume = stepper.concentration_of(one.name, immobile="~" in water)
                name = f"{water}_solute{ending.replace('_', '-')}__mass_concentration"
                found[name] = _Variable(plume, "concentration", _MESH)
        return found | {"well_water__volume_flow_rate": _Variable(stepper.rates, "rate", _WELLS)}

    def get_input_var_names(self) -> tuple[str, ...]:
        return tuple(name for name, one in self._variables.items() if len(one.values))

    def get_output_var_names(self) -> tuple[str, ...]:
        return self.get_input_var_names()

    def get_input_item_count(self) -> int:
        return len(self.get_input_var_names())

    def get_output_item_count(self) -> int:
        return len(self.get_output_var_names())

    def _variable(self, name: str) -> _Variable:
        if name not in self._variables:
            raise InputError(
                f"no variable is named {name!r}; {suggestion(str(name), self.get_input_var_names())}"
            )
        return self._variables[name]

    def get_var_grid(self, name: str) -> int:
        return self._variable(name).grid

    def get_var_type(self, name: str) -> str:
        return str(self.get_value_ptr(name).dtype)

    def get_var_units(self, name: str) -> str:
        unit = self._site.units[self._variable(name).unit]
        return _SPELLINGS.get(unit.lower(), unit)

    def get_var_itemsize(self, name: str) -> int:
        return self.get_value_ptr(name).itemsize

    def get_var_nbytes(self, name: str) -> int:
        return self.get_value_ptr(name).nbytes

    def get_var_location(self, name: str) -> str:
        self._variable(name)
        return "node"

    def get_start_time(self) -> float:
        return 0.0

    def get_current_time(self) -> float:
        return self._stepper.time

    def get_end_time(self) -> float:
        return float(self._stepper._times[-1])

    def get_time_units(self) -> str:
        return self._site.units["time"]

    def get_time_step(self) -> float:
        return study_of(self._site).definition.aquifer.periods[
            min(self._stepper.period, self._site.periods - 1)
        ]

    def get_value_ptr(self, name: str) -> Floats:
        return self._variable(name).values

    def get_value(self, name: str, dest: NDArray[Any]) -> NDArray[Any]:
        return _filled(dest, self.get_value_ptr(name))

    def get_value_at_indices(self, name: str, dest: NDArray[Any], inds: NDArray[Any]) -> NDArray[Any]:
        return _filled(dest, self.get_value_ptr(name)[self._indices(name, inds)])

    def set_value(self, name: str, src: NDArray[Any]) -> None:
        assign(name, self.get_value_ptr(name), np.ravel(src))
        if self.get_var_grid(name) == _WELLS:
            self._stepper._following[:] = False

    def set_value_at_indices(self, name: str, inds: NDArray[Any], src: NDArray[Any]) -> None:
        at, values = self._indices(name, inds), finite(np.ravel(src), 1)
        if len(values) != len(at):
            raise InputError(f"there are {len(at)} indices and {len(values)} values")
        self.get_value_ptr(name)[at] = values
        if self.get_var_grid(name) == _WELLS:
            self._stepper._following[at] = False

    def _indices(self, name: str, given: NDArray[Any]) -> Indices:
        with blaming("inds"):
            at, count = finite(np.ravel(given), 1), len(self.get_value_ptr(name))
            if (at % 1).any() or ((at < 0) | (at >= count)).any():
                raise InputError(f"expected whole numbers from 0 to {count - 1}")
        return at.astype(np.intp)

    @cached_property
    def _grids(self) -> dict[int, _Grid]:
        definition = study_of(self._site).definition
        mesh, levels = definition.aquifer.layout.mesh(), range(definition.aquifer.levels)
        blocks = tuple(cells + level * mesh.nodes for level in levels for cells in mesh.blocks)
        return {_MESH: _Grid(self._stepper.points, blocks), _WELLS: _Grid(definition.well_points, ())}

    def _grid(self, grid: int) -> _Grid:
        if grid not in (_MESH, _WELLS):
            raise InputError(f"grid: expected {_MESH} or {_WELLS}; found {grid!r}")
        return self._grids[grid]

    def _edges(self, grid: int) -> _Edges:
        sides = [
            np.stack([cells, np.roll(cells, -1, axis=1)], axis=2).reshape(-1, 2)
            for cells in self._grid(grid).blocks
        ]
        return _Edges(
            *np.unique(np.sort(np.vstack([np.empty((0, 2), np.intp), *sides])), axis=0, return_inverse=True)
        )

    def get_grid_type(self, grid: int) -> str:
        self._grid(grid)
        return "unstructured"

    def get_grid_rank(self, grid: int) -> int:
        return int(self._grid(grid).points.shape[1])

    def get_grid_size(self, grid: int) -> int:
        return len(self._grid(grid).points)

    def get_grid_node_count(self, grid: int) -> int:
        return self.get_grid_size(grid)

    def get_grid_edge_count(self, grid: int) -> int:
        return len(self._edges(grid).nodes)

    def get_grid_face_count(self, grid: int) -> int:
        return sum(map(len, self._grid(grid).blocks))

    def get_grid_x(self, grid: int, x: NDArray[Any]) -> NDArray[Any]:
        return _filled(x, self._grid(grid).points[:, 0])

    def get_grid_y(self, grid: int, y: NDArray[Any]) -> NDArray[Any]:
        return _filled(y, self._grid(grid).points[:, 1])

    def get_grid_z(self, grid: int, z: NDArray[Any]) -> NDArray[Any]:
        if self.get_grid_rank(grid) < 3:
            raise NotImplementedError("this grid has two dimensions")
        return _filled(z, self._grid(grid).points[:, 2])

    def get_grid_edge_nodes(self, grid: int, edge_nodes: NDArray[Any]) -> NDArray[Any]:
        return _filled(edge_nodes, self._edges(grid).nodes)

    def get_grid_face_edges(self, grid: int, face_edges: NDArray[Any]) -> NDArray[Any]:
        return _filled(face_edges, self._edges(grid).of_faces)

    def get_grid_face_nodes(self, grid: int, face_nodes: NDArray[Any]) -> NDArray[Any]:
        return _filled(
            face_nodes, np.concatenate([[], *(cells.ravel() for cells in self._grid(grid).blocks)])
        )

    def get_grid_nodes_per_face(self, grid: int, nodes_per_face: NDArray[Any]) -> NDArray[Any]:
        counts = (np.full(len(cells), cells.shape[1]) for cells in self._grid(grid).blocks)
        return _filled(nodes_per_face, np.concatenate([[], *counts]))

    def get_grid_shape(self, grid: int, shape: NDArray[Any]) -> NDArray[Any]:
        raise NotImplementedError("an unstructured grid has no shape")

    def get_grid_spacing(self, grid: int, spacing: NDArray[Any]) -> NDArray[Any]:
        raise NotImplementedError("an unstructured grid has no spacing")

    def get_grid_origin(self, grid: int, origin: NDArray[Any]) -> NDArray[Any]:
        raise NotImplementedError("an unstructured grid has no origin")


def _filled(target: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    if not isinstance(target, np.ndarray) or target.size != values.size:
        raise InputError(f"expected an array of {values.size} elements to fill; found {np.shape(target)}")
    target[...] = values.reshape(target.shape)
    return target
