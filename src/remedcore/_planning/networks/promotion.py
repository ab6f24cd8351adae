"""Take the networks that a coarse model found best to a finer one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

from remedcore._planning.networks.record import Record
from remedcore._planning.networks.search import Searched
from remedcore._planning.networks.tasks import Solve, Task
from remedcore._planning.problem.definition import Definition

# Fixed, so that the result does not depend on the workers.
_BATCH = 4
_MOST = 24
# A network's operating cost may gain this much more from refinement than any that has been tried.
_DOUBT = 0.96
# On meshes of their own, networks differ also by this share of the change that refinement has made.
_OF_CHANGE = 0.25
_FINALISTS = 2
_CLOSE = 1.02


def promote(
    definition: Definition,
    coarse: Searched,
    solve: Solve,
    job: Literal["carry", "follow", "correct"],
    tell: Callable[[str, int], None],
) -> Searched:
    """Solve the networks again, best first, while one could still win. To "follow" finishes the best."""
    record = Record(definition, solve, shortcuts=True, tick=partial(tell, "solved"))
    waiting, leader, ratios = coarse.ranked[:_MOST], coarse.ranked[0], []
    if job == "correct":  # screening has repaired the near misses
        waiting = [known for known in waiting if known.feasible]
    while waiting:
        size = _BATCH // 2 if job == "correct" else _BATCH
        batch, waiting = waiting[:size], waiting[size:]
        # The likely winner gets its fresh start now, while the others keep the remaining workers busy.
        found = record.run(
            [
                Task("carry" if job == "follow" and known is not leader else job, known.wells, known.rates)
                for known in batch
            ]
        )
        ratios += [
            new.cost / old.cost
            for new, old in zip(found, batch, strict=True)
            if new.feasible and old.cost > 0
        ]
        if not record.best.miss:
            least, best = min(ratios, default=1.0), record.best.total
            least *= _DOUBT - _OF_CHANGE * (job == "correct") * min(abs(least - 1), 0.3)
            waiting = [
                known
                for known in waiting
                if known.feasible and definition.fixed_cost(known.wells) + least * known.cost < best
            ]
            if not any(definition.fixed_cost(known.wells) for known in waiting):
                break  # without fixed costs the best network holds nearly all that the others can do
        else:
            waiting = [known for known in waiting if known.feasible]
    ranked = record.ranked()
    if job == "follow":
        close = [
            found
            for found in ranked[1:_FINALISTS]
            if found.feasible and record.score(found).total < _CLOSE * record.best.total
        ]
        record.run(
            [
                Task("follow", found.wells, found.rates)
                for found in (ranked[0], *close)
                if found.wells != leader.wells
            ]
        )
        ranked = record.ranked()
    return replace(coarse, ranked=ranked, solves=coarse.solves + record.solves)
