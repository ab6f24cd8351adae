"""Search for good networks where there are too many to score: add, drop and swap sites, and kick."""

import numpy as np

from remedcore._arrays import Floats
from remedcore._monitoring.scoring import Conditioned, Scorer, Sites
from remedcore._threads import one_blas_thread

_PROGRESS = 1e-10


class Exchange:
    """It seeks the least variance + price * cost within a budget. `seen` has each network that it passed."""

    def __init__(self, scorer: Scorer, costs: Floats, seed: int) -> None:
        self._scorer, self._costs, self._random = scorer, costs, np.random.default_rng(seed)
        self._alone = None if scorer.has_wells else scorer.singles()
        self.seen: dict[Sites, float] = {}
        self.scored = 0

    def cost(self, chosen: Sites) -> float:
        return float(self._costs[list(chosen)].sum())

    def _at(self, chosen: Sites) -> Conditioned:
        found = Conditioned(self._scorer, tuple(sorted(chosen)))
        self.seen[found.chosen] = found.variance
        return found

    @one_blas_thread()
    def filled(
        self, chosen: Sites, budget: float, price: float = 0.0, target: float = 0.0, shunned: Sites = ()
    ) -> Conditioned:
        """Add the site that gains most for its cost, while one is worth its price and the target is unmet."""
        if self._alone is not None and not chosen:
            allowed = np.where(self._costs <= budget, self._alone + price * self._costs, np.inf)
            chosen = (int(allowed.argmin()),)
        found = self._at(chosen)
        while found.variance > target:
            gains, room = found.variance - found.additions(), budget - self.cost(found.chosen)
            self.scored += len(gains)
            useful = (self._costs <= room) & (gains > price * self._costs + _PROGRESS * found.variance)
            useful[[*found.chosen, *shunned]] = False
            if not useful.any():
                break
            found = self._at(
                (*found.chosen, int(np.where(useful, gains / (self._costs + 1e-100), -1).argmax()))
            )
        return found

    def _descended(self, found: Conditioned, budget: float, price: float, passed: set[Sites]) -> Conditioned:
        """Stop at a network that an earlier descent has `passed`: the way on from there is known."""
        while len(found.chosen) > (self._alone is not None) and found.chosen not in passed:
            passed.add(found.chosen)
            chosen, spent = np.array(found.chosen), self.cost(found.chosen)
            without, swapped = found.exchanges()
            self.scored += swapped.size
            # The last column stands for no site in its place.
            costs = spent - self._costs[chosen, None] + np.append(self._costs, 0)
            scores = np.where(costs <= budget, np.column_stack([swapped, without]) + price * costs, np.inf)
            scores[:, chosen] = np.inf
            leaving, coming = (int(at) for at in np.unravel_index(scores.argmin(), scores.shape))
            now = (found.variance + price * spent) * (1 - _PROGRESS)
            if not scores[leaving, coming] < now:
                break
            others = (
                *found.chosen[:leaving],
                *found.chosen[leaving + 1 :],
                *[coming][: coming < len(self._costs)],
            )
            better = (
                self.filled(others, budget, price)
                if self._costs.min() <= budget - self.cost(others)
                else self._at(others)
            )
            if not better.variance + price * self.cost(better.chosen) < now:
                break
            found = better
        return found

    @one_blas_thread()
    def improved(self, start: Sites, budget: float, kicks: int, price: float = 0.0) -> Conditioned:
        """Descend from a start. Then, time and again, force a site in and others out, and descend anew."""
        passed: set[Sites] = set()
        best = self._descended(self.filled(start, budget, price), budget, price, passed)
        for _ in range(kicks):
            spare = np.setdiff1d(np.flatnonzero(self._costs <= budget), best.chosen)
            if not len(spare):
                break
            kept, forced = (
                self._random.permutation(best.chosen).astype(int).tolist(),
                int(self._random.choice(spare)),
            )
            dropped = [kept.pop() for _ in range(min(len(kept), int(self._random.integers(1, 4))))]
            while self.cost((*kept, forced)) > budget:
                dropped.append(kept.pop())
            shaken = self.filled((*kept, forced), budget, price, shunned=tuple(dropped))
            found = self._descended(self.filled(shaken.chosen, budget, price), budget, price, passed)
            best = min(best, found, key=lambda one: one.variance + price * self.cost(one.chosen))
        return best
