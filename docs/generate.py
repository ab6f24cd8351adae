"""Write the reference pages that come from the code: `python docs/generate.py`."""

import ast
import inspect
import re
from collections.abc import Iterable, Iterator
from enum import EnumType
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, get_args, get_origin, get_type_hints

from pydantic.fields import FieldInfo
from typer.main import get_command

import remedcore
from remedcore._cli.main import app
from remedcore._io import kinds
from remedcore._io.site import schema
from remedcore._io.toml_files import toml_value

FOLDER = Path(__file__).parent / "reference"
# Each heading, the class that has its keys, and any classes whose keys the page has listed before.
SECTIONS = (
    ("The top of the file", schema.Site),
    ("`[units]`", schema.UnitNames),
    ("`[modflow]`", schema.Modflow),
    ("`[mesh]`", schema.Mesh),
    ("`[[mesh.refine]]`", schema.Refine),
    ("`[aquifer]`", schema.Properties),
    ("`[[layers]]`", schema.Layer, schema.Strata),
    ("`[[zones]]`", schema.Zone, schema.Properties),
    ("`[solute]`", schema.Solute),
    ("`solute.initial`", schema.Plume),
    ("`solute.freundlich`", schema.Freundlich),
    ("`solute.langmuir`", schema.Langmuir),
    ("`[[sources]]`", schema.Source),
    ("`[[boundaries]]`", schema.Boundary),
    ("`[[background_wells]]`", schema.BackgroundWell),
    ("`[time]`", schema.Time),
    ("`[wells]`", schema.Wells),
    ("`wells.sites`", schema.Well, schema.WellSettings),
    ("`[observations]`", schema.Observations),
    ("`observations.sites`", schema.Observation),
    ("`[[limits]]`", schema.Limit),
    ("`[costs]`", schema.Costs),
    ("`costs.pump`", schema.Pump),
    ("`costs.plant`", schema.Plant, schema.Pump),
    ("`[goal]`", schema.Goal),
    ("`[uncertainty]`", schema.Uncertainty),
    ("`uncertainty.realizations`", schema.Realizations),
    ("`[numerics]`", schema.Numerics),
    ("`[search]`", schema.Search),
    ("`search.mirror`", schema.Mirror),
    ("`[resources]`", schema.Resources),
    ("`[map]`", schema.Map),
    ("GIS files", kinds.ShapeFile),
    ("Fields", kinds.Variation),
)


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    header = list(header)
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def _flowed(text: str) -> str:
    return " ".join(text.replace("``", "`").split())


def meanings(kind: type) -> dict[str, str]:
    """Return the docstring under each key of a class and of its bases."""
    found = {}
    for base in (one for one in kind.__mro__[::-1] if issubclass(one, kinds.Section)):
        for key, text in pairwise(ast.parse(inspect.getsource(base)).body[0].body):
            if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[key.target.id] = _flowed(text.value.value)
    return found


def _choices(annotation: Any) -> list[str]:
    inner = get_args(annotation)
    return (
        list(inner)
        if get_origin(annotation) is Literal
        else [one for part in inner for one in _choices(part)]
    )


def _key_row(key: str, meaning: str, field: FieldInfo) -> list[str]:
    if choices := [f'`"{one}"`' for one in _choices(field.annotation)]:
        meaning += f" Choose {', '.join(choices[:-1])} or {choices[-1]}."
    plain = isinstance(field.default, int | float | str) and field.default != ""
    return [
        f"`{key}`",
        meaning,
        "required" if field.is_required() else f"`{toml_value(field.default)}`" * plain,
    ]


def keys() -> Iterator[str]:
    yield "# Keys of the site file"
    yield "[The site file](site-file.md) explains what all keys share, such as units, tables and coordinates."
    for heading, kind, *listed in SECTIONS:
        kind.model_rebuild()
        known = {key for one in listed for key in one.model_fields}
        rows = [
            _key_row(key, text, kind.model_fields[key])
            for key, text in meanings(kind).items()
            if key not in known
        ]
        yield from (f"## {heading}", _flowed(kind.__doc__), _table(["Key", "Meaning", "Default"], rows))


