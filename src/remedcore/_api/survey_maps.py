"""What the command `krige` finds."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from remedcore._api.survey import Result, Survey
from remedcore._arrays import Floats
from remedcore._io.samples.areas import Sites, sites_in
from remedcore._io.samples.reading import is_concentration, plain_values, standards_of
from remedcore._monitoring.folds import plume_errors
from remedcore._monitoring.kriging import NINETY_FIVE, Estimates, cokrige, usual_neighbours
from remedcore._monitoring.plumes import Plume

_MAP_POINTS = 10_000
_BLOCK_POINTS = 4


def targets_of(survey: Survey, region: Path | None, spacing: float | None) -> Sites:
    assert survey.model  # so that a fault in the samples is named before one in their hull
    return sites_in(survey.area(region), _MAP_POINTS, spacing)


def krige(
    survey: Survey,
    targets: Sites,
    block: float | None,
    neighbours: int | None,
    standard: Sequence[str] | None,
) -> Result:
    """Unless the user names a model, a concentration is also mapped as a plume, which then leads."""
    samples, offsets = survey.sampled, None
    standards = standards_of(standard, dict(zip(samples.analytes, samples.units, strict=True)))
    if block is not None:
        steps = block * ((np.arange(_BLOCK_POINTS) + 0.5) / _BLOCK_POINTS - 0.5)
        offsets = np.stack(np.meshgrid(steps, steps), axis=2).reshape(-1, 2)
    found = cokrige(
        survey.model,
        samples.data,
        targets.points,
        block=offsets,
        neighbours=neighbours or usual_neighbours(samples.data),
    )
    estimates, plumes = {}, {}
    for at, name in enumerate(samples.analytes):
        columns, known = (
            _by_the_model(found, at, samples.logged[at], standards[name]),
            plain_values(samples, at),
        )
        is_plume = not survey.has_own_model and is_concentration(name, samples.units[at], known[1])
        if samples.logged[at] and columns["estimate"].max() > 2 * known[1].max():
            survey.warnings.append(
                f"{name}: the logarithms vary so much that their mean, `estimate`, exceeds every sample; "
                f"trust `{'plume' if is_plume else 'median'}` more"
            )
        if is_plume:
            plume = Plume(*known, survey.rules.share)
            columns["estimate"] = np.maximum(columns["estimate"], 0)
            columns |= _of_plume(plume, targets.points, offsets, standards[name])
            plumes[name] = {"direction": plume.shape(), "cross_validation": plume_errors(*known)}
        estimates[name] = {key: values.tolist() for key, values in columns.items()}
    checked, notes = survey.cross_validation(neighbours), []
    if len(plumes) == len(estimates):  # then doubts of the model concern only its own columns
        notes, survey.doubts = survey.doubts, []
    return survey.result(
        points=targets.points.tolist(),
        block=block,
        estimates=estimates,
        plumes=plumes,
        standards=standards,
        cross_validation=checked,
        model_notes=notes,
    )


def _by_the_model(found: Estimates, at: int, logged: bool, standard: float | None) -> dict[str, Floats]:
    estimate, variance = found.estimate[:, at], found.variance[:, at]
    columns = {"estimate": estimate, "variance": variance}
    if logged:
        back = {key: values[:, at] for key, values in vars(found.unlogged()).items()}
        columns = {"estimate": back.pop("mean"), **back, "log_variance": variance}
    if standard:
        excess = estimate - (np.log(standard) if logged else standard)
        columns["chance"] = ndtr(excess / np.sqrt(np.maximum(variance, 1e-60)))
    return columns


def _of_plume(
    plume: Plume, points: Floats, offsets: Floats | None, standard: float | None
) -> dict[str, Floats]:
    """A block has the mean of its points' columns."""
    parts = []
    for offset in [np.zeros(2)] if offsets is None else offsets:
        spread = plume.at(points + offset)
        chance = [spread.chance_over(standard)] if standard else []
        parts.append([spread.likely, *spread.bounds(NINETY_FIVE), *chance])
    return dict(zip(("plume", "plume_low", "plume_high", "chance"), np.mean(parts, axis=0), strict=False))
