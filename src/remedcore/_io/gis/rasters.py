"""Values by cell: rasters, and bare arrays on the site's own grid. Rows run from the north."""

import re
from io import BytesIO
from itertools import chain
from pathlib import Path

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.gis import geotiff
from remedcore._io.gis.coordinates import Coordinates, declared_beside
from remedcore._io.text import decode, read_bytes
from remedcore._mesh.places import Frame, Lattice

_KEYS = "ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata_value|nodata"
_HEADER_LINE = re.compile(rf"\s*({_KEYS})[\s=:]+(\S+)[ \t;,]*(?:\n|$)", re.IGNORECASE)
_PARTING_COMMA = re.compile(r"(?<!\d),|,(?!\d)|,[^\s;,]*[,.]|\.[^\s;,]*,")


def is_raster(path: Path) -> bool:
    if path.suffix.lower() in (".asc", ".grd", *geotiff.ENDINGS):
        return True
    return path.suffix.lower() == ".txt" and bool(_HEADER_LINE.match(decode(read_bytes(path))[0]))


def read_raster(
    path: Path, band: int | None, crs: str | None, coordinates: Coordinates
) -> tuple[Lattice, Floats]:
    """Return the cells and their values from the south, with NaN for no data."""
    if path.suffix.lower() in geotiff.ENDINGS:
        return geotiff.read_geotiff(path, band, crs, coordinates)
    if (band or 1) > 1:
        raise InputError("an ESRI ASCII grid has only one band")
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
    shape = int(counts[1]), int(counts[0])
    values = _table(_rows(text[at:], shape), shape)
    nothing = header.get("nodata_value", header.get("nodata", -9999.0))
    values[np.isclose(values, nothing, rtol=1e-6, atol=0)] = np.nan
    ends = np.array([corner, corner + np.multiply(counts, size)])
    low, high = coordinates.adopt_lattice(ends, crs or declared_beside(path))
    x, y = (np.linspace(0, span, int(count) + 1) for span, count in zip(high - low, counts, strict=True))
    return Lattice(x, y, Frame(tuple(low.tolist()))), values


def read_array(path: Path, lattice: Lattice) -> Floats:
    rows = _rows(decode(read_bytes(path))[0], lattice.shape)
    if len(rows) == lattice.shape[1] != lattice.shape[0] and len(set(map(len, rows))) == 1:
        raise InputError(f"it has {len(rows)} rows, and the grid {lattice.shape[0]}; is it transposed?")
    return _table(rows, lattice.shape)


def read_numbers(path: Path) -> Floats:
    """Return a NumPy file's array; or a text's numbers, in one row unless its lines are all as long."""
    if path.suffix.lower() == ".npy":
        try:
            return np.asarray(np.load(BytesIO(read_bytes(path)), allow_pickle=False), float)
        except (ValueError, TypeError, EOFError):
            raise InputError("it is not a NumPy file of numbers") from None
    if not (rows := _rows(decode(read_bytes(path))[0])):
        raise InputError("it is empty")
    values = _numbers(list(chain(*rows)))
    return values.reshape(len(rows), -1) if len(set(map(len, rows))) == 1 else values[None]


def _rows(text: str, shape: tuple[int, ...] = ()) -> list[list[str]]:
    """Commas are decimal marks if every one can be, unless they part the two columns of the `shape`."""
    text = re.sub(r'"([-+]?\d+),(\d[\deE+-]*)"', r"\1.\2", re.sub(r"(?m)^\s*#.*$", "", text))

    def parted(marks: str) -> list[list[str]]:
        return [row for line in re.sub(marks, " ", text).splitlines() if (row := line.split())]

    rows = parted(";")
    pairs = shape == (sum(map(len, rows)), 2)
    return parted("[;,]") if "," in text and (pairs or _PARTING_COMMA.search(text)) else rows


def _table(rows: list[list[str]], shape: tuple[int, ...]) -> Floats:
    if len(words := list(chain(*rows))) != shape[0] * shape[1]:
        raise InputError(f"expected {shape[0]} rows of {shape[1]} values; found {len(words):,} values")
    values = _numbers(words).reshape(shape)[::-1]
    return np.where(np.isfinite(values), values, np.nan)


def _numbers(words: list[str]) -> Floats:
    try:
        return np.array([word.strip('"').replace(",", ".").replace("\u2212", "-") for word in words], float)
    except ValueError as error:
        raise InputError(f"{str(error).split(': ')[-1]} is not a number") from None
