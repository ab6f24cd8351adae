"""Find plans."""

import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from remedcore._api.confirming import Program, confirmed, found_program
from remedcore._api.plan import Plan
from remedcore._api.site import Site, study_of
from remedcore._errors import InputError, blaming, whole
from remedcore._io.results.store import FILE, opened
from remedcore._io.saving import prepare_folder
from remedcore._planning.accuracy.ladder import SCHEDULING_NODES, SCREENING_NODES, ladder
from remedcore._planning.accuracy.resolution import with_usual_radii
from remedcore._planning.afterwards import later_misses
from remedcore._planning.best_so_far import BestSoFar
from remedcore._planning.drafts import Answer, Draft
from remedcore._planning.goals import pursued, rank
from remedcore._planning.networks.tasks import Ledger, solving
from remedcore._planning.planner import AsWritten, Holding
from remedcore._planning.problem.aquifers import Aquifers
from remedcore._planning.problem.rules import highest_rate
from remedcore._planning.problem.study import Study
from remedcore._planning.reliable import Reliable
from remedcore._progress import Callback, Cancelled, Progress, reporting
from remedcore._threads import one_blas_thread


class Checks(NamedTuple):
    """How a plan is to be checked: as the arguments of `design` with these names say."""

    verify: bool
    converge: bool | None
    confirm: Program = None


