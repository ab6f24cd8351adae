"""What a run is given, and what it needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.base import Discrete
from remedcore._arrays import Floats, Indices
from remedcore._kernels.pattern import WIDTH


@dataclass(frozen=True, eq=False)
class Ports:
    """Ways of running wells, each at a rate of zero or more: extraction has sign 1, injection -1.

    `weights` is (ports, nodes), and `injected` (solutes, ports) what the water that each would inject holds.
    """

    weights: csr_array
    sign: Floats
    injected: Floats

    @classmethod
    def none(cls, nodes: int, solutes: int) -> "Ports":
        return cls(csr_array((0, nodes)), np.empty(0), np.empty((solutes, 0)))

    @cached_property
    def port(self) -> Indices:
        """That of each of the weights."""
        return np.repeat(np.arange(len(self.sign)), np.diff(self.weights.indptr))

    @property
    def extraction(self) -> csr_array:
        return csr_array(self.weights * (self.sign > 0)[:, None])


@dataclass(frozen=True, eq=False)
class Probes:
    """What to read at each period's end: linear functions of the heads, concentrations and gauges.

    The gauges are of the model's own kind.
    """

    weights: csr_array
    gauges: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Need:
    """What a job holds beside the model and its factors, in doubles a node: in all, and a thread."""

    job: str
    shared: float
    each_thread: float = 0.0
    history: bool = False
    threaded: bool = True

    def least(self, model: Discrete) -> float:
        """Return the bytes that it takes on one thread with one factor."""
        return self.fixed(model) + self.by_thread(model) + model.step_size

    def most(self, model: Discrete) -> float:
        """Return the bytes that it takes on one thread, if no factor is computed twice."""
        return self.least(model) + self.history * (model.turns - 1) * model.step_size

    def fixed(self, model: Discrete) -> float:
        states = int(model.first_step[-1]) + 1 if self.history else 1
        return float(
            model.size + states * model.start.nbytes + 8 * model.nodes * self.shared * _breadth(model)
        )

    def by_thread(self, model: Discrete) -> float:
        return model.thread_size(self.each_thread, self.history)


def _breadth(model: Discrete) -> float:
    """Return how many times larger a state is than one of heads and one plume."""
    return max(1 + model.fields, 2) / 2


def padded(columns: int) -> int:
    """Return the width of the kernels' block that holds this many columns."""
    return -(-columns // WIDTH) * WIDTH


class AquiferSlopes(NamedTuple):
    """Some readings' derivatives by ln K (readings, elements) and by the first plumes (readings, solutes,
    nodes). Both are in the order of the user's mesh, and elements go layer by layer.
    """

    conductivity: Floats
    plume: Floats


class Tangents(NamedTuple):
    """Derivatives by all columns: of the probes that were wanted in each period, and of the ports' heads
    (periods, ports, columns). Minus `sums` and its transpose is the curvature of the weighted readings.
    """

    reads: list[Floats]
    heads: Floats
    sums: Floats
