"""The user's own equally likely aquifers, which stay in their files until one is wanted."""

import os
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from glob import glob
from hashlib import sha256
from pathlib import Path

import numpy as np

from remedcore._aquifer.cells.definition import System
from remedcore._aquifer.definition import Aquifer
from remedcore._aquifer.fields import Raster, Value
from remedcore._errors import InputError, blaming, placed
from remedcore._io.gis.rasters import is_raster, read_numbers
from remedcore._io.kinds import FIELD_ENDINGS, Range, Variation, Varying
from remedcore._io.site import schema
from remedcore._io.site.modflow_section import read_model
from remedcore._io.site.reading import Reader
from remedcore._io.site.values import Values
from remedcore._io.text import read_bytes
from remedcore._io.units import factor
from remedcore._planning.problem.definition import Realization, Realizations

_KEY = "uncertainty.realizations"
_ENDINGS = (*FIELD_ENDINGS, ".npy", ".dat", ".ref", ".arr")
_CONDUCTIVITY = Range("speed", 0, positive=True)


def read_realizations(site: schema.Site, reader: Reader, aquifer: Aquifer) -> Realizations | None:
    if (given := site.uncertainty.realizations) is None:
        return None
    with blaming(_KEY):
        paths = [path for name in given.files for path in _found(reader.folder, name, site.modflow)]
        for path, count in Counter(paths).items():
            if count > 1:
                raise InputError(f"{path} is named twice")
        if site.modflow and aquifer.cells:
            if extra := sorted(given.model_fields_set - {"files"}):
                raise InputError(f"{extra[0]} has no meaning beside [modflow]")
            return _Models(tuple(paths), site.modflow, reader.folder.absolute(), aquifer.cells.system)
        scale = factor(given.unit, "speed", reader.units) if given.unit else 1.0
        return _Fields(tuple(paths), Values(reader, aquifer.layout), given, scale)


def _in_order(paths: Sequence[Path]) -> list[Path]:
    """Numbers in names count by their value."""
    split = {path: re.split(r"(\d+)", str(path)) for path in paths}
    return sorted(paths, key=lambda path: [one.zfill(20) if one.isdigit() else one for one in split[path]])


def _is_field(path: Path) -> bool:
    aside = path.name.lower().startswith((".", "~$", "readme"))
    return path.is_file() and path.suffix.lower() in _ENDINGS and not aside


def _layer_files(path: Path) -> list[Path]:
    return _in_order(list(filter(_is_field, path.iterdir()))) if path.is_dir() else [path]


def _is_one(path: Path, modflow: schema.Modflow | None) -> bool:
    if not path.is_dir() or path.name.startswith("."):
        return not modflow and _is_field(path)
    if modflow:
        return any(
            one.suffix.lower() in (".nam", Path(modflow.simulation).suffix) for one in path.rglob("*.*")
        )
    return any(map(_is_field, path.iterdir()))


def _found(folder: Path, name: str, modflow: schema.Modflow | None) -> list[Path]:
    """Return what a folder holds, a pattern matches, or a name names."""
    path = (folder / name).absolute()
    if path.is_dir() and not (modflow and any(path.glob("*.nam"))):
        found = list(path.iterdir())
    else:
        found = (
            [path] if path.exists() else [(folder / one).absolute() for one in glob(name, root_dir=folder)]
        )
    if not found and not path.exists():
        raise InputError(f"{folder / name}: there is no such file or folder")
    if not (found := [one for one in found if _is_one(one, modflow)]):
        wanted = "folder with a MODFLOW model" if modflow else f"file that ends in {', '.join(_ENDINGS)}"
        raise InputError(f"{folder / name}: it has no {wanted}")
    return _in_order(found)


