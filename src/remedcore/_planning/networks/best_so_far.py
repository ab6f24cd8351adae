"""The best network so far, for a search that is cut short."""

from dataclasses import replace

import numpy as np

from remedcore._aquifer.simulation import period_ends
from remedcore._planning.networks.tasks import Ledger, Task
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.diagnosis import symptoms
from remedcore._planning.rates.schedule import Schedule


class BestSoFar:
    """A ledger that notes the best of what passes through it to another, if there is one."""

    def __init__(self, store: Ledger | None) -> None:
        self._store = store
        self._best: tuple[tuple[float, ...], Study, Schedule] | None = None

    def get(self, study: Study, task: Task) -> Schedule | None:
        if found := self._store and self._store.get(study, task):
            self._note(study, task, found)
        return found or None

    def put(self, study: Study, task: Task, schedule: Schedule) -> None:
        if self._store:
            self._store.put(study, task, schedule)
        self._note(study, task, schedule)

    def _note(self, study: Study, task: Task, schedule: Schedule) -> None:
        """Of feasible networks, one on a finer model goes first."""
        found = schedule.without_idle_wells()
        total = study.definition.fixed_cost(found.wells) + found.cost
        rank = (not found.feasible, -study.model.nodes, 0 if found.feasible else found.miss, total)
        if task.job != "relax" and (self._best is None or rank < self._best[0]):
            self._best = rank, study, found

    def best(self, own: Study) -> tuple[Study, Schedule] | None:
        """Return it with what its rates really bring, on the site's own model or a finer one that
        it is from.
        """
        if self._best is None:
            return None
        study, found = max(own, self._best[1], key=lambda one: one.model.nodes), self._best[2]
        pumping = Pumping.for_schedule(study, found.wells, found.rates)
        rates, limit_rows = pumping.by_port(found.rates), study.limit_rows
        states, readings = period_ends(study.model, pumping.ports, rates, limit_rows.probes)
        at_limits = limit_rows.by_limit(limit_rows.values(readings))
        return study, replace(
            found,
            cost=float(
                np.sum(pumping.costs(rates, states[1:, : study.model.nodes] @ pumping.ports.weights.T))
            ),
            at_limits=at_limits,
            miss=study.definition.worst_miss(at_limits.values.tolist()),
            symptoms=symptoms(study, pumping, states, found.rates),
        )
