"""Learn the aquifer from samples.

The amounts of the prior's modes are fitted to all samples so far, by Gauss-Newton steps. Their slopes come
from adjoints on a coarse model, or where that is quicker from an ensemble with one member along each mode.
The misses come from the site's own model.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError
from remedcore._operation.adjoint_slopes import by_modes
from remedcore._operation.prior import Prior, detection_limits
from remedcore._operation.residuals import Residuals, cokriged
from remedcore._operation.running import Course, course
from remedcore._planning.accuracy.ladder import SCHEDULING_NODES, SCREENING_NODES, coarser
from remedcore._planning.problem.aquifers import correlation_length
from remedcore._planning.problem.definition import Observation
from remedcore._planning.problem.limits import located
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study

# A measurement's kind is its solute's number, or this one.
HEAD = -1
_NUDGE = 0.3
# Adjoints for so many outputs take about as long as a run for one mode.
_OUTPUTS_FOR_A_MODE = 30
_MOST_STEPS, _MOST_ENSEMBLES = 6, 2
# A fit is poor above this mean squared miss, in errors.
_POOR = 2.0
# The ensemble runs again once its slopes mispredict the concentrations by this much, in logarithms.
_STALE = 0.25
# What the modes leave out, as errors that differ from sample to sample, and that last at a well: of a
# concentration's logarithm, and as shares of a head's prior spread.
_FLEETING, _LASTING = np.array([0.05, 0.04]), np.array([0.15, 0.12])
# The residuals that correct the plume are those of the last so many periods.
_RECENT = 2.5


class Measurements(NamedTuple):
    """Each one's kind, monitoring well, time in periods and value, and whether it lay `below` that value."""

    kind: Indices
    well: Indices
    time: Floats
    value: Floats
    below: Flags

    def joined(self, later: "Measurements") -> "Measurements":
        return Measurements._make(map(np.concatenate, zip(self, later, strict=True)))


NO_MEASUREMENTS = Measurements(
    np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0), np.empty(0, bool)
)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The likeliest site, and its `course` with the plume corrected at the present.

    `spread` is the standard deviation of each limit's forecast, on its `Measure`. `fitted` is what that site
    says of each measurement, `expected` what the first one did, and `misfit` the usual miss over its error.
    """

    study: Study
    course: Course
    spread: Floats
    expected: Floats
    fitted: Floats
    misfit: float


class Ensemble(NamedTuple):
    """The coarse model's outputs at some amounts of the modes, and their slopes (outputs, modes)."""

    amounts: Floats
    outputs: Floats
    slopes: Floats


class Watch:
    """A site with its working and its monitoring wells. It knows of no other aquifer.

    Its outputs are (kinds, times, wells) of each solute and then the head, flattened, and then the limits.
    """

    def __init__(self, study: Study, wells: Sequence[int], monitors: Sequence[Observation]) -> None:
        self.study, self.wells, self.monitors = study, tuple(wells), tuple(monitors)
        self.points = np.array([one.spot.at[:2] for one in monitors]).reshape(-1, 2)
        self.prior = Prior(study, np.vstack([self.points, study.definition.well_points[list(wells)]]))
        self.measure, self.traces = Measure(study.definition.limits), detection_limits(study)
        self.shape = (len(self.traces) + 1, len(study.definition.aquifer.periods) + 1, len(monitors))
        self.weights = self._located(study)
        self._guides = {False: self._guide(SCREENING_NODES)}

    def _located(self, study: Study) -> csr_array:
        names, spots = [one.name for one in self.monitors], [one.spot for one in self.monitors]
        return located(study.model, "monitoring wells", names, spots)

    def _guide(self, nodes: int) -> tuple[Study, csr_array]:
        """Return a model of about so many nodes for the ensemble, and the wells' weights on it."""
        with suppress(InputError):
            return (found := coarser(self.study, nodes)), self._located(found)
        return self.study, self.weights

    @property
    def is_coarse(self) -> bool:
        return self._guides[False][0] is not self.study

    def _outputs(self, study: Study, weights: csr_array, found: Course) -> Floats:
        nodes = study.model.nodes
        heads = weights @ found.states[:, :nodes].T + study.model.datum
        plumes = [weights @ one.T for one in study.model.plumes(found.states).swapaxes(0, 1)] or [0 * heads]
        return np.concatenate(
            [
                *(np.arcsinh(one.T / trace).ravel() for one, trace in zip(plumes, self.traces, strict=True)),
                heads.T.ravel(),
                self.measure.of(found.at_limits.values),
            ]
        )

    def run(self, amounts: Floats, rates: Floats) -> tuple[Study, Course, Floats]:
        varied = self.study.varied(self.prior.departure(amounts))
        found = course(varied, Pumping.for_schedule(self.study, self.wells, rates), rates)
        return varied, found, self._outputs(varied, self.weights, found)

    def slopes(self, amounts: Floats, rates: Floats, finer: bool = False) -> Floats:
        if finer not in self._guides:
            self._guides[finer] = self._guide(SCHEDULING_NODES)
        guide, weights = self._guides[finer]
        pumping, cells = Pumping.for_schedule(guide, self.wells, rates), guide.definition.aquifer.cells
        # Adjoints do not reach back into a model's history.
        if np.prod(self.shape) < _OUTPUTS_FOR_A_MODE * self.prior.size and not (cells and cells.start):
            return self._measured(
                *by_modes(guide.varied(self.prior.departure(amounts)), self.prior, weights, pumping, rates)
            )

        def member(own: Floats) -> Floats:
            varied = guide.varied(self.prior.departure(own))
            return self._outputs(varied, weights, course(varied, pumping, rates))

        middle = member(amounts)
        slopes = np.zeros((len(middle), len(amounts)))
        for mode, nudge in enumerate(_NUDGE * np.eye(len(amounts))):
            with suppress(InputError):  # a member whose heads do not settle teaches nothing
                slopes[:, mode] = (member(amounts + nudge) - middle) / _NUDGE
        return slopes

    def _measured(self, values: Floats, slopes: Floats) -> Floats:
        """Turn the slopes of values into those of outputs."""
        each, solutes = int(np.prod(self.shape[1:])), len(self.study.definition.aquifer.solutes)
        plumes, heads, limits = np.split(values, [solutes * each, (solutes + 1) * each])
        traces = self.traces[:solutes].repeat(each)
        scales = np.concatenate(
            [1 / np.hypot(plumes, traces), np.ones(len(heads)), self.measure.slope(limits)]
        )
        return np.pad(scales[:, None] * slopes, ((each * (not solutes), 0), (0, 0)))

    def ensemble(self, amounts: Floats, rates: Floats) -> Ensemble:
        return Ensemble(amounts, self.run(amounts, rates)[2], self.slopes(amounts, rates))


