"""The cheaper models on which a site's networks are screened, and their rates worked out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self
from uuid import UUID, uuid4

from remedcore._arrays import Floats
from remedcore._planning.problem.definition import Definition, Variant
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.schedule import Schedule, outcome


@dataclass(frozen=True, eq=False, kw_only=True)
class StandIns(ABC):
    """`shifts` are those in the limits' excess that a better model has shown. `first` is the plan that the
    models were chosen for. `name` tells one choice for a site from another in a store, and `identity` in a
    worker. If the screening model is adapted already, it is `ahead` times finer than the working one.
    """

    site: Definition | None
    name: str
    first: Schedule
    shifts: Floats | None = None
    ahead: int = 0
    identity: UUID = field(default_factory=uuid4)

    @property
    def definition(self) -> Definition:
        assert self.site is not None
        return self.site

    @abstractmethod
    def for_screening(self, wells: Sequence[int]) -> Study: ...

    @abstractmethod
    def varied(self, variant: Variant) -> Self:
        """Return the same for a variant of its site."""

    @abstractmethod
    def for_judging(self, wells: Sequence[int], rates: Floats) -> Study:
        """Return a model that shows about what a plan really brings."""

    def shifted(self, plan: Schedule) -> Self:
        """Return the same, with the screening model's limits shifted to agree with a judge on this plan."""
        wells, rates, measure = plan.wells, plan.rates, Measure(self.definition.limits)
        fine, own = (
            outcome(one, wells, rates).schedule.at_limits.values
            for one in (self.for_judging(wells, rates), self.for_screening(wells))
        )
        shifts = measure.excess(fine) - measure.excess(own)
        return replace(self, name=f"{self.name}, shifted", shifts=shifts, identity=uuid4())
