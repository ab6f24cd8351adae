"""From a site file, or a mapping like one, to a checked definition."""

import re
from collections.abc import Mapping
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from remedcore._errors import InputError, blaming
from remedcore._io import ceilings
from remedcore._io.gis.coordinates import Coordinates
from remedcore._io.kinds import ShapeFile, explained
from remedcore._io.site import schema
from remedcore._io.site.aquifer_section import read_aquifer
from remedcore._io.site.fingerprint import fingerprint
from remedcore._io.site.listing import listing
from remedcore._io.site.modflow_section import aquifer_of, completed, read_model
from remedcore._io.site.planning_section import read_planning
from remedcore._io.site.point_tables import read_sites, sites_in_layer
from remedcore._io.site.reading import Reader
from remedcore._io.site.refinement_section import with_refinement
from remedcore._io.solute_tables import NAMING, with_tables_marked
from remedcore._io.tables.given import GivenTable, frame_table, is_frame
from remedcore._io.toml_files import read_toml, require_format, tidy_keys
from remedcore._io.units import site_units
from remedcore._planning.problem.definition import Definition, Units
from remedcore._planning.problem.rules import with_changes

FORMAT = 1
# A key of one well or observation, which may stand in a table that has to be read first.
_ONE_SITE = re.compile(r"(wells|observations)\.sites[.[]")
# The keys for which an array can only be a field on the mesh.
_FIELDS = {
    *schema.Strata.model_fields,
    "top",
    "ground",
    "initial",
    "initial_immobile",
    "diffusion",
    "distribution_coefficient",
    "decay",
}


def read_site(source: Path | Mapping[str, Any], overrides: Mapping[str, Any]) -> Definition:
    file, folder = (str(source), source.parent) if isinstance(source, Path) else (None, Path())
    with blaming(file):
        tree, warnings = read_toml(source) if isinstance(source, Path) else (_checked(source), [])
        of_one_site = {key: value for key, value in overrides.items() if _ONE_SITE.match(key)}
        _override_all(tree, {key: value for key, value in overrides.items() if key not in of_one_site})
        require_format(tree.get("format"), FORMAT)
        model = read_model(tree, folder) if "modflow" in tree else None
        whole = completed(tree, model, warnings) if model else tree
        units = _units(whole.get("units", {}))
        with blaming("crs"):
            coordinates = Coordinates(_system(tree.get("crs")), units)
        units = coordinates.units
        for section in ("wells", "observations"):
            if isinstance(given := tree.get(section), dict) and "sites" in given:
                with blaming(f"{section}.sites"):
                    given["sites"] = _listed(
                        given["sites"], folder, units, coordinates, section == "wells", warnings
                    )
        _override_all(tree, of_one_site)
        for section, most in (("wells", ceilings.WELLS), ("observations", ceilings.OBSERVATIONS)):
            if isinstance(given := tree.get(section), dict) and isinstance(given.get("sites"), list):
                with blaming(f"{section}.sites"):
                    ceilings.at_most(len(given["sites"]), most, section)
        try:
            site = schema.Site.model_validate(
                with_tables_marked(whole) if "solutes" in tree or model else whole, context=units
            )
        except ValidationError as error:
            raise explained(error, whole) from None
        reader = Reader(site, units, folder, coordinates, warnings, model)
        plain = aquifer_of(site, reader, model) if model else read_aquifer(site, reader)
        aquifer = plain if model else with_refinement(plain, site, reader)
        definition = with_changes(read_planning(site, reader, aquifer, plain))
        return replace(
            definition,
            fingerprint=fingerprint(tree | ({"model": model.system.origin.digest} if model else {}), folder),
            kriged=sha256(" ".join(reader.kriged).encode()).hexdigest()[:16] if reader.kriged else "",
            given=(*[("site", Path(file or "").name)] * bool(file), *listing(tree)),
            file=file,
            crs=None if coordinates.system is None else coordinates.system.to_string(),
            crs_unit=1.0 if coordinates.system is None else coordinates.scale,
            warnings=tuple(dict.fromkeys(warnings)),
        )


def _listed(given: Any, folder: Path, *how: Any) -> Any:
    """Return wells or observations as a list, if a table or a GIS file has them."""
    if isinstance(given, dict) and "file" in given:
        try:
            return sites_in_layer(ShapeFile.model_validate(given), folder, *how)
        except ValidationError as error:
            raise explained(error, given) from None
    return read_sites(folder / given, *how) if isinstance(given, str | GivenTable) else given


def _system(given: object) -> str | None:
    if given is not None and type(given) not in (str, int):
        raise InputError(f'expected a name such as "EPSG:32633", or "local"; found {given!r}')
    return f"EPSG:{given}" if isinstance(given, int) else given if given is None else str(given).strip()


def _checked(value: Any, key: str | None = None) -> Any:
    ceilings.require_shallow([value])
    return tidy_keys(plain_copy(value, key), key)


def plain_copy(value: Any, key: object = None) -> Any:
    """Return a deep copy made of what TOML has, so that arrays, data frames and paths may be given too."""
    if isinstance(value, Mapping):
        return {inner: plain_copy(item, inner) for inner, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain_copy(item) for item in value]
    if is_frame(value):
        return frame_table(value)
    value = value.to_numpy() if hasattr(value, "to_numpy") and hasattr(value, "index") else value
    if isinstance(value, np.ndarray) and value.size > 3 and key in _FIELDS:
        return {"values": value.tolist()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def _override_all(tree: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    for key, value in overrides.items():
        with blaming(key):
            _override(tree, key, _checked(value, key.rpartition(".")[2].lower()))


def _override(tree: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, or remove it for None. `limits[1].max` counts from one, as messages do."""
    *path, last = re.findall(r"\[\d+\]|[^.\[\]]+", key) or [""]
    node: Any = tree
    at = None
    for part in path:
        at = _place(node, part, at)
        if value is None and isinstance(node, dict) and at not in node:
            return
        node = node.setdefault(at, {}) if isinstance(node, dict) else node[at]
    at = _place(node, last, at)
    if value is not None:
        node[at] = value
    elif isinstance(node, list) or at in node:
        del node[at]


def _place(node: Any, part: str, above: object) -> Any:
    if isinstance(node, dict) and not part.startswith("["):
        same = (key for key in node if str(key).lower() == part.strip().lower())
        return part if part in node else next(same, part.strip() if above in NAMING else part.strip().lower())
    if not isinstance(node, list):
        raise InputError(f"there is no {part} to set")
    for index, item in enumerate(node):
        if part == f"[{index + 1}]" or (isinstance(item, dict) and str(item.get("name")) == part):
            return index
    raise InputError(f"pick one of the list's {len(node)} entries by its name, or as [1], [2], ...")


def _units(given: object) -> Units:
    try:
        names = schema.UnitNames.model_validate(given)
    except ValidationError as error:
        raise explained(error, given, "units") from None
    return site_units(**names.model_dump())
