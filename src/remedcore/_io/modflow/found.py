"""What reading a model of any MODFLOW ends with."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np

from remedcore._aquifer.cells.definition import Period, System, Table
from remedcore._errors import InputError
from remedcore._io.modflow.blocks import Folder

# A period of no length gets this share of them all. A trace is this share of the highest concentration.
_MOMENT, _TRACE = 1e-9, 1e-10


class Found(NamedTuple):
    """The solutes' `names` in the site, the model's units of length and time, and what was approximated."""

    system: System
    names: list[str | None]
    units: tuple[str | None, str | None]
    crs: str | None
    start: date | None
    notes: list[str]


def chosen_solutes(own: Sequence[str | None], given: Sequence[str]) -> dict[int, str | None]:
    """Return the names in the site by the model's numbers. Some of its own names pick, and others rename."""
    known = {name.lower(): at for at, name in enumerate(own) if name}
    if len({name.lower() for name in given}) < len(given):
        raise InputError("solutes: a name is repeated")
    if given and all(name.lower() in known for name in given):
        return {known[name.lower()]: name for name in given}
    if given and len(given) != len(own):
        listed = f" ({', '.join(filter(None, own))})" * bool(known)
        raise InputError(f"solutes: the model has {len(own)}{listed}; found {len(given)} names")
    return dict(enumerate(given or own))


def by_period(
    make: Callable[..., Table], *given: Sequence[Any], key: Callable[[Any], object] = lambda one: one
) -> tuple[Table, ...]:
    """Make one table for each distinct set of things given by period. A short list holds its last."""
    known: dict[tuple[object, ...], Table] = {}
    found = []
    for period in range(max(map(len, given))):
        parts = [own[min(period, len(own) - 1)] for own in given]
        if (name := tuple(map(key, parts))) not in known:
            known[name] = make(*parts)
        found.append(known[name])
    return tuple(found)


def digest(*folders: Folder) -> str:
    return sha256(" ".join(one for folder in folders for one in folder.digests.values()).encode()).hexdigest()


def with_lengths(periods: list[Period]) -> tuple[Period, ...]:
    least = _MOMENT * sum(one.length for one in periods) or 1.0
    return tuple(one if one.length else one._replace(length=least, steady=True) for one in periods)


def with_traces(system: System) -> System:
    """Tell each domain what is a trace of its solute."""
    solutes = []
    for number, solute in enumerate(system.solutes):
        columns = [(one, f"solute {number}") for one in system.packages] + [
            (one, "conc") for one in solute.packages
        ]
        given = [
            table.columns[name] for one, name in columns for table in set(one.tables) if name in table.columns
        ]
        given += [one.start for one in solute.domains]
        highest = max(float(np.abs(one).max(where=np.abs(one) < 1e29, initial=0)) for one in given) or 1.0
        solutes.append(
            replace(solute, domains=tuple(replace(one, trace=_TRACE * highest) for one in solute.domains))
        )
    return replace(system, solutes=tuple(solutes))
