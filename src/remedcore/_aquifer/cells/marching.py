"""Take a timeline's strides and steps, one after another."""

from collections import defaultdict

import numpy as np

from remedcore._aquifer.cells.definition import System
from remedcore._aquifer.cells.flow import Demand, Flow, Settler, UnsettledError
from remedcore._aquifer.cells.region import Region
from remedcore._aquifer.cells.solving import Forecast
from remedcore._aquifer.cells.stream import Stream
from remedcore._aquifer.cells.timeline import Step, Timeline
from remedcore._aquifer.cells.transport import Carrying, Passage
from remedcore._aquifer.ports import Ports
from remedcore._arrays import Floats
from remedcore._errors import InputError


def unsettled(system: System, error: UnsettledError, period: int) -> InputError:
    """`period` is the model's own."""
    cell = system.grid.named(system.grid.user[error.cell])
    where = f"in its stress period {period + 1}, least of all in {cell}"
    if error.solute is not None:
        return InputError(f"{system.solutes[error.solute].name or 'the solute'} does not converge {where}")
    return InputError(
        f"the heads of {system.origin.simulation} do not converge {where}; does MODFLOW solve it, and can "
        "as much water reach that cell as is taken there?"
    )


class March:
    """It keeps the latest `flow`, and what the solutes make of it, for as long as they stay the same."""

    flow: Flow

    def __init__(
        self, settler: Settler, timeline: Timeline, region: Region | None, ports: Ports, floor: float
    ) -> None:
        self.settler, self.timeline, self.region, self.ports, self.floor = (
            settler,
            timeline,
            region,
            ports,
            floor,
        )
        self._drawn = ports.weights.T.tocsr()
        self.forget()

    def forget(self) -> None:
        self.stream: Stream | None = None
        self._rates: Floats | None = None
        self._carryings: dict[int, Carrying] = {}
        self._heads, self._plumes = Forecast(), defaultdict[int, Forecast](Forecast)

    def _demand(self, stride: int, before: Floats, rates: Floats) -> tuple[Demand, bool]:
        """Return it, and whether its stresses and rates are the latest flow's."""
        stress, pace = self.timeline.stress(stride), self.timeline.strides[stride].pace
        same = self._rates is not None and np.array_equal(rates, self._rates)
        drawn = self.flow.balance.demand.drawn if same else self._drawn @ (self.ports.sign * rates)
        return Demand(stress, pace, before, drawn), same and stress is self.flow.balance.demand.stress

    def stride(self, stride: int, before: Floats, rates: Floats, guess: Floats | None = None) -> None:
        demand, same = self._demand(stride, before, rates)
        if same and before is self.flow.head and not self.flow.released.any():
            latest = self.flow.balance.demand
            alike = abs(latest.pace - demand.pace) <= 1e-11 * demand.pace
            if alike or not self.flow.capacity.any():  # the flow is steady
                if not alike or latest.before is not before:
                    self._turn_to(self.settler.balance(demand, before).at(before), rates, same)
                return
        if not same:
            self._heads = Forecast()
        foreseen = self._heads.after(before)
        self._turn_to(self.settler.settle(demand, foreseen if guess is None else guess), rates, same)

    def revisit(self, stride: int, before: Floats, head: Floats, rates: Floats) -> None:
        """Turn to a stride whose heads are known."""
        demand, same = self._demand(stride, before, rates)
        self._turn_to(self.settler.balance(demand, head).at(head), rates, same)

    def _turn_to(self, flow: Flow, rates: Floats, same: bool) -> None:
        self.flow, self._rates, old = flow, rates.copy(), self.stream
        if self.region and not (
            same
            and old
            and np.array_equal(flow.head, old.flow.head)
            and np.array_equal(flow.released, old.flow.released)
        ):
            self.stream, self._carryings = Stream(self.region, flow, self.ports, self._rates, self.floor), {}

    def opened(self, plumes: Floats) -> Floats:
        """Return the plumes (domains, solutes, cells) with which the latest stride begins."""
        if self.stream and (rewetting := self.stream.rewetting(self.flow.balance.demand.before)) is not None:
            plumes = plumes.copy()
            plumes[0] = plumes[0] @ rewetting.T
        return plumes

    def passages(self, plumes: Floats, step: Step) -> list[Passage]:
        """Return each solute's, not yet taken."""
        found = []
        for number in range(plumes.shape[1] if self.stream else 0):
            assert self.stream is not None
            if number not in self._carryings or self._carryings[number].follows_plume:
                like = self._carryings.get(self.stream.region.first_like[number])
                self._carryings[number] = Carrying(self.stream, number, plumes[0, number], like)
            found.append(Passage(self._carryings[number], plumes[:, number], step.span, self._plumes[number]))
        return found


def shared_out(passages: list[Passage], step: Step) -> Floats:
    """Return the plumes at the end of a step whose passages are taken."""
    ends = [
        one.after if step.share == 1 else one.before + step.share * (one.after - one.before)
        for one in passages
    ]
    return np.stack(ends, axis=1)