@dataclass(frozen=True, eq=False)
class _Files:
    paths: tuple[Path, ...]

    def __len__(self) -> int:
        return len(self.paths)

    def _read(self, path: Path) -> Realization:
        raise NotImplementedError

    def _marks(self, path: Path) -> tuple[bytes, Hashable]:
        """Return its content's digest, and what tells its grid."""
        raise NotImplementedError

    def __getitem__(self, number: int) -> Realization:
        with blaming(_KEY):
            return self._read(self.paths[number])

    @cached_property
    def digest(self) -> str:
        digest, grids = sha256(), []
        with blaming(_KEY):
            for path in self.paths:
                own, grid = self._marks(path)
                digest.update(own)
                grids.append(grid)
            usual = Counter(grids).most_common(1)[0][0]
            for path, grid in zip(self.paths, grids, strict=True):
                if grid != usual:
                    raise InputError(f"{path}: it is on another grid, with {grid}; the others have {usual}")
        return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class _Fields(_Files):
    """Each is a file of horizontal conductivities, or a folder with one for each layer."""

    values: Values
    given: schema.Realizations
    scale: float

    def _read(self, path: Path) -> Realization:
        fields = [one for file in _layer_files(path) for one in self._fields(file)]
        if len(fields) not in (1, layers := self.values.reader.layers or 1):
            raise InputError(f"{path}: it has {len(fields)} layers, and the site {layers}")
        return Realization(tuple(fields), None)

    def _marks(self, path: Path) -> tuple[bytes, Hashable]:
        lattices = [one.lattice for one in self._read(path)[0] if isinstance(one, Raster)]
        grids = dict.fromkeys(
            f"{one.shape[0]} rows of {one.shape[1]} cells from {' to '.join(map(placed, one.corners[::2]))}"
            for one in lattices
        )
        content = (
            b"".join(sha256(read_bytes(file)).digest() for file in _layer_files(path))
            + self.given.model_dump_json(exclude={"files"} if self.given.band else {"files", "band"}).encode()
        )
        return content, " and ".join(grids) or "no rows and columns"

    def _fields(self, path: Path) -> list[Value]:
        """Text that is not all numbers may be a table of points."""
        ending, no_array = path.suffix.lower(), ""
        with blaming(str(path)):
            if ending == ".npy" or not (ending == ".xlsx" or is_raster(path)):
                try:
                    numbers = self.scale * read_numbers(path)
                except InputError as error:
                    if ending == ".npy":
                        raise
                    no_array = f"; nor is it an array, as {error}"
                else:
                    return self.values.arrays("conductivity", numbers, _CONDUCTIVITY)
        how = Variation(file=str(path), **self.given.model_dump(exclude={"files"}, exclude_none=True))
        try:
            return [self.values.value("conductivity", Varying(_CONDUCTIVITY, how))]
        except InputError as error:
            raise InputError(f"{error}{no_array}") from None


@dataclass(frozen=True, eq=False)
class _Models(_Files):
    """Each is a folder that is laid out like the site's own model, whose transport stands in for none."""

    given: schema.Modflow
    folder: Path
    system: System

    def _name_files(self, path: Path) -> dict[str, str]:
        own = {
            key: self.folder / name
            for key in ("simulation", "transport")
            if (name := getattr(self.given, key))
        }
        own = {key: one / "mfsim.nam" if one.is_dir() else one for key, one in own.items()}
        root, found = Path(os.path.commonpath([one.parent for one in own.values()])), {}
        for key, one in own.items():
            tried = [path / one.relative_to(root), *[path / one.name] * (key == "simulation")]
            if key == "simulation" and len(others := list(path.glob(f"*{one.suffix}"))) == 1:
                tried += others
            found[key] = str(
                next((name for name in tried if name.is_file()), tried[0] if key == "simulation" else one)
            )
        return found

    def _marks(self, path: Path) -> tuple[bytes, Hashable]:
        system = self._read(path).system
        assert system is not None
        return system.origin.digest.encode(), None

    def _read(self, path: Path) -> Realization:
        with blaming(str(path)):
            given = self.given.model_dump(exclude_none=True) | self._name_files(path)
            system, own = read_model({"modflow": given}, path).system, self.system
            grid, usual = system.grid, own.grid
            if grid.shape != usual.shape:
                found, wanted = (" by ".join(map(str, one.shape)) for one in (grid, usual))
                raise InputError(f"it is on another grid, of {found} cells; the site's model has {wanted}")
            if not np.array_equal(grid.user, usual.user):
                raise InputError("it is on another grid: its active cells are not those of the site's model")
            if np.abs(grid.points - usual.points)[:, :2].max() > 1e-3 * np.sqrt(usual.area.min()):
                raise InputError(
                    "it is on another grid: its cells do not lie where the site's model has them"
                )
            if [len(one.domains) for one in system.solutes] != [len(one.domains) for one in own.solutes]:
                raise InputError("its solutes are not those of the site's model")
            lengths, wanted_lengths = ([period.length for period in one.periods] for one in (system, own))
            if len(lengths) != len(wanted_lengths) or not np.allclose(lengths, wanted_lengths, rtol=1e-6):
                raise InputError("its stress periods are not those of the site's model")
        named = zip(system.solutes, own.solutes, strict=True)
        system = replace(system, solutes=tuple(replace(one, name=other.name) for one, other in named))
        return Realization((), system)