def optimize_schedule(
    site: Site,
    wells: Iterable[str] | None = None,
    *,
    verify: bool = True,
    converge: bool | None = None,
    confirm: Program = None,
    progress: Callback | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Plan:
    """Find the cheapest rates at which the given wells meet the limits.

    Parameters
    ----------
    site
        From `load`.
    wells
        The names of the wells to build; all candidates if None.
    verify
        Whether to check the plan on a finer model. If not, it is made on the site's mesh as that is written.
    converge
        Whether to choose the mesh and the steps, and correct the plan until it holds. If None, that is done
        unless the site has ``[numerics]`` or the preset ``paper``.
    confirm
        For a site with ``[modflow]``: the name or the path of MODFLOW 6. It is run on a copy of the model,
        and the plan is corrected until it holds there.
    progress
        As for `design`.
    seed, workers, executor
        As for `design`. They matter if the site asks for an ``uncertainty.reliability``.

    Returns
    -------
    Plan
        If the limits cannot be met, the plan that comes closest, with ``feasible`` false.
    """
    return find_schedule(
        site, wells, seed, Checks(verify, converge, confirm), workers, executor, reporting(progress)
    )


def design(
    site: Site,
    *,
    seed: int = 0,
    verify: bool = True,
    converge: bool | None = None,
    confirm: Program = None,
    workers: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    resume: bool = False,
    reuse: bool = False,
    progress: Callback | None = None,
) -> Plan:
    """Choose the wells and their rates, at the least total cost that meets the limits.

    Parameters
    ----------
    site
        From `load`.
    seed
        Fixes the result, whatever the workers or the executor.
    verify, converge, confirm
        As for `optimize_schedule`.
    workers
        The most cores to use, in place of the site's ``resources.workers``; all, if neither is given.
    executor
        Solve the networks on this instead: any `concurrent.futures.Executor`, or a Dask client.
    store
        A folder in which each solved network is kept at once.
    resume, reuse
        Whether to take the networks that are stored there; and to take them also under other fixed costs.
    progress
        Called with what is being done, how many parts are done, and how many there are or None. If it returns
        True, the work stops with `Cancelled`.

    Returns
    -------
    Plan
        If the limits cannot be met, the plan that comes closest, with ``feasible`` false.
    """
    with stored(site, store, resume, reuse) as ledger:
        return find_design(
            site, seed, Checks(verify, converge, confirm), workers, executor, reporting(progress), ledger
        )


def stored(
    site: Site, folder: str | os.PathLike[str] | None, resume: bool, reuse: bool
) -> AbstractContextManager[Ledger | None]:
    if folder is None and (resume or reuse):
        raise InputError("resume and reuse need the folder of the store (--out)")
    definition = study_of(site).definition
    return (
        nullcontext()
        if folder is None
        else opened(prepare_folder(Path(folder)) / FILE, definition, resume, reuse)
    )


def _on_cores(site: Site, workers: int | None) -> Study:
    return study_of(site) if workers is None else study_of(site).with_workers(whole("workers", workers, 1))


def find_schedule(
    site: Site,
    names: Iterable[str] | None,
    seed: int,
    checks: Checks,
    workers: int | None,
    executor: Executor | None,
    progress: Progress,
) -> Plan:
    study, seed = _on_cores(site, workers), whole("seed", seed, 0)
    with blaming(study.definition.file), one_blas_thread():
        with blaming("wells"):
            listed = site.wells if names is None else names
            many = isinstance(listed, Iterable) and not isinstance(listed, str)
            wells = study.wells_named(list(listed) if many else [str(listed)])
        return _planned(study, tuple(wells), seed, checks, executor, None, progress, ())


def find_design(
    site: Site,
    seed: int,
    checks: Checks,
    workers: int | None,
    executor: Executor | None,
    progress: Progress,
    store: Ledger | None = None,
    hints: Sequence[Draft] = (),
) -> Plan:
    study, seed = _on_cores(site, workers), whole("seed", seed, 0)
    with blaming(study.definition.file), one_blas_thread():
        return _planned(study, None, seed, checks, executor, store, progress, hints)


def _planned(
    site: Study,
    wells: tuple[int, ...] | None,
    seed: int,
    checks: Checks,
    executor: Executor | None,
    store: Ledger | None,
    progress: Progress,
    hints: Sequence[Draft],
) -> Plan:
    """It is a design unless the wells are given."""
    converge, watch = _converges(site, wells, checks.verify, checks.converge), BestSoFar(progress)
    program, own = found_program(site, checks.confirm), bool(site.definition.aquifer.cells)
    coarsest = SCREENING_NODES if wells is None and not site.definition.within else SCHEDULING_NODES
    rungs = [site.with_definition(with_usual_radii(site))] if converge else ladder(site, coarsest)
    aquifers = Aquifers.of(site, seed) if site.definition.uncertainty.reliability else None
    cores = site.definition.aquifer.resources.cores() if wells is None or aquifers else 1
    with _keeping_the_best(watch):
        with solving(rungs, executor, store, cores) as (solve_on, pool):

            def planner_on(rungs: list[Study]) -> Holding | AsWritten | Reliable:
                job = rungs, wells, seed, solve_on, watch
                plain = Holding(*job) if converge else AsWritten(*job, checks.verify and not own)
                return Reliable(plain, aquifers, pool) if aquifers else plain

            answers = []
            # The listed wells are planned for alone first, so that more freedom never gives a worse plan.
            if wells is None and site.definition.within and site.definition.wells:
                listed = [rung.with_definition(replace(rung.definition, within=None)) for rung in rungs]
                answers.append(pursued(planner_on(listed), listed[-1], hints))
            planner = planner_on(rungs)
            answers.append(pursued(planner, rungs[-1], [*(one.draft for one in answers), *hints]))
            answer = min(answers, key=rank)
            answer = planner.checked(answer) if isinstance(planner, Reliable) else answer
        if own:  # only MODFLOW itself verifies a plan on a user's own model
            answer = confirmed(answer, program, watch) if program else replace(answer, verification=None)
        return Plan(replace(answer, notes=(*answer.notes, *later_misses(answer.study, answer.schedule))))


@contextmanager
def _keeping_the_best(watch: BestSoFar) -> Iterator[None]:
    """An interruption carries the best plan so far as its `plan`."""
    try:
        yield
    except (Cancelled, KeyboardInterrupt) as stop:
        best = watch.best()
        vars(stop)["plan"] = best and Plan(Answer(*best, interrupted=True))
        raise


def _converges(study: Study, wells: Sequence[int] | None, verify: bool, converge: bool | None) -> bool:
    """Refuse what is no problem to plan for, and return whether the planner is to choose the mesh."""
    if converge and not verify:
        raise InputError("converge: it refines until verification holds, so that cannot be turned off")
    definition = study.definition
    if not definition.limits and definition.goal.minimize != "mass":
        raise InputError("limits: there are none, so there is nothing to plan for")
    chosen = [*definition.wells, *[definition.new_well] * bool(definition.within)]
    if not (chosen := chosen if wells is None else [definition.wells[well] for well in wells]):
        raise InputError(
            "wells: there are none to plan with" + "; design places them" * bool(definition.within)
        )
    for well in chosen:
        highest_rate(definition, well)
    left_to_us = study.definition.aquifer.numerics.left_open and study.definition.search.preset != "paper"
    return (verify or bool(definition.aquifer.cells)) and left_to_us if converge is None else converge
