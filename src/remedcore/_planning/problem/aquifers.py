"""The aquifers that a site may have, all equally likely."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from hashlib import sha256
from typing import Literal

import numpy as np
from scipy.special import ndtri

from remedcore._aquifer.cells.departures import acted_on, boundaries
from remedcore._aquifer.definition import Aquifer, keyed
from remedcore._aquifer.departures import Departure
from remedcore._aquifer.fields import Computed
from remedcore._aquifer.random_fields import RandomFields
from remedcore._arrays import Floats, Indices
from remedcore._planning.problem.definition import Deviations
from remedcore._planning.problem.study import Study

# A plan is made on some aquifers, its reliability is found on others, and it is rehearsed on yet others.
Use = Literal["making", "checking", "rehearsing"]
_USES = ("making", "checking", "rehearsing")
# So many of the aquifers that a plan is made on have their single numbers spread evenly, if those are few.
_EVEN, _FEW = 4096, 64
# Every third of the user's own is kept from the making of a plan.
_KEPT = 3


def correlation_length(study: Study) -> float:
    given = study.definition.uncertainty.correlation_length
    return given or float(np.ptp(study.model.plan.points, axis=0).max()) / 6


def fewest(reliability: float) -> int:
    """Return how many of the user's own it takes, for one to be allowed to fail in those that make a plan."""
    return math.ceil(math.ceil(1 / min(reliability, 1 - reliability) - 1e-9) * _KEPT / (_KEPT - 1))


def _levels(aquifer: Aquifer) -> int:
    return boundaries(aquifer.cells.system)[1] if aquifer.cells else len(aquifer.with_levels)


def idle_keys(aquifer: Aquifer, given: Deviations) -> list[str]:
    """Return the deviations that are given for something which the site does not have."""
    if aquifer.cells:
        present = acted_on(aquifer.cells.system)
    else:
        solutes = range(len(aquifer.solutes))

        def any_given(values: list[object]) -> bool:
            return any(
                one for own in values for one in (own if isinstance(own, tuple) else [own]) if one == one
            )

        carried = [keyed(name, at) for name in ("concentration", "inflow_concentration") for at in solutes]
        brought: list[object] = [one.values.get(key) for one in aquifer.boundaries for key in carried]
        brought += aquifer.all_given(*(keyed("recharge_concentration", at) for at in solutes))
        present = {
            "recharge": any_given([*aquifer.all_given("recharge")]),
            "sorption": aquifer.has_any(*(keyed("distribution_coefficient", at) for at in solutes)),
            "source": bool(aquifer.sources) or any_given(brought),
        }
    present["boundary_head"] = not given.boundary_head or _levels(aquifer) > 0
    return [key for key, found in present.items() if getattr(given, key) and not found]


@lru_cache(1)
def _even_scores(count: int, seed: int) -> Floats:
    from scipy.stats import qmc

    return np.asarray(ndtri(qmc.Sobol(count, seed=seed).random(_EVEN).clip(1e-9, 1 - 1e-9)))


@dataclass(frozen=True)
class Aquifers:
    """It holds no aquifer, but makes each when it is asked for: the same on any model of the site."""

    fields: RandomFields
    seed: int
    digest: str
    own: int | None  # how many the user has

    @classmethod
    def of(cls, site: Study, seed: int) -> "Aquifers":
        """The user's own are all read once, so that a faulty one is refused before any work is done."""
        points, given = site.model.plan.points, site.definition.uncertainty
        low, high = (tuple(corner.tolist()) for corner in (points.min(axis=0), points.max(axis=0)))
        fields, own = RandomFields(low, high, correlation_length(site)), given.realizations
        said = repr((seed, fields.length, given.drawn, own and own.digest))
        return cls(fields, seed, sha256(said.encode()).hexdigest()[:16], len(own) if own else None)

    @cached_property
    def _shuffled(self) -> dict[Use, list[int]]:
        """A user's list may be sorted, so each use gets its part from all along it, in a random order."""
        numbers = np.arange(self.own or 0)
        kept, random = numbers % _KEPT == 1, np.random.default_rng(self.seed)
        parts: dict[Use, Indices] = {
            "making": numbers[~kept],
            "checking": numbers[kept],
            "rehearsing": numbers,
        }
        return {use: random.permutation(part).tolist() for use, part in parts.items()}

    def evenly(self, study: Study, wanted: int) -> int | None:
        """If only a few single numbers are drawn, return a count that spreads them best: at least so many."""
        given = study.definition.uncertainty.drawn
        if self.own or given.conductivity or (given.plume and study.model.transport) or wanted > _EVEN:
            return None
        return 1 << (wanted - 1).bit_length()

    def count(self, use: Use, wanted: int) -> int:
        """Return how many of those that are wanted there are."""
        return wanted if self.own is None else min(wanted, len(self._shuffled[use]))

    def on(self, study: Study, use: Use, number: int) -> Study:
        """Return a study of the site, on whatever mesh and with whatever variant, in one of them."""
        given, aquifer = study.definition.uncertainty, study.definition.aquifer
        random, drawn, departure = (
            np.random.default_rng([self.seed, _USES.index(use), number]),
            given.drawn,
            Departure(),
        )
        if drawn.conductivity or drawn.plume:
            first, second = map(Computed, self.fields.pair(random, (drawn.conductivity, drawn.plume)))
            departure = Departure(first if drawn.conductivity else 1.0, second if drawn.plume else 1.0)
        levels = _levels(aquifer) if drawn.boundary_head else 0
        spreads = np.array([drawn.recharge, drawn.sorption, drawn.source, *[drawn.boundary_head] * levels])
        if count := np.count_nonzero(spreads):
            even = use == "making" and number < _EVEN and count <= _FEW
            spreads[spreads > 0] *= (
                _even_scores(count, self.seed)[number] if even else random.normal(size=count)
            )
            recharge, sorption, source = np.exp(spreads[:3]).tolist()
            rises = tuple(spreads[3:].tolist())
            departure = replace(departure, recharge=recharge, sorption=sorption, source=source, rises=rises)
        if given.realizations is None:
            return study.varied(departure)
        own = given.realizations[self._shuffled[use][number]]
        return study.varied(replace(departure, instead=own.conductivities), own.system)
