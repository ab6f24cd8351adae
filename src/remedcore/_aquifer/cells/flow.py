"""The heads at the end of one step of flow."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from remedcore._aquifer.cells.boundaries import Stress
from remedcore._aquifer.cells.definition import Conduction, Storage, System
from remedcore._aquifer.cells.multigrid import Multigrid
from remedcore._aquifer.cells.solving import Matrix, Mixer, gathered
from remedcore._arrays import Flags, Floats
from remedcore._kernels.faces import conduct

# Heads are solved to this share of their range: on a grid of many cells, and on one of few.
_CLOSE, _CLOSER = 1e-7, 1e-11
# What is left after an iteration is taken to be no less than this share of its step.
_BEST_RATE = 0.1
_MOST_FACTORS, _MOST_CAREFUL = 6, 600
# Cells that are still turning wet and dry after so many iterations stay dry.
_LAST_WETTING = 150
# Steps that swing are shortened after so many iterations: of Picard's, and of Newton's.
_UNDAMPED = 10, 30
# A cell is as good as empty once only this share of it is wet.
_EMPTY = 1e-7
# Heads that do not settle are a well's doing if its cell has less than this share of its water left.
_DRAINED = 0.5


class UnsettledError(Exception):
    """The heads, or else a solute's concentrations, do not converge; least of all in this cell."""

    def __init__(self, cell: int, solute: int | None = None) -> None:
        self.cell, self.solute = cell, solute


def stored(storage: Storage, head: Floats) -> tuple[Floats, Floats]:
    """Return the water in each cell, and its derivative."""
    filling = storage.filling
    (wet, slope), over = filling.wet(head), head - filling.bottom
    if storage.confined_only:
        share = (wet >= filling.full).astype(float)
        elastic, rise = share * (over - wet), share
    else:
        share = wet / filling.full
        elastic, rise = share * (over - wet / 2), share + slope * (over - wet) / filling.full
    return (
        storage.drainable * wet + storage.elastic * elastic,
        storage.drainable * slope + storage.elastic * rise,
    )


class Demand(NamedTuple):
    """One step: one over its length, or zero if it is steady; the heads before it; what wells draw."""

    stress: Stress
    pace: float
    before: Floats
    drawn: Floats


class Balance:
    """A step's equations, while the same cells are dry."""

    def __init__(self, system: System, demand: Demand, dry: Flags) -> None:
        self.system, self.demand, self.dry, stress = system, demand, dry, demand.stress
        self.free, self.cells = ~dry, stress.entries.cells.copy()
        self.free[stress.fixed.cells] = False
        self.leaning = system.conduction.leaning
        if dry.any():
            self.cells[stress.sink] = system.grid.sunk(self.cells[stress.sink], dry)
            if self.leaning is not None:
                self.leaning = csr_array(diags_array((abs(self.leaning) @ dry == 0) * 1.0) @ self.leaning)
        self.storage = system.storage if demand.pace else None
        held: tuple[Floats | float, ...] = stored(self.storage, demand.before) if self.storage else (0.0, 0.0)
        self.before, self.capacity_before = held
        steady = stress.leaks.rate.copy()
        steady[stress.varying[0]] = 0
        self.taken = demand.drawn - gathered(self.cells, steady, len(dry))

    def at(self, head: Floats) -> "Flow":
        return Flow(self, head)


