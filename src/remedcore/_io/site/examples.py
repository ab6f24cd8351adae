"""The shipped examples."""

import tomllib
from pathlib import Path

from remedcore._errors import InputError, suggestion
from remedcore._io.saving import prepare_folder

SITE, MODEL = "site.toml", "model.toml"


def examples() -> dict[str, Path]:
    """One of several files is a folder, with a site or else a variogram model."""
    found = (Path(__file__).parents[2] / "examples").iterdir()
    return {path.stem: path for path in sorted(found) if _main_file(path).is_file()}


def _main_file(path: Path) -> Path:
    return path if path.suffix == ".toml" else path / (SITE if (path / SITE).is_file() else MODEL)


def _named(name: str) -> Path:
    if name not in (shipped := examples()):
        raise InputError(f"no example is named {name!r}; {suggestion(name, shipped)}")
    return shipped[name]


def example(name: str) -> Path:
    if (path := _main_file(_named(name))).name == MODEL:
        raise InputError(f"{name!r} is no site, but an example for `remedcore monitor`")
    return path


def survey_example(name: str) -> Path:
    if _main_file(path := _named(name)).name != MODEL:
        known = ", ".join(other for other, place in examples().items() if _main_file(place).name == MODEL)
        raise InputError(f"{name!r} is a site; for monitoring there is {known}")
    return path


def title_of(path: Path) -> str:
    return str(tomllib.loads(_main_file(path).read_text("utf-8"))["title"])


def copy_example(name: str, folder: Path) -> Path:
    if (source := _named(name)).is_dir():
        copy_files({one.name: one.read_bytes() for one in source.iterdir()}, folder / source.name)
    else:
        copy_files({source.name: source.read_bytes()}, folder)
    return folder / source.name


def copy_files(files: dict[str, bytes], folder: Path) -> None:
    """Write them all, unless that would overwrite someone's changes."""
    prepare_folder(folder)
    for name, data in files.items():
        if (target := folder / name).exists() and not (target.is_file() and target.read_bytes() == data):
            raise InputError(f"{target}: exists already and differs; choose another folder")
    for name, data in files.items():
        (folder / name).write_bytes(data)
