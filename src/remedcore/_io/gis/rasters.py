"""Values by cell: ESRI ASCII grids, and bare arrays on the site's own grid. Rows run from the north."""

import re
from io import BytesIO
from pathlib import Path

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.gis.coordinates import Coordinates, declared_beside
from remedcore._io.text import decode, read_bytes
from remedcore._mesh.places import Frame, Lattice

_KEYS = "ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata_value|nodata"
_HEADER_LINE = re.compile(rf"\s*({_KEYS})[\s=:]+(\S+)[ \t;,]*(?:\n|$)", re.IGNORECASE)


def is_raster(path: Path) -> bool:
    if path.suffix.lower() in (".asc", ".grd"):
        return True
    return path.suffix.lower() == ".txt" and bool(_HEADER_LINE.match(decode(read_bytes(path))[0]))


def read_raster(path: Path, crs: str | None, coordinates: Coordinates) -> tuple[Lattice, Floats]:
    """Return the cells and their values from the south, with NaN for no data."""
    text, header, at = decode(read_bytes(path))[0], {}, 0
    while found := _HEADER_LINE.match(text, at):
        header[found[1].lower().replace("centre", "center")], at = float(_numbers([found[2]])[0]), found.end()
    size = [header.get(key, header.get("cellsize", np.nan)) for key in ("dx", "dy")]
    corner = [
        header.get(f"{axis}llcorner", header.get(f"{axis}llcenter", np.nan) - step / 2)
        for axis, step in zip("xy", size, strict=True)
    ]
    counts = [header.get(key, np.nan) for key in ("ncols", "nrows")]
    for key, value in zip(
        ("ncols", "nrows", "cellsize", "cellsize", "xllcorner", "yllcorner"),
        (*counts, *size, *corner),
        strict=True,
    ):
        if not np.isfinite(value) or (value <= 0 and "corner" not in key) or (key[0] == "n" and value % 1):
            raise InputError(f"not an ESRI ASCII grid: its header has no usable {key}")
    values = _table(text[at:], int(counts[1]), int(counts[0]))
    nothing = header.get("nodata_value", header.get("nodata", -9999.0))
    values[np.isclose(values, nothing, rtol=1e-6, atol=0)] = np.nan
    ends = np.array([corner, corner + np.multiply(counts, size)])
    low, high = coordinates.adopt_lattice(ends, crs or declared_beside(path))
    x, y = (np.linspace(0, span, int(count) + 1) for span, count in zip(high - low, counts, strict=True))
    return Lattice(x, y, Frame(tuple(low.tolist()))), values


def read_array(path: Path, lattice: Lattice) -> Floats:
    text = re.sub(r"(?m)^\s*#.*$", "", decode(read_bytes(path))[0])
    lines = [line for line in text.splitlines() if line.strip(" \t,;")]
    if len(lines) == lattice.shape[1] != lattice.shape[0] and len(set(map(len, map(str.split, lines)))) == 1:
        raise InputError(f"it has {len(lines)} rows, and the grid {lattice.shape[0]}; is it transposed?")
    return _table(text, *lattice.shape)


def read_numbers(path: Path) -> Floats:
    """Return a NumPy file's array; or a text's numbers, in one row unless its lines are all as long."""
    if path.suffix.lower() == ".npy":
        try:
            return np.asarray(np.load(BytesIO(read_bytes(path)), allow_pickle=False), float)
        except (ValueError, TypeError, EOFError):
            raise InputError("it is not a NumPy file of numbers") from None
    text = re.sub(r"(?m)^\s*#.*$", "", decode(read_bytes(path))[0])
    # A comma is a decimal mark only where something else parts the numbers, and no point is in sight.
    marks = "." not in text and re.search(r"\d[; \t]+[-\d]", text)
    rows = [row for line in text.splitlines() if (row := re.sub(";" if marks else "[;,]", " ", line).split())]
    if not len(values := _numbers([word for row in rows for word in row])):
        raise InputError("it is empty")
    return values.reshape(len(rows), -1) if len(set(map(len, rows))) == 1 else values[None]


def _table(text: str, rows: int, columns: int) -> Floats:
    """Commas are decimal marks if the count of values is right without them."""
    words = text.replace(";", " ").split()
    if len(words) != rows * columns or any(word.endswith(",") for word in words[:3]):
        words = re.sub("[;,]", " ", text).split()
    if len(words) != rows * columns:
        raise InputError(f"expected {rows} rows of {columns} values; found {len(words):,} values")
    values = _numbers(words).reshape(rows, columns)[::-1]
    return np.where(np.isfinite(values), values, np.nan)


def _numbers(words: list[str]) -> Floats:
    try:
        return np.array([word.strip('"').replace(",", ".").replace("\u2212", "-") for word in words], float)
    except ValueError as error:
        raise InputError(f"{str(error).split(': ')[-1]} is not a number") from None
