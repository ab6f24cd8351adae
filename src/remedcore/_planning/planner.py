"""Whole jobs: on the site's mesh as it is written, or on the planner's own until the plan holds."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import Literal, NamedTuple

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._planning.accuracy.choice import meshing
from remedcore._planning.accuracy.holding import estimated, held, judges
from remedcore._planning.accuracy.ladder import SCHEDULING_NODES, refined
from remedcore._planning.accuracy.roughing import Roughing, roughing
from remedcore._planning.accuracy.stand_ins import StandIns
from remedcore._planning.accuracy.verification import OnFinerModel
from remedcore._planning.best_so_far import BestSoFar
from remedcore._planning.drafts import Answer, Draft, alone, hinted, together
from remedcore._planning.networks.placing import Placer, first_places
from remedcore._planning.networks.promotion import promote
from remedcore._planning.networks.search import NetworkSearch, Searched, likeliest
from remedcore._planning.networks.sparing import SparingSearch, first_wells, is_dear
from remedcore._planning.networks.tasks import Rung, Solve, SolveOn, Task, model_for, with_variant
from remedcore._planning.problem.definition import Variant
from remedcore._planning.problem.dynamics import require_room
from remedcore._planning.problem.siting import new_wells
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import varied_study
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._planning.rates.schedule import Schedule, Sighting, outcome

# So many networks are corrected in turn, while none holds.
_MOST_TRIED = 3
# So many layouts of new wells are compared on finer models, whose costs are then known to about this share.
_LAYOUTS, _CLOSE = 6, 0.02


class Models(NamedTuple):
    """Where a network's rates are optimised, the plan's own model, and what states a plan on that."""

    working: Study
    own: Study
    answer: Callable[[tuple[int, ...], Floats], Answer]


@dataclass(eq=False)
class _Job:
    """The last of the `rungs` is the site. It is a design, unless the `wells` are given."""

    rungs: list[Study]
    wells: tuple[int, ...] | None
    seed: int
    solve_on: SolveOn
    watch: BestSoFar

    @property
    def site(self) -> Study:
        return self.rungs[-1]

    def _optimizer(self, rung: Study, shown: Study, wells: Sequence[int], then: str | None) -> RateOptimizer:
        """An interrupted plan is stated on the model that is `shown`."""
        iterations = count(1)
        self.watch.begin(f"Optimising the rates on {rung.model.nodes:,} nodes", then)

        def tick(found: Sighting) -> None:
            self.watch.note(found, shown.definition, lambda: shown)
            self.watch.tell("iteration", next(iterations))

        return RateOptimizer(rung, wells, tick)

    def noted(self, rung: Rung, tasks: Sequence[Task]) -> Iterator[Schedule]:
        site = self.site

        def shown(wells: Sequence[int]) -> Study:
            own = isinstance(rung, Study)
            return varied_study(site, rung.definition.variant) if own else model_for(rung, wells)

        for task, schedule in zip(tasks, self.solve_on(rung, tasks), strict=True):
            if task.job != "relax":
                found = schedule.without_idle_wells()
                sighting = Sighting(found.wells, found.rates, found.cost, found.miss)
                self.watch.note(sighting, rung.definition, partial(shown, found.wells))
            yield schedule

    def _with_new_wells(self, rung: Study, variant: Variant, hints: Sequence[Draft], search: bool) -> Study:
        """Return a variant of a rung, with the hints' new wells and the first candidates for more."""
        study = varied_study(rung, variant)
        if self.wells is not None or not study.definition.within:
            return study
        points = first_places(self.site, study, hints) if search else hints[0].new_points
        return varied_study(study, variant._replace(wells=new_wells(self.site, points)))

    def _given(self, rung: Rung, hints: Sequence[Draft], search: bool) -> Task | None:
        """Return the wells that are not to be searched for, with a hint's rates if there is one."""
        if search and self.wells is None:
            return None
        wells, like = self.wells, next(hinted(hints[:1], rung.definition), None)
        if wells is None:
            return like or Task("screen", ())
        return Task("screen", wells, like.rates_for(wells) if like else None)

    def _search(self, rung: Rung, solve: Solve, screening: bool) -> NetworkSearch | SparingSearch:
        if isinstance(rung, StandIns) and is_dear(rung):
            return SparingSearch(rung, solve, self.watch.tell, rung.first)
        return NetworkSearch(rung, solve, self.watch.tell, screening)

    def _sketched(self, rung: Rung, hints: Sequence[Draft]) -> Draft:
        definition = rung.definition
        self.watch.begin(
            f"Trying an end after period {definition.finish}", "planning in full", supersedes=False
        )
        if task := self._given(rung, hints, search=True):
            self.watch.tell("wells", len(task.wells))
            return Draft(rung, next(self.solve_on(rung, [task])))
        search = self._search(rung, partial(self.solve_on, rung), screening=True)
        return Draft(rung, search.sketch(list(hinted(hints, definition))))

    def _searched(self, rung: Rung, hints: Sequence[Draft], screening: bool) -> tuple[Rung, Searched]:
        """Choose among a rung's wells. If new ones may stand anywhere, they are then moved."""
        placer = Placer(self.site, rung, self.noted, self.watch.tell) if rung.definition.within else None
        rung = placer.candidates() if placer else rung
        search = self._search(rung, partial(self.noted, rung), screening or bool(placer))
        found = search.run(self.seed, list(hinted(hints, rung.definition)))
        if not placer:
            return rung, found
        drafts = [Draft(rung, one) for one in found.ranked]
        rung, ranked = together(self.site, placer.improved(drafts)[:_LAYOUTS])
        ranked = sorted({one.wells: one for one in ranked}.values(), key=lambda one: Draft(rung, one).score)
        return rung, replace(found, ranked=ranked, solves=found.solves + placer.solves)


