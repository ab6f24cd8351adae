"""Monitoring networks: the two models of Marino (1995, section 2.4), their curve, and pruning."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from remedcore._arrays import Floats, Indices, finite
from remedcore._errors import InputError, blaming
from remedcore._monitoring.bound import lower_bound
from remedcore._monitoring.data import points_of, shares_of, weights_of
from remedcore._monitoring.enumeration import MOST_CANDIDATES, Enumeration, affordable, undominated
from remedcore._monitoring.exchange import Exchange
from remedcore._monitoring.models import Coregionalization
from remedcore._monitoring.scoring import Criterion, Scorer, Sites
from remedcore._monitoring.systems import Support
from remedcore._notebook import Tabled

# Every network is scored if there are no more than this; on request, up to the second.
_SMALL, _BEARABLE = 3e6, 2e8
_MOST_ROWS = 10_000
# Kicks get about this many scored networks in all.
_EFFORT, _FEWEST_KICKS, _MOST_KICKS = 1e7, 10, 150
_MOST_LEVELS = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class Network(Tabled):
    """A choice of sites. Get one from `design_network`.

    Attributes
    ----------
    sites
        Indices into the candidates, in rising order. Existing wells are not among them.
    cost, variance
        The sites' summed cost, and the criterion, summed over the variables.
    bound
        No network within the budget (or, without one, of no more cost) has less variance. It equals
        `variance` if all were scored, and is None along a curve for which they were not.
    scored
        How many networks the search scored.
    """

    sites: list[int]
    cost: float
    variance: float
    bound: float | None
    scored: int

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes."""
        return {**vars(self), "sites": list(self.sites)}


def design_network(
    model: Coregionalization,
    candidates: ArrayLike,
    region: ArrayLike,
    *,
    budget: float | None = None,
    costs: ArrayLike | None = None,
    efficiency: float | None = None,
    target: float | None = None,
    existing: ArrayLike | None = None,
    criterion: Criterion = "block",
    weights: ArrayLike | None = None,
    region_weights: ArrayLike | None = None,
    exhaustive: bool | None = None,
    seed: int = 0,
) -> Network:
    """Choose where to sample. Every variable is sampled at every site.

    Parameters
    ----------
    model
        Of the variables.
    candidates, costs
        Points (k, 2), and the cost of each: 1 unless given.
    region, region_weights
        Points (m, 2) that stand for the area of interest, and their weights if not equal.
    budget
        Alone, it asks for the least variance at no more cost. It also caps the next two.
    efficiency
        The ratio r0: spend on while each unit of cost takes at least this much off the variance.
    target
        Spend the least that brings the variance down to this.
    existing
        Points (e, 2) of wells that are kept, at no cost.
    criterion
        ``"block"``, the variance of the region's mean, or ``"map"``, the mean of its points' variances.
    weights
        Of each variable's variance in the sum: 1 unless given.
    exhaustive
        Whether to score every affordable network. Unless given, that is done for up to three million.
    seed
        Fixes the search where it is not.
    """
    problem = Problem(
        model, candidates, region, costs, existing, criterion, weights, region_weights, exhaustive, seed
    )
    return problem.design(budget, efficiency, target)


def cost_curve(
    model: Coregionalization,
    candidates: ArrayLike,
    region: ArrayLike,
    *,
    budget: float | None = None,
    costs: ArrayLike | None = None,
    existing: ArrayLike | None = None,
    criterion: Criterion = "block",
    weights: ArrayLike | None = None,
    region_weights: ArrayLike | None = None,
    exhaustive: bool | None = None,
    seed: int = 0,
) -> list[Network]:
    """Return the best network at each cost, cheapest first, up to a budget or else to all candidates.

    The arguments are those of `design_network`.
    """
    problem = Problem(
        model, candidates, region, costs, existing, criterion, weights, region_weights, exhaustive, seed
    )
    return problem.curve(budget)


def prune_network(
    model: Coregionalization,
    wells: ArrayLike,
    region: ArrayLike,
    *,
    increase: float = 0.05,
    costs: ArrayLike | None = None,
    criterion: Criterion = "block",
    weights: ArrayLike | None = None,
    region_weights: ArrayLike | None = None,
    exhaustive: bool | None = None,
    seed: int = 0,
) -> Network:
    """Return the cheapest wells to keep, if the variance may `increase` by this share. The others can go.

    The other arguments are those of `design_network`, and `sites` are indices into the `wells`.
    """
    problem = Problem(model, wells, region, costs, None, criterion, weights, region_weights, exhaustive, seed)
    return problem.pruned(increase)


