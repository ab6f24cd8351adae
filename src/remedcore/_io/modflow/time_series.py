"""The time series, and the time-array series, of a package."""

import math
from typing import Any

import numpy as np

from remedcore._aquifer.cells.definition import TimeSeries
from remedcore._errors import InputError
from remedcore._io.modflow.arrays import read_values
from remedcore._io.modflow.blocks import Line
from remedcore._io.modflow.loading import Package

NO_DATA = 3e30


def series_of(package: Package, shape: tuple[int, ...]) -> dict[str, TimeSeries]:
    """Return them by name. An array has this shape."""
    found, takes_arrays = {}, package.option("readasarrays") or package.option("readarraygrid")
    kinds = ("ts6", "tas6") if takes_arrays else ("ts6",)
    for option in (line for line in package.options if line.key in kinds):
        file, arrays = Package(package.folder, "ts", option.word(2, "the file's name")), option.key == "tas6"
        attributes = {line.key.removesuffix("s"): line for line in file.lines("attributes")}
        rows = file.blocks("time") if arrays else file.lines("timeseries")
        if not rows or not {"name", "method"} <= attributes.keys():
            blocks = "blocks TIME" if arrays else "a block TIMESERIES"
            raise InputError(f"{file.filename}: a time series needs NAMES, a METHOD and {blocks}")
        for at, name in enumerate(attributes["name"].words[1:], start=1):
            method, scale = attributes["method"], attributes.get("sfac")
            how: Any = method.word(at if method.key == "methods" else 1, "a method").lower()
            if how not in ("stepwise", "linear", "linearend"):
                raise method.error(f"{how.upper()} is no method; expected STEPWISE, LINEAR or LINEAREND")
            factor = scale.real(at if scale.key == "sfacs" else 1, "SFAC") if scale else 1.0
            times, values = [], []
            for row in rows:
                if isinstance(row, Line):
                    time, value = row.real(0, "the time"), np.array(row.real(at, name))
                elif not row.lines:
                    raise row.start.error("its array is missing")
                else:
                    given = row.lines[0], row.lines[1:], math.prod(shape), shape[-1]
                    time, value = row.start.real(2, "the time"), read_values(file.folder, name, *given)
                if (value != NO_DATA).any():
                    times.append(time)
                    values.append(value)
            if times:
                found[name.lower()] = TimeSeries(np.array(times), factor * np.array(values), how)
    return found
