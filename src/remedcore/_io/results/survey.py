"""Write variograms, kriged maps, monitoring networks and trends."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from remedcore._io.gis.coordinates import Coordinates
from remedcore._io.results.tables import axes, samples_table
from remedcore._io.results.writing import as_json, write_table
from remedcore._io.samples.areas import Sites
from remedcore._io.saving import write

Result = dict[str, Any]

_NO_DATA = -9999


def _write_result(path: Path, result: Result) -> None:
    """Beside the result go the samples as the rules left them."""
    write(path, as_json(result).encode())
    if result["samples"]:
        listing = samples_table(result["samples"], result["units"]["length"])
        write_table(path.with_name("samples_used.csv"), *listing)


def write_variograms(folder: Path, result: Result) -> None:
    _write_result(folder / "variogram.json", result)
    rows = (
        (*(result["analytes"][at] for at in one["variables"]), one["azimuth"], *row)
        for one in result["variograms"]
        for row in zip(one["distance"], one["pairs"], one["semivariance"], strict=True)
    )
    header = [
        "first",
        "second",
        "azimuth",
        f"distance ({result['units']['length']})",
        "pairs",
        "semivariance",
    ]
    write_table(folder / "variogram.csv", header, rows)


def write_kriging(folder: Path, result: Result, targets: Sites, place: Coordinates | None) -> None:
    """A grid is in the unit of its coordinate system, as a GIS takes it to be."""
    system, across = (place.for_prj(), place.scale) if place and place.system is not None else (None, 1.0)
    _write_result(folder / "kriging.json", result)
    columns: dict[str, list[float]] = {}
    for number, (name, found) in enumerate(result["estimates"].items(), start=1):
        unit = result["samples"][name]["unit"]
        columns |= {
            f"{name} {key}" + f" ({unit})" * bool(unit and "variance" not in key and key != "chance"): found[
                key
            ]
            for key in found
        }
        stem = f"{number}_" * (len(result["estimates"]) > 1) + re.sub(r"\W+", "_", name).strip("_")[:60]
        for key in found if targets.lattice else ():
            write(folder / f"{stem}_{key}.asc", _raster(targets, found[key], across))
            if system:
                write(folder / f"{stem}_{key}.prj", system.encode())
    write_table(
        folder / "kriging.csv",
        [*axes(result), *columns],
        zip(*targets.points.T.tolist(), *columns.values(), strict=True),
    )


def _raster(targets: Sites, values: list[float], unit: float) -> bytes:
    assert targets.lattice
    lattice, cells, text = targets.lattice, np.full(targets.lattice.shape, float(_NO_DATA)), io.BytesIO()
    cells[targets.inside] = values
    keys = {
        "ncols": cells.shape[1],
        "nrows": len(cells),
        "xllcorner": lattice.x[0] / unit,
        "yllcorner": lattice.y[0] / unit,
    }
    keys |= {"cellsize": np.diff(lattice.x).mean() / unit, "NODATA_value": _NO_DATA}
    np.savetxt(
        text,
        cells[::-1],
        "%.8g",
        header="\n".join(f"{key} {value:.13g}" for key, value in keys.items()),
        comments="",
    )
    return text.getvalue()


def write_network(folder: Path, result: Result) -> None:
    _write_result(folder / "network.json", result)
    for key in ("sites", "dropped"):
        if result[key] is not None:
            rows = ((one["name"], *one["at"], one["cost"]) for one in result[key])
            write_table(folder / f"network_{key}.csv", ["name", *axes(result), "cost"], rows)
    for key in ("curve", "study"):
        if result[key]:
            listed = ((one | {"sites": "; ".join(one["sites"])}).values() for one in result[key])
            write_table(folder / f"network_{key}.csv", list(result[key][0]), map(list, listed))


def write_trends(folder: Path, result: Result) -> None:
    write(folder / "trends.json", as_json(result).encode())
    wells = [(name, found, well) for name, found in result["analytes"].items() for well in found["wells"]]
    keys = ["well", "samples", "non_detects", "trend", "s", "tau", "p", "slope", "slope_low", "slope_high"]
    write_table(
        folder / "trends.csv",
        ["analyte", *keys, "slope_unit"],
        (
            (name, *(well[key] for key in keys), f"{found['unit']} per {found['per']}".strip())
            for name, found, well in wells
        ),
    )
    write_table(
        folder / "trends_series.csv",
        ["well", "date", "analyte", "result", "unit", "flag"],
        (
            (
                well["well"],
                when,
                name,
                value if limit is None else limit,
                found["unit"],
                "U" * (limit is not None),
            )
            for name, found, well in wells
            for when, value, limit in zip(
                well["dates"], well["values"], well["detection_limits"], strict=True
            )
        ),
    )
    write_table(
        folder / "trends_plume.csv",
        [
            "analyte",
            "date",
            "wells",
            "mass",
            "mass_unit",
            f"area ({result['units']['length']}^2)",
            "above",
            *axes(result),
        ],
        (
            (
                name,
                one["date"],
                one["wells"],
                one["mass"],
                plume["mass_unit"],
                one["area"],
                plume["threshold"],
                *(one["centre"] or (None, None)),
            )
            for name, found in result["analytes"].items()
            if (plume := found["plume"])
            for one in plume["rounds"]
        ),
    )
