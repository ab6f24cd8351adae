"""The aquifer, a period at a time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remedcore._api.paths import weights_at
from remedcore._api.simulation import places_of
from remedcore._api.site import Site, study_of
from remedcore._aquifer.ports import Need
from remedcore._aquifer.run import Run
from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats, finite
from remedcore._errors import InputError, blaming, whole
from remedcore._planning.problem.pumping import Pumping
from remedcore._threads import one_blas_thread

_FORMAT = 1


class Stepper:
    """A site that a host advances period by period. One thread may use it at a time.

    `head`, `concentration` and `rates` are live arrays: what is written in them counts from the next
    `advance`.

    Parameters
    ----------
    site
        From `load`.
    """

    def __init__(self, site: Site) -> None:
        self._site, study = site, study_of(site)
        model, wells = study.elements("stepping by periods"), study.definition.wells
        self._model, both = model, np.ones(len(wells), bool)
        self._pumping = Pumping(study, range(len(wells)), both, both)
        with blaming(study.definition.file), one_blas_thread():
            self._run = Run(model, self._pumping.ports, Need("stepping", 8, threaded=False))
        self._number = np.argsort(model.domain.order)
        self._planned = (
            np.array([well.rates or [0.0] * site.periods for well in wells]).reshape(-1, site.periods).T
        )
        self._rates, self._following = self._planned[0].copy(), both.copy()
        self._times, self._period = np.cumsum([0.0, *study.definition.aquifer.periods]), 0
        self._fields = np.zeros((1 + model.fields, model.nodes))
        self._show()

    @property
    def _state(self) -> Floats:
        return self._run.state(self._period).reshape(self._fields.shape)

    def _show(self) -> None:
        self._fields[:] = self._state[:, self._number]
        self._fields[0] += self._model.datum
        self._shown = self._fields.copy()

    @property
    def period(self) -> int:
        """How many periods are done."""
        return self._period

    @property
    def time(self) -> float:
        """The time since the start, in the site's unit."""
        return float(self._times[self._period])

    @property
    def points(self) -> Floats:
        """Each node's place, in the mesh's own order; with layers, level by level from the top."""
        return self._model.body.points[self._number]

    @property
    def head(self) -> Floats:
        """At each node. Without storage, the next period's heads do not depend on these."""
        return np.asarray(self._fields[0])

    @head.setter
    def head(self, values: ArrayLike) -> None:
        assign("head", self.head, values)

    @property
    def concentration(self) -> Floats:
        """At each node. A site with several solutes needs `concentration_of`."""
        return self.concentration_of()

    @concentration.setter
    def concentration(self, values: ArrayLike) -> None:
        assign("concentration", self.concentration, values)

    def concentration_of(self, solute: str | None = None, *, immobile: bool = False) -> Floats:
        """Return the live array of a solute's concentrations, in the mobile water unless `immobile`."""
        return np.asarray(self._fields[1 + self._model.aquifer.plume_named(solute, immobile)])

    @property
    def rates(self) -> Floats:
        """For the next period, in the order of the site's wells.

        Each has its `rates` there until it is set.
        """
        return np.asarray(self._rates)

    @rates.setter
    def rates(self, values: ArrayLike) -> None:
        assign("rates", self._rates, values)
        self._following[:] = False

    def set_rates(self, rates: Mapping[str, float]) -> None:
        """Set some wells' rates by name. They hold until they are set again."""
        with blaming("rates"):
            if not hasattr(rates, "items"):
                raise InputError("expected a mapping from well names to numbers")
            wells = study_of(self._site).wells_named(list(rates))
            self._rates[wells], self._following[wells] = finite([rate for _, rate in rates.items()], 1), False

    def advance(self, rates: Mapping[str, float] | None = None) -> None:
        """Take one period, after setting any `rates`. If that fails, the state stays as it was."""
        period, model = self._period, self._model
        if period == self._site.periods:
            raise InputError(f"all {period} periods of the site are done")
        if rates is not None:
            self.set_rates(rates)
        with blaming("rates"):
            pumped = self._pumping.by_port(finite(self._rates, 1)[None])
        if not np.array_equal(self._fields, self._shown):
            with blaming("head or concentration"):
                self._state[:, self._number] = finite(self._fields, 2)
            self._state[0] -= model.datum
        before, steps = self._state.copy(), slice(*model.settings.first_step[period : period + 2])
        self._run.rates[period] = pumped[0]
        with one_blas_thread():
            if model.settings.conditionally_stable:
                require_stable(model, self._pumping.ports, pumped.repeat(self._site.periods, axis=0))
            self._run.advance(period)
        try:
            self._run.require_settled(steps)
        except InputError:
            self._state[:] = before
            raise
        self._following &= self._rates == self._planned[period]
        self._period += 1
        np.copyto(self._rates, self._planned[min(period + 1, self._site.periods - 1)], where=self._following)
        self._show()

    def sample(self, values: ArrayLike, points: ArrayLike) -> Floats:
        """Return a nodal field, such as `head`, at points that are given as for `Simulation.head`."""
        ordered = np.empty(self._model.nodes)
        assign("values", ordered, values)
        with blaming("points"):
            return np.asarray(weights_at(self._model, places_of(points)) @ ordered[self._model.domain.order])

    def save(self) -> dict[str, Any]:
        """Return the state as numbers and arrays, which `numpy.savez` can store."""
        own = {"fields": self._fields, "rates": self._rates, "following": self._following}
        return {"format": _FORMAT, "period": self._period} | {key: value.copy() for key, value in own.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go to a state that a stepper of this site has saved."""
        with blaming("state"):
            if not isinstance(state, Mapping) or not {*self.save()} <= {*state} or state["format"] != _FORMAT:
                raise InputError("expected what `save` returns")
            period = whole("period", np.asarray(state["period"]).item(), 0)
            fields, rates, following = (finite(state[key], None) for key in ("fields", "rates", "following"))
            if period > self._site.periods or (fields.shape, rates.shape, following.shape) != (
                self._fields.shape,
                *[self._rates.shape] * 2,
            ):
                raise InputError("it is of another site")
        self._period, self._fields[:], self._rates[:], self._following[:] = period, fields, rates, following
        self._shown = np.full_like(self._fields, np.nan)

    def __reduce__(self) -> tuple[Any, ...]:
        return Stepper, (self._site,), self.save()

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        self.restore(state)

    def __repr__(self) -> str:
        return f"<Stepper of {self._site!r}, after period {self._period}>"


def assign(name: str, target: Floats, given: ArrayLike) -> None:
    with blaming(name):
        if len(values := finite(given, 1)) not in (1, len(target)):
            raise InputError(f"expected one number, or {len(target)}; found {len(values)}")
    target[:] = values
