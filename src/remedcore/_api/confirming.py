"""Run the user's own MODFLOW 6 on a plan, and correct the plan until it holds there."""

import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from remedcore._aquifer.cells.model import CellModel
from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming
from remedcore._io.modflow.running import states_in_modflow
from remedcore._operation.running import course
from remedcore._planning.accuracy.holding import corrected_by
from remedcore._planning.accuracy.roughing import working_study
from remedcore._planning.accuracy.verification import Verdict
from remedcore._planning.best_so_far import BestSoFar
from remedcore._planning.drafts import Answer
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.schedule import outcome_of

Program: TypeAlias = str | os.PathLike[str] | None

# A plan that holds is left as it is if MODFLOW finds no binding limit further inside than this share.
_SPARE = 0.012


def found_program(site: Study, program: Program) -> Path | None:
    """Refuse, before any planning, a program that is absent or that cannot run the site's model."""
    if program is None:
        return None
    if not isinstance(program, str | os.PathLike):
        raise InputError(f"confirm: expected the name or the path of MODFLOW 6; found {program!r}")
    if not (cells := site.definition.aquifer.cells):
        raise InputError("confirm: the site has no [modflow], so there is no model to run")
    if (code := cells.system.origin.code) != "MODFLOW 6":
        raise InputError(
            f"confirm: it runs MODFLOW 6, and this model is of {code}; --out writes it, ready to run"
        )
    if not (found := shutil.which(os.path.expanduser(program))):
        raise InputError(f"confirm: there is no program {os.fspath(program)!r} that can be run")
    return Path(found).absolute()


class _Modflow:
    """The judge. What MODFLOW does not save, such as the mass that has crossed a line, is our own run's."""

    def __init__(self, study: Study, program: Path, watch: BestSoFar) -> None:
        self._study, self._program, self._watch, self.runs = study, program, watch, 0

    def __call__(self, wells: Sequence[int], rates: Floats) -> Verdict:
        study, self.runs = self._study, self.runs + 1
        self._watch.tell("runs of MODFLOW", self.runs)
        states = course(study, Pumping.for_schedule(study, wells, rates), rates).states
        model, ours = study.model, states.copy()
        assert isinstance(model, CellModel)
        with blaming("confirm"):
            states_in_modflow(self._program, study, wells, rates, states)
        # Under NEWTON, MODFLOW leaves old concentrations in cells that hold no water.
        empty = np.array([model.system.carrier.filling.wet(state[: model.nodes])[0] <= 0 for state in states])
        fields = slice(model.nodes, len(model.start))
        np.copyto(states[:, fields], ours[:, fields], where=np.tile(empty, model.fields))
        readings = states[1:] @ study.limit_rows.probes.weights.T
        found, limits = outcome_of(study, wells, rates, states, readings), study.definition.limits
        return Verdict(
            limits,
            study.model.nodes,
            found.schedule,
            found.samples,
            found.levels,
            np.zeros(len(limits)),
            False,
        )


def confirmed(answer: Answer, program: Path, watch: BestSoFar) -> Answer:
    """The plan's values are then MODFLOW's. One for many aquifers is not corrected for just this one."""
    study, plan = answer.study, answer.schedule
    watch.begin("Confirming in MODFLOW", None, supersedes=False)
    judge, measure = _Modflow(study, program, watch), Measure(study.definition.limits)
    verdict = judge(plan.wells, plan.rates)
    if answer.reliability:
        return replace(answer, verification=verdict, runs=judge.runs)
    theirs, ours = (measure.misses(one.at_limits.values) for one in (verdict.schedule, plan))
    wasteful = (theirs < np.minimum(ours - _SPARE / 2, -_SPARE))[plan.prices > 0].any()
    if plan.wells and plan.feasible and (wasteful or not verdict.schedule.feasible or not verdict.holds):
        verdict = corrected_by(working_study(study, plan.wells, plan.rates), judge, study, verdict, watch)
    else:
        known = {key: getattr(plan, key) for key in ("prices", "gains", "stop", "iterations", "held_back")}
        verdict = replace(verdict, schedule=replace(verdict.schedule, **known))
    return replace(answer, schedule=verdict.schedule, verification=verdict, runs=judge.runs)
