"""Run one plan forward in many aquifers, here or side by side. Of each run only a row of numbers is kept."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from remedcore._aquifer.simulation import period_ends
from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError
from remedcore._planning.problem.aquifers import Aquifers, Use
from remedcore._planning.problem.definition import Definition, Limit
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.reserve import Reserve
from remedcore._planning.problem.study import Study
from remedcore._threads import one_blas_thread
from remedcore._workers.jobs import Pool

# A task has about so many nodes and steps in all, and no more than so many aquifers.
_WORK, _MOST_AT_ONCE = 3e6, 25
# The first aquifers serve every network, so some are kept: no more than so many, in so many bytes.
_MOST_KEPT, _ROOM = 80, 40e6
_known = WeakKeyDictionary[Study, dict[str, dict[int, Study]]]()


class Tried(NamedTuple):
    """`excess` (aquifers, limits + 1) is by how much each limit is passed, on its measure, and last how far
    the lowest well is under its bottom. All are infinite if a run fails.

    `over` counts, for each column of the model, the aquifers in which it passes one of the `mapped_limits`.
    """

    excess: Floats
    over: Indices


def work(study: Study) -> float:
    """It is about proportional to the time that a run takes."""
    return float((study.model.nodes + 500) * (study.model.first_step[-1] + 10))


def mapped_limits(definition: Definition) -> list[Limit]:
    """Return for each solute the strictest of its last upper limits on concentration."""
    upper = [one for one in definition.limits if one.quantity == "concentration" and one.sign > 0]
    return list({one.solute: one for one in sorted(upper, key=lambda one: (one.period, -one.bound))}.values())


def tried(
    study: Study, aquifers: Aquifers, wells: Sequence[int], rates: Floats, use: Use, numbers: Sequence[int]
) -> Tried:
    # On cells, the steps depend on the rates.
    lasting = use == "making" and not study.definition.aquifer.cells
    kept = _known.setdefault(study, {}).setdefault(aquifers.digest, {}) if lasting else {}
    room = min(_MOST_KEPT, _ROOM / study.model.size) * lasting
    used, resources = rates.any(axis=0), study.definition.aquifer.resources
    # Aquifers are run side by side, so each takes one thread.
    study = study.for_rates(rates).with_resources(replace(resources, workers=1))
    wells, rates = np.array(wells, int)[used].tolist(), rates[:, used]
    excess = np.full((len(numbers), len(study.definition.limits) + 1), np.inf)
    over, pumping = np.zeros(len(study.model.columns[0]), np.intp), Pumping.for_schedule(study, wells, rates)
    measure, pumped = Measure(study.definition.limits), pumping.by_port(rates)
    for row, number in zip(excess, numbers, strict=True):
        own = kept.get(number) or aquifers.on(study, use, number)
        if number < room:
            kept[number] = own
        try:
            ends = period_ends(own.model, pumping.ports, pumped, own.limit_rows.probes)
        except InputError:
            continue
        values = own.limit_rows.by_limit(own.limit_rows.values(ends.readings)).values
        row[:] = *measure.excess(values), _dryness(own, wells, rates, ends.states)
        over += _over(study, ends.states) if use == "checking" else 0
    return Tried(excess, over)


def _dryness(study: Study, wells: Sequence[int], rates: Floats, states: Floats) -> float:
    if not study.model.unconfined:
        return -1.0
    pumping = Pumping.for_schedule(study, wells, rates)
    reserve = Reserve(study, pumping, pumping.sign > 0)
    heads = states[1:, : study.model.nodes] @ pumping.ports.weights.T
    return float((reserve.values(heads, pumping.by_port(rates)) / reserve.limits.scale).max(initial=-1))


def _over(study: Study, states: Floats) -> Flags:
    places, column = study.model.columns
    found = np.zeros(len(places), bool)
    for limit in mapped_limits(study.definition):
        found[column[study.model.plumes(states[limit.period])[limit.solute] > limit.bound]] = True
    return found


class _Parcel:
    """A study that is pickled once, and built once in each process that it reaches."""

    def __init__(self, study: Study | None, packed: bytes = b"") -> None:
        vars(self).update({"study": study} if study else {"_packed": packed})

    @cached_property
    def study(self) -> Study:
        return pickle.loads(self._packed)  # type: ignore[no-any-return]

    @cached_property
    def _packed(self) -> bytes:
        return pickle.dumps(self.study)

    def __reduce__(self) -> tuple[Callable[[bytes], "_Parcel"], tuple[bytes]]:
        return _arrived, (self._packed,)


@lru_cache(2)
def _arrived(packed: bytes) -> _Parcel:
    return _Parcel(None, packed)


def _try(_: object, task: tuple[_Parcel, Aquifers, Sequence[int], Floats, Use, Sequence[int]]) -> Tried:
    with one_blas_thread():
        return tried(task[0].study, *task[1:])


@dataclass(eq=False)
class Trials:
    """Runs of some wells on one model, in a pool. `tell` is told how many aquifers are done, of how many."""

    study: Study
    aquifers: Aquifers
    wells: Sequence[int]
    pool: Pool
    tell: Callable[[int, int], None]

    @cached_property
    def _parcel(self) -> _Parcel:
        return _Parcel(self.study)

    def __call__(self, rates: Floats, use: Use, numbers: Indices) -> Tried:
        size = int(np.clip(_WORK / work(self.study), 1, _MOST_AT_ONCE))
        parts = [numbers[at : at + size].tolist() for at in range(0, len(numbers), size)]
        tasks = [(self._parcel, self.aquifers, self.wells, rates, use, part) for part in parts]
        excess, done = np.empty((len(numbers), len(self.study.definition.limits) + 1)), 0
        over = np.zeros(len(self.study.model.columns[0]), np.intp)
        for at, found in self.pool(_try, tasks):
            excess[at * size : (at + 1) * size], over = found.excess, over + found.over
            self.tell(done := done + len(found.excess), len(numbers))
        return Tried(excess, over)
