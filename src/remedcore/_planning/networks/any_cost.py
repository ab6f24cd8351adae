"""The genetic search, for a caller's own cost of a network."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import islice, product
from numbers import Real
from typing import Any

import numpy as np

from remedcore._arrays import Flags
from remedcore._errors import InputError, whole
from remedcore._notebook import Tabled
from remedcore._planning.networks import genetic
from remedcore._progress import Callback, reporting
from remedcore._workers.pool import pool

Cost = Callable[[tuple[int, ...]], float]

_PATIENCE, _CROSSOVER, _ELITE = 15, 0.7, 2
_MOST_SWAPS = 2000


@dataclass(frozen=True, kw_only=True)
class Selection(Tabled):
    """What `search_networks` finds.

    Attributes
    ----------
    sites, cost
        The best network that was found, and its cost: infinite, if none was admissible.
    evaluations
        How many networks were costed.
    """

    sites: list[int]
    cost: float
    evaluations: int

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes."""
        return {**vars(self), "sites": list(self.sites)}


def _cost_of(cost: Cost, sites: tuple[int, ...]) -> float:
    if not isinstance(found := cost(sites), Real) or math.isnan(found):
        raise InputError(f"cost: expected a number, or infinity, for {sites}; found {found!r}")
    return float(found)


def search_networks(
    cost: Cost,
    candidates: int,
    *,
    seed: int = 0,
    population: int = 40,
    generations: int = 100,
    executor: Executor | None = None,
    progress: Callback | None = None,
) -> Selection:
    """Choose among candidates by the genetic search, and then by adding, dropping and swapping.

    Parameters
    ----------
    cost
        Given a network's candidates, in rising order, it returns the cost, or infinity if that is not
        admissible.
        No network is costed twice.
    candidates
        How many there are.
    population, generations
        The search ends sooner once fifteen generations bring nothing better.
    seed, executor, progress
        As for `remedcore.design`. Without an executor, the costs are found in this process.
    """
    if not callable(cost):
        raise InputError(f"cost: expected a function; found {cost!r}")
    size, members = whole("candidates", candidates, 1), whole("population", population, 4)
    random, tell = np.random.default_rng(whole("seed", seed, 0)), reporting(progress)
    known: dict[tuple[int, ...], float] = {}
    with pool(cost, executor, 1) as run:

        def costs_of(rows: Flags | Sequence[Flags]) -> list[float]:
            networks = [tuple(np.flatnonzero(bits).tolist()) for bits in rows]
            fresh = [one for one in dict.fromkeys(networks) if one not in known]
            for at, found in run(_cost_of, fresh):
                known[fresh[at]] = found
                tell("Searching; networks costed", len(known), None)
            return [known[one] for one in networks]

        first = random.random((members, size)) < np.linspace(0, 1, members)[:, None] ** 2
        breeding, best, stalled = genetic.Breeding(_CROSSOVER, 1 / max(size, 2), _ELITE), first[0], 0
        for ranked in islice(
            genetic.generations(first, costs_of, breeding, random), whole("generations", generations, 1)
        ):
            old, new = costs_of([best, ranked[0]])
            best, stalled = (ranked[0], 0) if new < old else (best, stalled + 1)
            if stalled == _PATIENCE:
                break
        flips = np.eye(size, dtype=bool)
        while True:
            swaps = random.permutation(list(product(np.flatnonzero(best), np.flatnonzero(~best))))[
                :_MOST_SWAPS
            ]
            near = [
                best,
                *(best ^ flips),
                *(best ^ flips[leaving] ^ flips[coming] for leaving, coming in swaps),
            ]
            if not (at := int(np.argmin(costs_of(near)))):
                return Selection(
                    sites=np.flatnonzero(best).tolist(), cost=costs_of([best])[0], evaluations=len(known)
                )
            best = near[at]
