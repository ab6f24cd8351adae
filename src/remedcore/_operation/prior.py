"""What the aquifer may be, before any sample: smooth random factors on its conductivity and first plume."""

import numpy as np
from scipy.linalg import eigh
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from remedcore._aquifer.departures import Departure
from remedcore._aquifer.fields import Computed
from remedcore._aquifer.random_fields import Factor, interpolation
from remedcore._arrays import Floats
from remedcore._planning.problem.aquifers import correlation_length
from remedcore._planning.problem.study import Study

_MODES = (56, 10)
_MOST_POINTS = 500
# Far from all that matters, a field is resolved this much less keenly.
_FAR = 0.1


def detection_limits(study: Study) -> Floats:
    """Unless given, a tenth of each solute's lowest limit on concentration, or else a trace of the plumes."""
    definition, model = study.definition, study.model
    trace = 1e-4 * float(model.start[model.nodes :].max(initial=0)) or 1e-3
    found = [
        given or min((limit.bound / 10 for limit in definition.concentration_limits(solute)), default=trace)
        for solute, given in enumerate(definition.uncertainty.detection_limit)
    ]
    return np.array(found or [trace])


class Prior:
    """Both fields have an exponential covariance, and are sums of its leading modes.

    The modes are those that say most near the plume, the `landmarks` and the limits. Their amounts are
    independent, with a variance of one.
    """

    def __init__(self, study: Study, landmarks: Floats) -> None:
        model, definition, length = study.model, study.definition, correlation_length(study)
        polluted = (
            model.points[(detection_limits(study) < model.plumes(model.start).T).any(axis=1), :2]
            if model.transport
            else landmarks
        )
        limited = np.array([spot.at[:2] for limit in definition.limits for spot in limit.spots]).reshape(
            -1, 2
        )
        near, extent = np.vstack([landmarks, limited]), model.plan.points
        low = np.maximum(np.vstack([near, polluted]).min(axis=0) - 3 * length, extent.min(axis=0))
        span = np.minimum(np.vstack([near, polluted]).max(axis=0) + 3 * length, extent.max(axis=0)) - low
        counts = np.clip(span / np.sqrt(span.prod() / _MOST_POINTS), 2, _MOST_POINTS / 2).astype(int)
        self._low, self._step, self._shape = low, span / (counts - 1), tuple(counts)
        points = low + self._step * np.indices(self._shape).reshape(2, -1).T
        covariance = np.exp(-cdist(points, points) / length)

        def modes(around: Floats, count: int, spread: float) -> Floats:
            if not spread:
                return np.empty((0, len(points)))
            roots = np.sqrt(_FAR + np.exp(-2 * KDTree(around).query(points)[0] / length))
            values, vectors = eigh(
                roots[:, None] * covariance * roots, subset_by_index=(len(points) - count, len(points) - 1)
            )
            return np.asarray(spread * (vectors * np.sqrt(values.clip(0))).T / roots)

        plume = model.first_strength
        core = model.points[plume > 0.1, :2] if plume.any() else near
        self._modes = (
            modes(np.vstack([near, core]), _MODES[0], definition.uncertainty.conductivity),
            modes(core, _MODES[1], definition.uncertainty.plume * plume.any()),
        )
        self.size = sum(map(len, self._modes))

    def modes_at(self, elements: Floats, nodes: Floats) -> tuple[Floats, Floats]:
        """Return the modes (points, modes) of ln K at the elements, and of the plume's at the nodes."""
        first, second = (
            interpolation(self._low, self._step, self._shape, points) @ modes.T
            for points, modes in zip((elements, nodes), self._modes, strict=True)
        )
        return first, second

    def departure(self, amounts: Floats) -> Departure:
        first, second = (
            Computed(Factor(self._low, self._step, (part @ modes).reshape(self._shape)))
            for part, modes in zip(np.split(amounts, [len(self._modes[0])]), self._modes, strict=True)
        )
        return Departure(first, second)
