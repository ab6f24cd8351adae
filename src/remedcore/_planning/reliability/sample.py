"""The aquifers that one network's rates are run in, and the two models that run them."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats, Indices
from remedcore._planning.best_so_far import BestSoFar
from remedcore._planning.problem.aquifers import Aquifers, Use
from remedcore._planning.problem.study import Study
from remedcore._planning.reliability.tail import Tail
from remedcore._planning.reliability.trials import Trials, work
from remedcore._workers.jobs import Pool

# So many aquifers are run for each that may fail, but within these counts.
_FOR_A_FAILURE, _FEWEST, _MOST = 50, 500, 4000
# This share as many more are there to choose members from, unless the user has fewer than so many in all.
_FOR_MEMBERS, _FEWEST_PARTED = 0.4, 140
# The judge runs at least so many, or as many as take this share of the time of all on the quick model.
_FEWEST_JUDGED, _JUDGES_SHARE = 24, 0.8


class Verdict(NamedTuple):
    """The judge has run `some` aquifers. It adds to each its `own`, and to the rest the `changes`."""

    some: Indices
    changes: Floats
    own: Floats

    def applied(self, quick: Tail) -> Floats:
        found, some = quick.revised(self.changes), self.some[: len(self.own)]
        found[some] = np.nan_to_num(quick.given[some], posinf=0) + self.own
        return found


class Sample:
    """Rates are optimised on the `working` model, and must hold on the `judge`.

    If that is slow, it runs only the aquifers near the limits. What it changes in those is added to the rest.
    Of the aquifers that a plan is `made_on`, the first are `spent` on fitting its rates. They are `even` if
    they are not drawn by chance, but spread evenly over the few numbers that are uncertain.
    """

    def __init__(
        self,
        working: Study,
        judge: Study,
        aquifers: Aquifers,
        wells: Sequence[int],
        pool: Pool,
        watch: BestSoFar,
    ) -> None:
        self.working, self.aquifers, self.wells, self.definition = working, aquifers, wells, judge.definition
        share = judge.definition.uncertainty.reliability or 0.0
        wanted = int(np.clip(round(_FOR_A_FAILURE / min(1 - share, 0.5)), _FEWEST, _MOST))
        self.checked_on = aquifers.count("checking", wanted)
        drawn = aquifers.count("making", round((1 + _FOR_MEMBERS) * wanted))
        even = aquifers.evenly(judge, drawn)
        self.even, self.made_on = bool(even), even or drawn
        parted = drawn >= _FEWEST_PARTED and not even  # no rates can be fitted to a few numbers
        self.spent = round(drawn * _FOR_MEMBERS / (1 + _FOR_MEMBERS)) * parted
        self._judged = max(int(_JUDGES_SHARE * wanted * work(working) / work(judge)), _FEWEST_JUDGED)
        quick = working if 2 * self._judged < self.made_on else judge
        self.quick, self._judge = (
            Trials(one, aquifers, wells, pool, partial(watch.tell, f"aquifers on {one.model.nodes:,} nodes"))
            for one in (quick, judge)
        )
        self._two = quick is not judge

    def verdict(self, rates: Floats, use: Use, tail: Tail, level: float | None) -> Verdict:
        among = np.arange(self.spent if use == "making" and self.spent else len(tail.worst))
        if not self._two:
            return Verdict(among, np.zeros((1, len(tail.weight))), 0 * tail.given[:0])
        some = tail.nearest(self._judged, level, among)
        excess = self._judge(rates, use, some).excess
        return Verdict(some, tail.changes(some, excess), excess - np.nan_to_num(tail.given[some], posinf=0))
