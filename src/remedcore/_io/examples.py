"""The shipped examples."""

import tomllib
from pathlib import Path

from remedcore._errors import InputError, suggestion
from remedcore._io.results import prepare_folder

MODEL = "model.toml"


def examples() -> dict[str, Path]:
    """A monitoring example is a folder, with a model and its candidates."""
    found = (Path(__file__).parents[1] / "examples").iterdir()
    return {path.stem: path for path in sorted(found) if path.suffix == ".toml" or (path / MODEL).is_file()}


def _named(name: str) -> Path:
    if name not in (shipped := examples()):
        raise InputError(f"no example is named {name!r}; {suggestion(name, shipped)}")
    return shipped[name]


def example(name: str) -> Path:
    if (path := _named(name)).is_dir():
        raise InputError(f"{name!r} is no site, but an example for `remedcore monitor`")
    return path


def survey_example(name: str) -> Path:
    if not (path := _named(name)).is_dir():
        known = ", ".join(other for other, place in examples().items() if place.is_dir())
        raise InputError(f"{name!r} is a site; for monitoring there is {known}")
    return path


def title_of(path: Path) -> str:
    return str(tomllib.loads((path / MODEL if path.is_dir() else path).read_text("utf-8"))["title"])


def copy_example(name: str, folder: Path) -> Path:
    """Copy an example, unless that would overwrite someone's changes."""
    source = _named(name)
    copy = prepare_folder(folder) / source.name
    pairs = (
        [(one, prepare_folder(copy) / one.name) for one in source.iterdir()]
        if source.is_dir()
        else [(source, copy)]
    )
    for file, target in pairs:
        if target.exists() and not (target.is_file() and target.read_bytes() == file.read_bytes()):
            raise InputError(f"{target}: exists already and differs; choose another folder")
    for file, target in pairs:
        target.write_bytes(file.read_bytes())
    return copy
