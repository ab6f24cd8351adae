"""Sites."""

import os
from collections.abc import Mapping
from itertools import accumulate
from pathlib import Path
from typing import Any

from remedcore._errors import InputError, blaming
from remedcore._io.site.site_file import plain_copy, read_site
from remedcore._planning.problem.definition import Definition
from remedcore._planning.problem.siting import lattice, new_wells
from remedcore._planning.problem.study import Study

# The version of what `to_dict` returns and `--out` writes.
RESULT_FORMAT = 1


class Site:
    """An aquifer with its candidate wells, costs and limits. It is immutable; get one from `load`."""

    __slots__ = ("_source", "_study")

    def __init__(self, study: Study, source: tuple[Any, Mapping[str, Any]] | None = None, /) -> None:
        self._study, self._source = study, source

    @property
    def title(self) -> str:
        """The site file's title, which may be empty."""
        return self._study.definition.title

    @property
    def units(self) -> dict[str, str]:
        """The units of length, time, rate, concentration and mass that every number is in."""
        units = self._study.definition.units
        return {kind: getattr(units, kind) for kind in ("length", "time", "rate", "concentration", "mass")}

    @property
    def wells(self) -> dict[str, tuple[float, ...]]:
        """Each candidate's name and place."""
        return {well.name: well.spot.at for well in self._study.definition.wells}

    @property
    def observations(self) -> dict[str, tuple[float, ...]]:
        """Each observation point's name and place."""
        return {place.name: place.spot.at for place in self._study.definition.observations}

    @property
    def solutes(self) -> list[str]:
        """The names of its ``[solutes]``. A site with one ``[solute]`` has none."""
        return self._study.definition.aquifer.names

    @property
    def periods(self) -> int:
        """How many periods it has."""
        return len(self._study.definition.aquifer.periods)

    def __repr__(self) -> str:
        size = f"{self._study.model.nodes:,} {'cells' if self._study.definition.aquifer.cells else 'nodes'}"
        return f"<Site {self.title!r}: {size}, {len(self.wells)} wells, {self.periods} periods>"


def load(
    source: str | os.PathLike[str] | Mapping[str, Any], *, overrides: Mapping[str, Any] | None = None
) -> Site:
    """Read and check a site.

    Parameters
    ----------
    source
        A site file, or a mapping with the same keys; NumPy arrays may stand for its lists.
    overrides
        Values that replace the source's, by dotted key: ``{"mesh.spacing": 20, "limits[1].max": 1}``.
        None removes a key.

    Raises
    ------
    InputError
        If the site cannot be used. The message names the file, the key and the cause.
    """
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"expected the path of a site file, or a mapping; found {source!r}")
    study = Study(read_site(source if isinstance(source, Mapping) else Path(source), overrides or {}))
    if study.definition.within:
        with blaming(study.definition.file):
            new_wells(study, lattice(study, 100)[0])
    kept = plain_copy(source) if isinstance(source, Mapping) else Path(source).absolute()
    return Site(study, (kept, dict(overrides or {})))


def study_of(site: Site) -> Study:
    if not isinstance(site, Site):
        raise InputError(f"expected a Site from remedcore.load, found {site!r}")
    return site._study


def own_model(definition: Definition) -> dict[str, Any]:
    """Name the code of a site's MODFLOW model, where a plan's result does."""
    cells = definition.aquifer.cells
    return {"model": {"modflow": cells.system.origin.code}} if cells else {}


def heading(site: Site) -> dict[str, Any]:
    """Return the keys that every result starts with."""
    return {"format": RESULT_FORMAT, "title": site.title, "units": site.units}


def calendar(definition: Definition) -> dict[str, Any]:
    """Return the keys by which a result's money and times are worded."""
    site = definition.origin or definition
    return {
        "currency": site.prices.currency,
        "time": {
            "start": site.start and site.start.isoformat(),
            "year": site.prices.year,
            "ends": list(accumulate(site.aquifer.periods)),
            "management": list(site.management),
            "aftercare": site.aftercare or 0,
        },
    }
