"""Make one network's plan hold: choose its models, refine its judges until they agree, and correct it."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.simulation import simulation_need
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._planning.accuracy.choice import Meshing
from remedcore._planning.accuracy.correction import Corrector
from remedcore._planning.accuracy.resolution import Resolution
from remedcore._planning.accuracy.roughing import Roughing, estimated_on_cells, working_study
from remedcore._planning.accuracy.stand_ins import StandIns
from remedcore._planning.accuracy.verification import MOST_ERROR, Judge, OnFinerModel, Verdict
from remedcore._planning.best_so_far import BestSoFar
from remedcore._planning.problem.dynamics import require_room
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._planning.rates.schedule import Schedule, Sighting
from remedcore._planning.rates.workspace import Workspace

# The judges are refined while an error is above this share of its limit's scale, if they have so few nodes;
# larger ones only while it is too large for the plan to be confirmed, and none beyond the last count.
_GOOD_ERROR, _FEW_NODES, _MANY_NODES = 0.04, 50_000, 250_000
# Each time, the adjoint places so many times more elements.
_MORE = 2.5
# The closest plan is left as it is if both models find it to miss by this share of a limit's scale.
_HOPELESS = 0.5
# Refining ends when it leaves more than this share of the error, or after so many rounds.
_FALLING, _MOST_ROUNDS = 0.8, 4


class Held(NamedTuple):
    """The finest model, its verdict, how often the first mesh was refined, and what could not be done."""

    study: Study
    verdict: Verdict
    refinements: int
    notes: tuple[str, ...]


class _Models(NamedTuple):
    round: int
    working: Resolution
    judge: OnFinerModel
    notes: tuple[str, ...]


def estimated(meshing: StandIns, wells: Sequence[int], rates: Floats) -> Schedule:
    """Return about what a network will cost once it is corrected, at a small share of that work."""
    if isinstance(meshing, Roughing):
        return estimated_on_cells(meshing, wells, rates)
    assert isinstance(meshing, Meshing)
    working = meshing.adapted(wells, rates)
    judge = OnFinerModel(meshing.judging(working, 1).study(meshing.definition, wells), None)
    if not len(wells):
        return judge(wells, rates).schedule
    return Corrector(Workspace(working.study(meshing.definition, wells), wells), judge).estimated(rates)


def held(meshing: StandIns, start: Schedule, watch: BestSoFar) -> Held:
    """Raises InputError if not even the first models fit the memory."""
    if isinstance(meshing, Roughing):
        return Held(meshing.exact, _on_cells(meshing.exact, start, watch), 0, ())
    assert isinstance(meshing, Meshing)
    wells, before = start.wells, np.inf
    verdict = (models := _models(meshing, wells, start.rates, 1, watch)).judge(wells, start.rates)
    corrected = min(start.miss, verdict.schedule.miss) > _HOPELESS
    while True:
        doubt = verdict.doubts.max()
        if not models.notes and doubt < _FALLING * before and _wants_finer(verdict, corrected):
            try:
                finer = _models(meshing, wells, verdict.schedule.rates, models.round + 1, watch)
                models, verdict, before, corrected = (
                    finer,
                    finer.judge(wells, verdict.schedule.rates),
                    doubt,
                    False,
                )
            except InputError as error:
                models = models._replace(notes=(f"refining stopped: {error}",))
        elif corrected or not len(wells):
            return Held(models.judge.fine, verdict, models.round, models.notes)
        else:
            working = _roomy(meshing, models.working, wells)
            verdict, before, corrected = (
                corrected_by(working, models.judge, models.judge.fine, verdict, watch),
                np.inf,
                True,
            )
            before = before if models.round < _MOST_ROUNDS else 0


def judges(meshing: StandIns, plan: Schedule, watch: BestSoFar) -> tuple[OnFinerModel, int, tuple[str, ...]]:
    """Return the first judge of a plan, with the refinements and the notes that `held` would have."""
    if isinstance(meshing, Roughing):
        return OnFinerModel(meshing.exact, None, strict=False), 0, ()
    assert isinstance(meshing, Meshing)
    models = _models(meshing, plan.wells, plan.rates, 1, watch)
    return models.judge, models.round, models.notes


def _on_cells(study: Study, start: Schedule, watch: BestSoFar) -> Verdict:
    """A user's own model is its own judge."""
    wells, judge = start.wells, OnFinerModel(study, None, strict=False)
    verdict = judge(wells, start.rates)
    if not wells or min(start.miss, verdict.schedule.miss) > _HOPELESS:
        return verdict
    if (working := working_study(study, wells, start.rates)) is not study:
        return corrected_by(working, judge, study, verdict, watch)
    found = RateOptimizer(study, wells).follow(start.rates)
    return replace(judge(wells, found.rates), schedule=found)


