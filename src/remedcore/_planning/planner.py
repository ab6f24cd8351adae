"""Whole jobs: on the site's mesh as it is written, or on the planner's own until the plan holds."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

from remedcore._errors import InputError
from remedcore._planning.accuracy.choice import Meshing, meshing
from remedcore._planning.accuracy.holding import Held, estimated, held
from remedcore._planning.accuracy.ladder import SCHEDULING_NODES, SCREENING_NODES, ladder, refined
from remedcore._planning.accuracy.resolution import with_usual_radii
from remedcore._planning.accuracy.verification import OnFinerModel, Verdict
from remedcore._planning.best_so_far import BestSoFar
from remedcore._planning.networks.promotion import promote
from remedcore._planning.networks.search import NetworkSearch, Searched, likeliest
from remedcore._planning.networks.tasks import Ledger, Rung, Solve, SolveOn, Task, model_for, solving
from remedcore._planning.problem.dynamics import require_room
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._planning.rates.schedule import Schedule, Sighting

# So many networks are corrected in turn, while none holds.
_MOST_TRIED = 3


@dataclass(frozen=True, eq=False)
class Answer:
    """A schedule on the model that it was made for. `notes` say what was wanted but could not be done."""

    study: Study
    schedule: Schedule
    search: Searched | None = None
    verification: Verdict | None = None
    refinements: int = 0
    notes: tuple[str, ...] = ()
    interrupted: bool = False


def _optimizer(
    rung: Study, shown: Study, wells: Sequence[int], watch: BestSoFar, then: str | None
) -> RateOptimizer:
    """An interrupted plan is stated on the model that is `shown`."""
    iterations = count(1)
    watch.begin(f"Optimising the rates on {rung.model.nodes:,} nodes", then)

    def tick(found: Sighting) -> None:
        watch.note(found, lambda: shown)
        watch.tell("iteration", next(iterations))

    return RateOptimizer(rung, wells, tick)


def _noted(solve: SolveOn, rung: Rung, shown: Rung, watch: BestSoFar) -> Solve:
    def solve_and_note(tasks: Sequence[Task]) -> Iterator[Schedule]:
        for task, schedule in zip(tasks, solve(rung, tasks), strict=True):
            if task.job != "relax":
                found = schedule.without_idle_wells()
                sighting = Sighting(found.wells, found.rates, found.cost, found.miss)
                watch.note(sighting, partial(model_for, shown, found.wells))
            yield schedule

    return solve_and_note


def schedule_as_written(study: Study, wells: Sequence[int], watch: BestSoFar, then: str | None) -> Answer:
    require_room(study, len(wells))
    found = None
    for rung in ladder(study, SCHEDULING_NODES):
        optimizer = _optimizer(rung, study, wells, watch, then if rung is study else "a finer model")
        found = optimizer.follow(found.rates) if found else optimizer.best()
    assert found is not None
    return Answer(study, found)


def design_as_written(
    study: Study,
    seed: int,
    executor: Executor | None,
    ledger: Ledger | None,
    watch: BestSoFar,
    then: str | None,
) -> Answer:
    require_room(study, 1)
    rungs = ladder(study, SCREENING_NODES)
    with solving(rungs, executor, ledger) as solve_on:
        found: Searched | None = None
        for rung in rungs:
            nodes, last, solve = rung.model.nodes, rung is study, _noted(solve_on, rung, study, watch)
            ahead = then if last else "a finer model"
            if found is not None:
                watch.begin(f"Finishing the best networks on {nodes:,} nodes", ahead)
                promised = found.ranked[0].feasible
                found = promote(study.definition, found, solve, "follow" if last else "carry", watch.tell)
                # Search again if these networks fail, unless a large model only confirms a smaller one's no.
                if found.ranked[0].feasible or (not promised and nodes > 3 * SCHEDULING_NODES):
                    continue
            watch.begin(f"Choosing wells on {nodes:,} nodes", ahead)
            found = NetworkSearch(rung, solve, watch.tell, screening=not last).run(seed)
    assert found is not None
    return Answer(study, found.ranked[0], found)


def verified(answer: Answer, watch: BestSoFar) -> Answer:
    """Run a plan that was made on the site's mesh on a refined one, and change nothing."""
    periods, schedule = len(answer.schedule.rates), answer.schedule
    watch.note(Sighting(schedule.wells, schedule.rates, schedule.cost, schedule.miss), lambda: answer.study)
    try:
        fine = refined(answer.study)
        watch.begin(f"Verifying on {fine.model.nodes:,} nodes", None, supersedes=False)
        judge = OnFinerModel(
            fine, answer.study, lambda done: watch.tell("period", done, periods), strict=False
        )
        return replace(answer, verification=judge(schedule.wells, schedule.rates))
    except InputError as error:
        return replace(answer, notes=(f"the plan was not checked on a refined model: {error}",))