class _Fit:
    """The misses of some measurements, whitened."""

    def __init__(self, watch: Watch, seen: Measurements, slopes: Floats) -> None:
        self._seen, given = seen, watch.study.definition.uncertainty
        early = np.minimum(seen.time.astype(int), watch.shape[1] - 2)
        kind, is_head = seen.kind % watch.shape[0], (seen.kind == HEAD).astype(np.intp)
        self._rows = [np.ravel_multi_index((kind, at, seen.well), watch.shape) for at in (early, early + 1)]
        self._share = seen.time - early
        self._wanted = np.where(is_head, seen.value, np.arcsinh(seen.value / watch.traces[seen.kind]))
        self.group = kind * watch.shape[2] + seen.well
        size = np.where(is_head, np.linalg.norm(self.read(slopes), axis=1), 1.0)
        self.noise = (
            np.hypot(np.array([given.noise, given.head_error])[is_head], _FLEETING[is_head] * size) + 1e-9
        )
        self.lasting = _LASTING[is_head] * size

    def read(self, outputs: Floats) -> Floats:
        early, late = (outputs[rows].T for rows in self._rows)
        return np.asarray((early + self._share * (late - early)).T)

    def misses(self, outputs: Floats) -> tuple[Floats, Flags]:
        """A non-detect says nothing while the model is below it too."""
        misses = self._wanted - self.read(outputs)
        telling = ~self._seen.below | (misses < 0)
        return misses * telling, telling

    def whitened(self, columns: Floats, telling: Flags) -> Floats:
        """Errors have a part of their own, and one that all samples of a kind at a well share."""
        columns, shared = columns * (telling / self.noise)[:, None], self.lasting * telling / self.noise
        along = csr_array(
            (shared, (self.group, np.arange(len(shared)))),
            shape=(self.group.max(initial=0) + 1, len(shared)),
        )
        sizes = (along @ shared)[self.group] + 1e-30
        return np.asarray(
            columns - ((1 - 1 / np.sqrt(1 + sizes)) / sizes * shared)[:, None] * (along @ columns)[self.group]
        )

    def deviance(self, amounts: Floats, outputs: Floats) -> float:
        misses, telling = self.misses(outputs)
        return float(amounts @ amounts + np.square(self.whitened(misses[:, None], telling)).sum())


