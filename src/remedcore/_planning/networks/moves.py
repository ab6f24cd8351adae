"""Which networks to try next, from what one adjoint run says that a well is worth at every candidate."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import scipy

from remedcore._aquifer.discretizations import start_run
from remedcore._aquifer.ports import Need, padded
from remedcore._arrays import Floats
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.rules import changes, rate_bounds
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.schedule import Schedule

Network = tuple[int, ...]

# So many of the limits' peaks are differentiated. Those of solute are left out from so far under the worst.
_MOST_PEAKS, _FAR_UNDER = 31, 0.5
# A limit's price is shared among its peaks that lie no further than this under its worst.
_BINDING = 0.1
# A well's worth is what it would save with this share of the water.
_TAKEN_OVER = 0.1


class Worth:
    """The limits and the cost, linearised about some wells' rates, by the rates of all candidates.

    That is exact for heads in a confined aquifer. For a plume it ranks the moves, which are then solved.
    """

    def __init__(self, study: Study, wells: Sequence[int], rates: Floats) -> None:
        definition, limit_rows = study.definition, study.limit_rows
        self._definition, self._wells, self._rates = definition, list(wells), rates
        every = np.arange(len(definition.wells))
        self._lowest, self._highest = rate_bounds(definition, every.tolist())
        pumping = Pumping(study, every.tolist(), self._highest > 0, self._lowest < 0)
        all_rates = np.zeros((len(rates), len(every)))
        all_rates[:, self._wells] = rates
        width = padded(_MOST_PEAKS + 1)
        run = start_run(
            study.model, pumping.ports, Need("pricing wells", 2 * width, 3 * width, True), limit_rows.probes
        )
        run.forward(pumping.by_port(all_rates))
        peaks = limit_rows.peaks(limit_rows.values(run.readings), _MOST_PEAKS)
        kept = ~limit_rows.measure.curved[peaks.rows] | (peaks.excess > min(peaks.excess[0], 0) - _FAR_UNDER)
        rows, self._excess = peaks.rows[kept], peaks.excess[kept]
        self._owner, self._measure = limit_rows.owner[rows], limit_rows.measure[rows]
        slopes = run.backward(limit_rows.probe[rows], limit_rows.period[rows], None)
        slopes *= peaks.slope[kept] * pumping.unit
        prices = (pumping.flat - pumping.lift * run.port_heads) * pumping.unit
        # By way (extraction, injection), period and candidate; the last of the limits' axis is the cost.
        self._slopes = np.zeros((2, len(rates), len(every), len(rows) + 1))
        self._slopes[(pumping.sign < 0).astype(int), :, pumping.owner] = np.dstack([slopes, prices]).swapaxes(
            0, 1
        )

    def best_first(self, count: int) -> list[int]:
        """Return candidates in turn for each limit that is missed: those that do most for it at full rate."""
        reach = np.abs(np.array([self._highest, self._lowest]))[:, :, None]
        help_ = (-self._slopes[..., :-1].clip(max=0).sum(axis=1) * reach).max(axis=0)
        missed = np.flatnonzero(self._excess >= min(self._excess.max(), 0))
        together = np.minimum(help_[:, missed] / np.abs(self._excess[missed]).clip(1e-9), 1e3).min(axis=1)
        ranks = np.argsort(-np.column_stack([together, help_[:, missed]]), axis=0, kind="stable")
        return list(dict.fromkeys(ranks.ravel().tolist()))[:count]

    def gains(self, plan: Schedule | None, priced: bool = False) -> Floats:
        """Return what each candidate would save, to first order, if it took over a share of a plan's water.

        It does so in the management periods in which that pays. While the limits are missed, the gain is
        instead what it would do for them at its highest rate, unless the misses are to be `priced` too.
        """
        reach = np.array([self._highest, -self._lowest]).clip(0)[:, None]
        if plan is None or not (plan.feasible or (priced and plan.prices.any() and plan.rates.any())):
            helps = -self._slopes[..., :-1] @ self._excess.clip(0)
            return np.asarray((helps.clip(0) * reach).sum(axis=1).max(axis=0))
        worth = -self._slopes @ np.append(self._multipliers(plan.prices), 1)
        rates = np.array([self._rates, -self._rates]).clip(0)
        totals = rates.sum(axis=2, keepdims=True)
        usual = (rates * worth[:, :, self._wells]).sum(axis=2, keepdims=True) / np.where(totals, totals, 1)
        saved = np.minimum(_TAKEN_OVER * totals, reach) * (worth - usual)
        return np.asarray(
            np.add.reduceat(saved, changes(self._definition), axis=1).clip(0).sum(axis=1).max(axis=0)
        )

    def _multipliers(self, prices: Floats) -> Floats:
        """Share each limit's price among its peaks, so that the wells that run are worth about the same."""
        limits, own = np.unique(self._owner, return_inverse=True)
        worst = np.full(len(limits), -np.inf)
        np.maximum.at(worst, own, self._excess)
        whole = (
            prices[self._owner]
            / self._measure.slope(self._measure.bound)
            * (self._excess > worst[own] - _BINDING)
        )
        firsts, gaps = changes(self._definition), [np.zeros(len(own) + 1)]
        for way, slopes in zip((1, -1), self._slopes[:, :, self._wells], strict=True):
            most = (self._highest if way > 0 else -self._lowest)[self._wells]
            for rates, summed in zip(way * self._rates[firsts], np.add.reduceat(slopes, firsts), strict=True):
                if len(free := np.flatnonzero((rates > 0) & (rates < most))):
                    gaps += list(
                        rates[free, None] * (summed[free] - np.average(summed[free], 0, rates[free]))
                    )
        weights, wanted = np.array(gaps)[:, :-1] * whole, -np.array(gaps)[:, -1]
        size, sums = whole.sum() or 1.0, np.eye(len(limits))[own].T * (whole > 0)
        matrix = np.vstack([weights / size, 100 * sums, 1e-2 * np.eye(len(own))])
        shares = scipy.optimize.nnls(
            matrix, np.concatenate([wanted / size, np.full(len(limits), 100.0), 0 * whole])
        )[0]
        return np.asarray(shares * whole)

    def moves(self, count: int) -> Iterator[Network]:
        """Yield the likeliest networks with one well moved, and those with two wells replaced by one."""
        for size in (1, 2):
            found = []
            for leaving in combinations(range(len(self._wells)), size):
                kept = [well for at, well in enumerate(self._wells) if at not in leaving]
                miss, total = self._handed_over(leaving, kept)
                for well in np.lexsort((total, miss))[:count].tolist():
                    found.append((miss[well], total[well], tuple(sorted([*kept, well]))))
            yield from (network for miss, _, network in sorted(found)[:count] if miss < np.inf)

    def _effect(self, rates: Floats) -> Floats:
        """Return what each candidate would do to the limits and the cost at these rates (periods,)."""
        return np.tensordot(np.array([rates, -rates]).clip(0), self._slopes)

    def _handed_over(self, leaving: Sequence[int], kept: list[int]) -> tuple[Floats, Floats]:
        """Give some wells' rates to each candidate, and scale all to the limits; return miss and total."""
        own = np.array([self._effect(self._rates[:, at])[well] for at, well in enumerate(self._wells)])
        given, staying = self._rates[:, leaving].sum(axis=1), np.delete(own, leaving, axis=0).sum(axis=0)
        at_rest, effects = self._excess - own[:, :-1].sum(axis=0), staying + self._effect(given)
        slopes = effects[:, :-1]
        needed = np.divide(-at_rest, slopes, out=np.zeros_like(slopes), where=slopes < 0).max(
            axis=1, initial=0
        )
        most = np.full(len(needed), np.inf)
        for bound, rate in ((self._highest, given.max()), (-self._lowest, -given.min())):
            most = np.minimum(most, bound / rate) if rate > 0 else most
        scale = np.minimum(needed, np.maximum(most, 0))
        miss = (at_rest + scale[:, None] * slopes).max(axis=1).clip(0).round(2)
        miss[self._wells if len(leaving) == 1 else kept] = miss[most <= 0] = np.inf
        fixed = np.array([well.fixed_cost for well in self._definition.wells])
        return miss, fixed + self._definition.fixed_cost(kept) + scale * effects[:, -1]
