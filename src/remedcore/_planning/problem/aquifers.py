"""The aquifers that a site may have, all equally likely."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from remedcore._aquifer.random_fields import RandomFields
from remedcore._planning.problem.study import Study

# A plan is made on some aquifers, its reliability is found on others, and it is rehearsed on yet others.
Use = Literal["making", "checking", "rehearsing"]
_USES = ("making", "checking", "rehearsing")


def correlation_length(study: Study) -> float:
    given = study.definition.uncertainty.correlation_length
    return given or float(np.ptp(study.model.plan.points, axis=0).max()) / 6


@dataclass(frozen=True)
class Aquifers:
    """It holds no aquifer, but makes each when it is asked for: the same on any model of the site."""

    fields: RandomFields
    seed: int

    @classmethod
    def of(cls, site: Study, seed: int) -> "Aquifers":
        points = site.model.plan.points
        low, high = (tuple(corner.tolist()) for corner in (points.min(axis=0), points.max(axis=0)))
        return cls(RandomFields(low, high, correlation_length(site)), seed)

    def count(self, use: Use) -> int | None:
        """Return how many there are, or None if any number can be drawn."""
        return None

    def on(self, study: Study, use: Use, number: int) -> Study:
        """Return a study of the site, on whatever mesh and with whatever variant, in one of them."""
        given, random = (
            study.definition.uncertainty,
            np.random.default_rng([self.seed, _USES.index(use), number]),
        )
        return study.varied(*self.fields.pair(random, (given.conductivity, given.plume)))
