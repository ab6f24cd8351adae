"""A rectangular site with its plan as a whole MODFLOW 6 simulation."""

import io
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from remedcore._aquifer.definition import keyed
from remedcore._aquifer.isotherms import Freundlich, Langmuir
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.extras import library
from remedcore._io.modflow.loading import LENGTHS, TIMES
from remedcore._io.modflow.node_cells import NodeCells
from remedcore._io.modflow.solutes import UNCONSERVED
from remedcore._io.modflow.well_file import STEM, bound_names, site_shares, solute_names
from remedcore._io.units import factor
from remedcore._mesh.grid import Grid
from remedcore._planning.problem.study import Study

_PACKAGES = {"general_head": "ghb", "river": "riv", "drain": "drn", "flux": "wel", "wells": "wel"}

Row = tuple[Any, ...]


@contextmanager
def _flopy_at_work() -> Iterator[None]:
    """FloPy prints as it goes, and reports a fault by whatever exception it comes to."""
    try:
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        said = " ".join(getattr(error, "messages", None) or [str(error)])
        raise InputError(f"FloPy cannot write the simulation: {' '.join(said.split())[:500]}") from None


def simulation_files(study: Study, wells: Sequence[int], rates: Floats) -> tuple[dict[str, str], list[str]]:
    """Return the files' texts by name, and warnings. `rates` are (periods, wells), in the site's unit."""
    aquifer, notes = study.definition.aquifer, []
    grid = aquifer.grid or aquifer.layout
    if not isinstance(grid, Grid) or grid.active is not None:
        raise InputError(
            "mesh: only a whole rectangle can become a MODFLOW simulation; "
            "use --model DIR to write the plan as a WEL file for a model of your own"
        )
    if aquifer.grid:
        notes.append("mesh.refine is left out: MODFLOW's cells are as wide as mesh.spacing")
    if aquifer.grid or grid.triangles:
        plain = replace(aquifer, layout=replace(grid, triangles=False), grid=None)
        study = Study(replace(study.definition, aquifer=plain, limits=()))
    mf6 = library("flopy.mf6", "writing MODFLOW files")
    with tempfile.TemporaryDirectory() as folder:
        exporter = _Exporter(mf6, study, grid, folder, notes)
        with _flopy_at_work():
            exporter.write(wells, rates)
        return {path.name: path.read_text("utf-8") for path in sorted(Path(folder).iterdir())}, list(
            dict.fromkeys(notes)
        )