def _option_row(option: Any, kind: Any) -> tuple[str, str]:
    kinds = get_args(kind) or (kind,)
    if not option.opts[0].startswith("--"):
        return f"`{option.metavar.strip('[]')}`", option.help
    if bool in kinds:
        return ", ".join(f"`{one}`" for one in (*option.opts, *option.secondary_opts)), option.help
    choices = "|".join(word for one in kinds if isinstance(one, EnumType) for word in one)
    default = f" The default is `{option.default}`." * (option.default is not None and not option.required)
    return f"`{option.opts[0]} {option.metavar or choices or 'N'}`", option.help + default


def _option_rows(command: Any) -> list[tuple[str, str]]:
    hints = get_type_hints(inspect.unwrap(command.callback))
    return [_option_row(option, hints[option.name]) for option in command.params]


def commands() -> Iterator[str]:
    found = get_command(app).commands
    rows = {name: _option_rows(command) for name, command in found.items()}
    every = [row for own in rows.values() for row in own if row[0].startswith("`--")]
    usual = {flag: max((row for row in every if row[0] == flag), key=every.count) for flag, _ in every}
    shared = [row for row in usual.values() if every.count(row) > 2]
    yield "# Commands"
    yield "[Results](results.md) says what each command prints and writes, and what its exit status means."
    yield from ("## Options that several commands share", _table(["Option", "Meaning"], shared))
    for name, command in found.items():
        yield from (f"## `remedcore {name}`", _flowed(command.help))
        if own := [row for row in rows[name] if row not in shared]:
            yield _table(["Argument", "Meaning"], own)
        if common := [row[0].split()[0].strip("`,") for row in rows[name] if row in shared]:
            yield "It also takes " + ", ".join(f"`{one}`" for one in common) + "."


def _signature(function: Any) -> str:
    own = inspect.signature(function).parameters.values()
    plain = [one.replace(annotation=one.empty) for one in own if one.name != "self"]
    return str(inspect.Signature(plain))


def _docstring(member: Any) -> Iterator[str]:
    """A part under one of NumPy's headings becomes a list."""
    text, *parts = re.split(r"(?m)^(\w+)\n-{3,}\n", inspect.getdoc(member))
    yield from map(_flowed, text.strip().split("\n\n"))
    for title, body in zip(parts[::2], parts[1::2], strict=True):
        entries = re.findall(r"(?m)^(\S.*)\n((?:(?: .*)?\n)*)", body + "\n")
        yield f"{title}:"
        yield "\n".join(f"- `{name}`: {_flowed(meaning)}".rstrip(": ") for name, meaning in entries)


def _members(kind: type) -> Iterator[str]:
    for name, member in sorted(vars(kind).items()):
        called = inspect.isroutine(getattr(kind, name, None)) and callable(getattr(kind, name))
        if not name.startswith("_") and (called or hasattr(member, "__get__")) and member.__doc__:
            own = getattr(kind, name)
            yield f"- `{name}{_signature(own) if called else ''}`: {_flowed(' '.join(_docstring(own)))}"


def _module(module: ModuleType) -> Iterator[str]:
    yield from (f"## `{module.__name__}`", _flowed(module.__doc__))
    members = {name: getattr(module, name) for name in module.__all__}
    for name, member in sorted(members.items(), key=lambda pair: inspect.isclass(pair[1])):
        if inspect.isclass(member):
            made = "Parameters\n" in member.__doc__ or name == "Stepper"
            yield from (f"### `{name}`", f"`{name}{_signature(member)}`" if made else "", *_docstring(member))
            yield "\n".join(_members(member))
        elif not inspect.ismodule(member):
            yield from (f"### `{name}`", f"`{name}{_signature(member)}`", *_docstring(member))
    for member in filter(inspect.ismodule, members.values()):
        yield from _module(member)


def calls() -> Iterator[str]:
    yield "# Python calls"
    yield "Everything on this page is public, and keeps working in later releases. Nothing else is."
    yield from _module(remedcore)


def pages() -> dict[Path, str]:
    note = "<!-- Written by docs/generate.py. To change it, change the code. -->"
    found = {"keys": keys(), "commands": commands(), "python": calls()}
    return {
        FOLDER / f"{name}.md": "\n\n".join([note, *filter(None, parts)]) + "\n"
        for name, parts in found.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8", newline="\n")
