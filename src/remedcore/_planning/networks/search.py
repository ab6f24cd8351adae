"""Choose the wells: a genetic search over networks, each with its best rates."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from remedcore._arrays import Flags
from remedcore._planning.accuracy.stand_ins import StandIns
from remedcore._planning.networks.genetic import Breeding, generations
from remedcore._planning.networks.moves import Network, Worth
from remedcore._planning.networks.record import Record, Score, handed_over
from remedcore._planning.networks.tasks import Rung, Solve, Task, model_for
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.schedule import Schedule

_PAPER_POPULATION, _PAPER_GENERATIONS = 70, 16
_POPULATION, _GENERATIONS, _PATIENCE, _ELITE = 24, 40, 4, 2
_MOST_AT_ONCE = 64
# Of more candidates than that, so many are tried at once.
_LIKELIEST = 32
_SWAPS, _MOVES, _DEAR_SWAPS = 8, 6, 2
# So many of the best networks, of at most so many wells, have their wells moved.
_NUDGED = 4
_FINALISTS = 4
# Screened totals this far above the best may still win once they are polished and finished.
_IN_REACH = 1.03
# A network's own screening mesh errs by more, so those this far above are solved to the end.
_DEAR_REACH = 1.05
# If all wells together miss a limit by more than this share of its scale, no other network is tried.
_NEARLY = 0.3


@dataclass(frozen=True, eq=False)
class Searched:
    """`history` is the best total after each generation, None while no network is feasible.

    It `promised` a plan if the model that screened the networks found one.
    """

    seed: int
    ranked: list[Schedule]
    chromosomes: int
    solves: int
    history: list[float | None]
    promised: bool = True


class NetworkSearch:
    """A bit stands for a candidate, or under mirror symmetry for a candidate and its image."""

    def __init__(self, rung: Rung, solve: Solve, tell: Callable[[str, int], None], screening: bool) -> None:
        """If it is only `screening` for a finer model, it looks a little wider and finishes nothing."""
        self._rung, self._screening, definition = rung, screening, rung.definition
        self._options, self._tell = definition.search, tell
        # Where each network has a mesh of its own, solves are dear, and more is left to the gradient.
        self._dear = not isinstance(rung, Study) and bool(definition.aquifer.solutes)
        self._paper = self._options.preset == "paper"
        self._points = definition.well_points
        self._groups = self._options.mirror or tuple((well,) for well in range(len(definition.wells)))
        self._new = np.array(
            [sum(not definition.wells[at].existing for at in group) for group in self._groups]
        )
        self._most = math.inf if definition.max_count is None else definition.max_count
        self._record = Record(
            definition,
            solve,
            shortcuts=not self._paper,
            tick=partial(tell, "networks solved"),
            reach=_DEAR_REACH if self._dear else _IN_REACH if screening else 1.0,
        )
        self._chromosomes = 0
        self._history: list[float | None] = []

    def sketch(self, hints: Sequence[Task]) -> Schedule:
        """Return the best of a few likely networks."""
        self._begin(hints)
        return self._record.ranked()[0]

    def run(self, seed: int, hints: Sequence[Task] = ()) -> Searched:
        """If a hint meets the limits, the generations are left out."""
        random, record = np.random.default_rng(seed), self._record
        if self._paper:
            size = self._options.population or _PAPER_POPULATION
            self._evolve(random.random((size, len(self._groups))) < 0.5, random)
            if not record.schedules:
                record.scores([()])
            ranked = record.ranked()
        else:
            ranked = self._default(random, hints)
        return Searched(seed, ranked, self._chromosomes, record.solves, self._history)

    def _begin(self, hints: Sequence[Task]) -> tuple[bool, bool]:
        """Return whether wells are needed and could meet the limits, and whether a hint does."""
        self._turn_to("trying all wells at once")
        record = self._record
        if not record.scores([()])[0].miss:
            return False, False
        helped = any(
            one.feasible for one in record.run([one for one in hints if record.admissible(one.wells)])
        )
        if self._dear and isinstance(self._rung, StandIns):
            return self._build_up(self._rung.first), helped
        return self._eliminate(), helped

    def _default(self, random: np.random.Generator, hints: Sequence[Task]) -> list[Schedule]:
        reachable, helped = self._begin(hints)
        if reachable and not helped:
            self._evolve(self._first_population(random), random)
        if reachable or 0 < self._record.best.miss < _NEARLY:
            self._polish()
        if self._screening:
            return self._record.ranked()
        self._turn_to("finishing the best")
        tasks = [Task("finish", found.wells, found.rates) for found in self._in_reach()[:_FINALISTS]]
        return _distinct(sorted(self._record.run(tasks), key=self._record.score))

    def _turn_to(self, doing: str) -> None:
        self._record.tick = partial(self._tell, f"{doing}, networks solved")

    def _network(self, bits: Flags) -> Network:
        return tuple(sorted(well for bit in np.flatnonzero(bits) for well in self._groups[bit]))

    def _bits(self, wells: Sequence[int]) -> Flags:
        return np.array([not set(group).isdisjoint(wells) for group in self._groups])

    def _eliminate(self) -> bool:
        """Solve with the likeliest candidates, then drop the least used one by one.

        Return False if all together fall short. A solve with all bounds every network's operating cost,
        and the others seed the population.
        """
        few = len(self._points) <= _MOST_AT_ONCE
        every = tuple(range(len(self._points))) if few else likeliest(model_for(self._rung, ()))
        found = self._record.run([Task("relax", every)])[0]
        network = self._network(self._bits(found.wells))
        reachable = found.feasible or not few
        while network:
            if self._record.admissible(network):
                found = self._record.run(
                    [Task("screen", network, handed_over(found, network, self._points))]
                )[0]
                if not found.feasible:
                    break
            volumes = dict(zip(found.wells, np.abs(found.rates).sum(axis=0), strict=True))
            bits = self._bits([well for well in network if well in volumes])
            used = [sum(volumes.get(well, 0) for well in group) for group in self._groups]
            surplus = bits & (self._new > 0) if bits @ self._new > self._most else bits
            bits[np.where(surplus, used, np.inf).argmin()] = False
            network = self._network(bits)
        return reachable or not self._record.best.miss

    def _build_up(self, first: Schedule) -> bool:
        """As `_eliminate`, but from the most used wells upwards, side by side, and only while that pays."""
        record = self._record

        def most_used(found: Schedule) -> list[Network]:
            wells = np.array(found.wells)[
                np.argsort(-np.abs(found.rates).sum(axis=0), kind="stable")
            ].tolist()
            networks = (self._network(self._bits(wells[: size + 1])) for size in range(len(wells)))
            return [network for network in dict.fromkeys(networks) if record.admissible(network)]

        tasks = [Task("screen", few, handed_over(first, few, self._points)) for few in most_used(first)[:2]]
        found = record.run([Task("relax", first.wells, first.rates), *tasks])[0]
        networks = most_used(found) if found.wells else []
        if not found.feasible:
            record.scores(networks[-1:], like=found)
            return len(first.wells) < len(self._points) or not record.best.miss
        for start in range(0, len(networks), 2):
            before, scores = record.best, record.scores(networks[start : start + 2], like=found)
            if start and not before.miss and min(scores) > before:
                break
        return True

    def _first_population(self, random: np.random.Generator) -> Flags:
        """The networks solved so far, and random ones of about the best one's size."""
        usual = min(_POPULATION, 2 * len(self._groups) + 2) if self._dear else _POPULATION
        size, ranked = self._options.population or usual, self._record.ranked()
        known = [self._bits(schedule.wells) for schedule in ranked[: size // 2] if schedule.wells]
        typical = known[0].sum() if known else len(self._groups) ** 0.5
        density = random.uniform(0.5, 1.5, (size - len(known), 1)) * typical / len(self._groups)
        return np.vstack([*known, random.random((len(density), len(self._groups))) < density])

    def _evolve(self, first: Flags, random: np.random.Generator) -> None:
        options, record = self._options, self._record
        usual = 1 / (len(first) if self._paper else max(len(self._groups), 2))
        mutation = usual if options.mutation is None else options.mutation
        breeding = Breeding(
            options.crossover, mutation, elite=0 if self._paper else min(_ELITE, len(first) - 1)
        )
        count = options.generations or (_PAPER_GENERATIONS if self._paper else _GENERATIONS)

        def costs_of(population: Flags) -> list[Score]:
            self._turn_to(f"generation {len(self._history) + 1}")
            self._chromosomes += len(population)
            for bits in population:
                while bits @ self._new > self._most:
                    bits[random.choice(np.flatnonzero(bits & (self._new > 0)))] = False
            return record.scores([self._network(bits) for bits in population])

        best, stalled = record.best, 0
        for _ in islice(generations(first, costs_of, breeding, random), count):
            self._history.append(None if record.best.miss else record.best.total)
            stalled = 0 if _better(record.best, best) else stalled + 1
            best = record.best
            if stalled == _PATIENCE // (1 + self._dear) and not self._paper and not options.generations:
                break

    def _in_reach(self) -> list[Schedule]:
        ranked = self._record.ranked()
        best = self._record.score(ranked[0])
        limit = Score(_IN_REACH * best.miss, _IN_REACH * best.total)
        return [ranked[0], *(schedule for schedule in ranked[1:] if self._record.score(schedule) <= limit)]

    def _polish(self) -> None:
        """Try neighbours until none is better.

        The best network of each of two sizes has wells added, dropped and swapped. The next best only have
        a well moved a short way, which finds those that are two swaps from the best.
        """
        self._turn_to("adding, dropping and moving wells")
        record, nudged = self._record, set[Network]()
        polished: dict[int, Score] = {}
        while not (polished and record.best.miss):
            in_reach = self._in_reach()
            leaders = sorted(
                {len(found.wells): found for found in reversed(in_reach)}.values(), key=record.score
            )
            networks: list[Network] = []
            for leader in leaders[:2]:
                size, score = len(leader.wells), record.score(leader)
                if size not in polished or _better(score, polished[size]):
                    polished[size] = score
                    networks += self._neighbours(leader)
            for found in in_reach[:_NUDGED] if not networks and len(nudged) < 2 * _NUDGED else ():
                if found.wells not in nudged and len(found.wells) <= _NUDGED:
                    nudged.add(found.wells)
                    networks += self._swaps(found.wells, 1 if self._dear else _SWAPS // 2)
            if not networks:
                return
            record.scores(networks)

    def _neighbours(self, leader: Schedule) -> list[Network]:
        """The gradient says which wells to move or merge; among many candidates, also which to add."""
        networks, wells = list(self._swaps(leader.wells, _DEAR_SWAPS if self._dear else _SWAPS)), leader.wells
        if not wells:
            return self._flips(wells)
        worth = Worth(model_for(self._rung, wells), wells, leader.rates)
        networks += [
            self._network(self._bits(network))
            for network in worth.moves(_DEAR_SWAPS if self._dear else _MOVES)
        ]
        if len(self._groups) <= _LIKELIEST:
            return self._flips(wells) + networks
        likely = {*wells, *worth.best_first(_SWAPS)}
        return [one for one in self._flips(wells) if not likely.isdisjoint(set(one) ^ set(wells))] + networks

    def _flips(self, wells: Network) -> list[Network]:
        return [self._network(self._bits(wells) ^ flip) for flip in np.eye(len(self._groups), dtype=bool)]

    def _swaps(self, wells: Network, count: int) -> Iterator[Network]:
        """Move each well in turn to each of the nearest spare candidates."""
        bits, places = self._bits(wells), self._points[[group[0] for group in self._groups]]
        flips, spare = np.eye(len(bits), dtype=bool), np.flatnonzero(~bits)
        for built in np.flatnonzero(bits):
            nearest = spare[np.linalg.norm(places[spare] - places[built], axis=1).argsort(kind="stable")]
            yield from (self._network(bits ^ flips[built] ^ flips[other]) for other in nearest[:count])


def likeliest(study: Study) -> Network:
    """Return all candidates, or of many those that would do most for the limits, with no well at work."""
    if len(study.definition.wells) <= _MOST_AT_ONCE:
        return tuple(range(len(study.definition.wells)))
    return tuple(
        sorted(Worth(study, (), np.zeros((len(study.definition.aquifer.periods), 0))).best_first(_LIKELIEST))
    )


def _better(score: Score, than: Score) -> bool:
    """Whether a score is better by more than screening's own error."""
    return score.miss < 0.99 * than.miss or (not score.miss and score.total < (1 - 1e-3) * than.total)


def _distinct(ranked: list[Schedule]) -> list[Schedule]:
    first = {schedule.wells: schedule for schedule in reversed(ranked)}
    return [schedule for schedule in ranked if first[schedule.wells] is schedule]