def _meshing(study: Study, wells: Sequence[int], watch: BestSoFar, then: str) -> Meshing:
    watch.begin("Finding where the mesh matters", then)
    watch.tell("wells", len(wells))
    return meshing(study, wells)


def _answer(found: Held, search: Searched | None = None) -> Answer:
    schedule = found.verdict.schedule.without_idle_wells() if search else found.verdict.schedule
    return Answer(found.study, schedule, search, found.verdict, found.refinements, found.notes)


def schedule_that_holds(site: Study, wells: Sequence[int], watch: BestSoFar) -> Answer:
    chosen = _meshing(site.with_definition(with_usual_radii(site)), wells, watch, "optimising the rates")
    study = chosen.for_screening(wells)
    first = _optimizer(study, study, wells, watch, "checking on finer models").screen(None)
    with suppress(InputError):  # if the memory holds no finer model, `held` says so
        first = estimated(chosen, wells, first.rates) if first.feasible else first
    return _answer(held(chosen, first, watch))


def _designed(chosen: Meshing, solve_on: SolveOn, seed: int, watch: BestSoFar) -> tuple[Answer, bool]:
    """Return a design, and whether the screening mesh found that any network meets the limits."""
    solve = _noted(solve_on, chosen, chosen, watch)
    watch.begin("Choosing wells", "comparing the best on finer meshes")
    found = NetworkSearch(chosen, solve, watch.tell, screening=True).run(seed)
    if (promised := found.ranked[0].feasible) and chosen.ahead < 2:
        watch.begin("Comparing the best networks on finer meshes", "making the best one hold")
        with suppress(InputError):  # if the memory holds no finer model, `held` says so
            found = promote(chosen.definition, found, solve, "correct", watch.tell)
    answers: list[Answer] = []
    for at, known in enumerate(found.ranked[:_MOST_TRIED]):
        if answers and (answers[-1].schedule.feasible or not known.feasible):
            break
        answers.append(_answer(held(chosen, known, watch), replace(found, ranked=found.ranked[at:])))
    return min(answers, key=_rank), promised


def _rank(answer: Answer) -> tuple[float, float]:
    found = answer.schedule
    return found.miss * (not found.feasible), answer.study.definition.fixed_cost(found.wells) + found.cost


def design_that_holds(
    site: Study, seed: int, executor: Executor | None, ledger: Ledger | None, watch: BestSoFar
) -> Answer:
    site = site.with_definition(with_usual_radii(site))
    with solving([site], executor, ledger) as solve_on:
        chosen = _meshing(site, likeliest(site), watch, "choosing wells")
        answer, promised = _designed(chosen, solve_on, seed, watch)
        if answer.schedule.feasible == promised:
            return answer
        # The screening mesh was wrong about what can be met, so it is told by how much.
        return min(answer, _designed(chosen.shifted(answer.schedule), solve_on, seed, watch)[0], key=_rank)
