"""Transport under a flow that is known: linear in the concentrations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from remedcore._aquifer.model import Model
from remedcore._aquifer.ports import Need, Ports, padded
from remedcore._aquifer.run import Run
from remedcore._arrays import Floats, Indices
from remedcore._kernels.solver import Solver
from remedcore._kernels.stepper import Stepper


class _Step(NamedTuple):
    """left c1 = carry c0 + load + sources, but at the `fixed` nodes, where c1 is the load."""

    left: Floats
    carry: csr_array
    load: Floats
    fixed: Indices
    pivoted: bool


class FixedFlow:
    """Blocks are (nodes, columns). Only the steps' matrices are kept: their factors are many times larger."""

    def __init__(self, model: Model, ports: Ports, rates: Floats) -> None:
        self._model, fronts = model, model.domain.fronts
        held = len(model.settings.duration) * (2.5 * fronts.pattern.entries / model.nodes + 1)
        self._periods: list[list[_Step]] = [[] for _ in rates]
        fallbacks = 0

        def keep(stepper: Stepper, period: int, step: int) -> None:
            nonlocal fallbacks
            (transport,) = stepper.transports
            fixed, load = model.stresses.conditions[period].concentrations, np.array(transport.load)
            load[fixed.nodes] = fixed.values
            carry = model.domain.matrix(np.array(transport.carries)[0])
            pivoted, fallbacks = transport.fallbacks > fallbacks, transport.fallbacks
            found, own = (
                _Step(np.array(transport.matrix), carry, load, fixed.nodes, pivoted),
                self._periods[period],
            )
            same = (
                own
                and np.array_equal(own[-1].left, found.left)
                and np.array_equal(own[-1].carry.data, carry.data)
            )
            own.append(own[-1]._replace(load=load) if same else found)

        Run(model, ports, Need("the state equation", held, threaded=False)).forward(rates, keep)

    def _solver(self, step: _Step) -> Callable[[Floats, bool], Floats]:
        if step.pivoted:
            pivoted: Any = splu(self._model.domain.matrix(step.left).tocsc())
            return lambda block, transposed: pivoted.solve(block, "T") if transposed else pivoted.solve(block)
        solver, factor = (
            Solver(self._model.domain.fronts),
            self._model.assembler.factor(step.left, step.fixed),
        )

        def solve(block: Floats, transposed: bool) -> Floats:
            wide = np.zeros((len(block), padded(block.shape[1])))
            wide[:, : block.shape[1]] = block
            solver.solve(factor, wide, transposed)
            return wide[:, : block.shape[1]]

        return solve

    def forward(self, period: int, block: Floats, sources: Floats, loaded: Floats) -> Floats:
        """Take a period. Each column has its own sources, and `loaded` times the aquifer's own."""
        left = None
        for step in self._periods[period]:
            if step.left is not left:
                left, solve = step.left, self._solver(step)
            right = step.carry @ block + sources
            right[step.fixed] = 0
            block = solve(right + step.load[:, None] * loaded, False)
        return block

    def backward(self, period: int, block: Floats, places: csr_array) -> tuple[Floats, Floats, Floats]:
        """For linear functions of a period's end, return them of its start, of sources at `places`,
        and of 1.
        """
        left, by_source, constant = (
            None,
            np.zeros((places.shape[0], block.shape[1])),
            np.zeros(block.shape[1]),
        )
        for step in reversed(self._periods[period]):
            if step.left is not left:
                left, solve = step.left, self._solver(step)
            block = solve(block, True)
            constant += step.load @ block
            block[step.fixed] = 0
            by_source += places @ block
            block = step.carry.T @ block
        return block, by_source, constant