@dataclass(eq=False)
class Flow:
    """All that follows from some heads: what goes `across` the faces, each cell's `net` outflow by those,
    and what its storage has `released`.
    """

    balance: Balance
    head: Floats

    def __post_init__(self) -> None:
        balance, head = self.balance, self.head
        self.across, self.net = self._conducted(None)
        own, leaks = balance.demand.stress.varying
        self._leaked, self._leak_slopes = (
            leaks.inflow(head[balance.cells[own]]) if len(own) else np.empty((2, 0))
        )
        self.released, self.capacity = np.zeros((2, len(head)))
        if balance.storage:
            now, self.capacity = stored(balance.storage, head)
            self.released = (balance.before - now) * balance.demand.pace * balance.free

    def across_with(self, conduction: Conduction, gain: Floats | None, barrier: Floats | None) -> Floats:
        """Return what would go across other faces at the same heads."""
        return self._through(conduction, gain, barrier, None)[0]

    def _conducted(self, slopes: Floats | None) -> tuple[Floats, Floats]:
        stress = self.balance.demand.stress
        return self._through(self.balance.system.conduction, stress.gain, stress.barrier, slopes)

    def _through(
        self, conduction: Conduction, gain: Floats | None, barrier: Floats | None, slopes: Floats | None
    ) -> tuple[Floats, Floats]:
        balance, head, ends = self.balance, self.head, self.balance.system.grid.faces.ends
        across, net = np.empty(ends.shape[1]), np.zeros(len(head))
        lean = None if balance.leaning is None else balance.leaning @ head
        faces = ends, conduction.law, conduction.table, gain, barrier, lean
        conduct(*faces, head, *conduction.filling.wet(head), balance.dry.view(np.uint8), across, net, slopes)
        return across, net

    @cached_property
    def slopes(self) -> Floats:
        """By face: its conductance, and its flow's derivatives by its two heads."""
        self._conducted(slopes := np.empty((3, len(self.across))))
        return slopes

    def _by_cell(self, values: Floats) -> Floats | float:
        own = self.balance.demand.stress.varying[0]
        return gathered(self.balance.cells[own], values, len(self.head)) if len(own) else 0.0

    def surplus(self) -> Floats:
        """Return the water that each free cell gains beyond what it loses."""
        balance = self.balance
        return np.asarray(
            (self.released - self.net - balance.taken + self._by_cell(self._leaked)) * balance.free
        )

    def leaked(self) -> tuple[Floats, Floats]:
        """Return what each of the stress's entries lets in, and its derivative by its cell's head."""
        balance, stress = self.balance, self.balance.demand.stress
        inflow, slope = stress.leaks.rate.copy(), np.zeros(len(balance.cells))
        inflow[stress.varying[0]], slope[stress.varying[0]] = self._leaked, self._leak_slopes
        return inflow * balance.free[balance.cells], slope * balance.free[balance.cells]

    def matrix(self, exact: bool = True) -> Matrix:
        """Return the derivative of the losses on the graph; unless `exact`, with the conductances held."""
        balance, graph, (conductance, first, second) = (
            self.balance,
            self.balance.system.grid.graph,
            self.slopes,
        )
        if not exact:
            perched = self.head[graph.ends[1]] <= balance.system.conduction.table[:, -1]
            first, second = conductance, -conductance * ~perched
        diagonal = graph.summed(np.array([first, -second])) - self._by_cell(self._leak_slopes)
        diagonal += self.capacity * balance.demand.pace
        return Matrix(graph, diagonal, np.array([second, -first]), balance.free)


def _solver(matrix: Matrix) -> Matrix | Multigrid:
    return Multigrid(matrix) if matrix.graph.deep else matrix


