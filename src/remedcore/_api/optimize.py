"""Find plans."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from numbers import Integral

from remedcore._api.plan import Plan
from remedcore._api.site import Site, study_of
from remedcore._errors import InputError, blaming
from remedcore._planning.planner import best_design, best_schedule, checked
from remedcore._planning.rules import highest_rate
from remedcore._planning.study import Study
from remedcore._progress import Progress, silent
from remedcore._threads import one_blas_thread


def optimize_schedule(
    site: Site, wells: Iterable[str] | None = None, *, verify: bool = True, converge: bool = False
) -> Plan:
    """Find the cheapest rates at which the given wells meet the limits.

    Parameters
    ----------
    site
        From `load`.
    wells
        The names of the wells to build; all candidates if None.
    verify
        Whether to run the plan again with half the spacing and four times the steps.
    converge
        Whether to go on refining and optimising until the plan holds there.

    Returns
    -------
    Plan
        If the limits cannot be met, the plan that comes closest, with ``feasible`` false.
    """
    return find_schedule(site, wells, verify, converge, silent)


def design(
    site: Site,
    *,
    seed: int = 0,
    verify: bool = True,
    converge: bool = False,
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
    verify, converge
        As for `optimize_schedule`.
    workers
        The most cores to use, in place of the site's ``resources.workers``; all, if neither is given.
    executor
        Solve the networks on this instead.

    Returns
    -------
    Plan
        If the limits cannot be met, the plan that comes closest, with ``feasible`` false.
    """
    return find_design(site, seed, verify, converge, workers, executor, silent)


def find_schedule(
    site: Site, names: Iterable[str] | None, verify: bool, converge: bool, progress: Progress
) -> Plan:
    study = study_of(site)
    with blaming(study.definition.file), one_blas_thread():
        with blaming("wells"):
            listed = site.wells if names is None else names
            many = isinstance(listed, Iterable) and not isinstance(listed, str)
            wells = study.wells_named(list(listed) if many else [str(listed)])
        _require_a_problem(study, wells, verify, converge)
        answer = best_schedule(study, wells, progress)
        return Plan(checked(answer, converge, None, progress) if verify else answer)


def find_design(
    site: Site,
    seed: int,
    verify: bool,
    converge: bool,
    workers: int | None,
    executor: Executor | None,
    progress: Progress,
) -> Plan:
    study = study_of(site)
    for name, value, least in (("seed", seed, 0), ("workers", 1 if workers is None else workers, 1)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name}: expected a whole number from {least} up; found {value!r}")
    if workers:
        study = study.with_workers(int(workers))
    with blaming(study.definition.file), one_blas_thread():
        _require_a_problem(study, list(range(len(site.wells))), verify, converge)
        search = partial(best_design, seed=int(seed), executor=executor, progress=progress)
        return Plan(checked(search(study), converge, search, progress) if verify else search(study))


def _require_a_problem(study: Study, wells: list[int], verify: bool, converge: bool) -> None:
    if converge and not verify:
        raise InputError("converge: it refines until verification holds, so that cannot be turned off")
    if not study.definition.limits:
        raise InputError("limits: there are none, so there is nothing to plan for")
    if not wells:
        raise InputError("wells: there are none to plan with")
    for well in wells:
        highest_rate(study.definition, study.definition.wells[well])
