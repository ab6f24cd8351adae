"""The options that say how a table of samples is read."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, StrictBool, ValidationError

from remedcore._errors import InputError
from remedcore._io.dates import Day
from remedcore._io.kinds import Listed, Lower, Section, TableFile, Text, explained
from remedcore._io.samples.lab_table import Where
from remedcore._io.samples.names import aliases, plainly
from remedcore._io.samples.places import Ground
from remedcore._io.tables.given import frame_table, is_frame
from remedcore._io.tables.table import cell_of, text_of
from remedcore._io.tables.titles import without_unit

Merger = Annotated[Literal["mean", "max", "first"], Lower]


def _where(given: object) -> Where:
    if not isinstance(given, Mapping):
        raise InputError(
            f'expected columns with the values to keep, as in {{ aquifer = "A" }}; found {given!r}'
        )
    found = {}
    for key, values in given.items():
        wanted = not (isinstance(values, Mapping) and set(values) == {"not"})
        values = values if wanted else values["not"]
        values = list(values) if isinstance(values, list | tuple | set) else [values]
        if not values or any(isinstance(value, Mapping | list) for value in values):
            raise InputError(f"{key}: expected a value, a list of values, or {{ not = ... }}")
        found[str(key)] = wanted, [text_of(cell_of(value)) for value in values]
    return found


class Rules(Section):
    """The options of `read_samples`, which the commands and the site file share."""

    coordinates: TableFile | None = None
    analytes: Annotated[list[Text], Listed] | None = None
    where: Annotated[Where, PlainValidator(_where)] = {}  # noqa: RUF012
    log: Annotated[list[StrictBool], Listed] | None = None
    units: Annotated[list[str], Listed] | None = None
    non_detects: Annotated[Literal["half", "limit", "zero", "drop"], Lower] = "half"
    detection_limit: float | str | None = None
    repeats: Merger = "mean"
    dates: Annotated[Literal["latest", "mean", "max"], Lower] = "latest"
    since: Day | None = None
    until: Day | None = None
    day_first: StrictBool | None = None
    same_place: Merger = "mean"
    non_positive: Annotated[Literal["floor", "drop", "refuse"], Lower] = "floor"
    decimal_mark: Literal[".", ","] | None = None
    length: str | None = None
    crs: Text | None = None
    columns: dict[str, Text] = {}  # noqa: RUF012

    @property
    def share(self) -> float:
        """That of its limit which stands in for a non-detect."""
        return {"limit": 1.0, "zero": 0.0}.get(self.non_detects, 0.5)


def rules_of(given: Mapping[str, Any]) -> Rules:
    plain = {
        key: os.fspath(value)
        if isinstance(value, os.PathLike)
        else list(value)
        if isinstance(value, tuple)
        else frame_table(value)
        if is_frame(value)
        else value
        for key, value in given.items()
        if value is not None
    }
    try:
        return Rules.model_validate(plain)
    except ValidationError as error:
        raise explained(error, plain) from None


def ground_of(rules: Rules) -> Ground:
    return Ground(
        rules.length, f"EPSG:{rules.crs}" if str(rules.crs).isdigit() else rules.crs, None, rules.decimal_mark
    )


def for_each(key: str, given: Sequence[Any] | None, count: int) -> list[Any]:
    if given is not None and len(given) not in (1, count):
        raise InputError(f"{key}: give one value, or one for each of the {count} analytes")
    return list(given or [None]) * (count // len(given or [None]))


def _alike(name: str, known: list[str]) -> list[str]:
    """A name may have its unit, or stop short at a comma, a bracket or a space."""
    start = re.compile(rf"{re.escape(plainly(name))}\s*[,( ]")
    return (
        [one for one in known if plainly(one) == plainly(name)]
        or [one for one in known if start.match(plainly(one))]
        or [one for one in known if plainly(one) == plainly(without_unit(name))]
    )


def chosen_analytes(wanted: list[str] | None, known: list[str], asides: Sequence[str] = ()) -> list[str]:
    """Each name, or else another that the same substance goes by, must fit just one."""
    known, every = known or list(asides), [*known, *asides]
    listed = ", ".join(map(repr, known)) or "none"
    if wanted is None and len(known) != 1:
        raise InputError(f"name an analyte (--analyte); those in the file are {listed}")
    chosen = []
    for name in known if wanted is None else wanted:
        alike = next(filter(None, (_alike(one, every) for one in (name, *aliases(name)))), list[str]())
        if len(alike) != 1:
            raise InputError(
                f"{name!r} is {'more than one analyte' if alike else 'no analyte'} here; "
                f"those in the file are {listed}"
            )
        if alike[0] in chosen:
            raise InputError(f"the analyte {alike[0]!r} is asked for twice")
        chosen.append(alike[0])
    if not chosen:
        raise InputError(f"analytes: the list is empty; those in the file are {listed}")
    return chosen