class _Exporter:
    def __init__(self, mf6: Any, study: Study, grid: Grid, folder: str, notes: list[str]) -> None:
        self._mf6, self._study, self._model, self._notes = mf6, study, study.elements(), notes
        self._cells, self._periods = NodeCells(study, grid), range(len(study.definition.aquifer.periods))
        self._simulation = mf6.MFSimulation(sim_name=STEM, sim_ws=folder, verbosity_level=0)
        self._sources: list[str] = []
        self._carried = solute_names(self._model.aquifer, "concentration") or ["concentration"]

    def write(self, wells: Sequence[int], rates: Floats) -> None:
        model, simulation = self._model, self._simulation
        # MODFLOW's steps are first order, so transport gets more of them.
        steps = model.settings.steps_per_period * (
            4 if model.transport and model.settings.theta.min() < 1 else 1
        )
        periods = [(length, steps, 1.0) for length in model.aquifer.periods]
        self._mf6.ModflowTdis(
            simulation,
            filename=f"{STEM}.tdis",
            nper=len(periods),
            perioddata=periods,
            time_units=self._unit(TIMES, "time"),
        )
        flow = self._flow()
        self._boundaries(flow)
        self._plan(flow, wells, rates)
        for solute, name in enumerate(solute_names(model.aquifer, "solute")):
            self._transport(solute, name)
        if any(one.products for one in model.aquifer.solutes):
            self._notes.append("MODFLOW 6 has no products of decay: each solute decays, and none is made")
        simulation.simulation_data.float_precision, simulation.simulation_data.float_characters = 14, 22
        simulation.simulation_data.set_sci_note_upper_thres(0)
        simulation.write_simulation(silent=True)

    def _unit(self, known: dict[str, str], kind: str) -> str:
        units = self._study.definition.units
        word = next((word for word, unit in known.items() if abs(factor(unit, kind, units) - 1) < 1e-9), None)
        if word is None:
            self._notes.append(
                f"MODFLOW has no name for the unit {getattr(units, kind)!r}; the numbers are in it"
            )
        return word or "unknown"

    def _begin(self, kind: str, name: str, start: Floats, closure: float, **options: Any) -> Any:
        """Return a model with its solver, grid and first state."""
        mf6, lattice, (layers, rows, columns) = self._mf6, self._cells.lattice, self._cells.shape
        model = getattr(mf6, f"Modflow{kind}")(self._simulation, modelname=name, save_flows=True, **options)
        solver = mf6.ModflowIms(
            self._simulation,
            filename=f"{name}.ims",
            complexity="moderate",
            linear_acceleration="bicgstab",
            outer_maximum=200,
            inner_maximum=500,
            outer_dvclose=closure,
            inner_dvclose=closure / 10,
        )
        self._simulation.register_ims_package(solver, [name])
        surfaces = self._cells.surfaces
        getattr(mf6, f"Modflow{kind}dis")(
            model,
            length_units=self._unit(LENGTHS, "length"),
            xorigin=lattice.frame.origin[0],
            yorigin=lattice.frame.origin[1],
            angrot=lattice.frame.angle,
            nlay=layers,
            nrow=rows,
            ncol=columns,
            delr=_brief(np.diff(lattice.x)),
            delc=_brief(np.diff(lattice.y)[::-1]),
            top=_brief(surfaces[0]),
            botm=surfaces[1:],
        )
        getattr(mf6, f"Modflow{kind}ic")(model, strt=_brief(self._cells.of_state(start)))
        return model

    def _property(self, values: Floats) -> Any:
        return _brief(self._cells.averaged(values))

    def _flow(self) -> Any:
        mf6, model, materials = self._mf6, self._model, self._model.materials
        converts = _brief((self._cells.averaged(materials.unconfined) >= 0.5).astype(int))
        directed: dict[str, Any] = {}
        if (materials["conductivity"] != materials["conductivity_across"]).any():
            angle = materials["conductivity_angle"] - self._cells.lattice.frame.angle
            directed = {"k22": self._property(materials["conductivity_across"])}
            directed |= {"angle1": self._property(angle), "xt3doptions": True} if angle.any() else {}
        # MODFLOW's Newton steps do not converge beside XT3D.
        newton = (
            "NEWTON UNDER_RELAXATION" if model.conduction.unconfined and "angle1" not in directed else None
        )
        flow = self._begin("Gwf", "flow", model.start_head + model.datum, 1e-7, newtonoptions=newton)
        mf6.ModflowGwfnpf(
            flow,
            save_specific_discharge=True,
            icelltype=converts,
            k=self._property(materials["conductivity"]),
            k33=self._property(materials.vertical_conductivity),
            **directed,
        )
        if materials.specific_yield.any():
            mf6.ModflowGwfsto(
                flow,
                ss_confined_only=model.conduction.unconfined or None,
                iconvert=converts,
                ss=self._property(materials.storativity / materials.thickness),
                sy=self._property(materials.specific_yield / materials.share),
                steady_state={period: True for period in self._periods if period in model.aquifer.steady}
                or None,
                transient={period: True for period in self._periods if period not in model.aquifer.steady},
            )
        if any(one.net.any() for one in model.stresses.recharge):
            top, found = model.body.number[0], model.stresses.recharge
            entering = [one.net + one.evaporation for one in found]
            rates = {
                at: _brief(self._cells.laid_out(one.net[top]) / self._cells.areas)
                for at, one in enumerate(found)
            }
            carried = {
                at: [
                    _brief(self._cells.laid_out((supply / np.where(entering[at] > 0, entering[at], 1))[top]))
                    for supply in one.supply
                ]
                for at, one in enumerate(found)
            }
            mf6.ModflowGwfrcha(flow, pname="recharge", auxiliary=self._carried, recharge=rates, aux=carried)
            self._sources.append("recharge")
        mf6.ModflowGwfoc(
            flow,
            head_filerecord="flow.hds",
            budget_filerecord="flow.cbc",
            saverecord=[("HEAD", "LAST"), ("BUDGET", "LAST")],
        )
        return flow

    def _add(
        self, model: Any, kind: str, name: str, rows_in: Callable[[int], list[Row]], **options: Any
    ) -> None:
        """Add a stress package, unless it would be empty."""
        if any((rows := {period: rows_in(period) for period in self._periods}).values()):
            package = getattr(self._mf6, f"Modflow{kind}")
            if kind.startswith("Gwf"):
                options["auxiliary"] = self._carried
                self._sources.append(name)
            stem = f"{model.name}.{name}" if kind.startswith("Gwt") and self._model.aquifer.names else name
            filename, most = f"{stem}.{kind[3:]}", max(map(len, rows.values()))
            package(model, pname=name, filename=filename, maxbound=most, stress_period_data=rows, **options)

    def _boundaries(self, flow: Any) -> None:
        model, cells, found = self._model, self._cells, self._model.stresses.conditions

        def fixed(period: int) -> list[Row]:
            heads, carried = found[period].heads, np.zeros((model.nodes, len(self._carried)))
            for solute, own in enumerate(model.stresses.by_solute):
                carried[own[period].inlets.nodes, solute] = own[period].inlets.values
            values = np.column_stack([heads.values + model.datum, carried[heads.nodes]])
            return [(cell, *value) for cell, value in cells.held(heads.nodes, values).items()]

        def exchanged(owner: int, kind: str, period: int) -> list[Row]:
            given, rows = found[period].exchanges, []
            for at in np.flatnonzero(given.owners == owner):
                head, floor, carried = (
                    given.head[at] + model.datum,
                    given.floor[at] + model.datum,
                    np.nan_to_num([own[period].exchanges.carried[at] for own in model.stresses.by_solute]),
                )
                for cell, share in cells.around(given.nodes[at]):
                    leak = (head, share * given.conductance[at], *[floor] * (kind == "riv"))
                    rows.append((cell, *((share * given.flux[at],) if kind == "wel" else leak), *carried))
            return rows

        self._add(flow, "Gwfchd", "fixed", fixed)
        for owner, boundary in enumerate(model.aquifer.boundaries):
            if kind := _PACKAGES.get(boundary.kind):
                self._add(
                    flow,
                    f"Gwf{kind}",
                    f"boundary{owner + 1}",
                    partial(exchanged, owner, kind),
                )
        outflow = model.conduction.outflow(model.ambient_head)
        entering = np.concatenate(
            [found[0].heads.nodes, found[0].exchanges.nodes[np.isnan(found[0].exchanges.carried)]]
        )
        unsaid = np.setdiff1d(
            entering[outflow[entering] > 0], [*found[0].inlets.nodes, *found[0].concentrations.nodes]
        )
        if model.transport and len(unsaid):
            self._notes.append("where a boundary has no inflow_concentration, MODFLOW lets in clean water")

    def _plan(self, flow: Any, wells: Sequence[int], rates: Floats) -> None:
        definition, lattice = self._study.definition, self._cells.lattice
        chosen, entries = [definition.wells[well] for well in wells], []
        for at, (well, name) in enumerate(zip(chosen, bound_names(chosen), strict=True)):
            row, column = (int(found[0]) for found in lattice.cells(np.array([well.spot.at[:2]])))
            shares = site_shares(self._study, well)
            for layer in np.flatnonzero(shares).tolist():
                flows = -rates[:, at] * definition.units.rate_in_volume * shares[layer]
                entries.append(
                    ((layer, lattice.shape[0] - 1 - row, column), flows, *(well.concentration or [0.0]), name)
                )
        self._add(
            flow,
            "Gwfwel",
            "plan",
            lambda at: [(cell, flows[at], *rest) for cell, flows, *rest in entries],
            boundnames=True,
        )

    def _transport(self, number: int, name: str) -> None:
        mf6, model, materials, cells = self._mf6, self._model, self._model.materials, self._cells
        plume = model.plumes(model.start)[number]
        solute = self._begin("Gwt", name, plume, 1e-8 * max(plume.max(), 1))
        mf6.ModflowGwtadv(solute, scheme="TVD")
        vertical = np.where(
            np.isnan(down := materials["vertical_dispersivity"]), materials["transverse_dispersivity"], down
        )
        mf6.ModflowGwtdsp(
            solute,
            diffc=self._property(materials[keyed("diffusion", number)]),
            alh=self._property(materials["longitudinal_dispersivity"]),
            ath1=self._property(materials["transverse_dispersivity"]),
            ath2=self._property(vertical),
        )
        self._storage(solute, number, name)

        def held(period: int) -> list[Row]:
            given = model.stresses.by_solute[number][period].concentrations
            return [(cell, float(value)) for cell, value in cells.held(given.nodes, given.values).items()]

        def released(period: int) -> list[Row]:
            load = np.asarray(model.stresses.released(period, number) @ model.stresses.source_shares)
            return [
                (cell, share * load[at])
                for at in np.flatnonzero(load).tolist()
                for cell, share in cells.around(at)
            ]

        self._add(solute, "Gwtcnc", "held", held)
        self._add(solute, "Gwtsrc", "sources", released)
        if self._sources:
            mf6.ModflowGwtssm(solute, sources=[(one, "AUX", self._carried[number]) for one in self._sources])
        mf6.ModflowGwtoc(
            solute, concentration_filerecord=f"{name}.ucn", saverecord=[("CONCENTRATION", "LAST")]
        )
        mf6.ModflowGwfgwt(
            self._simulation,
            exgtype="GWF6-GWT6",
            exgmnamea="flow",
            exgmnameb=name,
            filename=f"{name if model.aquifer.names else STEM}.gwfgwt",
        )

    def _storage(self, solute: Any, number: int, name: str) -> None:
        """MODFLOW counts each domain's pores and solids by its own volume."""
        model, materials, cells = self._model, self._model.materials, self._cells
        coefficient, decay = (
            cells.averaged(materials[keyed(key, number)]) for key in ("distribution_coefficient", "decay")
        )
        options: dict[str, Any] = {}
        if sorbs := bool(coefficient.any()):
            options = {"sorption": "linear", "distcoef": _brief(coefficient)}
            if isinstance(isotherm := model.aquifer.solutes[number].isotherm, Freundlich):
                coefficient = coefficient * isotherm.reference ** (1 - isotherm.exponent)
                options = {
                    "sorption": "freundlich",
                    "distcoef": _brief(coefficient),
                    "sp2": isotherm.exponent,
                }
            elif isinstance(isotherm, Langmuir):
                coefficient = coefficient / isotherm.capacity
                options = {"sorption": "langmuir", "distcoef": _brief(coefficient), "sp2": isotherm.capacity}
        if decay.any():
            options |= {"first_order_decay": True, "decay": _brief(decay)}
            options |= {"decay_sorbed": _brief(decay)} if sorbs else {}

        def domain(water: Floats, solids: Floats, share: Floats) -> dict[str, Any]:
            density = {"bulk_density": _brief(solids / share)} if sorbs else {}
            return options | density | {"porosity": _brief(water / share)}

        apart = materials["bulk_density"] * materials.immobile_sorbent
        water, solids, still, hidden = map(
            cells.averaged,
            (materials.porosity, materials["bulk_density"] - apart, materials["immobile_porosity"], apart),
        )
        still = np.maximum(still, 1e-9 * model.aquifer.two_domains)
        share = still / (water + still)
        self._mf6.ModflowGwtmst(solute, **domain(water, solids, 1 - share))
        if model.aquifer.two_domains:
            self._notes += [UNCONSERVED] * (sorbs and isotherm is not None)
            # Its immobile domain fills the whole cell, even above the water table.
            level = (cells.of_state(model.first_head + model.datum) - cells.surfaces[1:]) / -np.diff(
                cells.surfaces, axis=0
            )
            wet = np.where(cells.averaged(materials.unconfined) >= 0.5, np.clip(level, 1e-3, 1), 1)
            self._mf6.ModflowGwtist(
                solute,
                cim_filerecord=f"{name}.immobile.ucn",
                volfrac=_brief(share),
                zetaim=self._property(materials["exchange_rate"]),
                cim=_brief(cells.of_state(model.plumes(model.start, immobile=True)[number])),
                **domain(wet * still, wet * hidden, share),
            )


def _brief(values: Any) -> Any:
    """FloPy writes one number as a constant."""
    return values.flat[0].item() if np.ptp(values) <= 1e-13 * abs(values.flat[0]) else values
