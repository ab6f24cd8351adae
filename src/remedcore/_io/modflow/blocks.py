"""The files of MODFLOW 6 as blocks of lines, and their words and numbers as Fortran reads them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming
from remedcore._io.text import decode, read_bytes

_WORD = re.compile(r"""'([^']*)'?|"([^"]*)"?|([^\s,]+)""")
_COMMENTS = ("#", "!", "//")
# Fortran takes a D for the E, and a signed exponent with no letter at all.
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[dq]|(?=[-+]))([-+]?\d+)", re.IGNORECASE)


class Line(NamedTuple):
    file: str
    number: int
    text: str

    @property
    def words(self) -> list[str]:
        """Up to any comment."""
        if not any(mark in self.text for mark in "'\"#!/"):
            return self.text.replace(",", " ").split()
        found = []
        for word in _WORD.finditer(self.text):
            if (word[3] or "").startswith(_COMMENTS):
                break
            found.append(word[1] or word[2] or word[3] or "")
        return found

    @property
    def key(self) -> str:
        return self.word(0, "a keyword").lower()

    def word(self, at: int, what: str) -> str:
        if at >= len(words := self.words):
            raise self.error(f"{what} is missing")
        return words[at]

    def real(self, at: int, what: str) -> float:
        if (found := real(word := self.word(at, what))) is None:
            raise self.error(f"{what} must be a number; found {word!r}")
        return found

    def whole(self, at: int, what: str) -> int:
        if (found := self.real(at, what)) % 1:
            raise self.error(f"{what} must be a whole number; found {found:g}")
        return int(found)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.file}: line {self.number}: {message}")


def real(word: str) -> float | None:
    with suppress(ValueError):
        value = float(f"{parts[1]}e{parts[2]}" if (parts := _REAL.fullmatch(word)) else word)
        if abs(value) < 1e300 and "_" not in word:
            return value
    return None


@dataclass(frozen=True)
class Block:
    """`start` is its line BEGIN."""

    start: Line
    lines: list[Line]

    @property
    def name(self) -> str:
        return self.start.word(1, "the block's name").lower()


@dataclass(frozen=True)
class Folder:
    """A simulation's folder, from which all its files are named.

    It keeps a digest of each file that it has read, and the `numbers` in those that hold nothing else.
    """

    path: Path
    digests: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, Floats] = field(default_factory=dict)

    def find(self, name: str) -> Path:
        """A model that was made on Windows may have backslashes, and names in any letter case."""
        found = self.path
        with suppress(OSError, ValueError):
            if (found / name).exists():
                return found / name
            for part in Path(name.replace("\\", "/")).parts:
                alike = (
                    []
                    if (found / part).exists()
                    else [one for one in found.iterdir() if one.name.casefold() == part.casefold()]
                )
                found = alike[0] if len(alike) == 1 else found / part
            return found
        return self.path / name

    def read(self, name: str) -> bytes:
        with blaming(name):
            data = read_bytes(self.find(name))
        self.digests[name] = sha256(data).hexdigest()
        return data

    def text(self, name: str) -> str:
        data = self.read(name)
        with blaming(name):
            return decode(data)[0]

    def lines(self, name: str) -> list[Line]:
        """Return those that are neither empty nor comments."""
        texts = (text.lstrip(" ,\t").rstrip() for text in self.text(name).split("\n"))
        return [
            Line(name, at, text)
            for at, text in enumerate(texts, 1)
            if text and not text.startswith(_COMMENTS)
        ]

    def blocks(self, name: str) -> Iterator[Block]:
        """What stands between blocks is passed over."""
        block: Block | None = None
        for line in self.lines(name):
            key = line.key if line.text[0] in "bBeE" else ""
            if block is None:
                block = Block(line, []) if key == "begin" else None
            elif key == "end":
                yield block
                block = None
            elif key == "begin":
                break
            else:
                block.lines.append(line)
        if block:
            raise block.start.error(f"the block {block.name.upper()} has no END")

    def expanded(self, block: Block) -> Iterator[Line]:
        """Yield a block's lines, with those of any text file that OPEN/CLOSE names in their place."""
        for line in block.lines:
            if line.text[0] in "oO" and line.key == "open/close" and not is_binary(line):
                yield from self.lines(line.word(1, "the file's name"))
            else:
                yield line


def is_binary(line: Line) -> bool:
    return "(binary)" in map(str.lower, line.words[2:])
