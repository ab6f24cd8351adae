"""A MODFLOW 6 simulation as FloPy loads it: its grid, its periods, and what it holds that we cannot."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError
from remedcore._io.extras import library
from remedcore._mesh.places import Frame, Lattice

LENGTHS = {"feet": "ft", "meters": "m", "centimeters": "cm"}
TIMES = {"seconds": "s", "minutes": "min", "hours": "hr", "days": "d", "years": "year"}
_CARRIED = {
    "gwf": {"dis", "npf", "sto", "ic", "chd", "ghb", "riv", "drn", "rch", "wel"},
    "gwt": {"dis", "mst", "dsp", "ic", "cnc", "src", "ssm"},
}
# Output, and the choice of numerical methods.
_PASSED_OVER = {"oc", "obs", "ims", "adv", "ats"}


@contextmanager
def flopy_at_work(job: str) -> Iterator[None]:
    """FloPy prints as it goes, and reports a bad file by whatever exception it comes to."""
    try:
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        said = " ".join(getattr(error, "messages", None) or [str(error)])
        raise InputError(f"FloPy cannot {job}: {' '.join(said.split())[:500]}") from None


def option(package: Any, name: str) -> Any:
    """Return an option's or a list's value, or None; FloPy's older versions lack some."""
    found = getattr(package, name, None)
    return None if found is None else found.get_data()


def array(package: Any, name: str, otherwise: Any = None) -> Any:
    """Return grid data with rows from the south."""
    found = getattr(package, name).array if package is not None else None
    return otherwise if found is None else np.asarray(found, float)[..., ::-1, :]


class Simulation:
    """Its first flow model, and the first transport model if there is one. Arrays have rows from the south.

    `uncarried` says, under the name that waives it, each thing that a site cannot hold.
    """

    def __init__(self, folder: Path) -> None:
        mf6 = library("flopy.mf6", "reading MODFLOW files")
        self.folder = folder = folder.parent if folder.name.lower() == "mfsim.nam" else folder
        if not (folder / "mfsim.nam").is_file():
            raise InputError("there is no mfsim.nam here; expected the folder of a MODFLOW 6 simulation")
        wanted = sorted({"tdis", "ts", "tas", "rcha", *_CARRIED["gwf"], *_CARRIED["gwt"]})
        self._loaded = mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0, load_only=wanted)
        self.uncarried: dict[str, str] = {}
        models = {}
        for kind, _, name in option(self._loaded.name_file, "models"):
            if (kind := kind.lower().removesuffix("6")) in _CARRIED and kind not in models:
                models[kind] = self._loaded.get_model(name)
                self._list_packages(kind, models[kind])
            else:
                self.uncarried[str(name).upper()] = f"a {'second ' * (kind in models)}{kind.upper()} model"
        if "gwf" not in models:
            raise InputError("the simulation has no flow model (GWF)")
        self.flow, self.transport = models["gwf"], models.get("gwt")
        self._dis = self.package(self.flow, "dis")
        if self._dis is None:
            grids = " or ".join(name for name in ("DISV", "DISU") if name in self.uncarried) or "missing"
            raise InputError(f"only DIS grids can be read, and this model's is {grids}")

    def _list_packages(self, kind: str, model: Any) -> None:
        for package, file, _ in option(model.name_file, "packages"):
            if (name := package.lower().removesuffix("6")) not in _CARRIED[kind] | _PASSED_OVER:
                self.uncarried[name.upper()] = f"the package in {file}"

    @staticmethod
    def packages(model: Any, *kinds: str) -> list[Any]:
        return [one for one in model.packagelist if one.package_type in kinds] if model is not None else []

    def package(self, model: Any, kind: str) -> Any:
        return next(iter(self.packages(model, kind)), None)

    @property
    def units(self) -> tuple[str | None, str | None]:
        """Of length and time, where the model names them."""
        named = option(self._dis, "length_units"), option(self._loaded.tdis, "time_units")
        length, time = (
            next((unit for word, unit in known.items() if word.startswith(str(given).lower())), None)
            for known, given in zip((LENGTHS, TIMES), named, strict=True)
        )
        return length, time

    @property
    def crs(self) -> str | None:
        return (
            " ".join(np.ravel(found.tolist() if hasattr(found, "tolist") else found))
            if (found := option(self._dis, "crs")) is not None
            else None
        )

    @cached_property
    def periods(self) -> Floats:
        return np.array([float(row[0]) for row in option(self._loaded.tdis, "perioddata")])[
            : option(self._loaded.tdis, "nper")
        ]

    @property
    def steps(self) -> list[int]:
        return [int(row[1]) for row in option(self._loaded.tdis, "perioddata")]

    @cached_property
    def lattice(self) -> Lattice:
        dis = self._dis
        x, y, angle = (float(option(dis, name) or 0.0) for name in ("xorigin", "yorigin", "angrot"))
        widths, heights = np.asarray(dis.delr.array, float), np.asarray(dis.delc.array, float)[::-1]
        return Lattice(np.cumsum([0.0, *widths]), np.cumsum([0.0, *heights]), Frame((x, y), angle))

    @cached_property
    def surfaces(self) -> Floats:
        """The top, then each layer's bottom."""
        shape = self.lattice.shape
        return np.concatenate(
            [array(self._dis, "top").reshape(1, *shape), array(self._dis, "botm").reshape(-1, *shape)]
        )

    @cached_property
    def domain(self) -> Indices:
        """Positive where a cell is active, and negative where water passes through it vertically."""
        return np.asarray(self.by_cell(self._dis, "idomain", 1), np.intp)

    def by_cell(self, package: Any, name: str, otherwise: Any = None) -> Any:
        found, shape = array(package, name, otherwise), self.surfaces[1:].shape
        if found is not None and np.ndim(found) and np.size(found) != np.prod(shape):
            raise InputError(f"{package.filename}: {name.upper()} does not fit the flow model's grid")
        return (
            None
            if found is None
            else np.broadcast_to(np.reshape(found, shape) if np.ndim(found) else found, shape).copy()
        )
