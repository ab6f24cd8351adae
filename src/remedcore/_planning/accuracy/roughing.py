"""The choice of stand-ins for a user's own model.

The model itself is the judge, so its own numerical dispersion is a part of the truth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from uuid import uuid4

import numpy as np

from remedcore._aquifer.cells.definition import Rough
from remedcore._arrays import Floats
from remedcore._planning.accuracy.correction import Corrector
from remedcore._planning.accuracy.rough_models import is_cheap, rough_study, screening_study
from remedcore._planning.accuracy.stand_ins import StandIns
from remedcore._planning.accuracy.verification import OnFinerModel
from remedcore._planning.problem.definition import Variant
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import stretched, varied
from remedcore._planning.rates.optimizer import RateOptimizer
from remedcore._planning.rates.schedule import Schedule, outcome
from remedcore._planning.rates.workspace import Workspace


@dataclass(frozen=True, eq=False, kw_only=True)
class Roughing(StandIns):
    """Networks are screened on the `rough` model, or without one on the site's own."""

    rough: Rough | None

    @cached_property
    def exact(self) -> Study:
        return Study(self.definition)

    @cached_property
    def _screening(self) -> Study:
        aquifer = self.definition.aquifer
        assert aquifer.cells is not None
        aquifer = replace(aquifer, cells=replace(aquifer.cells, rough=self.rough))
        return Study(replace(self.definition, aquifer=aquifer)) if self.rough else self.exact

    def for_screening(self, wells: Sequence[int]) -> Study:
        return self._screening

    def for_judging(self, wells: Sequence[int], rates: Floats) -> Study:
        return self.exact

    def varied(self, variant: Variant) -> "Roughing":
        before, site = self.definition, varied(self.definition, variant)
        if len(site.limits) == len(before.limits) and site.finish == before.finish:
            return replace(self, site=site)
        first = replace(self.first, rates=stretched(self.first.rates, before, site))
        return replace(
            self, site=site, name=f"{self.name}, stretched", first=first, shifts=None, identity=uuid4()
        )


def roughing(study: Study, wells: Sequence[int]) -> Roughing:
    """Choose for a site, from a first plan that runs some wells at constant rates."""
    resting = np.zeros((len(study.definition.aquifer.periods), 0))
    pilot = screening_study(study)
    if pilot is not study:
        pilot = rough_study(study, outcome(pilot, (), resting).states, screening=True)
    first = RateOptimizer(pilot, wells, may_rest=True, stages=1).screen(None)
    if pilot is study:
        return Roughing(site=study.definition, name="as it is", first=first, rough=None)
    found = outcome(screening_study(study), wells, first.rates)
    cells = rough_study(study, found.states, screening=True).definition.aquifer.cells
    assert cells is not None
    return Roughing(site=study.definition, name="rough", first=first, rough=cells.rough)


def working_study(study: Study, wells: Sequence[int], rates: Floats) -> Study:
    """Return the model on which a plan's rates are corrected."""
    if is_cheap(study):
        return study
    return rough_study(study, outcome(screening_study(study), wells, rates).states, screening=False)


def estimated_on_cells(chosen: Roughing, wells: Sequence[int], rates: Floats) -> Schedule:
    judge = OnFinerModel(study := chosen.exact, None, strict=False)
    if not len(wells):
        return judge(wells, rates).schedule
    if (working := working_study(study, wells, rates)) is study:
        return RateOptimizer(study, wells).resume(rates)
    return Corrector(Workspace(working, wells), judge).estimated(rates)
