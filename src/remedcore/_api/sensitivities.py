"""Exact derivatives by the rates and by the aquifer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from remedcore._api.schedules import ScheduleLike, rates_of
from remedcore._api.site import Site, heading, study_of
from remedcore._aquifer.discretizations import places
from remedcore._aquifer.ports import AquiferSlopes
from remedcore._arrays import Floats
from remedcore._errors import blaming
from remedcore._notebook import Tabled
from remedcore._planning.problem.slopes import slopes, slopes_by_aquifer
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import without_aftercare
from remedcore._planning.rates.diagnosis import damped, swing
from remedcore._threads import one_blas_thread


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivities(Tabled):
    """Derivatives by each period's and well's rate, and the limits' by the aquifer, in the site's units.

    Get them from `sensitivities`.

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
    _run: "_Run" = field(repr=False)

    @cached_property
    def _by_aquifer(self) -> AquiferSlopes:
        study, wells, rates, _, known = self._run
        if known or not study.definition.limits:
            return known or AquiferSlopes(
                np.empty((0, len(self.elements))),
                np.empty((0, len(study.definition.aquifer.solutes), study.model.nodes)),
            )
        with blaming(study.definition.file), one_blas_thread():
            return slopes_by_aquifer(study, wells, rates, np.arange(len(study.definition.limits)))

    @property
    def by_conductivity(self) -> Floats:
        """Of the limited values by the logarithm of each element's conductivity: (limits, `elements`)."""
        return self._by_aquifer.conductivity

    @property
    def by_plume(self) -> Floats | dict[str, Floats] | None:
        """Of the limited values by each node's first concentration: (limits, `nodes`), for each solute."""
        return self._run.study.definition.aquifer.by_solute(list(self._by_aquifer.plume.swapaxes(0, 1)))

    @property
    def elements(self) -> Floats:
        """The centre of each element or active cell, layer by layer; in layers, with its elevation."""
        return places(self._run.study.model).elements

    @property
    def nodes(self) -> Floats:
        """The place of each node or active cell."""
        return places(self._run.study.model).nodes

    def to_dict(self) -> dict[str, Any]:
        """Return the derivatives as nested lists, with their units and the names along their axes."""
        return {
            **heading(self._site),
            "wells": list(self.wells),
            "observations": list(self._site.observations),
            "concentration": _listed(self.concentration),
            "limits": self.limits.tolist(),
            "cost": self.cost.tolist(),
            "elements": self.elements.tolist(),
            "by_conductivity": self.by_conductivity.tolist(),
            "nodes": self.nodes.tolist(),
            "by_plume": _listed(self.by_plume),
        }


class _Run(NamedTuple):
    """What was run, its limits' values, and their derivatives by the aquifer if the run gave them."""

    study: Study
    wells: Sequence[int]
    rates: Floats
    values: Floats
    by_aquifer: AquiferSlopes | None


def _listed(given: Floats | dict[str, Floats] | None) -> Any:
    if isinstance(given, dict):
        return {name: values.tolist() for name, values in given.items()}
    return None if given is None else given.tolist()


def sensitivities(site: Site, schedule: ScheduleLike = None) -> Sensitivities:
    """Differentiate a run by its rates and its aquifer, with `site` and `schedule` as for `simulate`.

    The derivatives are exact for the discrete model. At a rate of zero they are those for extraction.
    """
    rates = rates_of(study_of(site), schedule)
    study, values = rates.until(rates.finish)
    with blaming(study.definition.file), one_blas_thread():
        found = slopes(study, rates.wells, values)
        if swing(study, found.readings, found.swings) and (calmer := damped(study)):  # as in `simulate`
            study, found = calmer, slopes(calmer, rates.wells, values)

    def by_period(given: Floats) -> Floats:
        """The last rates are the aftercare's too."""
        summed = np.add.reduceat(np.moveaxis(given, -2, 0), np.arange(study.definition.finish))
        return np.moveaxis(without_aftercare(study.definition, summed), 0, -2)

    at_limits = study.limit_rows.by_limit(study.limit_rows.values(found.readings))
    names = [study.definition.wells[well].name for well in rates.wells]
    return Sensitivities(
        wells=names,
        concentration=study.definition.aquifer.by_solute(list(by_period(found.concentration))),
        limits=by_period(found.limits),
        cost=by_period(found.cost),
        _site=site,
        _run=_Run(study, rates.wells, values, at_limits.values, found.aquifer),
    )
