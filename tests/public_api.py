"""List all that is public. `python tests/public_api.py > tests/stored/api.txt` takes in what was added."""

import dataclasses
import inspect

from typer.main import get_command

import remedcore
from remedcore._cli.main import app


def _arguments(name, function):
    """A line for each argument, so that one more changes no other."""
    yield name
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for place, one in enumerate(parameters, start=1):
        how = {one.KEYWORD_ONLY: "keyword", one.VAR_KEYWORD: "keywords", one.VAR_POSITIONAL: "any"}.get(
            one.kind, place
        )
        yield f"{name} {how} {one.name}" + f"={one.default!r}" * (one.default is not one.empty)


def _class(name, kind):
    yield name
    made_by_users = (
        "Get " not in kind.__doc__
        and "get one" not in kind.__doc__
        and not kind.__doc__.startswith(("What ", "The best ", "Estimates of", "One value"))
    )
    if made_by_users and not issubclass(kind, Exception) and not getattr(kind, "_is_protocol", False):
        yield from _arguments(f"{name}()", kind)
    fields = [one.name for one in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for key in sorted({*fields, *dir(kind)} - set(dir(Exception))):
        if not key.startswith("_"):
            member = getattr(kind, key, None)
            yield from _arguments(f"{name}.{key}", member) if inspect.isroutine(member) else [f"{name}.{key}"]


def _module(module):
    for key in module.__all__:
        name, member = f"{module.__name__}.{key}", getattr(module, key)
        if inspect.ismodule(member):
            yield from _module(member)
        else:
            yield from _class(name, member) if inspect.isclass(member) else _arguments(name, member)


def lines():
    yield from _module(remedcore)
    for name, command in get_command(app).commands.items():
        for option in command.params:
            yield from (f"$ remedcore {name} {flag}" for flag in (*option.opts, *option.secondary_opts))


if __name__ == "__main__":
    print(*lines(), sep="\n")
