"""Exact derivatives by the rates."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from remedcore._api.schedules import ScheduleLike, rates_of
from remedcore._api.site import Site, heading, study_of
from remedcore._arrays import Floats
from remedcore._errors import blaming
from remedcore._notebook import Tabled
from remedcore._planning.problem.slopes import slopes
from remedcore._planning.problem.variants import without_aftercare
from remedcore._planning.rates.diagnosis import damped, swing
from remedcore._threads import one_blas_thread


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivities(Tabled):
    """Derivatives by each period's and well's rate, in the site's units. Get them from `sensitivities`.

    Attributes
    ----------
    wells
        The schedule's wells, in its order.
    concentration
        Of the final concentrations: (observations, periods, wells). None if the site has no solute; with
        ``[solutes]``, a mapping from each one's name to such an array.
    limits
        Of the limited values, in the order of a result's ``limits``: (limits, periods, wells).
    cost
        Of the total cost: (periods, wells). Periods that tie for a highest rate share its price equally.
    """

    wells: list[str]
    concentration: Floats | dict[str, Floats] | None
    limits: Floats
    cost: Floats
    _site: Site = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the derivatives as nested lists, with their units and the names along their axes."""
        return {
            **heading(self._site),
            "wells": list(self.wells),
            "observations": list(self._site.observations),
            "concentration": _listed(self.concentration),
            "limits": self.limits.tolist(),
            "cost": self.cost.tolist(),
        }


def _listed(given: Floats | dict[str, Floats] | None) -> Any:
    if isinstance(given, dict):
        return {name: values.tolist() for name, values in given.items()}
    return None if given is None else given.tolist()


def sensitivities(site: Site, schedule: ScheduleLike = None) -> Sensitivities:
    """Differentiate a run by its rates, with `site` and `schedule` as for `simulate`.

    The derivatives are exact for the discrete model. At a rate of zero they are those for extraction.
    """
    rates = rates_of(study_of(site), schedule)
    study, values = rates.until(rates.finish)
    with blaming(study.definition.file), one_blas_thread():
        found = slopes(study, rates.wells, values)
        if swing(study, found.readings, found.swings) and (calmer := damped(study)):  # as in `simulate`
            found = slopes(calmer, rates.wells, values)

    def by_period(given: Floats) -> Floats:
        """The last rates are the aftercare's too."""
        summed = np.add.reduceat(np.moveaxis(given, -2, 0), np.arange(study.definition.finish))
        return np.moveaxis(without_aftercare(study.definition, summed), 0, -2)

    names = [study.definition.wells[well].name for well in rates.wells]
    return Sensitivities(
        wells=names,
        concentration=study.definition.aquifer.by_solute(list(by_period(found.concentration))),
        limits=by_period(found.limits),
        cost=by_period(found.cost),
        _site=site,
    )
