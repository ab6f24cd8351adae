"""A table of samples as one value of each analyte for each place."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming
from remedcore._io.results import tables
from remedcore._io.samples.files import SampleFile
from remedcore._io.samples.merging import Merged
from remedcore._io.samples.places import Ground
from remedcore._io.samples.rules import Rules, chosen_analytes, for_each, ground_of, rules_of
from remedcore._io.samples.screening import concentration
from remedcore._io.samples.strips import LEVELS
from remedcore._io.tables.given import Source, source_of
from remedcore._io.tables.titles import CONCENTRATION
from remedcore._io.units import conversion
from remedcore._notebook import Tabled

if TYPE_CHECKING:
    from pandas import DataFrame

_SKEWED, _MOSTLY = 1.0, 0.75


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples(Tabled):
    """One value of each analyte for each place that has it. Get them from `read_samples`.

    Attributes
    ----------
    analytes, units, logged, wells, counts
        For each analyte: its name, its unit, whether `data` has its natural logarithms, the name of each
        place, and how many results each rule touched.
    data
        For each analyte, its points (k, 2) and values (k,), as `cokrige` takes them.
    detection_limits
        For each analyte, the limit at each place where it was not detected, and NaN at the others: (k,).
    length, crs
        The points' unit, and their coordinate system if it is known.
    warnings
        What was left out or assumed.
    """

    analytes: list[str]
    units: list[str]
    logged: list[bool]
    wells: list[list[str]]
    counts: list[dict[str, int]]
    data: list[tuple[Floats, Floats]]
    length: str
    crs: str | None
    warnings: list[str]
    detection_limits: list[Floats] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Return each analyte's unit, counts and samples, with the values not logged."""
        limits = self.detection_limits or [np.full(len(values), np.nan) for _, values in self.data]
        parts = zip(
            self.analytes, self.units, self.logged, self.wells, self.counts, self.data, limits, strict=True
        )
        return {
            name: {
                "unit": unit,
                "log": logged,
                "counts": dict(counts),
                "wells": list(wells),
                "points": points.tolist(),
                "values": (np.exp(values) if logged else values).tolist(),
                "detection_limits": [None if np.isnan(one) else one for one in below.tolist()],
            }
            for name, unit, logged, wells, counts, (points, values), below in parts
        }

    def to_frames(self) -> dict[str, "DataFrame"]:
        """Return the ``samples`` as the rules left them, as a pandas data frame."""
        return tables.as_frames({"samples": tables.samples_table(self.to_dict(), self.length)})


def read_samples(path: "str | os.PathLike[str] | DataFrame", **options: Any) -> Samples:
    """Read a table of results, long, wide or a cross-tab, from a text file or a workbook.

    Parameters
    ----------
    path
        The table's file, or a pandas data frame.
    **options
        ``coordinates`` (a second table, of wells), ``analytes``, ``where``, ``log``, ``units``,
        ``non_detects``, ``detection_limit``, ``repeats``, ``dates``, ``since``, ``until``, ``day_first``,
        ``same_place``, ``non_positive``, ``decimal_mark``, ``length``, ``crs`` and ``columns``. The manual's
        page on samples states each rule.
    """
    rules = rules_of(options)
    return samples_by(source_of(path), rules, ground_of(rules), Path())


def file_by(path: Source, rules: Rules, ground: Ground, folder: Path, placed: bool = True) -> SampleFile:
    places = None if rules.coordinates is None else folder / rules.coordinates
    return SampleFile(
        folder / path, places, ground, rules.columns, rules.where, rules.day_first, placed=placed
    )


def samples_by(path: Source, rules: Rules, ground: Ground, folder: Path) -> Samples:
    file = file_by(path, rules, ground, folder)
    with blaming(str(file.path)):
        names = chosen_analytes(rules.analytes, file.analytes, file.asides)
    logs, units = (for_each(key, getattr(rules, key), len(names)) for key in ("log", "units"))
    found, logged = [], []
    for name, log, unit in zip(names, logs, units, strict=True):
        with blaming(f"{file.path}: {name}"):
            one = _by_place(Merged(file, name, rules, unit, placed=True))
            logged.append(_is_skewed(one.results.value) if log is None else log)
            if logged[-1]:
                _make_positive(one)
        found.append(one)
    return Samples(
        analytes=names,
        units=[one.unit for one in found],
        logged=logged,
        wells=[one.results.well.tolist() for one in found],
        counts=[dict(one.counts, places=len(one.results)) for one in found],
        data=[
            (one.results.point, np.log(one.results.value) if log else one.results.value)
            for one, log in zip(found, logged, strict=True)
        ],
        detection_limits=[one.results.limit for one in found],
        length=ground.length or "m",
        crs=ground.coordinates.name if ground.coordinates else None,
        warnings=file.warnings,
    )


def is_concentration(name: str, unit: str, values: Floats) -> bool:
    """Say whether an analyte can form a plume. Without a unit, it must be no level and never negative."""
    if unit:
        return (
            bool(CONCENTRATION.match(unit) or conversion(unit, "mg/L") or conversion(unit, "pCi/L"))
            and values.max() >= 0
        )
    return not LEVELS.search(name.lower()) and bool(values.min() >= 0)


def standards_of(given: Sequence[str] | None, units: Mapping[str, str]) -> dict[str, float | None]:
    """Read `--standard`: a value for each analyte in turn, or for those named, as in "TCE=5 ug/L"."""
    found: dict[str, float | None] = dict.fromkeys(units)
    if given and not any("=" in one for one in given):
        if len(given) != len(units):
            raise InputError(
                f"--standard: give one for each of the {len(units)} analytes, or name them, as in TCE=5"
            )
        given = [f"{name}={one}" for name, one in zip(units, given, strict=True)]
    for name, _, value in (one.rpartition("=") for one in given or ()):
        with blaming("--standard"):
            (name,) = chosen_analytes([name.strip()], list(units))
        found[name] = concentration("--standard", value, units[name])
    return found


def plain_values(samples: Samples, at: int) -> tuple[Floats, Floats, Floats]:
    """Return an analyte's points, its values as they were before any logarithm, and its detection limits."""
    points, values = samples.data[at]
    return points, np.exp(values) if samples.logged[at] else values, samples.detection_limits[at]


def _by_place(analyte: Merged) -> Merged:
    """The rules, in the order in which they act. Rows, less those dropped and merged, leave the places."""
    analyte.keep_one("aquifer")
    analyte.substitute()
    analyte.require_some()
    analyte.merge_repeats()
    analyte.settle_dates()
    analyte.merge_places()
    if analyte.results.absent.mean() > _MOSTLY:
        analyte.warn("most results are non-detects, so few samples shape the answer")
    return analyte


def _is_skewed(values: Floats) -> bool:
    def skewness(values: Floats) -> float:
        return float(np.mean((values - values.mean()) ** 3) / values.std() ** 3) if np.ptp(values) else 0.0

    if np.mean(values > 0) < _MOSTLY:
        return False
    return skewness(values) > max(_SKEWED, abs(skewness(np.log(values[values > 0]))))


def _make_positive(analyte: Merged) -> None:
    results, rule = analyte.results, analyte.rules.non_positive
    low = results.value <= 0
    if low.any() and (rule == "refuse" or low.all()):
        raise InputError(
            f"line {results.line[low][0]}: {results.value[low][0]:g} has no logarithm; "
            "set non_positive, or log = false"
        )
    if rule == "drop":
        analyte.drop("non_positive_dropped", low)
    else:
        analyte.count("non_positive_floored", low)
        analyte.change(value=np.where(low, results.value[~low].min() / 2, results.value))
