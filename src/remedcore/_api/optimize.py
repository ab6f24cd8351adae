"""Find plans."""

from collections.abc import Iterable
from concurrent.futures import Executor
from itertools import count
from numbers import Integral

from remedcore._api.plan import Plan
from remedcore._api.site import Site, study_of
from remedcore._aquifer.run import one_blas_thread
from remedcore._errors import InputError, blaming
from remedcore._planning.schedule import Schedule
from remedcore._planning.scheduling import Scheduler, highest_rate
from remedcore._planning.search import NetworkSearch
from remedcore._planning.study import Study
from remedcore._planning.verification import Verification, refined, verify
from remedcore._planning.workers import solving
from remedcore._progress import Progress, silent


def optimize_schedule(site: Site, wells: Iterable[str] | None = None, *, verify: bool = True) -> Plan:
    """Find the cheapest rates at which the given wells meet the limits.

    Parameters
    ----------
    site
        From `load`.
    wells
        The names of the wells to build; all candidates if None.
    verify
        Whether to run the plan again with half the spacing and four times the steps.

    Returns
    -------
    Plan
        If the limits cannot be met, the plan that comes closest, with ``feasible`` false.
    """
    return find_schedule(site, wells, verify, silent)


def design(
    site: Site,
    *,
    seed: int = 0,
    verify: bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Plan:
    """Choose the wells and their rates, at the least total cost that meets the limits.

    Parameters
    ----------
    site
        From `load`.
    seed
        Fixes the result, whatever the workers or the executor.
    verify
        As for `optimize_schedule`.
    workers
        How many processes solve networks; one for each core if None.
    executor
        Solve the networks on this instead.

    Returns
    -------
    Plan
        If the limits cannot be met, the plan that comes closest, with ``feasible`` false.
    """
    return find_design(site, seed, verify, workers, executor, silent)


def find_schedule(site: Site, names: Iterable[str] | None, check: bool, progress: Progress) -> Plan:
    study = study_of(site)
    with blaming(study.definition.file), one_blas_thread(study.model):
        with blaming("wells"):
            wells = study.wells_named(
                [names] if isinstance(names, str) else list(site.wells if names is None else names)
            )
        _require_a_problem(study, wells)
        iterations = count(1)
        found = Scheduler(
            study, wells, lambda: progress("Optimising the rates; iteration", next(iterations), None)
        ).best()
    return Plan(site, found, _verified(study, found, progress) if check else None, None)


def find_design(
    site: Site, seed: int, check: bool, workers: int | None, executor: Executor | None, progress: Progress
) -> Plan:
    study = study_of(site)
    for name, value, least in (("seed", seed, 0), ("workers", 1 if workers is None else workers, 1)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name}: expected a whole number from {least} up; found {value!r}")
    with blaming(study.definition.file), one_blas_thread(study.model):
        _require_a_problem(study, list(range(len(site.wells))))
        with solving(study, workers, executor) as solve:
            outcome = NetworkSearch(study.definition, solve, progress).run(int(seed))
    return Plan(site, outcome.best, _verified(study, outcome.best, progress) if check else None, outcome)


def _require_a_problem(study: Study, wells: list[int]) -> None:
    if not study.definition.limits:
        raise InputError("limits: there are none, so there is nothing to plan for")
    if not wells:
        raise InputError("wells: there are none to plan with")
    for well in wells:
        highest_rate(study.definition, study.definition.wells[well])


def _verified(study: Study, found: Schedule, progress: Progress) -> Verification | str:
    """A plan is not lost because its refined model is too large, or unstable."""
    progress("Verifying on a refined model", 0, len(found.rates))
    try:
        fine = refined(study)
        with one_blas_thread(fine.model):
            return verify(
                fine, found, lambda done: progress("Verifying on a refined model", done, len(found.rates))
            )
    except InputError as error:
        return str(error)