@dataclass(eq=False)
class AsWritten(_Job):
    """Plans are made on the site's own mesh, by way of the coarser rungs. To `verify` changes nothing."""

    verify: bool

    def sketch(self, variant: Variant, hints: Sequence[Draft]) -> Draft:
        return self._sketched(self._with_new_wells(self.rungs[0], variant, hints, True), hints)

    def draft(self, variant: Variant, hints: Sequence[Draft], search: bool = True) -> Draft:
        first, then = self._with_new_wells(self.rungs[0], variant, hints, search), "verifying" * self.verify
        if task := self._given(first, hints, search):
            return self._scheduled(first, task, then)
        require_room(self.site, 1)
        found: Searched | None = None
        rung: Rung = first
        for base in self.rungs:
            rung = first if base is self.rungs[0] else varied_study(base, rung.definition.variant)
            nodes, last = base.model.nodes, base is self.site
            ahead = then if last else "a finer model"
            if found is not None:
                self.watch.begin(f"Finishing the best networks on {nodes:,} nodes", ahead)
                promised, found = found.ranked[0].feasible, self._promoted(rung, found, last)
                # Search again if these networks fail, unless a large model only confirms a smaller one's no.
                if found.ranked[0].feasible or (not promised and nodes > 3 * SCHEDULING_NODES):
                    continue
            self.watch.begin(f"Choosing wells on {nodes:,} nodes", ahead)
            rung, found = self._searched(rung, hints, screening=not last)
            if last and rung.definition.within:
                found = self._promoted(rung, found, last)
        assert found is not None
        return alone(self.site, Draft(rung, found.ranked[0], found))

    def _promoted(self, rung: Rung, found: Searched, last: bool) -> Searched:
        job: Literal["follow", "carry"] = "follow" if last else "carry"
        return promote(rung.definition, found, partial(self.noted, rung), job, self.watch.tell)

    def _scheduled(self, first: Study, task: Task, then: str) -> Draft:
        rungs = [first, *(varied_study(base, first.definition.variant) for base in self.rungs[1:])]
        study, found = rungs[-1], None
        if not task.wells:
            return Draft(study, next(self.solve_on(study, [task])))
        require_room(study, len(task.wells))
        for rung in rungs:
            optimizer = self._optimizer(rung, study, task.wells, then if rung is study else "a finer model")
            found = optimizer.follow(found.rates) if found else optimizer.best(task.warm)
        assert found is not None
        return Draft(study, found)

    def finish(self, draft: Draft) -> Answer:
        (study, schedule, search), watch = draft, self.watch
        assert isinstance(study, Study)
        if not self.verify:
            return Answer(study, schedule, search)
        sighting = Sighting(schedule.wells, schedule.rates, schedule.cost, schedule.miss)
        watch.note(sighting, study.definition, lambda: study)
        try:
            fine = refined(study)
            watch.begin(f"Verifying on {fine.model.nodes:,} nodes", None, supersedes=False)
            tick = partial(watch.tell, "period", total=len(schedule.rates))
            verdict = OnFinerModel(fine, study, tick, strict=False)(schedule.wells, schedule.rates)
        except InputError as error:
            return Answer(
                study, schedule, search, notes=(f"the plan was not checked on a refined model: {error}",)
            )
        return Answer(study, schedule, search, verdict)

    def rungs_for_aquifers(self, draft: Draft) -> tuple[Rung, Rung]:
        """Return where networks are screened in many aquifers, and where the best are compared."""
        variant = draft.rung.definition.variant
        return varied_study(self.rungs[0], variant), self._working(variant)

    def _working(self, variant: Variant) -> Study:
        small = [one for one in self.rungs if one.model.plan.nodes <= 1.5 * SCHEDULING_NODES]
        return varied_study((small or self.rungs[:1])[-1], variant)

    def models_for_aquifers(self, draft: Draft) -> Models:
        own = draft.rung
        assert isinstance(own, Study)
        return Models(
            self._working(own.definition.variant),
            own,
            lambda wells, rates: self.finish(Draft(own, outcome(own, wells, rates).schedule)),
        )


