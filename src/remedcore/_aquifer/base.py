"""What a site's model offers, whether it is of finite elements or of a user's own cells."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.definition import Aquifer, Depth
from remedcore._arrays import Flags, Floats, Indices
from remedcore._mesh.mesh import Mesh

# So much clean water, as a share of what flows through the aquifer, keeps a blend of nothing at zero.
_TRICKLE = 1e-13


class Discrete(ABC):
    """A state is the heads above the `datum` at the nodes, and then each plume there.

    It is `solid` if it has three dimensions, and its flow is `linear` if one matrix serves any rates.
    """

    aquifer: Aquifer
    transport: bool
    nodes: int
    points: Floats
    plan: Mesh
    datum: float
    solid: bool
    unconfined: bool
    linear: bool

    @property
    def fields(self) -> int:
        """How many plumes a state has: one for each solute, and then as many for each immobile domain."""
        return len(self.aquifer.solutes) * self.aquifer.domains

    def plumes(self, states: Floats, immobile: bool = False) -> Floats:
        """Return a view (..., solutes, nodes) of one state or several."""
        count = len(self.aquifer.solutes)
        first = self.nodes * (1 + count * immobile)
        return states[..., first : first + count * self.nodes].reshape(*states.shape[:-1], count, self.nodes)

    @property
    def first_strength(self) -> Floats:
        """At each node, the largest share that a first plume has of its own peak."""
        plumes = self.start[self.nodes :].reshape(-1, self.nodes)
        return np.asarray((plumes / plumes.max(axis=1, keepdims=True, initial=1e-300)).max(axis=0, initial=0))

    @property
    def trickle(self) -> float:
        return _TRICKLE * (self.throughflow or 1.0)

    @property
    def steps_per_period(self) -> int:
        return int(np.diff(self.first_step).max())

    @property
    @abstractmethod
    def start(self) -> Floats:
        """The state at time zero."""

    @property
    @abstractmethod
    def throughflow(self) -> float:
        """The water that passes through the aquifer before any well pumps."""

    @property
    @abstractmethod
    def first_step(self) -> Indices:
        """That of each period, and last the number of all."""

    @property
    @abstractmethod
    def columns(self) -> tuple[Floats, Indices]:
        """The places in plan that have nodes, and each node's among them."""

    @property
    @abstractmethod
    def size(self) -> int:
        """About how many bytes the model holds, with the factors that all its runs share."""

    @property
    @abstractmethod
    def step_size(self) -> int:
        """The bytes of one transport step's factors and matrices."""

    @property
    @abstractmethod
    def turns(self) -> int:
        """How many times a run's transport is factored for its derivatives."""

    @abstractmethod
    def thread_size(self, each: float, history: bool) -> float:
        """Return the bytes of one thread's workspace, with so many more doubles a node for each solute."""

    @abstractmethod
    def sample(self, points: Floats, depths: Sequence[Depth]) -> tuple[csr_array, Flags]:
        """Return the weights of points in plan, each over its depth, and which are in the aquifer."""

    @abstractmethod
    def outside(self, point: Floats, depth: Depth) -> str:
        """Word where a point lies that is not in the aquifer."""

    @abstractmethod
    def from_above(self, points: Floats) -> tuple[Flags, Callable[[Floats, bool], Floats]]:
        """Return which points in plan lie over the aquifer, and what gives a field there: its highest value
        at any depth, or else the uppermost head.
        """

    @abstractmethod
    def held(self, state: Floats) -> Floats:
        """Return (solutes, 2): all that the aquifer holds in a state, and what of that is immobile."""

    @abstractmethod
    def fixed_heads(self) -> Indices:
        """Return the nodes that have one at first."""

    @abstractmethod
    def fixed_concentrations(self, solute: int, period: int) -> Indices:
        """Return the nodes that have one."""