class Settler:
    """It keeps a factor from step to step, until the iterations that it wastes have cost a new one.

    If it is `wary`, it gives up once a well of the site's would dry its cell, which no plan may do.
    """

    wary = False

    def __init__(self, system: System, matrix: Matrix | None = None) -> None:
        self._system, self.matrix, grid = system, matrix, system.grid
        self._dries, self._bottom = system.conduction.dries, system.conduction.filling.bottom
        self._patience, self._wasted = int(np.clip(grid.size**0.5 / 12, 4, 20)), 0
        self._mixer, self._rate = Mixer(grid.size), 1.0
        self._solver: Matrix | Multigrid | None = None

    def use(self, matrix: Matrix) -> None:
        self.matrix, self._solver, self._wasted, self._rate = matrix, None, 0, 1.0
        self._mixer.forget()

    def dry(self, head: Floats) -> Flags:
        return np.asarray(self._dries & (head <= self._bottom))

    def balance(self, demand: Demand, head: Floats) -> Balance:
        return Balance(self._system, demand, self.dry(head))

    def settle(self, demand: Demand, guess: Floats | None = None) -> Flow:
        """A dry cell's head is its bottom. A `guess` only saves work."""
        head, stress = demand.before.copy(), demand.stress
        head[stress.fixed.cells] = stress.heads
        balance = self.balance(demand, head)
        start = head if guess is None else np.where(balance.free & ~self.dry(guess), guess, head)
        found = None if self._wetted(head, balance.dry) is not None else self._quickly(balance, start)
        if found is None or self._wetted(found, balance.dry) is not None:
            return self._carefully(demand, head)
        return balance.at(found)

    def _tolerance(self, balance: Balance, head: Floats) -> float:
        wet = head[~balance.dry]
        share, size = _CLOSE if self._system.grid.graph.large else _CLOSER, np.abs(wet).max(initial=0)
        return float(share * (np.ptp(wet) if len(wet) else 0) + 1e-13 * size + 1e-30)

    def _quickly(self, balance: Balance, head: Floats) -> Floats | None:
        """Iterate with an old factor. Return None if that fails, or would dry a cell."""
        lowest = np.where(self._dries & balance.free, self._bottom, -np.inf)
        tolerance, mixer, flow = self._tolerance(balance, head), self._mixer, balance.at(head)
        held = ~balance.free
        stale = self.matrix is None or (self.matrix.free == held).any() or self._wasted > self._patience
        for _ in range(_MOST_FACTORS):
            if stale or self.matrix is None:
                self.use(flow.matrix())
            assert self.matrix is not None
            self._solver = self._solver or _solver(self.matrix)
            mixer.interrupt()
            best, least = flow, np.inf
            for count in range(2 * self._patience):
                step = self._solver.solve(surplus := flow.surplus())
                size = np.abs(step).max()
                if count and self._system.grid.graph.large:
                    self._rate = float(np.clip(2 * size / least, max(self._rate / 4, _BEST_RATE), 1))
                if size * self._rate <= max(tolerance, 0 if count else self._noise(flow)):
                    self._wasted += max(count - 2, 0) * (not stale)
                    stuck = (surplus[~self.matrix.free] > 0).any()
                    still = not count and size <= max(tolerance, self._noise(flow))
                    still = still and np.array_equal(head, balance.demand.before)
                    return None if stuck else head if still else flow.head + step
                if not size < 4 * least:
                    break
                best, least = (flow, size) if size < least else (best, least)
                if ((head := mixer.next(flow.head, step)) <= lowest).any():
                    if stale:
                        self._refuse_to_drain(balance, head)
                        return None
                    break
                flow = balance.at(head)
                tolerance = tolerance if count else self._tolerance(balance, head)
            flow, stale = best, True
        self._refuse_to_drain(balance, flow.head)
        return None

    def _refuse_to_drain(self, balance: Balance, head: Floats) -> None:
        drawn, before = balance.demand.drawn, balance.demand.before
        drained = self._dries & (drawn > 0) & (head - self._bottom < _DRAINED * (before - self._bottom))
        if self.wary and drained.any():
            raise UnsettledError(int(drained.argmax()))

    @staticmethod
    def _noise(flow: Flow) -> float:
        return float(1e-12 * np.abs(flow.head).max())

    def _wetted(self, head: Floats, dry: Flags) -> Floats | None:
        """Return the heads with those of the cells that turn wet, if any do."""
        if not (rewetting := self._system.conduction.rewetting) or not dry.any():
            return None
        faces = self._system.grid.faces
        cells, others, height = faces.ends.ravel(), faces.ends[::-1].ravel(), np.abs(rewetting.threshold)
        beside = np.where(np.tile(faces.vertical, 2), height[cells] > 0, rewetting.threshold[cells] > 0)
        over = head[others] - self._bottom[cells]
        if not len(own := np.flatnonzero(dry[cells] & ~dry[others] & beside & (over >= height[cells]))):
            return None
        head, cells = head.copy(), cells[own]
        head[cells] = self._bottom[cells] + rewetting.share * (
            height[cells] if rewetting.of_threshold else over[own]
        )
        return head

    def _carefully(self, demand: Demand, head: Floats) -> Flow:
        """Iterate as MODFLOW does, with a fresh factor each time, and with shorter steps where they swing."""
        conduction, grid = self._system.conduction, self._system.grid
        newton, interval = (
            bool(conduction.filling.rounding),
            conduction.rewetting and conduction.rewetting.interval,
        )
        weights, trend, balance = np.ones(len(head)), np.zeros(len(head)), self.balance(demand, head)
        lowest = self._bottom[grid.sunk(np.arange(grid.size), weights > 0)]
        slowed = conduction.filling.convertible & newton
        step, tried = trend, np.inf
        for count in range(1, _MOST_CAREFUL):
            if interval and count % interval == 0 and count < _LAST_WETTING:
                head = head if (wetted := self._wetted(head, balance.dry)) is None else wetted
            if changed := not np.array_equal(dry := self.dry(head), balance.dry):
                head = np.where(dry, self._bottom, head)
                balance, tried = self.balance(demand, head), np.inf
            flow = balance.at(head)
            surplus, matrix = flow.surplus(), flow.matrix(exact=newton)
            # A false storage, which fades with the surplus, lets cells with no outlet fill by degrees.
            damped = np.where(matrix.free, newton, surplus > 0)
            reach = grid.thickness + np.abs(head - self._bottom)
            step = _solver(matrix.plus(damped * np.abs(surplus) / reach, balance.free)).solve(surplus)
            size, tolerance = np.abs(step).max(), self._tolerance(balance, head)
            if not size < 1e12 * (np.ptp(grid.top) + grid.thickness.max()):
                break
            if not changed and size < min(1e-3 * np.ptp(head[~dry]) + tolerance, tried / 3):
                self.matrix, tried = None, size
                found = head + step if size <= tolerance else self._quickly(balance, head)
                if found is not None and (count >= _LAST_WETTING or self._wetted(found, dry) is None):
                    return balance.at(found)
            if count > _UNDAMPED[newton]:
                weights = np.where(step * trend < 0, 0.7 * weights, np.minimum(weights + 0.07, 1))
                trend = 0.9 * step + 0.1 * trend
            after = head + weights * step
            # Newton's heads near a cell's bottom by degrees, and then that of the lowest cell under it.
            floor = np.where(head > self._bottom + _EMPTY * grid.thickness, self._bottom, lowest)
            falls = slowed & (after < floor) & (step < 0)
            head = np.where(falls, np.minimum(0.1 * head + 0.9 * floor, head), after)
        raise UnsettledError(int(np.abs(np.nan_to_num(step, nan=np.inf)).argmax()))
