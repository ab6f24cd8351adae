"""Path lines and capture zones, in the site's coordinates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.definition import WHOLE_DEPTH, Depth
from remedcore._aquifer.discretizations import AnyModel
from remedcore._aquifer.model import Model
from remedcore._aquifer.paths import Paths
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._planning.problem.definition import Well
from remedcore._planning.problem.study import Study

# So many path lines start where the concentration is above this share of its peak.
_STARTS, _FRINGE = 16, 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class PathLine:
    """Where a particle goes. Get them from `Simulation.path_lines`.

    Attributes
    ----------
    times
        Since time zero: (k,).
    points
        Its place at each: (k, 2), or (k, 3) in a layered model.
    well
        The name of the schedule's well that takes it, or None.
    """

    times: Floats
    points: Floats
    well: str | None

    def to_dict(self) -> dict[str, Any]:
        """Return the same as lists."""
        return {"times": self.times.tolist(), "points": self.points.tolist(), "well": self.well}


def has_porosity(study: Study) -> bool:
    return isinstance(study.model, Model) and not np.isnan(study.model.materials["porosity"]).any()


def weights_at(model: AnyModel, points: Floats) -> csr_array:
    depths = [Depth(z, z) for z in points[:, 2].tolist()] if points.shape[1] == 3 else [WHOLE_DEPTH]
    weights, inside = model.sample(points[:, :2], depths)
    if not inside.all():
        at = int(inside.argmin())
        raise InputError(
            f"the point {points[at].tolist()} lies {model.outside(points[at], depths[at % len(depths)])}"
        )
    return weights


def path_lines(paths: Paths, study: Study, wells: list[int], points: Floats) -> list[PathLine]:
    body, levels = study.elements().body, np.zeros(len(points))
    weights_at(study.model, points)
    if body.solid:
        tops, thickness = body.sheets(body.materials_at(points[:, :2]))
        elevations = points[:, 2] if points.shape[1] == 3 else (tops[0] + tops[-1] - thickness[-1]) / 2
        levels = np.clip((tops - elevations) / thickness, 0, 1).sum(axis=0)
    fates, trails = paths.follow(np.column_stack([points[:, :2], levels]), record=True)
    lines = []
    for fate, trail in zip(fates.tolist(), trails, strict=True):
        if body.solid:
            tops, thickness = body.sheets(body.materials_at(trail[:, 1:3]))
            at = np.clip(trail[:, 3].astype(int), 0, len(tops) - 1), np.arange(len(trail))
            trail[:, 3] = tops[at] - np.clip(trail[:, 3] - at[0], 0, 1) * thickness[at]
        well = study.definition.wells[wells[fate]].name if fate >= 0 else None
        lines.append(PathLine(times=trail[:, 0], points=trail[:, 1 : 3 + body.solid], well=well))
    return lines


def capture_zones(paths: Paths, study: Study, wells: list[int]) -> dict[str, Any]:
    features = [
        {
            "type": "Feature",
            "properties": {"well": study.definition.wells[well].name},
            "geometry": {
                "type": "MultiPolygon",
                "coordinates": [[ring.tolist() for ring in rings] for rings in zone],
            },
        }
        for well, zone in zip(wells, paths.capture_zones(), strict=True)
        if zone
    ]
    return collection(study, features)


def collection(study: Study, features: list[dict[str, Any]]) -> dict[str, Any]:
    """A GIS takes coordinates in the unit of the system that is named, whatever the site's."""
    system, unit = study.definition.crs, study.definition.crs_unit

    def scaled(part: list[Any]) -> list[Any]:
        return (
            list(map(scaled, part))
            if isinstance(part[0], list)
            else [part[0] / unit, part[1] / unit, *part[2:]]
        )

    for one in features:
        one["geometry"]["coordinates"] = scaled(one["geometry"]["coordinates"])
    named = {"crs": {"type": "name", "properties": {"name": system}}} if system else {}
    return {"type": "FeatureCollection", **named, "features": features}


def line_feature(line: PathLine) -> dict[str, Any]:
    points = line.points if len(line.points) > 1 else line.points[[0, 0]]
    return {
        "type": "Feature",
        "properties": {"well": line.well, "time": float(line.times[-1])},
        "geometry": {"type": "LineString", "coordinates": points.tolist()},
    }


def well_feature(well: Well, rates: Floats) -> dict[str, Any]:
    return {
        "type": "Feature",
        "properties": {
            "well": well.name,
            "lowest_rate": float(rates.min()),
            "highest_rate": float(rates.max()),
        },
        "geometry": {"type": "Point", "coordinates": list(well.spot.at[:2])},
    }


def telling_starts(study: Study) -> Floats:
    """Return some nodes spread over the first plume and the sources; without those, the observations."""
    model = study.elements()
    strength = model.first_strength
    polluted = (strength > _FRINGE) | (model.stresses.source_shares.sum(axis=0) > 0)
    if not polluted.any():
        return np.array([one.spot.at[:2] for one in study.definition.observations]).reshape(-1, 2)
    points = model.body.points[polluted][np.argsort(-strength[polluted], kind="stable")]
    chosen: list[int] = []
    apart = np.full(len(points), np.inf)
    while len(chosen) < _STARTS and apart.max() > 0:
        chosen.append(int(apart.argmax()))
        apart = np.minimum(apart, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.asarray(points[chosen])
