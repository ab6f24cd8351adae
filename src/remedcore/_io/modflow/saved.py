"""The heads, stages and concentrations that MODFLOW 6 saves."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.modflow.blocks import Folder

_HEADER = struct.Struct("<2i2d16s3i")


class Record(NamedTuple):
    time: float
    values: Floats


def records(folder: Folder, name: str) -> Iterator[Record]:
    """Yield what is saved at each time, with the layers joined."""
    data, at, parts, latest = folder.read(name), 0, list[Floats](), (0, 0, 0.0)
    while at < len(data):
        step, period, _, time, _, columns, rows, _ = _HEADER.unpack(
            data[at : at + _HEADER.size].ljust(_HEADER.size)
        )
        at += _HEADER.size
        if not 0 < 8 * columns * rows <= len(data) - at:
            raise InputError(f"{name}: it is cut short, or holds no results of MODFLOW 6")
        if parts and latest != (step, period, time):
            yield Record(latest[2], np.concatenate(parts))
            parts = []
        parts.append(np.frombuffer(data, "<f8", columns * rows, at))
        at, latest = at + 8 * columns * rows, (step, period, time)
    if parts:
        yield Record(latest[2], np.concatenate(parts))
