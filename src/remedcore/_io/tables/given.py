"""Tables that a caller holds in memory: data frames, and lists of rows."""

from collections.abc import Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from remedcore._errors import InputError
from remedcore._io.tables.table import cell_of


class GivenTable:
    """It stands wherever a table's path may, and like an absolute path it ignores a folder before it.

    The first row of its `cells` is the header. NaN and None are empty cells.
    """

    suffix = ""

    def __init__(self, name: str, rows: object) -> None:
        if not isinstance(rows, Sequence) or not all(isinstance(one, Mapping) for one in rows):
            raise InputError(
                f"expected the path of a table, a data frame or a list of rows; found {str(rows)[:80]!r}"
            )
        header = list(dict.fromkeys(key for one in rows for key in one))
        cells = [[cell_of(value) if value == value else "" for value in map(one.get, header)] for one in rows]
        self.name, self.cells = name, np.array([[str(title).strip() for title in header], *cells], object)

    def __rtruediv__(self, folder: Path) -> "GivenTable":
        return self

    def __str__(self) -> str:
        return self.name

    def digest(self) -> str:
        return sha256(repr(self.cells.tolist()).encode()).hexdigest()


Source = Path | GivenTable


def is_frame(given: object) -> bool:
    return hasattr(given, "columns") and hasattr(given, "notna")


def frame_table(frame: Any) -> GivenTable:
    """An index is a column if it has a name, and one of names if it is text."""
    index, titles = frame.index, [str(title) for title in frame.columns]
    for title in (title for title in titles if titles.count(title) > 1):
        raise InputError(f"the data frame has two columns named {title!r}")
    if index.nlevels == 1 and index.name is None and index.inferred_type == "string":
        frame = frame.rename_axis("name")
    if named := [one for one in frame.index.names if one is not None and str(one) not in titles]:
        frame = frame.reset_index(named)
    return GivenTable("the data frame", frame.astype(object).where(frame.notna(), None).to_dict("records"))


def source_of(given: Any) -> Source:
    """Take a path or a data frame."""
    if is_frame(given):
        return frame_table(given)
    try:
        return given if isinstance(given, GivenTable) else Path(given)
    except TypeError:
        raise InputError(
            f"expected the path of a table, or a data frame; found {str(given)[:80]!r}"
        ) from None
