"""The feedback model of Marino (1995, chapter 4), as it is written there."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from remedcore._api.paths import weights_at
from remedcore._api.schedules import ScheduleLike, rates_of
from remedcore._api.simulation import places_of
from remedcore._api.site import Site, study_of
from remedcore._aquifer.fixed_flow import FixedFlow
from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats, finite
from remedcore._control.lq import FeedbackRule, solve_lq, vectors, weights
from remedcore._errors import InputError, blaming, whole
from remedcore._planning.problem.pumping import Pumping


class StateEquation:
    """x[t+1] = A[t] x[t] + B[t] u[t] + c[t], for a site's transport under a flow that is held fixed.

    The state x is the concentration at each node. A control u is the solute that a well takes out, in mass
    per time, with no water: a negative one adds solute. Periods count from zero here.

    Parameters
    ----------
    site
        From `load`.
    wells
        The names of those that are controls; all, if None.
    schedule
        The pumping that sets the flow, as `simulate` takes it.
    """

    def __init__(
        self, site: Site, wells: Iterable[str] | None = None, *, schedule: ScheduleLike = None
    ) -> None:
        self._study = study = study_of(site)
        model = study.elements("a state equation")
        if not model.transport:
            raise InputError("the site has no [solute], so there is no state equation")
        if len(model.solutes) > 1 or not model.solutes[0].plain:
            raise InputError(
                "the state equation is that of one solute, in one domain and with linear sorption"
            )
        with blaming("wells"):
            chosen = study.wells_named(
                [wells] if isinstance(wells, str) else list(site.wells if wells is None else wells)
            )
            if not chosen:
                raise InputError("there are none")
        self._sinks = csr_array(-study.well_weights[chosen] / study.definition.units.solute_in_mass)
        self._periods, self._nodes, rates = site.periods, study.model.nodes, rates_of(study, schedule)
        pumping = Pumping.for_schedule(rates.study, rates.wells, rates.values)
        require_stable(study.model, pumping.ports, pumping.by_port(rates.values))
        self._flow = FixedFlow(model, pumping.ports, pumping.by_port(rates.values))

    @property
    def points(self) -> Floats:
        """The place of each node of the state."""
        return self._study.model.points.copy()

    @property
    def start(self) -> Floats:
        """The state at time zero."""
        return self._study.model.start[self._nodes :].copy()

    def _period(self, period: int) -> int:
        if not isinstance(period, Integral) or not 0 <= period < self._periods:
            raise InputError(
                f"period: expected a whole number from 0 to {self._periods - 1}; found {period!r}"
            )
        return int(period)

    def step(self, period: int, state: ArrayLike, controls: ArrayLike) -> Floats:
        """Return the state at a period's end."""
        block, taken = (
            vectors("state", state, 1, self._nodes).T,
            vectors("controls", controls, 1, self._sinks.shape[0]).T,
        )
        return np.ascontiguousarray(
            self._flow.forward(self._period(period), block, np.asarray(self._sinks.T @ taken), np.ones(1))[
                :, 0
            ]
        )

    def matrices(self, period: int) -> tuple[Floats, Floats, Floats]:
        """Return a period's A, B and c. A is dense, so this suits a few thousand nodes."""
        self._study.definition.aquifer.resources.require(40.0 * self._nodes**2, "a dense state equation")
        block, by_source, constant = self._flow.backward(
            self._period(period), np.eye(self._nodes), self._sinks
        )
        return block.T, by_source.T, constant

    def track(
        self,
        points: ArrayLike,
        *,
        target: ArrayLike,
        state_weight: ArrayLike = 1.0,
        control_weight: ArrayLike,
        control_target: ArrayLike | None = None,
    ) -> FeedbackRule:
        """Find the rule that keeps the concentrations at some points near a target path.

        The arguments are those of `solve_lq`, for the points in place of the state. If the points times the
        periods that have any weight are fewer than the nodes, no matrix of nodes x nodes is formed.
        """
        with blaming("points"):
            seen, periods = weights_at(self._study.model, places_of(points)), self._periods
            if not (count := seen.shape[0]):
                raise InputError("there are none")
        weight = np.broadcast_to(
            weights("state_weight", state_weight, periods, count), (periods, count, count)
        )
        aim = np.broadcast_to(vectors("target", target, periods, count), (periods, count))
        read = np.flatnonzero(weight.any(axis=(1, 2)) | (np.arange(periods) == periods - 1))
        size, columns = count * len(read), seen.T.toarray()
        need = 8.0 * (6 * self._nodes + 3 * periods * size) * size
        self._study.definition.aquifer.resources.require(
            need if size < self._nodes else 0, "tracking so many points"
        )

        def solved(a: ArrayLike, b: ArrayLike, c: ArrayLike, w: ArrayLike, near: ArrayLike) -> FeedbackRule:
            return solve_lq(
                a,
                b,
                periods=periods,
                state_weight=w,
                target=near,
                drift=c,
                control_weight=control_weight,
                control_target=control_target,
            )

        if size >= self._nodes:
            a, b, c = map(np.array, zip(*map(self.matrices, range(periods)), strict=True))
            # Any state whose weighted miss is least serves as the target.
            near = [
                np.linalg.lstsq(one @ columns.T, one @ own, rcond=None)[0]
                for one, own in zip(weight, aim, strict=True)
            ]
            return solved(a, b, c, columns @ weight @ columns.T, near)

        # The small state is the forecast of every reading, were no well to act any more. Latest first.
        b, w = np.zeros((periods, size, self._sinks.shape[0])), np.zeros((periods, size, size))
        for at, period in enumerate(read[::-1]):
            w[period, at * count : (at + 1) * count, at * count : (at + 1) * count] = weight[period]
        block = columns[:, :0]
        for period in reversed(range(periods)):
            block, by_source, _ = self._flow.backward(
                period, np.hstack([block, columns]) if period in read else block, self._sinks
            )
            b[period, : block.shape[1]] = by_source.T
        small = solved(1.0, b, 0.0, w, aim[read[::-1]].ravel())
        gain, offset, block, drift = (
            np.empty((periods, b.shape[2], self._nodes)),
            small.offset,
            columns[:, :0],
            np.zeros(size),
        )
        for period in reversed(range(periods)):
            block, _, constant = self._flow.backward(
                period, np.hstack([block, columns]) if period in read else block, self._sinks
            )
            drift[: len(constant)] += constant
            gain[period] = small.gain[period, :, : len(constant)] @ block.T
            offset[period] += small.gain[period] @ drift
        return FeedbackRule(gain=gain, offset=offset, value_matrix=None, value_vector=None)

    def run(
        self, rule: FeedbackRule, *, disturbance: ArrayLike = 0.0, seed: int = 0
    ) -> tuple[Floats, Floats]:
        """Follow a rule, and return the states (periods + 1, nodes) and the controls (periods, wells).

        `disturbance` is the standard deviation of what is added at random to each node after each period.
        """
        shape = (self._periods, self._sinks.shape[0], self._nodes)
        if not isinstance(rule, FeedbackRule) or rule.gain.shape != shape:
            raise InputError(f"rule: expected one whose gain has the shape {shape}")
        spread = vectors("disturbance", finite(disturbance, None), self._periods, self._nodes)
        random, states, controls = np.random.default_rng(whole("seed", seed, 0)), [self.start], []
        for period in range(self._periods):
            controls.append(rule.gain[period] @ states[-1] + rule.offset[period])
            noise = spread[period % len(spread)] * random.standard_normal(self._nodes)
            states.append(self.step(period, states[-1], controls[-1]) + noise)
        return np.array(states), np.array(controls)
