"""Numbers on the lines of the older codes' files, as Fortran reads them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.modflow.blocks import Line, real

_GROUP = re.compile(r"(\d*)\(([^()]*)\)")
_EDIT = re.compile(r"(?:(-?\d+)P)?(?:(\d*)(?:ES|EN|[IFEGD])(\d+)(?:\.(\d+)(?:E\d+)?)?|(\d*)X)?")


class Field(NamedTuple):
    """Without a point, a number has so many `decimals`; without an exponent, it is divided by 10^`scale`."""

    start: int
    width: int
    decimals: int = 0
    scale: int = 0


def fields_of(form: str, line: Line) -> list[Field]:
    """Return those of one line in a format such as (10F13.0)."""
    text, found, at, scale = form.upper().replace(" ", "").removeprefix("(").removesuffix(")"), [], 0, 0
    while (group := _GROUP.search(text)) and len(text) < 1e6:
        text = text.replace(group[0], ",".join([group[2]] * min(int(group[1] or 1), 10_000)), 1)
    for part in text.split(","):
        if not (edit := _EDIT.fullmatch(part)):
            raise line.error(f"the format {form} cannot be read")
        scale = scale if edit[1] is None else int(edit[1])
        at += 0 if edit[5] is None else int(edit[5] or 1)
        for _ in range(min(int(edit[2] or 1), 100_000) if edit[3] else 0):
            found.append(
                Field(at, int(edit[3]), int(edit[4] or 0) * ("I" not in part), scale * ("I" not in part))
            )
            at += int(edit[3])
    if not found:
        raise line.error(f"the format {form} reads no number")
    return found


def in_columns(line: Line, fields: Sequence[Field]) -> list[float]:
    """A blank field is zero, and a comma ends one early."""
    found, shift = [], 0
    for start, width, decimals, scale in fields:
        text, comma, _ = line.text[start - shift : start - shift + width].partition(",")
        shift += (width - len(text) - 1) * bool(comma)
        if (value := real(word := "".join(text.split()) or "0")) is None:
            raise line.error(
                f"columns {start + 1} to {start + width} must hold a number; found {text.strip()!r}"
            )
        found.append(
            value / 10 ** (decimals * ("." not in word) + scale * (not re.search(r".[-+eEdD]", word)))
        )
    return found


def tens(count: int) -> list[Field]:
    return [Field(10 * at, 10) for at in range(count)]


class Cursor:
    """A text file, and how many of its lines have been read."""

    def __init__(self, name: str, text: str) -> None:
        self.name, self.texts, self.at = name, text.removesuffix("\n").split("\n") * bool(text), 0

    def line(self) -> Line:
        if self.at >= len(self.texts):
            raise InputError(f"{self.name}: it ends too soon, after line {len(self.texts)}")
        self.at += 1
        return Line(self.name, self.at, self.texts[self.at - 1])

    def peek(self) -> list[str]:
        """Return the next line's words in small letters."""
        return [word.lower() for word in Line(self.name, 0, "".join(self.texts[self.at : self.at + 1])).words]

    def past_comments(self) -> "Cursor":
        while self.at < len(self.texts) and self.texts[self.at].startswith("#"):
            self.at += 1
        return self

    def record(self, count: int, free: bool, least: int | None = None) -> list[float]:
        """Read a line of numbers, between blanks or in ten columns each. After the `least`, they may end."""
        line, found = self.line(), list[float]()
        for at in range(count):
            try:
                found += [line.real(at, f"number {at + 1}")] if free else in_columns(line, tens(at + 1)[-1:])
            except InputError:
                if not free and not found and len(line.words) >= (least or count):
                    self.at -= 1
                    return self.record(count, True, least)
                if at < (count if least is None else least):
                    raise
                break
        return found + [0.0] * (count - len(found))

    def listed(self, count: int) -> Floats:
        """Read numbers between blanks, over as many lines as they take. 3*0.5 stands for three."""
        found: list[float] = []
        while len(found) < count:
            words = (line := self.line()).words
            with suppress(ValueError):
                plain = list(map(float, words[: count - len(found)]))
                if np.isfinite(plain).all():
                    found, words = found + plain, []
            for word in words:
                times, _, number = word.rpartition("*")
                if len(found) < count and ((value := real(number)) is None or not (times or "1").isdecimal()):
                    raise line.error(f"{word!r} is not a number")
                found += (
                    [value or 0.0] * min(int(times or 1), count - len(found)) if len(found) < count else []
                )
        return np.array(found)

    def formatted(self, rows: int, columns: int, fields: Sequence[Field]) -> Floats:
        """Each row starts on a new line."""
        fields = fields[:columns]
        each, width, first = -(-columns // len(fields)), fields[0].width, self.at
        if list(fields) == [fields[0]._replace(start=width * at, scale=0) for at in range(len(fields))]:
            length = width * len(fields)
            text = "".join(one[:length].ljust(length) for one in self.texts[first : first + rows * each])
            with suppress(ValueError, UnicodeError):
                words = np.frombuffer(text.encode("ascii"), f"S{width}").reshape(rows, each * len(fields))[
                    :, :columns
                ]
                found = np.array(words.tolist(), float)
                plain = not fields[0].decimals or (np.char.find(words, b".") >= 0).all()
                if plain and np.isfinite(found).all():
                    self.at += rows * each
                    return found
        counts = [min(len(fields), columns - at * len(fields)) for at in range(each)] * rows
        return np.array([one for count in counts for one in in_columns(self.line(), fields[:count])]).reshape(
            rows, -1
        )
