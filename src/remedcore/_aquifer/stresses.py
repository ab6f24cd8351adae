"""What the outside does to the aquifer, period by period."""

from collections.abc import Hashable, Iterable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import connected_components

from remedcore._aquifer.assembly import Assembler
from remedcore._aquifer.body import Body, misses_the_aquifer
from remedcore._aquifer.boundaries import Conditions, Contact, conditions
from remedcore._aquifer.definition import Aquifer, Source, keyed
from remedcore._aquifer.fields import in_period
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError, blaming, placed
from remedcore._kernels import flow
from remedcore._kernels.elements import Elements
from remedcore._mesh.footprints import spread
from remedcore._mesh.places import Region


def kinds(traits: Iterable[Hashable]) -> tuple[Indices, list[int]]:
    """Number the distinct traits as they appear. Return each one's number, and where each first appears."""
    known: dict[Hashable, int] = {}
    numbers = np.array([known.setdefault(trait, len(known)) for trait in traits], np.intc)
    return numbers, np.unique(numbers, return_index=True)[1].tolist()


@dataclass(frozen=True, eq=False)
class Recharge:
    """At the nodes: the net rate, the part of it that leaves, and what the rest brings of each solute."""

    net: Floats
    evaporation: Floats
    supply: Floats


class Stresses:
    """Heads count from `datum`, so that a high site loses no digits. Periods that are alike share objects.

    `by_solute` has each solute's conditions by period, and `conditions` the first one's, for the flow.
    """

    def __init__(self, aquifer: Aquifer, body: Body, assembler: Assembler) -> None:
        self._aquifer, self._body, self._assembler = aquifer, body, assembler
        periods, solutes = range(len(aquifer.periods)), range(len(aquifer.solutes) or 1)
        contacts = [Contact(boundary, body) for boundary in aquifer.boundaries]
        series = [series for boundary in aquifer.boundaries for series in boundary.values.values()]
        self.boundary_kind, firsts = kinds(tuple(in_period(one, p) for one in series) for p in periods)
        distinct = [conditions(contacts, body.nodes, period, 0) for period in firsts]
        self._require_anchors(distinct)
        levels = distinct[0].heads.values if len(distinct[0].heads.values) else distinct[0].levels
        self.datum = float((levels if len(levels) else body.materials["initial_head"]).min())
        self.by_solute: list[list[Conditions]] = []
        for solute in solutes:
            own = [conditions(contacts, body.nodes, at, solute) for at in firsts] if solute else distinct
            own = [found.above(self.datum) for found in own]
            self.by_solute.append([own[kind] for kind in self.boundary_kind])

        rains = aquifer.all_given("recharge", *(keyed("recharge_concentration", one) for one in solutes))
        self.recharge_kind, self.recharge_firsts = kinds(
            tuple(in_period(r, p) for r in rains) for p in periods
        )
        sources, shares = aquifer.sources, [csr_array((0, body.nodes))]
        for index, source in enumerate(sources, start=1):
            with blaming(f"sources[{index}]"):
                shares.append(self._shares(source))
        self.source_shares = csr_array(vstack(shares))
        self.source_rates = np.array([[in_period(one.rates, at) for one in sources] for at in periods], float)
        traits = zip(self.boundary_kind, self.recharge_kind, map(bytes, self.source_rates), strict=True)
        self.kind, self.firsts = kinds(traits)
        self._given = self.by_solute, self.source_rates
        self._depart()

    def varied(self, aquifer: Aquifer, body: Body) -> "Stresses":
        """Return those of an aquifer that differs only in its departure."""
        if not (aquifer.departure.stresses or self._aquifer.departure.stresses):
            return self
        twin = copy(self)
        twin._aquifer, twin._body = aquifer, body
        vars(twin).pop("recharge", None)
        twin._depart()
        return twin

    def _depart(self) -> None:
        aquifer, departure, (by_solute, rates) = self._aquifer, self._aquifer.departure, self._given
        known = dict(zip(aquifer.with_levels, departure.rises, strict=False))
        rises = np.array([known.get(one.key, 0.0) for one in aquifer.boundaries])
        departed = {one: one.departed(rises, departure.source) for one in set(chain(*by_solute))}
        self.by_solute = [[departed[one] for one in own] for own in by_solute]
        self.conditions, self.source_rates = self.by_solute[0], departure.source * rates

    def _shares(self, source: Source) -> csr_array:
        """Spread a unit source over the nodes. A region too small for any element acts as a point."""
        body = self._body
        if isinstance(source.place, Region):
            if self._aquifer.refinement:
                load = spread(body.locator, source.place).toarray()[0]
            else:
                inside = source.place.holds(body.plan.centres, body.plan.tolerance)
                load = self._assembler.surface_load(inside.astype(float))[body.number[0]]
            if load.any():
                at = np.flatnonzero(load)
                vertical = body.vertical(body.at_nodes, [source.depth], columns=at)
                shares = np.zeros(body.number.shape)
                shares[:, at] = load[at] / load.sum() * vertical / vertical.sum(axis=0)
                return csr_array(body.gathered(shares)[None])
        point = source.place.corners.mean(axis=0, keepdims=True)
        weights, here = body.locator.weights(point), body.materials_at(point)
        if misses_the_aquifer(here, [source.depth]).any():
            raise InputError("it lies above or below the aquifer")
        return body.lifted(weights, body.vertical(here, [source.depth]))

    def _require_anchors(self, distinct: list[Conditions]) -> None:
        """Only one connected aquifer that starts from given heads, and stores water, can do without."""
        body, materials = self._body, self._body.materials
        graph = body.domain.matrix(np.ones(body.domain.fronts.pattern.entries))
        parts, part = connected_components(graph, connection="strong")
        stores = parts == 1 and materials.specific_yield.any()
        for period, kind in enumerate(self.boundary_kind):
            needs_a_start = period == 0 and np.isnan(materials["initial_head"]).any()
            if stores and not needs_a_start and period not in self._aquifer.steady:
                continue
            anchors, when = distinct[kind].anchors, f" in period {period + 1}" * (len(distinct) > 1)
            if not len(anchors):
                raise InputError(
                    f"boundaries: the model has no fixed head{when}; give at least one boundary a head"
                )
            if parts > 1 and (loose := ~np.isin(part, part[anchors])).any():
                place = placed(body.domain.mesh.points[loose.argmax(), :2])
                raise InputError(
                    f"boundaries: the part of the mesh that holds {place} has no fixed head{when}, "
                    "nor any other boundary with a head"
                )

    @cached_property
    def recharge(self) -> list[Recharge]:
        distinct = []
        for period in self.recharge_firsts:
            found = [self._body.materials.recharge(period, solute) for solute in range(len(self.by_solute))]
            rate, load = found[0][0], self._assembler.surface_load
            supply = np.array([load(brought) for _, brought in found])
            distinct.append(Recharge(load(rate), load(np.maximum(-rate, 0)), supply))
        return [distinct[kind] for kind in self.recharge_kind]

    @cached_property
    def linear(self) -> bool:
        """Whether no river or drain can fall dry."""
        return not any(np.isfinite(self.conditions[period].exchanges.floor).any() for period in self.firsts)

    def released(self, period: int, solute: int) -> Floats:
        """Return each source's rate of one solute."""
        return np.asarray(self.source_rates[period] * [one.solute == solute for one in self._aquifer.sources])

    def leakance(self, period: int) -> Floats:
        given = self.conditions[period].exchanges
        return np.bincount(given.nodes, given.conductance, self._body.nodes).astype(float)

    def water_load(self, period: int) -> Floats:
        """Return what would enter each node if its head were zero and no exchange had a floor."""
        given = self.conditions[period].exchanges
        supply = given.flux + given.conductance * given.head
        return self.recharge[period].net + np.bincount(given.nodes, supply, self._body.nodes)

    def for_kernels(
        self, period: int, solute: int = 0, reaction: Floats | None = None, elements: Elements | None = None
    ) -> flow.Stress:
        """Without the `reaction` matrix and the `elements` of its recharge, it serves for flow alone."""
        found = self.by_solute[solute][period]
        given, solute_load = found.exchanges, None
        if elements is not None:
            solute_load = (
                self.recharge[period].supply[solute] + self.released(period, solute) @ self.source_shares
            )
        table = [given.flux + given.conductance * given.head, given.conductance, given.floor, given.carried]
        return flow.Stress(
            heads=flow.Held(found.heads.nodes, found.heads.values),
            concentrations=flow.Held(found.concentrations.nodes, found.concentrations.values),
            inlets=flow.Held(found.inlets.nodes, found.inlets.values),
            exchange_nodes=given.nodes,
            exchanges=np.column_stack(table),
            water_load=self.water_load(period),
            solute_load=solute_load,
            reaction=reaction,
            elements=elements,
        )
