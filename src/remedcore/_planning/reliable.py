"""Whole jobs whose plans are to hold in a share of the aquifers that the site may have."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from remedcore._planning.drafts import Answer, Draft, alone, hinted
from remedcore._planning.networks.record import score
from remedcore._planning.networks.search import NetworkSearch, Searched
from remedcore._planning.networks.sparing import SparingSearch, is_asked_for
from remedcore._planning.networks.tasks import Rung, Task
from remedcore._planning.planner import AsWritten, Holding
from remedcore._planning.problem.aquifers import Aquifers
from remedcore._planning.problem.definition import Variant
from remedcore._planning.problem.variants import varied_study
from remedcore._planning.rates.schedule import Schedule, Sighting
from remedcore._planning.reliability.checking import checked
from remedcore._planning.reliability.sample import Sample
from remedcore._planning.reliability.settling import settled
from remedcore._workers.jobs import Pool

# A screening is given up at this many times the best total. So many networks are then compared closely.
_HOPELESS, _FINALISTS = 1.1, 2
# So many networks are settled in turn, while none is reliable enough.
_MOST_TRIED = 2


@dataclass(eq=False)
class Reliable:
    """The `plain` planner's draft for the site's own aquifer is where it starts, and it has the models."""

    plain: AsWritten | Holding
    aquifers: Aquifers
    pool: Pool

    def _solver(self, rung: Rung) -> "_Solver":
        return _Solver(self.plain, rung, self.aquifers)

    def _starts(self, plain: Draft, rung: Rung, hints: Sequence[Draft]) -> list[Task]:
        """A hint for the same wells has better rates to start from than the plain draft."""
        own = Task("screen", plain.schedule.wells, plain.schedule.rates)
        like = next(hinted(hints[:1], rung.definition), None)
        if like and (warm := like.rates_for(own.wells)) is not None:
            return [own._replace(warm=warm)]
        return [own, like] if like and self.plain.wells is None else [own]

    def sketch(self, variant: Variant, hints: Sequence[Draft]) -> Draft:
        plain = self.plain.sketch(variant, hints)
        if not plain.schedule.feasible:
            return plain
        solve, starts = self._solver(plain.rung), self._starts(plain, plain.rung, hints)
        found = min(solve(starts), key=lambda one: score(plain.rung.definition, one))
        if not found.feasible and self.plain.wells is None:
            found = SparingSearch(plain.rung, solve, self.plain.watch.tell, found).sketch(())
        return Draft(plain.rung, found)

    def draft(self, variant: Variant, hints: Sequence[Draft], search: bool = True) -> Draft:
        plain, watch = self.plain.draft(variant, hints, search), self.plain.watch
        rough, close = self.plain.rungs_for_aquifers(plain)
        starts = self._starts(plain, rough, hints)
        if self.plain.wells is not None or not search or plain.search is None:
            watch.begin("Optimising the rates in many aquifers", "checking in more")
            watch.tell("wells", len(starts[0].wells))
            return Draft(plain.rung, next(self._solver(close)([starts[0]._replace(job="finish")])))
        watch.begin("Choosing wells for many aquifers", "comparing the best in more")
        solve = self._solver(rough)
        found = (
            NetworkSearch(rough, solve, watch.tell, screening=True)
            if is_asked_for(rough.definition.search)
            else SparingSearch(rough, solve, watch.tell, plain.schedule, thrifty=True)
        ).run(self.plain.seed, starts)
        found = replace(found, solves=found.solves + plain.search.solves)
        watch.begin("Comparing the best networks in more aquifers", "checking in yet more")
        found = self._compared(close, found)
        return Draft(plain.rung, found.ranked[0], found)

    def _compared(self, rung: Rung, found: Searched) -> Searched:
        """Solve the best few more closely. Only those are kept, as rough costs do not compare with theirs."""
        definition, near = rung.definition, found.ranked[:_FINALISTS]
        solved = self._solver(rung)([Task("finish", one.wells, one.rates) for one in near])
        ranked = sorted((one.without_idle_wells() for one in solved), key=lambda one: score(definition, one))
        return replace(
            found,
            ranked=list({one.wells: one for one in ranked[::-1]}.values())[::-1],
            solves=found.solves + len(near),
        )

    def finish(self, draft: Draft) -> Answer:
        answers: list[Answer] = []
        ranked = draft.search.ranked if draft.search else [draft.schedule]
        for at, known in enumerate(ranked[:_MOST_TRIED]):
            if answers and (answers[-1].schedule.feasible or not known.feasible):
                break
            search = draft.search and replace(draft.search, ranked=ranked[at:])
            answers.append(self._settled(alone(self.plain.site, Draft(draft.rung, known, search))))
        return min(answers, key=lambda one: one.draft.score)

    def _settled(self, draft: Draft) -> Answer:
        wells, watch = draft.schedule.wells, self.plain.watch
        models = self.plain.models_for_aquifers(draft)
        sample = Sample(models.working, models.own, self.aquifers, wells, self.pool, watch)
        watch.begin("Setting the rates to the reliability", "checking in other aquifers")
        found, short = settled(sample, draft.schedule.rates)
        rates = found.rates if found else draft.schedule.rates
        sighting = Sighting(wells, rates, found.cost if found else draft.schedule.cost, short)
        watch.note(sighting, models.own.definition, lambda: models.own)
        answer = models.answer(wells, rates)
        schedule = found.onto(answer.schedule, short) if found else replace(answer.schedule, miss=short)
        if (
            search := draft.search
        ):  # the runners-up were priced like the best, whose price is now known better
            ratio = schedule.cost / (draft.schedule.cost or np.inf) if schedule.feasible else 1.0
            search = replace(search, ranked=[replace(one, cost=ratio * one.cost) for one in search.ranked])
        return replace(
            answer,
            schedule=schedule if self.plain.wells is not None else schedule.without_idle_wells(),
            search=search,
            # A plan for a low reliability need not hold in the site's own aquifer.
            verification=answer.verification if answer.schedule.feasible else None,
            guide=models.working,
        )

    def checked(self, answer: Answer) -> Answer:
        """Return a finished plan with the reliability that it has in aquifers which it was not made on."""
        assert answer.guide is not None
        plan, guide = answer.schedule, varied_study(answer.guide, answer.study.definition.variant)
        self.plain.watch.begin("Checking in other aquifers", None, supersedes=False)
        sample = Sample(guide, answer.study, self.aquifers, plan.wells, self.pool, self.plain.watch)
        return replace(answer, reliability=checked(sample, plan.rates))


class _Solver:
    """It solves for many aquifers, and gives up screening networks that are far too dear."""

    def __init__(self, plain: AsWritten | Holding, rung: Rung, aquifers: Aquifers) -> None:
        self._plain, self._rung, self._aquifers, self._best = plain, rung, aquifers, math.inf

    def __call__(self, tasks: Sequence[Task]) -> Iterator[Schedule]:
        definition, best = self._rung.definition, self._best
        tasks = [
            task._replace(
                aquifers=self._aquifers,
                cutoff=math.inf
                if task.job != "screen"
                else _HOPELESS * best - definition.fixed_cost(task.wells),
            )
            for task in tasks
        ]
        for task, found in zip(tasks, self._plain.noted(self._rung, tasks), strict=True):
            if task.job != "relax" and found.feasible:
                self._best = min(self._best, score(definition, found.without_idle_wells()).total)
            yield found
