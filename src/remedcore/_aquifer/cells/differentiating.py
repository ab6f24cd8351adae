"""What the optimiser asks of a run on cells."""

from collections.abc import Sequence

import numpy as np

from remedcore._aquifer.cells.run import CellRun
from remedcore._aquifer.cells.tape import Blocks
from remedcore._aquifer.ports import Tangents, padded
from remedcore._arrays import Floats, Indices


class CellDifferentiator:
    """It has the methods of the finite elements' `Differentiator`, but finds no curvature by adjoints."""

    def __init__(self, run: CellRun) -> None:
        self._run, (periods, ports) = run, run.rates.shape
        self.own = np.zeros((periods, ports, ports))

    def pull_back(
        self,
        probes: Indices,
        ends: Indices,
        port_weights: Floats,
        mix: Floats,
        curvature: Floats | None,
        first: int,
    ) -> tuple[Floats, Floats]:
        run, width = self._run, padded(len(probes) + 1)
        blocks = np.zeros((len(run.rates), len(run.state(0)), width))
        return run.pull_back(run.seeds(probes, ends, port_weights), width, first, states=blocks), blocks

    def push_forward(
        self,
        columns: Indices,
        wanted: Sequence[Indices],
        weighted: tuple[Indices, Indices, Floats],
        first: int,
    ) -> Tangents:
        """The curvature is that of advection and of injection: changes in flow that meet ones in solute."""
        run, ports, pulls = self._run, len(self._run.ports.sign), self._pulls(*weighted, first)
        size, starts, region = columns[-1] + ports, run.model.first_step, run.model.region
        found = Tangents([], np.zeros((len(columns), ports, size)), np.zeros((size, size)))
        blocks, parts, injects = Blocks(), run.parts(), np.flatnonzero(run.ports.sign < 0)
        for period in range(first, len(columns)):
            # A column is zero until its stage begins.
            used, width = columns[period] + ports, padded(columns[period] + ports)
            for key, block in blocks.items():
                blocks[key] = (
                    np.pad(block, ((0, 0), (0, width - block.shape[1]))) if width > block.shape[1] else block
                )
            blocks["rates"] = np.eye(ports, width, columns[period])
            for step in range(starts[period], starts[period + 1]):
                for tape in run.tapes(step):
                    tape.forward(blocks)
                for solute, pull in pulls.get(step, {}).items():
                    if region and (end := blocks.get(("end", solute))) is not None and "across" in blocks:
                        into, (near, far) = pull[run.upwind(step)], region.faces.ends
                        own = np.flatnonzero(np.abs(into) > 1e-6 * np.abs(into).max())
                        rise = (end[far[own]] - end[near[own]]) * into[own, None]
                        found.sums[:used, :used] += (blocks["across"][own].T @ rise)[:used, :used]
                        injected = run.ports.weights[injects][:, region.cells].multiply(pull) @ end
                        found.sums[columns[period] + injects, :used] += injected[:, :used]
            weights, read = run.probes.weights[wanted[period]], np.zeros((len(wanted[period]), size))
            for key, places in parts if weights.nnz else ():
                if key in blocks:
                    read[:, :used] += (weights[:, places] @ blocks[key])[:, :used]
            found.reads.append(read)
            if "head" in blocks:
                found.heads[period, :, :used] = (run.ports.weights @ blocks["head"])[:, :used]
        return found

    def _pulls(
        self, probes: Indices, ends: Indices, weights: Floats, first: int
    ) -> dict[int, dict[int, Floats]]:
        """Return by step and solute what a unit source in each cell does to a weighted sum of readings."""
        found: dict[int, dict[int, Floats]] = {}
        solutes = range(len(self._run.model.system.solutes))

        def keep(step: int, blocks: Blocks) -> None:
            found[step] = {
                one: blocks["pull", one][:, 0].copy() for one in solutes if ("pull", one) in blocks
            }

        if len(probes) and solutes:
            self._run.pull_back(self._run.seeds(probes, ends, None, weights), padded(1), first, keep)
        return found

    def try_rates(self, candidates: Floats, states: Floats, adjoints: Floats, first: int) -> None:
        """Other rates in a single period are not tried."""