def _amount(given: float | None, name: str) -> float:
    with blaming(name):
        if (value := np.inf if given is None or given == np.inf else float(finite(given, 0))) < 0:
            raise InputError(f"must not be negative; found {value:g}")
    return value


class Problem:
    """Of candidates at one place only the cheapest is tried, and none at an existing well."""

    def __init__(
        self,
        model: Coregionalization,
        candidates: ArrayLike,
        region: ArrayLike,
        costs: ArrayLike | None = None,
        existing: ArrayLike | None = None,
        criterion: Criterion = "block",
        weights: ArrayLike | None = None,
        region_weights: ArrayLike | None = None,
        exhaustive: bool | None = None,
        seed: int = 0,
    ) -> None:
        points, area = points_of(candidates, "candidates"), points_of(region, "region")
        kept = np.unique(
            points_of([] if existing is None else existing, "existing", may_be_empty=True), axis=0
        )
        with blaming("costs"):
            prices = finite(1 if costs is None else costs, 1)
            if len(prices) not in (1, len(points)) or (prices < 0).any():
                raise InputError(
                    f"expected one number from 0 up, or one for each of the {len(points)} candidates"
                )
        if criterion not in get_args(Criterion):
            raise InputError(f'criterion: expected "block" or "map"; found {criterion!r}')
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"seed: expected a whole number from 0 up; found {seed!r}")
        prices, variables = np.resize(prices, len(points)), getattr(model, "variables", 1)
        order = np.argsort(prices, kind="stable")
        firsts = np.unique(np.vstack([kept, points[order]]), axis=0, return_index=True)[1] - len(kept)
        self._numbers: Indices = np.sort(order[firsts[firsts >= 0]])
        if not len(self._numbers):
            raise InputError("candidates: each lies at an existing well")
        if (rows := variables * (len(self._numbers) + len(kept))) > _MOST_ROWS or rows * variables * len(
            area
        ) > 5e8:
            raise InputError(
                f"candidates: sites times variables may be {_MOST_ROWS:,}, or fewer for a large region"
            )
        support = Support(area, shares_of(region_weights, len(area), "region_weights"))
        self._scorer: Scorer = Scorer(
            model, points[self._numbers], kept, support, criterion, weights_of(weights, variables, "weights")
        )
        self._costs: Floats = prices[self._numbers]
        self._exhaustive: bool | None = exhaustive
        self._enumerated: int = 0
        self._search: Exchange = Exchange(self._scorer, self._costs, int(seed))

    def design(
        self, budget: float | None, efficiency: float | None = None, target: float | None = None
    ) -> Network:
        if (efficiency is not None and target is not None) or (budget, efficiency, target) == (None,) * 3:
            raise InputError("give a budget, an efficiency or a target; only the budget goes with another")
        most = self._budget(budget)
        if target is not None:
            chosen, proven = self._cheapest(_amount(target, "target"), most)
        else:
            chosen, proven = self._best(
                most, 0.0 if efficiency is None else _amount(efficiency, "efficiency")
            )
        spent = (
            most
            if efficiency is None and target is None
            else self._budget(self._search.cost(chosen), checked=False)
        )
        variance = self._scorer.variance(chosen)
        return self._network(
            chosen, variance if proven else min(lower_bound(self._scorer, self._costs, spent), variance)
        )

    def pruned(self, increase: float) -> Network:
        return self.design(None, target=(1 + 1e-9 + _amount(increase, "increase")) * self.least_variance())

    def variance(self, sites: list[int]) -> float:
        """Return that of a network which another problem, with the same candidates and costs, has found."""
        return self._scorer.variance(tuple(np.searchsorted(self._numbers, sites).tolist()))

    def least_variance(self) -> float:
        return self._scorer.variance(tuple(range(len(self._costs))))

    def curve(self, budget: float | None) -> list[Network]:
        most = min(self._budget(budget), self._budget(self._costs.sum()))
        if (front := self._enumerate(most)) is not None:
            return [self._network(chosen, self._scorer.variance(chosen)) for chosen in front]
        chosen: Sites = ()
        step = max(float(np.median(self._costs)), float(self._costs.min()), 1e-6 * most)
        counts = np.unique(
            np.round(
                np.geomspace(
                    1, max(most / step, 1), 3 * _MOST_LEVELS if most < _MOST_LEVELS * step else _MOST_LEVELS
                )
            )
        )
        for level in np.append(np.minimum(step * counts * (1 + 1e-9), most), most):
            chosen = self._search.improved(chosen, level, self._kicks(level) // 5).chosen
        return [self._network(chosen, None) for chosen in self._front(self._search.seen, most)]

    def _budget(self, given: float | None, checked: bool = True) -> float:
        """Sums of costs may pass it by round-off."""
        most = _amount(given, "budget") * (1 + 1e-9)
        if checked and most < self._costs.min():
            raise InputError(
                f"budget: {given:g} is below the cost of the cheapest site, {self._costs.min():g}"
            )
        return most

    def _kicks(self, budget: float) -> int:
        sites = min(budget / (self._costs.mean() or 1), len(self._costs))
        return int(
            np.clip(
                _EFFORT / 5 / max(sites, 1) / len(self._costs),
                _FEWEST_KICKS,
                min(_MOST_KICKS, 6 * len(self._costs)),
            )
        )

    def _enumerate(self, budget: float) -> list[Sites] | None:
        """Return the front of all affordable networks, unless they are too many or that is not wanted."""
        enough = _BEARABLE if self._exhaustive else _SMALL
        if self._exhaustive is False:
            return None
        if len(self._costs) > MOST_CANDIDATES or affordable(self._costs, budget) > enough:
            if self._exhaustive:
                raise InputError(
                    f"exhaustive: that takes at most {MOST_CANDIDATES} candidates and {enough:,.0f} networks"
                )
            return None
        found = Enumeration(self._scorer, self._costs, budget)
        self._enumerated += found.scored
        return found.front

    def _front(self, networks: Iterable[Sites], budget: float) -> list[Sites]:
        listed = [chosen for chosen in networks if self._search.cost(chosen) <= budget]
        if not listed:
            return []
        costs, variances = np.array(
            [(self._search.cost(chosen), self._search.seen[chosen]) for chosen in listed]
        ).T
        return [listed[at] for at in undominated(costs, variances)]

    def _best(self, budget: float, price: float) -> tuple[Sites, bool]:
        def score(chosen: Sites) -> float:
            return self._scorer.variance(chosen) + price * self._search.cost(chosen)

        first = None
        if price:  # nothing is worth more than the variance that is left to take off
            first = self._search.filled((), budget, price).chosen
            budget = min(
                budget, (score(first) - self.least_variance()) / price * (1 + 1e-6) + 1e-9 * self._costs.max()
            )
        if front := self._enumerate(budget):
            return min(front, key=score) if price else front[-1], True
        kicks = self._kicks(budget if first is None else self._search.cost(first))
        start = min([first or (), *self._front(self._search.seen, budget)], key=score)
        return self._search.improved(start, budget, kicks, price).chosen, False

    def _cheapest(self, target: float, budget: float) -> tuple[Sites, bool]:
        """Once the target is met, try again and again for a little less."""
        search, least = self._search, self.least_variance()
        if least > target:
            raise InputError(
                f"target: all candidates together leave a variance of {least:.6g}, above {target:.6g}"
            )
        best = search.filled((), np.inf, target=target)
        chosen = best.chosen if best.variance <= target else tuple(range(len(self._costs)))
        if front := self._enumerate(min(budget, self._budget(search.cost(chosen), checked=False))):
            chosen = next((one for one in front if self._scorer.variance(one) <= target), chosen)
        while (
            not front
            and (less := search.cost(chosen) * (1 - 1e-6))
            >= (0 if self._scorer.has_wells else self._costs.min())
            and less
        ):
            start = chosen
            while search.cost(start) > less:
                start = min(
                    (tuple(at for at in start if at != gone) for gone in start if self._costs[gone]),
                    key=self._scorer.variance,
                )
            if (found := search.improved(start, less, 0)).variance > target:
                found = search.improved(found.chosen, less, self._kicks(less))
            if found.variance > target:
                break
            chosen = found.chosen
        if search.cost(chosen) > budget:
            raise InputError(f"target: no network was found that reaches {target:.6g} within the budget")
        return chosen, bool(front)

    def _network(self, chosen: Sites, bound: float | None) -> Network:
        return Network(
            sites=self._numbers[list(chosen)].tolist(),
            cost=self._search.cost(chosen),
            variance=self._scorer.variance(chosen),
            bound=bound,
            scored=self._search.scored + self._enumerated,
        )
