"""Named parameters, which stand for arrays or for the rows of lists."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from remedcore._arrays import Floats
from remedcore._io.modflow.blocks import Line, real
from remedcore._io.modflow.legacy.name_files import NameFile
from remedcore._io.modflow.legacy.records import Cursor

_T = TypeVar("_T")
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class Parameter(NamedTuple, Generic[_T]):
    """It has one instance without a name, unless it varies over time."""

    kind: str
    value: float
    instances: dict[str, _T]


class Parameters:
    """The multiplier and zone arrays, and the values that PVAL or SEN puts in place of the files' own."""

    def __init__(self, names: NameFile, shape: tuple[int, ...]) -> None:
        self._shape, self._values = shape, dict[str, float]()
        self._multipliers, self._zones = {"none": np.ones(shape[1:])}, dict[str, Floats]()
        for kind, arrays in (("mult", self._multipliers), ("zone", self._zones)):
            for _ in range(cursor.line().whole(0, "the count") if (cursor := names.optional(kind)) else 0):
                assert cursor is not None
                function, name = cursor.peek()[1:2] == ["function"], cursor.line().key
                arrays[name] = (
                    self._function(cursor.line())
                    if function
                    else names.array(cursor, shape[1], shape[2], kind == "zone")
                )
        for kind, skipped, column in (("sen", 1, 3), ("pval", 0, 1)):
            if cursor := names.optional(kind):
                count, cursor.at = cursor.line().whole(0, "the count"), cursor.at + skipped
                self._values |= {
                    (line := cursor.line()).key: line.real(column, "the value") for _ in range(count)
                }

    def _named(self, arrays: dict[str, Floats], line: Line, at: int) -> Floats:
        if (name := line.word(at, "an array's name").lower()) not in arrays:
            raise line.error(f"there is no multiplier or zone array {name.upper()}")
        return arrays[name]

    def _function(self, line: Line) -> Floats:
        found, words = self._named(self._multipliers, line, 0), line.words
        for at in range(1, len(words) - 1, 2):
            if words[at] not in _OPERATORS:
                break
            with np.errstate(all="ignore"):
                found = np.nan_to_num(
                    _OPERATORS[words[at]](found, self._named(self._multipliers, line, at + 1)),
                    posinf=0,
                    neginf=0,
                )
        return found

    def read(self, cursor: Cursor, count: int, body: Callable[[int], _T]) -> dict[str, Parameter[_T]]:
        """`body` reads so many rows or clusters."""
        found = {}
        for _ in range(count):
            timed, line = cursor.peek()[4:5] == ["instances"], cursor.line()
            size, value = line.whole(3, "the count"), self._values.get(line.key, line.real(2, "the value"))
            instances = {}
            for _ in range(line.whole(5, "NUMINST") if timed else 1):
                name = cursor.line().key if timed else ""
                instances[name] = body(size)
            found[line.key] = Parameter(line.words[1].lower(), value, instances)
        return found

    def clusters(self, cursor: Cursor, count: int, layered: bool) -> Floats:
        found = np.zeros(self._shape[not layered :])
        for line in (cursor.line() for _ in range(count)):
            own = self._named(self._multipliers, line, layered)
            if line.word(layered + 1, "the zone array").lower() != "all":
                zones = [*map(real, line.words[layered + 2 :]), 0]
                listed = zones[: next(at for at, zone in enumerate(zones) if not zone)]
                own = own * np.isin(self._named(self._zones, line, layered + 1), np.array(listed))
            if layered and not 0 < line.whole(0, "the layer") <= len(found):
                raise line.error(f"there is no layer {line.words[0]}")
            found[line.whole(0, "the layer") - 1 if layered else slice(None)] += own
        return found


def in_use(cursor: Cursor, known: dict[str, Parameter[_T]], count: int) -> list[tuple[float, _T]]:
    """Read the names of those that a period uses."""
    found = []
    for line in (cursor.line() for _ in range(count)):
        own = known.get(line.key)
        instance = "" if not own or "" in own.instances else line.word(1, "the instance").lower()
        if not own or instance not in own.instances:
            raise line.error(f"there is no parameter {line.key.upper()} {instance.upper()}".strip())
        found.append((own.value, own.instances[instance]))
    return found
