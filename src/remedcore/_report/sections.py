"""What a result says, apart from whether a terminal, a notebook or a report shows it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Result = dict[str, Any]
Rows = Sequence[Sequence[object]]


class Picture(NamedTuple):
    png: bytes
    caption: str


@dataclass
class Section:
    """A table's first `left` columns are text, and its first row is a header if it is `headed`.

    A terminal shows only the `most` rows after that. Several `frames` go under one slider.
    """

    title: str = ""
    lines: Sequence[str] = ()
    rows: Rows = ()
    left: int = 1
    headed: bool = True
    most: int | None = None
    pictures: list[Picture] = field(default_factory=list)
    frames: list[Picture] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.lines or self.pictures or self.frames or len(self.rows) > self.headed)

    def cells(self, most: int | None) -> tuple[list[list[str]], int]:
        """Return the table as text, and how many rows are left off."""
        shown = self.rows if most is None else self.rows[: most + self.headed]
        texts = [
            [printable(figure(cell) if isinstance(cell, float) else str(cell)) for cell in row]
            for row in shown
        ]
        return texts if len(shown) > self.headed else [], len(self.rows) - len(shown)


Sections = dict[str, Section]


def printable(text: str) -> str:
    """Spell out any control characters, so that a name cannot drive the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 9999.5 else f"{value + 0.0:.4g}"


def round_figure(value: float) -> float:
    """Return the nearest of 1, 2 and 5 times a power of ten."""
    figures = (float(f"{digit}e{math.floor(math.log10(value))}") for digit in (1, 2, 5, 10))
    return min(figures, key=lambda one: abs(math.log(one / value)))


def money(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.2f}"


def place(where: str | list[float]) -> str:
    return where if isinstance(where, str) else "(" + ", ".join(f"{round(x, 2):.12g}" for x in where) + ")"


def as_text(title: str, sections: Sections) -> str:
    parts = [printable(title)] * bool(title)
    for section in filter(None, sections.values()):
        cells, more = section.cells(section.most)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        table = (
            "  "
            + "  ".join(
                cell.ljust(widths[at]) if at < section.left else cell.rjust(widths[at])
                for at, cell in enumerate(row)
            )
            for row in cells
        )
        lines = [
            *map(printable, (section.title, *section.lines)),
            *table,
            f"  and {more:,} more" * bool(more),
        ]
        parts.append("\n".join(line.rstrip() for line in lines if line))
    return "\n\n".join(parts)


def by_solute(given: Any) -> dict[str, Any]:
    """Return what a result has for each solute by name. That of `[solute]` has an empty one."""
    return given if isinstance(given, dict) else {} if given is None else {"": given}
