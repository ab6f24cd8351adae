"""Make one network's plan hold: choose its models, judge it, refine the judges until they agree, correct it."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.simulation import simulation_need
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._planning.accuracy.choice import Meshing
from remedcore._planning.accuracy.correction import Corrector
from remedcore._planning.accuracy.resolution import Resolution
from remedcore._planning.accuracy.verification import MOST_ERROR, OnFinerModel, Verdict
from remedcore._planning.best_so_far import BestSoFar
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._planning.rates.schedule import Schedule, Sighting

# The judges are refined while an error is above this share of its limit's scale, if they have so few nodes;
# larger ones only while it is too large for the plan to be confirmed, and none beyond the last count.
_GOOD_ERROR, _FEW_NODES, _MANY_NODES = 0.04, 60_000, 400_000
# Each time, the adjoint places so many times more elements.
_MORE = 2.5


class Held(NamedTuple):
    """The finest model, its verdict, how often the first mesh was refined, and what could not be done."""

    study: Study
    verdict: Verdict
    refinements: int
    notes: tuple[str, ...]


def estimated(meshing: Meshing, wells: Sequence[int], rates: Floats) -> Schedule:
    """Return about what a network will cost once it is corrected, at a small share of that work."""
    working = meshing.adapted(wells, rates)
    judge = OnFinerModel(meshing.judging(working, 1).study(meshing.definition, wells), None)
    if not len(wells):
        return judge(wells, rates).schedule
    study = working.study(meshing.definition, wells)
    return Corrector(study, RateOptimizer(study, wells), wells).estimated(judge, rates)


def held(meshing: Meshing, wells: Sequence[int], rates: Floats, watch: BestSoFar) -> Held:
    """Raises InputError if not even the first models fit the memory."""
    best: Held | None = None
    for refinements in count(1):
        watch.begin("Choosing the mesh", "checking on finer models", supersedes=False)
        watch.tell("round", refinements)
        try:
            working = meshing.adapted(wells, rates, _MORE ** (refinements - 1))
            judge, notes = _judge(meshing, working, refinements, wells, watch)
            verdict = judge(wells, rates)
            if len(wells) and (notes or not _wants_finer(verdict)):
                verdict = _corrected(working.study(meshing.definition, wells), judge, verdict, watch)
        except InputError as error:
            if best is None:
                raise
            working, judge, notes = *kept, (f"refining stopped: {error}",)
            verdict, refinements = best.verdict, best.refinements
            if len(wells) and not verdict.schedule.iterations:
                verdict = _corrected(working.study(meshing.definition, wells), judge, verdict, watch)
        best, kept, rates = Held(judge.fine, verdict, refinements, notes), (working, judge), verdict.schedule.rates
        if notes or not _wants_finer(verdict, corrected=bool(verdict.schedule.iterations)):
            return best
    raise AssertionError


def _wants_finer(verdict: Verdict, corrected: bool = False) -> bool:
    """No finer model is tried for a limit that is far out of reach, nor for a corrected plan that is confirmed."""
    doubts, scales = verdict.doubts, np.array([limit.tolerance / limit.scale for limit in verdict.limits])
    small = verdict.nodes < _FEW_NODES and not corrected
    allowed = np.maximum(_GOOD_ERROR if small else 0.9 * MOST_ERROR, scales)
    in_reach = not corrected or verdict.schedule.miss < 3 * doubts.max()
    return bool(verdict.nodes < _MANY_NODES and in_reach and (doubts > allowed).any())


def _judge(
    meshing: Meshing, working: Resolution, round_: int, wells: Sequence[int], watch: BestSoFar
) -> tuple[OnFinerModel, tuple[str, ...]]:
    """If the finest model does not fit the memory, the first time, one that is less fine stands in."""

    def model(level: int) -> Study:
        study = meshing.judging(working, level, round_).study(meshing.definition, wells)
        need = simulation_need(study.model)
        study.definition.aquifer.resources.require(need.least(study.model), "checking the plan on a finer model")
        return study

    notes: tuple[str, ...] = ()
    with ThreadPoolExecutor(min(meshing.definition.aquifer.resources.cores(), 2)) as threads:
        fine, rough = threads.map(_or_error, [model] * 2, (2, 1))
    if isinstance(fine, InputError) and round_ == 1:
        fine, rough, notes = rough, working.study(meshing.definition, wells), (f"refining stopped: {fine}",)
    if isinstance(fine, InputError) or isinstance(rough, InputError):
        raise fine if isinstance(fine, InputError) else rough
    periods = len(meshing.definition.aquifer.periods)
    watch.begin(f"Checking on {fine.model.nodes:,} nodes", "correcting the rates", supersedes=False)
    return OnFinerModel(fine, rough, lambda done: watch.tell("period", done, periods)), notes


def _or_error(build, level):
    try:
        return build(level)
    except InputError as error:
        return error


def _corrected(working: Study, judge: OnFinerModel, verdict: Verdict, watch: BestSoFar) -> Verdict:
    wells, iterations = verdict.schedule.wells, count(1)
    watch.begin(f"Correcting the rates until they hold on {verdict.nodes:,} nodes", None)

    def noted(wells: Sequence[int], rates: Floats) -> Verdict:
        found = judge(wells, rates)
        watch.note(Sighting(tuple(wells), rates, found.schedule.cost, found.schedule.miss), lambda: judge.fine)
        return found

    optimizer = RateOptimizer(working, wells, lambda _: watch.tell("iteration", next(iterations)))
    return Corrector(working, optimizer, wells).holding(noted, verdict)
