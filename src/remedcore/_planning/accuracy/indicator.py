"""Where the error in the limits arises, and the sizes of elements that spread it evenly.

A limit's error is the sum over the elements of what the mesh gets wrong in the state, times what it gets
wrong in the limit's adjoint. Each is estimated as the gap between a field's gradient in an element and the
smoother one at its corners (Zienkiewicz and Zhu).
"""

from collections.abc import Sequence

import numpy as np
import scipy
from scipy.sparse import csr_array, diags_array

from remedcore._aquifer.ports import Need, padded
from remedcore._aquifer.run import Run
from remedcore._arrays import Floats
from remedcore._kernels.adjoint import Adjoint
from remedcore._kernels.stepper import Phase
from remedcore._kernels.terms import Terms
from remedcore._mesh.geometry import mean_slopes
from remedcore._mesh.sizes import Sizes
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study

# A limit counts e times less for each such step, on its measure, that it lies further from its bound.
_REACH = 0.25
_MOST_PEAKS = 40
# The adjoint is summed over the steps of about so many parts of the run.
_SAMPLES = 30
# No element is asked to be smaller than this share of the one in which its error was seen.
_SMALLEST = 0.7


def wanted_sizes(study: Study, wells: Sequence[int], rates: Floats, elements: float) -> Sizes:
    """Return the sizes at which about so many elements would leave the least error in the binding limits."""
    mesh = study.model.plan
    own = mesh.at_elements(mesh.node_sizes)
    # The error in an element falls as its size to the fourth, so the best size goes by the density's root.
    errors = _errors(study, wells, rates)
    relative = own / np.maximum(errors / (errors.max() or 1), 1e-16) ** 0.25

    def sizes(scale: float) -> Floats:
        return np.asarray(np.maximum(np.exp(scale) * relative, _SMALLEST * own))

    def surplus(scale: float) -> float:
        return float((mesh.areas / sizes(scale) ** 2).sum() - elements)

    return Sizes.graded(
        mesh.centres, np.sqrt(2) * sizes(scipy.optimize.brentq(surplus, -12, 12) if surplus(-12) > 0 else -12)
    )


def _errors(study: Study, wells: Sequence[int], rates: Floats) -> Floats:
    model, limit_rows, pumping = study.elements(), study.limit_rows, Pumping.for_schedule(study, wells, rates)
    need = Need("choosing the mesh", 60, history=True)
    run = Run(model, pumping.ports, need, limit_rows.probes)
    run.forward(pumping.by_port(rates))
    rows, excess, slope = limit_rows.peaks(limit_rows.values(np.asarray(run.stepper.readings)), _MOST_PEAKS)
    weights = slope * np.exp(np.minimum(excess - min(excess[0], 0), 0) / _REACH)
    adjoint, width, nodes = Adjoint(Terms(run.stepper, 1), padded(1), False), padded(1), model.nodes
    slopes = np.zeros((len(rates), len(pumping.sign), width))
    adjoint.aim(limit_rows.probe[rows], limit_rows.period[rows], None, slopes, weights)
    settings, states, gaps = model.settings, np.asarray(run.stepper.states), _Gaps(study)
    materials, errors = model.materials, np.zeros(model.plan.elements)
    conducting = materials.conductivity * materials.thickness * model.wet
    lengths = materials["longitudinal_dispersivity"] + model.plan.at_elements(model.plan.node_sizes) / 4
    for part in np.array_split(np.arange(len(settings.period))[::-1], min(_SAMPLES, len(settings.period))):
        solutes, water = np.zeros((len(model.solutes), nodes)), np.zeros(nodes)
        for step in part.tolist():
            adjoint.step(settings.period[step], step, Phase.PREPARE | Phase.TRANSPORT | Phase.FLOW)
            solutes += np.asarray(adjoint.mu)[::width].reshape(-1, nodes)
            water += settings.renews[step] * np.asarray(adjoint.nu)[::width]
        state = states[part[len(part) // 2] + 1]
        drive, in_head = gaps(state[:nodes])
        density = in_head * gaps(water)[1]
        for plume, solute in zip(model.plumes(state), solutes, strict=True):
            density += lengths * drive * gaps(plume)[1] * gaps(solute)[1]
        errors += (conducting * density).sum(axis=0)
    return np.asarray(errors * model.plan.areas)


class _Gaps:
    def __init__(self, study: Study) -> None:
        self._body, mesh = study.elements().body, study.model.plan
        self._corners = mesh.corners
        spread = self._corners.T @ diags_array(1 / np.sqrt(mesh.areas))
        self._smoothing = csr_array(diags_array(1 / spread.sum(axis=1)) @ spread)

    def __call__(self, field: Floats) -> tuple[Floats, Floats]:
        """Return by sheet and element the size of a field's gradient in plan, and that of its gap."""
        slopes = mean_slopes(self._body.plan, np.mean(self._body.faces(field), axis=0))
        own = slopes.transpose(1, 0, 2).reshape(slopes.shape[1], -1)
        smooth = self._smoothing @ own
        squares = self._corners @ smooth**2 - 2 * own * (self._corners @ smooth) + own**2
        gaps = np.sqrt(squares.reshape(len(own), -1, 2).sum(axis=2).clip(0))
        return np.hypot(slopes[..., 0], slopes[..., 1]), gaps.T
