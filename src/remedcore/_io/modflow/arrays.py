"""MODFLOW 6's arrays: constant, in the block, or in a file of text or of bytes."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from remedcore._arrays import Floats
from remedcore._io.modflow.blocks import Block, Folder, Line, is_binary, real

_WHOLE = ("idomain", "icelltype", "iconvert", "irch", "ievt", "iac", "ja", "ihc")
_HEADER_BYTES = 52
_REPEATED = re.compile(r"(\d+)\*(.+)")


def read_arrays(
    folder: Folder, block: Block, shape_of: Callable[[Line], tuple[int, ...]]
) -> Iterator[tuple[str, Floats | str]]:
    """Yield each array by its name, in the file's order. For a time-array series, that one's name."""
    lines, at = block.lines, 0
    while at < len(lines):
        title, at = lines[at], at + 1
        name, shape, how = title.key, shape_of(title), [word.lower() for word in title.words[1:2]]
        if how == ["netcdf"]:
            raise title.error(
                f"{name.upper()} is in a NetCDF file, which cannot be read; write the model as text"
            )
        if how == ["timearrayseries"]:
            yield name, title.word(2, "the series' name").lower()
            continue
        layered = how == ["layered"] and len(shape) > (1 if block.name == "griddata" and name != "top" else 2)
        parts: list[Floats] = []
        for _ in range(shape[0] if layered else 1):
            if at == len(lines):
                raise title.error(f"{name.upper()} lacks {'a layer' if parts else 'its values'}")
            end = next(
                (row for row in range(at + 1, len(lines)) if lines[row].text[0] not in "0123456789+-."),
                len(lines),
            )
            # A layer, and the top, are read a row at a time. Anything else is read as one run of numbers.
            size = math.prod(shape[layered:])
            parts.append(
                read_values(
                    folder,
                    name,
                    lines[at],
                    lines[at + 1 : end],
                    size,
                    shape[-1] if layered or name == "top" else size,
                )
            )
            at = end
        yield name, np.concatenate(parts).reshape(shape)


def read_values(
    folder: Folder, name: str, control: Line, lines: Sequence[Line], size: int, row: int
) -> Floats:
    if control.key == "constant":
        return np.full(size, control.real(1, name.upper()))
    if control.key not in ("internal", "open/close"):
        raise control.error(f"expected CONSTANT, INTERNAL or OPEN/CLOSE for {name.upper()}")
    words = [word.lower() for word in control.words]
    factor = control.real(words.index("factor") + 1, "FACTOR") if "factor" in words else 1.0
    if control.key == "internal":
        values = _numbers(name, control, lines, size, row)
    elif is_binary(control):
        data, kind = folder.read(control.words[1]), np.dtype("<i4" if name in _WHOLE else "<f8")
        if len(data) != _HEADER_BYTES + size * kind.itemsize:
            raise control.error(
                f"{control.words[1]} is not a header and {size:,} values of {kind.itemsize} bytes"
            )
        values = np.frombuffer(data, kind, offset=_HEADER_BYTES).astype(float)
    else:
        if (file := control.word(1, "the file's name")) not in folder.numbers:
            folder.numbers[file] = plain_numbers(folder.text(file))
        if len(values := folder.numbers[file]) != size:
            values = _numbers(name, control, folder.lines(file), size, row)
    return np.asarray(values * (factor or 1))


def plain_numbers(text: str) -> Floats:
    """Return those of a text that holds nothing else; or none."""
    with suppress(ValueError):
        if "_" not in text and np.isfinite(found := np.array(text.replace(",", " ").split(), float)).all():
            return found
    return np.empty(0)


def _numbers(name: str, control: Line, lines: Sequence[Line], size: int, row: int) -> Floats:
    """Fortran passes over the rest of the line on which a row ends, and takes 3*0.5 for three numbers."""
    if len(plain := plain_numbers(" ".join(line.text for line in lines))) == size:
        return plain
    values: list[float] = []
    for line in lines:
        end = min(size, (len(values) // row + 1) * row)
        for word in line.words:
            if len(values) == end:
                break
            repeated = _REPEATED.fullmatch(word)
            if (value := real(repeated[2] if repeated else word)) is None:
                raise line.error(f"{word!r} in {name.upper()} is not a number")
            values += [value] * min(int(repeated[1]) if repeated else 1, end - len(values))
    if len(values) < size:
        raise control.error(f"{name.upper()} needs {size:,} values; found {len(values):,}")
    return np.array(values)
