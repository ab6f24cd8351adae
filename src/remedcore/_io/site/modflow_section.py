"""The site file's `[modflow]`, which stands for its mesh, aquifer, boundaries and solutes."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from remedcore._aquifer import definition
from remedcore._aquifer.cells.definition import Cells
from remedcore._errors import InputError, blaming
from remedcore._io.kinds import explained
from remedcore._io.modflow.found import Found, with_traces
from remedcore._io.site import schema
from remedcore._io.site.aquifer_section import LEAST_FLUX
from remedcore._io.site.reading import Reader
from remedcore._io.units import conversion_of, number
from remedcore._resources import Resources

_BLOCK = re.compile(r"(?im)^\s*begin\s+(packages|models)")
_REPLACED = (
    "mesh",
    "aquifer",
    "layers",
    "zones",
    "solute",
    "solutes",
    "sources",
    "boundaries",
    "background_wells",
    "numerics",
)


def read_model(tree: dict[str, Any], folder: Path) -> Found:
    from remedcore._io.modflow.legacy.reading import read_older
    from remedcore._io.modflow.six.reading import read_simulation

    for key in (key for key in _REPLACED if key in tree):
        raise InputError(f"{key}: has no meaning beside [modflow], as the model has its own")
    try:
        given = schema.Modflow.model_validate(tree["modflow"])
    except ValidationError as error:
        raise explained(error, tree["modflow"], "modflow") from None
    paths = []
    for key, name in (("simulation", given.simulation), ("transport", given.transport)):
        path = None if name is None else (folder / name).absolute()
        path = path / "mfsim.nam" if path and path.is_dir() else path
        if path and not path.is_file():
            raise InputError(f"modflow.{key}: {folder / str(name)}: there is no such name file")
        if path and path.name.lower() != "mfsim.nam" and _BLOCK.search(path.read_text("latin-1")):
            raise InputError(f"modflow.{key}: {name} is of MODFLOW 6, so name the simulation's mfsim.nam")
        paths.append(path)
    simulation, transport = paths
    assert simulation is not None
    six = simulation.name.lower() == "mfsim.nam"
    if transport and six != (transport.name.lower() == "mfsim.nam"):
        raise InputError(
            "modflow.transport: MODFLOW 6 goes with an mfsim.nam, and the older codes with MT3D's name file"
        )
    with blaming("modflow"):
        read = read_simulation if six else read_older
        found = read(simulation, None if transport == simulation else transport, given.solutes, given.without)
    if given.start > len(found.system.periods) + 1:
        raise InputError(
            f"modflow.start: the model has {len(found.system.periods)} stress periods; found {given.start}"
        )
    return found._replace(system=with_traces(found.system))


def completed(tree: dict[str, Any], found: Found, warnings: list[str]) -> dict[str, Any]:
    """Return the tree with the model's units and periods, and empty tables for those that it replaces."""
    units, time = tree.get("units", {}), tree.get("time", {})
    if not isinstance(units, dict) or not isinstance(time, dict):
        return tree | {"mesh": {}, "aquifer": {}}
    units, time, usual = dict(units), dict(time), schema.UnitNames()
    for kind, own in zip(("length", "time"), found.units, strict=True):
        if own and isinstance(given := units.setdefault(kind, own), str):
            with blaming(f"units.{kind}"):
                if abs(conversion_of(given, own, kind) - 1) > 1e-3:
                    raise InputError(f"must be the model's, which is {own!r}; found {given!r}")
        elif kind not in units:
            warnings.append(
                f"the model names no unit of {kind}, so {getattr(usual, kind)} is taken; see units.{kind}"
            )
    if "steady" in time:
        raise InputError("time.steady: has no meaning beside [modflow], as the model has its own")
    start, lengths = tree["modflow"].get("start", 1) - 1, [one.length for one in found.system.periods]
    if "period_length" not in time:
        count = (
            time["periods"]
            if type(time.get("periods")) is int and 0 < time["periods"] < 1e6
            else len(lengths) - start
        )
        if not count:
            raise InputError(
                "modflow.start: lies after the model's last stress period, so [time] must give the periods"
            )
        time.setdefault("periods", count)
        time["period_length"] = [lengths[min(start + at, len(lengths) - 1)] for at in range(count)]
    if found.start and not start:
        time.setdefault("start", found.start)
    return tree | {"units": units, "time": time, "mesh": {}, "aquifer": {}}


def aquifer_of(site: schema.Site, reader: Reader, found: Found) -> definition.Aquifer:
    assert site.modflow is not None
    system, start = found.system, site.modflow.start - 1
    system = replace(
        system,
        solutes=tuple(replace(one, name=name) for one, name in zip(system.solutes, found.names, strict=True)),
    )
    reader.warnings += found.notes
    if start < len(system.periods) and sum(reader.periods) > (1 + 1e-3) * sum(
        one.length for one in system.periods[start:]
    ):
        reader.warnings.append("time: the periods outlast the model's, so its last stress period is repeated")
    return definition.Aquifer(
        layout=system.grid.mesh,
        properties={},
        layers=(definition.Layer({}, 1),) * reader.layers,
        quasi_3d=False,
        zones=(),
        boundaries=(),
        solutes=tuple(definition.Solute(name, (), None, (), None) for name in found.names),
        sources=(),
        periods=reader.periods,
        steady=frozenset(),
        numerics=definition.Numerics(left_open=True),
        least_flux=number(LEAST_FLUX, "speed", reader.units) * 1e-6,
        resources=Resources(**site.resources.model_dump()),
        cells=Cells(system, start),
    )
