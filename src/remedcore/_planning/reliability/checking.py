"""The reliability that a plan has in aquifers which it was not made on."""

import math
from dataclasses import dataclass

import numpy as np

from remedcore._arrays import Floats
from remedcore._planning.problem.definition import FEASIBLE
from remedcore._planning.problem.study import Study
from remedcore._planning.reliability.sample import Sample
from remedcore._planning.reliability.tail import Tail

_NORMAL = 1.96  # for an interval of 95%


@dataclass(frozen=True, eq=False)
class Reliability:
    """The share of so many aquifers in which a plan holds, with its interval; and by limit, in which it does.

    Of them, so many were `judged` on the plan's own model. `chance` has the share in which each column of
    the model `mapped` passes a limit on concentration. The aquifers are the user's `own`, or drawn.
    """

    found: float
    low: float
    high: float
    by_limit: Floats
    checked_on: int
    judged: int
    made_on: int
    own: bool
    seed: int
    mapped: Study
    chance: Floats


def checked(sample: Sample, rates: Floats) -> Reliability:
    count = sample.checked_on
    excess, over = sample.quick(rates, "checking", np.arange(count))
    quick = Tail(sample.definition, excess, bounds=True)
    verdict = sample.verdict(rates, "checking", quick, 0.0)
    tail = Tail(sample.definition, verdict.applied(quick), bounds=True)
    met = tail.excess <= FEASIBLE
    found, error = float(met.all(axis=1).mean()), 0.0
    if len(verdict.some) < count:  # what the judge adds to the rest is itself known only from a sample
        moves = (verdict.changes * tail.weight)[:, tail.excess[verdict.some].argmax(axis=1)].mean(axis=1)
        doubt = float(moves.std()) / math.sqrt(len(moves))
        error = float((np.abs(tail.worst) < tail.spread / 2).mean()) * doubt / tail.spread
    variance = max(found * (1 - found), 1 / count)
    low, high = _interval(found, variance / (variance / count + error**2))
    return Reliability(
        found=found,
        low=low,
        high=high,
        by_limit=met[:, :-1].mean(axis=0),
        checked_on=count,
        judged=len(verdict.some),
        made_on=sample.made_on,
        own=sample.aquifers.own is not None,
        seed=sample.aquifers.seed,
        mapped=sample.quick.study,
        chance=over / max(int(quick.ran.sum()), 1),
    )


def _interval(share: float, count: float) -> tuple[float, float]:
    """Wilson's."""
    more = _NORMAL**2 / count
    half = math.sqrt(more * share * (1 - share) + more**2 / 4)
    return max((share + more / 2 - half) / (1 + more), 0.0), min((share + more / 2 + half) / (1 + more), 1.0)