class Estimator:
    """It remembers its last fit, to start the next from."""

    def __init__(self, watch: Watch, first: Ensemble) -> None:
        self._watch, self._ensemble, self._amounts, self._first = watch, first, first.amounts, first
        self._finer = False

    def estimate(self, seen: Measurements, rates: Floats, now: int) -> Estimate:
        """`rates` are what was pumped in the first `now` periods, and what is planned after."""
        watch, amounts, fit = self._watch, self._amounts, _Fit(self._watch, seen, self._first.slopes)
        study, found, outputs = watch.run(amounts, rates)
        deviance, ensembles, stuck = fit.deviance(amounts, outputs), 0, False
        for _ in range(_MOST_STEPS):
            if stuck or (ensembles < _MOST_ENSEMBLES and self._is_stale(amounts, outputs)):
                self._ensemble = Ensemble(amounts, outputs, watch.slopes(amounts, rates, self._finer))
                ensembles, stuck = (1 if stuck else ensembles + 1), False
            misses, telling = fit.misses(outputs)
            white = fit.whitened(np.column_stack([fit.read(self._ensemble.slopes), misses]), telling)
            precision, pull = (
                np.eye(len(amounts)) + white[:, :-1].T @ white[:, :-1],
                white[:, :-1].T @ white[:, -1] - amounts,
            )
            step = np.linalg.solve(precision, pull)
            if step @ pull < 1:
                break
            gained = 0.0
            for trial in (amounts + step, amounts + 0.3 * step):
                with suppress(InputError):
                    if (less := fit.deviance(trial, (tried := watch.run(trial, rates))[2])) < deviance:
                        amounts, (study, found, outputs), gained, deviance = (
                            trial,
                            tried,
                            deviance - less,
                            less,
                        )
                        break
            # At a plume's fringe, a coarse model's slopes may point the wrong way.
            poor = gained < 0.3 * step @ pull and deviance > _POOR * len(seen.kind)
            if poor and watch.is_coarse and not self._finer:
                stuck = self._finer = True
            elif gained < 0.05 * deviance:
                break
        self._amounts, slopes = amounts, self._ensemble.slopes[np.prod(watch.shape) :]
        spread = np.sqrt((slopes * np.linalg.solve(precision, slopes.T).T).sum(axis=1))
        if (of_solute := seen.kind != HEAD).any():
            found = self._corrected(study, found, self._residuals(fit, seen, outputs, now), rates, now)
        both = np.array([fit.read(self._first.outputs), fit.read(outputs)])
        both[:, of_solute] = watch.traces[seen.kind[of_solute]] * np.sinh(both[:, of_solute])
        return Estimate(
            study, found, spread, both[0], both[1], float(np.sqrt(deviance / max(len(seen.kind), 1)))
        )

    def _is_stale(self, amounts: Floats, outputs: Floats) -> bool:
        known, watch = self._ensemble, self._watch
        errors = (outputs - known.outputs - known.slopes @ (amounts - known.amounts))[: np.prod(watch.shape)]
        kinds = watch.shape[0]
        *solutes, heads = np.sqrt(
            np.square(errors.reshape(kinds, -1)).sum(axis=1) / max(errors.size / kinds, 1)
        )
        return bool(
            max(solutes) > _STALE
            if watch.study.model.transport
            else heads > watch.study.definition.uncertainty.head_error
        )

    def _residuals(self, fit: _Fit, seen: Measurements, outputs: Floats, now: int) -> Iterator[Residuals]:
        """Yield for each solute its mean recent miss at each well, and the head's."""
        watch, (misses, _) = self._watch, fit.misses(outputs)
        weights, (kinds, _, wells) = (seen.time > now - _RECENT) / fit.noise**2, watch.shape
        sums = np.array(
            [np.bincount(fit.group, weights * part, kinds * wells) for part in (1, misses, fit.lasting)]
        ).reshape(3, kinds, wells)
        slopes = self._first.slopes[: np.prod(watch.shape)].reshape(*watch.shape, watch.prior.size)[:, now]
        for solute in range(kinds - 1):
            (total, weighed, lasting), sizes = sums[:, [solute, HEAD]], slopes[[solute, HEAD]]
            alike = float(np.vdot(*sizes) / (np.linalg.norm(sizes[0]) * np.linalg.norm(sizes[1]) + 1e-30))
            yield Residuals(
                watch.points,
                weighed / (total + 1e-30),
                1 / (total + 1e-30),
                lasting / (total + 1e-30),
                total > 0,
                alike,
            )

    def _corrected(
        self, study: Study, found: Course, residuals: Iterable[Residuals], rates: Floats, now: int
    ) -> Course:
        """No sample sees the immobile water, so that is left to the fitted model."""
        watch, model = self._watch, study.model
        if not (sampled := [(solute, own) for solute, own in enumerate(residuals) if own.known[0].any()]):
            return found
        for solute, own in sampled:
            shift = cokriged(own, correlation_length(watch.study) / 2, model.points[:, :2])
            shift[model.fixed_concentrations(solute, max(now - 1, 0))] = 0
            plume, trace = model.plumes(found.states[now])[solute], watch.traces[solute]
            # The floor keeps clean water clean, and leaves the mesh's own ripples as they are.
            plume[:] = np.maximum(
                trace * np.sinh(np.arcsinh(plume / trace) + shift * (plume > 0)), np.minimum(plume, 0)
            )
        return course(study, Pumping.for_schedule(watch.study, watch.wells, rates), rates, found.until(now))
