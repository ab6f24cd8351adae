"""Whole jobs: from coarse models to the site's own, and on to finer ones until the plan holds."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

from remedcore._errors import InputError
from remedcore._planning.accuracy.ladder import SCHEDULING_NODES, SCREENING_NODES, ladder, refined
from remedcore._planning.accuracy.verification import Verification, verify
from remedcore._planning.networks.promotion import promote
from remedcore._planning.networks.search import NetworkSearch, Outcome
from remedcore._planning.networks.tasks import Ledger, solving
from remedcore._planning.problem.dynamics import optimization_need
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._planning.rates.schedule import Schedule
from remedcore._progress import Progress

_MOST_REFINEMENTS = 5


@dataclass(frozen=True, eq=False)
class Answer:
    """A schedule on the model that it was made for. `notes` say what was wanted but could not be done."""

    study: Study
    schedule: Schedule
    search: Outcome | None = None
    verification: Verification | None = None
    refinements: int = 0
    notes: tuple[str, ...] = ()
    interrupted: bool = False


def _require_room(study: Study, wells: int) -> None:
    need = optimization_need(study, wells)
    study.definition.aquifer.resources.require(need.least(study.model), need.job)


def _optimizer(study: Study, wells: Sequence[int], progress: Progress) -> RateOptimizer:
    doing, iterations = f"Optimising the rates on {study.model.nodes:,} nodes; iteration", count(1)
    return RateOptimizer(study, wells, lambda: progress(doing, next(iterations), None))


def best_schedule(study: Study, wells: Sequence[int], progress: Progress) -> Answer:
    _require_room(study, len(wells))
    coarsest, *finer = ladder(study, SCHEDULING_NODES)
    found = _optimizer(coarsest, wells, progress).best()
    for rung in finer:
        found = _optimizer(rung, wells, progress).follow(found.rates)
    return Answer(study, found)


def best_design(
    study: Study, seed: int, executor: Executor | None, ledger: Ledger, progress: Progress
) -> Answer:
    _require_room(study, 1)
    rungs = ladder(study, SCREENING_NODES)
    with solving(rungs, executor, ledger) as solves:
        outcome: Outcome | None = None
        for rung, solve in zip(rungs, solves, strict=True):
            nodes, last = rung.model.nodes, rung is study
            if outcome is not None:
                tick = partial(progress, f"Finishing the best networks on {nodes:,} nodes; solved")
                promised = outcome.ranked[0].feasible
                outcome = promote(study.definition, outcome, solve, last, tick)
                # Search again if these networks fail, unless a large model only confirms a smaller one's no.
                if outcome.ranked[0].feasible or (not promised and nodes > 3 * SCHEDULING_NODES):
                    continue
            outcome = NetworkSearch(study.definition, solve, progress, screening=not last).run(seed)
    assert outcome is not None
    return Answer(study, outcome.ranked[0], outcome)


def checked(
    answer: Answer, converge: bool, redesign: Callable[[Study], Answer] | None, progress: Progress
) -> Answer:
    """Verify an answer. To `converge`, optimise again on each refined model on which it fails.

    The wells are chosen again by `redesign` until the choice repeats itself. No feasible answer is lost
    because a finer model is too large, is unstable, or cannot meet the limits.
    """
    settled = False
    while True:
        try:
            fine = refined(answer.study)
            verification = verify(fine, answer.schedule, progress)
        except InputError as error:
            return replace(answer, notes=(f"the plan was not checked on a refined model: {error}",))
        answer = replace(answer, verification=verification)
        if not converge or verification.holds:
            return answer
        if answer.refinements == _MOST_REFINEMENTS:
            return replace(answer, notes=(f"refining stopped after {_MOST_REFINEMENTS} rounds",))
        try:
            better = redesign(fine) if redesign and not settled else _followed(fine, answer, progress)
            if redesign and settled and not better.schedule.feasible:
                better = redesign(fine)
        except InputError as error:
            return replace(answer, notes=(f"refining stopped: {error}",))
        if not better.schedule.feasible:
            return replace(answer, notes=("refining stopped: no plan meets the limits on the refined model",))
        settled = better.schedule.wells == answer.schedule.wells
        answer = replace(better, refinements=answer.refinements + 1)


def _followed(fine: Study, answer: Answer, progress: Progress) -> Answer:
    found = _optimizer(fine, answer.schedule.wells, progress).follow(answer.schedule.rates)
    if answer.search is None:
        return Answer(fine, found)
    return Answer(fine, found.without_idle_wells(), replace(answer.search, ranked=[found]))
