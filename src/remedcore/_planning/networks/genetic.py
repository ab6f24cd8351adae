"""A genetic algorithm on strings of bits. It knows nothing of what they mean."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from remedcore._arrays import Flags


@dataclass(frozen=True)
class Breeding:
    """`crossover` is the chance for a pair and `mutation` for a bit; the `elite` best pass on unchanged."""

    crossover: float
    mutation: float
    elite: int


def generations(
    population: Flags,
    costs_of: Callable[[Flags], Sequence[Any]],
    breeding: Breeding,
    random: np.random.Generator,
) -> Iterator[Flags]:
    """Yield each generation, best first, without end. Costs need only be comparable; lower is better."""
    while True:
        costs = costs_of(population)
        population = population[sorted(range(len(population)), key=costs.__getitem__)]
        yield population
        children = _mutate(
            _cross(_select(population, random), breeding.crossover, random), breeding.mutation, random
        )
        population = np.vstack([population[: breeding.elite], children[breeding.elite :]])


def _select(ranked: Flags, random: np.random.Generator) -> Flags:
    """Hold a tournament of two for each place."""
    return np.asarray(ranked[random.integers(len(ranked), size=(2, len(ranked))).min(axis=0)])


def _cross(parents: Flags, chance: float, random: np.random.Generator) -> Flags:
    """Let neighbouring parents swap their bits beyond one point."""
    pairs, bits = len(parents) // 2, parents.shape[1]
    cuts = np.where(random.random(pairs) < chance, random.integers(1, max(bits, 2), size=pairs), bits)
    tails = np.arange(bits) >= cuts[:, None]
    first, second = parents[0 : 2 * pairs : 2], parents[1 : 2 * pairs : 2]
    return np.vstack([np.where(tails, second, first), np.where(tails, first, second), parents[2 * pairs :]])


def _mutate(population: Flags, chance: float, random: np.random.Generator) -> Flags:
    return population ^ (random.random(population.shape) < chance)
