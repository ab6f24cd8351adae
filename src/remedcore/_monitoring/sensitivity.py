"""How much a network depends on its variogram (Marino 1995, section 2.6)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remedcore._arrays import finite
from remedcore._errors import InputError, blaming
from remedcore._monitoring.data import points_of
from remedcore._monitoring.fitting import fit
from remedcore._monitoring.models import Coregionalization, Nugget, Ranged
from remedcore._monitoring.networks import Network, Problem
from remedcore._monitoring.scoring import Criterion
from remedcore._monitoring.variograms import Variogram
from remedcore._notebook import Tabled

_SHAPES = ("spherical", "exponential", "linear")
_RANGES, _NUGGETS, _SILLS = (0.1, 0.25, 0.5, 2, 3), (0, 0.025, 0.1, 0.25, 0.4), (0.125, 0.5, 2, 4)


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial(Tabled):
    """One variation of a model, and the network designed for it. Get them from `sensitivity_study`.

    Attributes
    ----------
    varied, value
        ``"nothing"``; or ``"model"``, ``"range"``, ``"nugget"`` or ``"sill"``, and what it was set to.
    model, network
        The varied model, and its best network.
    shared
        How many of its sites the unvaried model's network has too.
    regret
        By what share the unvaried model's network has more variance than this one, under this model.
    """

    varied: str
    value: str | float | None
    model: Coregionalization
    network: Network
    shared: int
    regret: float

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes, with the model and the network as they list themselves."""
        return {**vars(self), "model": self.model.to_dict(), "network": self.network.to_dict()}


def sensitivity_study(
    model: Coregionalization,
    candidates: ArrayLike,
    region: ArrayLike,
    *,
    budget: float,
    costs: ArrayLike | None = None,
    existing: ArrayLike | None = None,
    criterion: Criterion = "block",
    models: Sequence[str | Coregionalization] = _SHAPES,
    ranges: ArrayLike | None = None,
    nuggets: ArrayLike | None = None,
    sills: ArrayLike | None = None,
    seed: int = 0,
) -> list[Trial]:
    """Design for the first variable alone, as the report does, and again with one thing changed at a time.

    Parameters
    ----------
    model, candidates, region, budget, costs, existing, criterion, seed
        As for `design_network`.
    models
        Other models of one variable, or the names of shapes to fit to this one's curve across the region.
    ranges, nuggets, sills
        Values for the longest range, the nugget, and the sill less the nugget; a spread unless given.
    """
    if not isinstance(model, Coregionalization):
        raise InputError(f"model: expected a Coregionalization, found {str(model)[:80]!r}")
    own = [replace(one, sill=one._matrix[0, 0]) for one in model.structures if one._matrix[0, 0]]
    span = float(np.linalg.norm(np.ptp(points_of(region, "region"), axis=0))) or 1.0
    trials: list[Trial] = []
    for varied, value, other in _variations(Coregionalization(own), span, models, ranges, nuggets, sills):
        problem = Problem(other, candidates, region, costs, existing, criterion, seed=seed)
        network = problem.design(budget)
        first = (trials[0].network if trials else network).sites
        regret = max(problem.variance(first) / (network.variance or 1) - 1, 0.0)
        shared = len(set(first) & set(network.sites))
        trials.append(
            Trial(varied=varied, value=value, model=other, network=network, shared=shared, regret=regret)
        )
    return trials


def _variations(
    model: Coregionalization, span: float, models: Sequence[str | Coregionalization], *given: ArrayLike | None
) -> Iterator[tuple[str, str | float | None, Coregionalization]]:
    ranged = [one for one in model.structures if isinstance(one, Ranged)]
    if not ranged:
        raise InputError("model: a nugget alone has no range or sill to vary")
    nugget, longest = Nugget(model._nugget), max(one.range for one in ranged)
    sill = (model._sill - model._nugget).item()
    values = []
    for name, listed, usual, size in zip(
        ("ranges", "nuggets", "sills"), given, (_RANGES, _NUGGETS, _SILLS), (longest, sill, sill), strict=True
    ):
        with blaming(name):
            values.append((size * np.array(usual) if listed is None else finite(listed, 1)).tolist())
    yield "nothing", None, model
    lags = np.linspace(0, span, 21)[1:]
    curve = Variogram(
        variables=(0, 0),
        azimuth=None,
        pairs=np.ones(20, int),
        distance=lags,
        semivariance=model.semivariance(lags).ravel(),
    )
    for other in models:
        found = fit([curve], ["nugget", other]) if isinstance(other, str) else other
        yield (
            "model",
            other if isinstance(other, str) else "+".join(one.kind for one in found.structures),
            found,
        )
    for value in values[0]:
        yield (
            "range",
            value,
            Coregionalization([nugget, *(replace(one, range=one.range * value / longest) for one in ranged)]),
        )
    for value in values[1]:
        yield "nugget", value, Coregionalization([Nugget(value), *ranged])
    for value in values[2]:
        yield (
            "sill",
            value,
            Coregionalization([nugget, *(replace(one, sill=one._matrix * value / sill) for one in ranged)]),
        )
