"""The shipped benchmark problems."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from remedcore._errors import InputError, suggestion
from remedcore._io.site.examples import copy_files, title_of

_FOLDER = Path(__file__).parents[2] / "problems"
_FILE = re.compile(r'"([\w./-]+\.(?:csv|asc))"')


class Problem(NamedTuple):
    """Its fine model has this `spacing`, so many `steps` in a period, and these entries of `mesh.refine`."""

    name: str
    site: Path
    best_known: float
    spacing: float
    steps: int
    refine: list[dict[str, Any]]

    @property
    def title(self) -> str:
        return title_of(self.site)

    @property
    def best(self) -> Path:
        """The schedule that has the best known cost."""
        return _FOLDER / "best" / f"{self.name}.csv"

    def fine(self, places: Mapping[str, Any]) -> dict[str, Any]:
        """Return the overrides that make the site its fine model, with wells at just these places."""
        return {
            "mesh.spacing": self.spacing,
            "mesh.refine": self.refine if places else [one for one in self.refine if "polygon" in one],
            "numerics": {"steps_per_period": self.steps, "stabilization": "supg"},
            "wells.sites": [{"name": name, "at": at} | self._own_keys(name) for name, at in places.items()],
        }

    def _own_keys(self, name: str) -> dict[str, Any]:
        listed = tomllib.loads(self.site.read_text("utf-8"))["wells"]["sites"]
        return next((one for one in listed if one["name"] == name), {}) if isinstance(listed, list) else {}

    def copy(self, folder: Path) -> Path:
        """Copy the site with its files and its best schedule, and return the site's path."""
        text = self.site.read_text("utf-8")
        files = {Path(name).name: (self.site.parent / name).read_bytes() for name in _FILE.findall(text)}
        files["site.toml"] = _FILE.sub(lambda found: f'"{Path(found[1]).name}"', text).encode()
        copy_files(files | {"best.csv": self.best.read_bytes()}, folder)
        return folder / "site.toml"


def problems() -> dict[str, Problem]:
    index = tomllib.loads((_FOLDER / "index.toml").read_text("utf-8"))
    return {name: Problem(name, _FOLDER / keys.pop("site"), **keys) for name, keys in index.items()}


def problem(name: str) -> Problem:
    if name not in (shipped := problems()):
        raise InputError(f"no problem is named {name!r}; {suggestion(name, shipped)}")
    return shipped[name]
