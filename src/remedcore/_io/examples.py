"""The shipped site files."""

import tomllib
from importlib.resources import files
from pathlib import Path

from remedcore._errors import InputError, suggestion
from remedcore._io.results import prepare_folder


def examples() -> dict[str, Path]:
    found = (Path(str(entry)) for entry in files("remedcore").joinpath("examples").iterdir())
    return {path.stem: path for path in sorted(found) if path.suffix == ".toml"}


def example(name: str) -> Path:
    if name not in (shipped := examples()):
        raise InputError(f"no example is named {name!r}; {suggestion(name, shipped)}")
    return shipped[name]


def title_of(path: Path) -> str:
    return str(tomllib.loads(path.read_text("utf-8"))["title"])


def copy_example(name: str, folder: Path) -> Path:
    """Copy an example, unless that would overwrite someone's changes."""
    source = example(name)
    target = prepare_folder(folder) / source.name
    if target.exists() and not (target.is_file() and target.read_bytes() == source.read_bytes()):
        raise InputError(f"{target}: exists already and differs; choose another folder")
    target.write_bytes(source.read_bytes())
    return target