@dataclass(eq=False)
class Holding(_Job):
    """Plans are made on the planner's own meshes, and corrected until they hold."""

    _for_sketches: StandIns | None = field(default=None, init=False)
    _sketches: dict[str, Draft] = field(default_factory=dict, init=False)

    def _meshing(self, variant: Variant, hints: Sequence[Draft], search: bool) -> StandIns:
        study = self._with_new_wells(self.site, variant, hints, search)
        given = self._given(study, hints, search)
        cells, then = study.definition.aquifer.cells, "optimising the rates" if given else "choosing wells"
        wells = given.wells if given and given.wells else first_wells(study) if cells else likeliest(study)
        self.watch.begin("Finding where the plume goes" if cells else "Finding where the mesh matters", then)
        self.watch.tell("wells", len(wells))
        return roughing(study, wells) if cells else meshing(study, wells)

    def sketch(self, variant: Variant, hints: Sequence[Draft]) -> Draft:
        """All sketches share one meshing."""
        chosen = self._for_sketches = self._for_sketches or self._meshing(variant, hints, True)
        rung = with_variant(chosen, variant._replace(wells=chosen.definition.variant.wells))
        self._sketches[variant.key] = found = self._sketched(rung, hints)
        return found

    def draft(self, variant: Variant, hints: Sequence[Draft], search: bool = True) -> Draft:
        if not search and not hints[0].schedule.wells:
            search = True
        sketch = self._sketches.get(variant.key) if search else None
        if sketch and isinstance(sketch.rung, Roughing):  # its window does not depend on the end
            chosen: StandIns = sketch.rung
            hints = [sketch, *hints]
        else:
            chosen = self._meshing(variant, hints, search)
        if not (task := self._given(chosen, hints, search)):
            return self._designed(chosen, hints)
        study = chosen.for_screening(task.wells)
        first = self._optimizer(study, study, task.wells, "checking on finer models").screen(task.warm)
        with suppress(InputError):  # if the memory holds no finer model, `held` says so
            first = estimated(chosen, task.wells, first.rates) if first.feasible else first
        return Draft(chosen, first)

    def _designed(self, chosen: StandIns, hints: Sequence[Draft]) -> Draft:
        self.watch.begin("Choosing wells", "comparing the best more closely")
        rung, found = self._searched(chosen, hints, screening=True)
        found = replace(found, promised=found.ranked[0].feasible)
        if found.promised and chosen.ahead < 2:
            self.watch.begin("Comparing the best networks more closely", "making the best one hold")
            with suppress(InputError):  # if the memory holds no finer model, `held` says so
                found = promote(rung.definition, found, partial(self.noted, rung), "correct", self.watch.tell)
        return Draft(rung, found.ranked[0], found)

    def finish(self, draft: Draft) -> Answer:
        answer, chosen = self._first_that_holds(draft), draft.rung
        if not draft.search or answer.schedule.feasible == draft.search.promised:
            return answer
        # The screening mesh was wrong about what can be met, so it is told by how much.
        assert isinstance(chosen, StandIns)
        chosen = chosen.varied(answer.study.definition.variant).shifted(answer.schedule)
        return min(
            answer, self._first_that_holds(self._designed(chosen, ())), key=lambda one: one.draft.score
        )

    def rungs_for_aquifers(self, draft: Draft) -> tuple[Rung, Rung]:
        return draft.rung, draft.rung

    def models_for_aquifers(self, draft: Draft) -> Models:
        chosen = draft.rung
        assert isinstance(chosen, StandIns)
        guide = chosen.for_screening(draft.schedule.wells)
        judge, refinements, notes = judges(chosen, draft.schedule, self.watch)

        def answer(wells: tuple[int, ...], rates: Floats) -> Answer:
            verdict = judge(wells, rates)
            return Answer(judge.fine, verdict.schedule, None, verdict, refinements, notes)

        return Models(guide, judge.fine, answer)

    def _first_that_holds(self, draft: Draft) -> Answer:
        answers: list[Answer] = []
        ranked, definition = draft.search.ranked if draft.search else [draft.schedule], draft.rung.definition
        for at, known in enumerate(ranked[:_MOST_TRIED]):
            best = min((one.draft.score for one in answers), default=None)
            # Each layout's estimate has the error of a mesh of its own, so close ones are all corrected.
            close = (
                best
                and definition.within
                and Draft(draft.rung, known).score.total < best.total + _CLOSE * known.cost
            )
            if best and (not known.feasible or not (best.miss or close)):
                break
            search = draft.search and replace(draft.search, ranked=ranked[at:])
            chosen, start, search = alone(self.site, Draft(draft.rung, known, search))
            assert isinstance(chosen, StandIns)
            study, verdict, refinements, notes = held(chosen, start, self.watch)
            found = verdict.schedule if self.wells is not None else verdict.schedule.without_idle_wells()
            answers.append(
                Answer(
                    study, found, search, verdict, refinements, notes, guide=chosen.for_screening(start.wells)
                )
            )
        return min(answers, key=lambda one: one.draft.score)
