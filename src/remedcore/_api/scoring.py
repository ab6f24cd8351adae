"""Score any tool's schedule on a benchmark problem's fine model."""

from typing import Any

import numpy as np

from remedcore._api.schedules import ScheduleLike, rates_of
from remedcore._api.simulation import simulate
from remedcore._api.site import load, study_of
from remedcore._io.site.problems import Problem
from remedcore._planning.problem.rules import broken_bounds, broken_rules
from remedcore._progress import Callback


def score(problem: Problem, schedule: ScheduleLike, progress: Callback | None = None) -> dict[str, Any]:
    """A well that never runs is not built. The schedule `holds` if it keeps the rules and the limits."""
    site = load(problem.site)
    given = rates_of(study_of(site), schedule)
    names = list(site.wells)
    rates = {names[well]: own for well, own in zip(given.wells, given.values.T, strict=True) if own.any()}
    # The fine site has only the wells that run, so the rules are checked on the whole one.
    fine = load(
        problem.site,
        overrides=problem.fine({name: site.wells[name] for name in rates}) | {"wells.reinjection": None},
    )
    run = simulate(fine, rates, progress=progress)
    told, definition = run.to_dict(), study_of(fine).definition
    entries = [
        entry | {"tolerance": one.tolerance, "met": bool(one.miss(entry["value"]) <= one.tolerance)}
        for one, entry in zip(definition.limits, told["limits"], strict=True)
    ]
    used = np.flatnonzero(given.values.any(axis=0))
    built = given.study.definition, [given.wells[at] for at in used], given.values[:, used]
    broken = [
        *broken_bounds(*built),
        *broken_rules(*built),
        *(f"{name} runs dry" for name in run._dry_wells),
    ]
    return {
        **{key: told[key] for key in ("format", "title", "units", "currency", "time", "nodes", "cost")},
        "problem": problem.name,
        "holds": not broken and all(entry["met"] for entry in entries),
        "best_known": problem.best_known,
        "above_best": told["cost"]["total"] / problem.best_known - 1,
        "wells": {name: {key: well[key] for key in ("at", "rates")} for name, well in told["wells"].items()},
        "limits": entries,
        "broken_rules": broken,
        "warnings": [*given.warnings, *(note for note in run.warnings if note not in broken)],
    }