def _roomy(meshing: Meshing, working: Resolution, wells: Sequence[int]) -> Study:
    """Return the working model, or the screening one if there is no room to optimise on that."""
    with suppress(InputError):
        study = working.study(meshing.definition, wells)
        require_room(study, len(wells))
        return study
    return meshing.for_screening(wells)


def _wants_finer(verdict: Verdict, corrected: bool) -> bool:
    """Once a plan is corrected, finer models serve only to confirm it, if its limits are in reach."""
    doubts, own = verdict.doubts, np.array([limit.tolerance / limit.scale for limit in verdict.limits])
    allowed = _GOOD_ERROR if verdict.nodes < _FEW_NODES and not corrected else 0.9 * MOST_ERROR
    in_reach = not corrected or verdict.schedule.miss < 3 * doubts.max()
    return bool(verdict.nodes < _MANY_NODES and in_reach and (doubts > np.maximum(allowed, own)).any())


def _models(meshing: Meshing, wells: Sequence[int], rates: Floats, round_: int, watch: BestSoFar) -> _Models:
    """In the first round, coarser models stand in for any that do not fit the memory."""
    definition, refused = meshing.definition, list[InputError]()
    watch.begin("Choosing the mesh", "checking on finer models", supersedes=False)
    watch.tell("round", round_)

    def model(resolution: Resolution) -> Study | None:
        try:
            study = resolution.study(definition, wells)
            need = simulation_need(study.model).least(study.model)
            definition.aquifer.resources.require(need, "a finer model")
            _ = study.elements().equations
        except InputError as error:
            refused.append(error)
            return None
        return study

    try:
        working = meshing.adapted(wells, rates, _MORE ** (round_ - 1))
    except InputError:
        if round_ > 1:
            raise
        working = meshing.screening
    with ThreadPoolExecutor(min(definition.aquifer.resources.cores(), 2)) as threads:
        built = list(threads.map(model, [meshing.judging(working, level, round_) for level in (2, 1)]))
    spares = map(model, [working, working.finer(0.5)] if round_ == 1 else [])
    if len(pair := list(islice(filter(None, chain(built, spares)), 2))) < 2:
        raise refused[0]
    watch.begin(f"Checking on {pair[0].model.nodes:,} nodes", "correcting the rates", supersedes=False)
    tick = partial(watch.tell, "period", total=len(rates))
    judge = OnFinerModel(pair[0], pair[1], tick, trusted=not refused)
    return _Models(round_, working, judge, tuple(f"refining stopped: {error}" for error in refused[:1]))


def corrected_by(working: Study, judge: Judge, fine: Study, verdict: Verdict, watch: BestSoFar) -> Verdict:
    """An interrupted plan is stated on the `fine` model."""
    wells, iterations = verdict.schedule.wells, count(1)
    watch.begin(f"Correcting the rates until they hold on {verdict.nodes:,} nodes", None)

    def noted(wells: Sequence[int], rates: Floats) -> Verdict:
        found = judge(wells, rates)
        sighting = Sighting(tuple(wells), rates, found.schedule.cost, found.schedule.miss)
        watch.note(sighting, fine.definition, lambda: fine)
        return found

    workspace = Workspace(working, wells, lambda _: watch.tell("iteration", next(iterations)))
    return Corrector(workspace, noted).holding(verdict)
