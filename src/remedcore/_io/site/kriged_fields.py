"""A site's field, kriged from a table of samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ValidationError
from scipy.spatial import Delaunay, QhullError

from remedcore._aquifer.fields import Computed
from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming, tally
from remedcore._io.kinds import Lower, Range, TableFile, Text, explained
from remedcore._io.samples.model_file import read_model
from remedcore._io.samples.places import Ground
from remedcore._io.samples.reading import Samples, plain_values, samples_by
from remedcore._io.samples.rules import Rules, chosen_analytes
from remedcore._io.site.reading import Reader
from remedcore._io.tables.given import source_of
from remedcore._io.units import factor, split_basis
from remedcore._monitoring.fitting import USUAL_STRUCTURES, fit
from remedcore._monitoring.kriging import cokrige, usual_neighbours
from remedcore._monitoring.likelihood import refit
from remedcore._monitoring.models import Coregionalization
from remedcore._monitoring.plumes import Plume
from remedcore._monitoring.variograms import FEWEST_SAMPLES, variograms

_PROBES = 200
# This share of a plume's peak is added before the logarithm. Otherwise differences among mere traces would
# make most of the variance, and the mean would be many times too high.
_TRACE = 1e-3


class _Kriging(Rules):
    samples: TableFile
    analyte: Text | None = None
    model: str = USUAL_STRUCTURES
    statistic: Annotated[Literal["mean", "median"], Lower] | None = None
    outside: Annotated[Literal["zero", "kriged"], Lower] | None = None


@dataclass(frozen=True, eq=False)
class _Field:
    """An `estimate` at points, times `scale`. Outside any `hull`, which counts from `centre`, it is zero."""

    estimate: Callable[[Floats], Floats]
    scale: float
    allowed: Range
    hull: Delaunay | None
    centre: Floats

    def __call__(self, points: Floats) -> Floats:
        places, same = np.unique(points[:, :2], axis=0, return_inverse=True)
        values = np.zeros(len(places))
        inside = (
            np.ones(len(places), bool)
            if self.hull is None
            else self.hull.find_simplex(places - self.centre, tol=1e-9) >= 0
        )
        if inside.any():
            values[inside] = np.clip(
                self.scale * self.estimate(places[inside]), self.allowed.low, self.allowed.high
            )
        return np.asarray(values[same.ravel()])


def _likely(plume: Plume, points: Floats) -> Floats:
    return plume.at(points).likely


def _cokriged(
    model: Coregionalization, samples: Samples, at: int, statistic: str, shift: float, points: Floats
) -> Floats:
    found = cokrige(model, samples.data, points, neighbours=usual_neighbours(samples.data))
    estimate = getattr(found.unlogged(), statistic) if samples.logged[at] else found.estimate
    return np.asarray(estimate[:, at] - shift)


def read_kriged(name: str, given: dict[str, Any], allowed: Range, reader: Reader) -> Computed:
    """Further analytes help to estimate the first. What must be positive is kriged in its logarithm."""
    try:
        how = _Kriging.model_validate(given)
    except ValidationError as error:
        raise explained(error, given) from None
    if {"length", "crs"} & how.model_fields_set:
        raise InputError("length and crs are the site's own here")
    is_plume, stated = name == "concentration", how.model.lower().endswith(".toml")
    file = read_model(reader.folder / how.model) if stated else None
    changes: dict[str, Any] = how.model_dump(include={"log", "units"}, exclude_none=True)
    if named := list(dict.fromkeys(filter(None, [how.analyte, *(how.analytes or ())]))):
        changes["analytes"] = named
    with blaming(how.model):
        changes = file.rules_under(changes) if file else changes
    if factor(changes.pop("length", reader.units.length), "length", reader.units) != 1:
        raise InputError(f"model: its ranges are not in the site's unit of length, {reader.units.length}")
    rules = how.model_copy(update=({"log": [True]} if allowed.positive else {}) | changes)
    ground = Ground(
        reader.units.length,
        "local" if reader.coordinates.local else None,
        reader.coordinates,
        how.decimal_mark or reader.units.decimal_mark,
    )
    samples = samples_by(source_of(how.samples), rules, ground, reader.folder)
    at = samples.analytes.index(chosen_analytes(named[:1], samples.analytes)[0]) if named else 0
    if allowed.positive and not samples.logged[at]:
        raise InputError(f"log: the {name} must be kriged in its logarithm, to stay above zero")
    known = points, values, _ = plain_values(samples, at)
    as_plume = (
        is_plume and len(samples.analytes) == 1 and not how.model_fields_set & {"model", "statistic", "log"}
    )
    with blaming(str(reader.folder / how.samples)):
        if as_plume:
            if len(points) < FEWEST_SAMPLES:
                raise InputError(
                    f"too few samples; a plume needs {FEWEST_SAMPLES} places, and there are {len(points)}"
                )
            estimate = partial(_likely, Plume(*known, how.share))
        else:
            shift = _TRACE * values.max() if is_plume and samples.logged[at] and not file else 0.0
            if shift:
                samples = replace(samples, data=[(points, np.log(values + shift)), *samples.data[1:]])
            model = file.model if file else refit(fit(variograms(samples.data), how.model), samples.data)
            estimate = partial(
                _cokriged, model, samples, at, how.statistic or ("mean" if is_plume else "median"), shift
            )
        unit = split_basis(samples.units[at])[0]
        scale = factor(unit, allowed.kind, reader.units) if unit else 1.0
        hull = _hull(points) if (how.outside or ("zero" if is_plume else "kriged")) == "zero" else None
        field = _Field(estimate, scale, allowed, hull, points.mean(axis=0))
        between = field((points + np.roll(points, 1, axis=0))[:_PROBES] / 2)
    reader.kriged.append(
        f"{as_plume} {scale:.6g} " + " ".join(f"{value:.6g}" for value in np.column_stack(known).ravel())
    )
    if samples.logged[at] and between.max() > 2 * scale * values.max():
        reader.warnings.append(f'the kriged {name} exceeds every sample; consider statistic = "median"')
    counts = tally(samples.counts[at])
    plain = samples.counts[at].keys() <= {"rows", "places", *["non_detects"] * as_plume}
    touched = [f"{name} is kriged from {samples.analytes[at]}: {counts}"] * (not plain)
    reader.warnings += [*samples.warnings, *touched]
    return Computed(field)


def _hull(points: Floats) -> Delaunay:
    try:
        return Delaunay(points - points.mean(axis=0))
    except (QhullError, ValueError):
        raise InputError('the samples lie on one line, and enclose nothing; set outside = "kriged"') from None
