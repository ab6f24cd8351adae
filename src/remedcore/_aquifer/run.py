"""Workspaces for running a model under some wells."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from scipy.sparse import csr_array
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from remedcore._aquifer.memory import how_many_fit, require_room
from remedcore._aquifer.model import Model
from remedcore._arrays import Floats
from remedcore._kernels.pattern import WIDTH
from remedcore._kernels.solver import SMALLEST_BLAS_FRONT
from remedcore._kernels.stepper import Rows, Stepper


@dataclass(frozen=True, eq=False)
class Ports:
    """Ways of running wells, each at a rate of zero or more: extraction has sign 1, injection -1.

    `weights` is (ports, nodes), and `injected` the concentration of the water that each would inject.
    """

    weights: csr_array
    sign: Floats
    injected: Floats


def padded(columns: int) -> int:
    """Return the width of the kernels' block that holds this many columns."""
    return -(-columns // WIDTH) * WIDTH


def step_bytes(model: Model) -> int:
    """Return the size of one transport step's factor and matrix."""
    fronts = model.domain.fronts
    return 8 * (fronts.factor_size + fronts.pattern.entries)


def stepper(model: Model, ports: Ports, probes: csr_array | None = None, *, history: bool) -> Stepper:
    """Return a workspace. `probes` are linear in the state; derivatives need the `history`."""
    steps = len(model.settings.duration)
    if history:
        require_room(model.start.nbytes * steps, f"differentiating {steps:,} steps on this mesh")
    return Stepper(
        model.equations,
        ports=Rows(ports.weights),
        sign=ports.sign,
        injected=ports.injected,
        probes=Rows(ports.weights if probes is None else probes),
        floor=model.aquifer.least_flux,
        history=history,
        slots=how_many_fit(steps, step_bytes(model)) if history else 1,
        fallback=lambda values: splu(model.domain.matrix(values).tocsc()),
    )


@contextmanager
def one_blas_thread(model: Model) -> Iterator[None]:
    """Keep BLAS on one thread: fronts are too small to share, and results must not depend on the cores."""
    if model.domain.fronts.widest < SMALLEST_BLAS_FRONT:
        yield
    else:
        with threadpool_limits(1, user_api="blas"):
            yield
