"""Exact derivatives by the rates."""

from dataclasses import dataclass, field
from typing import Any

from remedcore._api.schedules import ScheduleLike, rates_of
from remedcore._api.site import Site, heading, study_of
from remedcore._arrays import Floats
from remedcore._errors import blaming
from remedcore._notebook import Tabled
from remedcore._planning.problem.slopes import slopes
from remedcore._threads import one_blas_thread


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivities(Tabled):
    """Derivatives by each period's and well's rate, in the site's units. Get them from `sensitivities`.

    Attributes
    ----------
    wells
        The schedule's wells, in its order.
    concentration
        Of the final concentrations: (observations, periods, wells). None if the site has no solute.
    limits
        Of the limited values, in the order of a result's ``limits``: (limits, periods, wells).
    cost
        Of the operating cost: (periods, wells).
    """

    wells: list[str]
    concentration: Floats | None
    limits: Floats
    cost: Floats
    _site: Site = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the derivatives as nested lists, with their units and the names along their axes."""
        return {
            **heading(self._site),
            "wells": list(self.wells),
            "observations": list(self._site.observations),
            "concentration": None if self.concentration is None else self.concentration.tolist(),
            "limits": self.limits.tolist(),
            "cost": self.cost.tolist(),
        }


def sensitivities(site: Site, schedule: ScheduleLike = None) -> Sensitivities:
    """Differentiate a run by its rates, with `site` and `schedule` as for `simulate`.

    The derivatives are exact for the discrete model. At a rate of zero they are those for extraction.
    """
    study = study_of(site)
    rates = rates_of(study, schedule)
    with blaming(study.definition.file), one_blas_thread():
        found = slopes(study, rates.wells, rates.values)
    names = [study.definition.wells[well].name for well in rates.wells]
    return Sensitivities(
        wells=names, concentration=found.concentration, limits=found.limits, cost=found.cost, _site=site
    )
