"""The variance that a network of sites leaves, and how it changes as sites come and go.

Every variable is sampled at every site. With K the cokriging matrix of a network, bordered by its unknown
means, and B the matching rows of the covariances with what is to be estimated, the variance is

    prior - trace(K^-1 B B')

So the targets enter only through H = B B', however many they are. One more site is an update of rank one
for each variable, and so is one less.
"""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag, lu_factor, lu_solve

from remedcore._arrays import Floats, Indices
from remedcore._monitoring.models import Coregionalization, Covariance
from remedcore._monitoring.systems import Support, among, factored, towards, within

Criterion = Literal["block", "map"]
Sites = tuple[int, ...]

# A sample whose own variance, given the others, is under this share of its first says nothing new.
REDUNDANT = 1e-9


class Scorer:
    """Row a * sites + j is variable a at candidate j, and the last rows are the means.

    Variables are scaled to a variance of one. Every network has the existing wells, so their rows are
    eliminated at the outset, and with them the means, whose rows are then idle.
    """

    def __init__(
        self,
        model: Coregionalization,
        candidates: Floats,
        existing: Floats,
        region: Support,
        criterion: Criterion,
        weights: Floats,
    ) -> None:
        points, count = np.vstack([candidates, existing]), model.variables
        self.covariance = covariance = Covariance(model, np.vstack([points, region.offsets]))
        self.sites, self.variables, self.size = len(points), count, count * len(points)
        self.has_wells = bool(len(existing))
        self.scale = 1 / np.sqrt(covariance.at_a_point.diagonal())
        by_row = self.scale.repeat(len(points))
        self.matrix = np.zeros((self.size + count,) * 2)
        self.matrix[: self.size, : self.size] = among(covariance, [points] * count) * np.outer(by_row, by_row)
        if not model._proven:
            factored(covariance, self.matrix[: self.size, : self.size].copy())
        self.matrix[np.diag_indices(self.size)] += 0.01 * REDUNDANT
        self.matrix[: self.size, self.size :] = np.eye(count).repeat(len(points), axis=0)
        self.matrix[self.size :, : self.size] = self.matrix[: self.size, self.size :].T

        centres, support = (np.zeros((1, 2)), region) if criterion == "block" else (region.offsets, None)
        roots = np.sqrt(np.outer(weights, np.ones(1) if support else region.weights))
        blocks = [
            [towards(covariance, i, j, centres, points, support) for j in range(count)] for i in range(count)
        ]
        means = np.diag(self.scale).repeat(len(centres), axis=1)
        self.targets: Floats = (
            np.vstack([by_row[:, None] * np.block(blocks).T, means / self.scale[:, None] ** 2])
            * roots.ravel()
        )
        self.prior = float(weights @ within(covariance, support, np.zeros(2)).diagonal())
        if self.has_wells:
            self._eliminate_after(len(candidates))
        if self.targets.shape[1] > len(self.targets):
            self.targets = np.transpose(np.linalg.qr(self.targets.T, mode="r"))

    def _eliminate_after(self, sites: int) -> None:
        kept, gone = self.rows(np.arange(sites)).ravel(), self.bordered(tuple(range(sites, self.sites)))
        factor = lu_factor(self.matrix[np.ix_(gone, gone)], check_finite=False)
        toward, solved = self.matrix[np.ix_(kept, gone)], lu_solve(factor, self.targets[gone])
        errors = self.matrix[np.ix_(kept, kept)] - toward @ lu_solve(factor, toward.T)
        self.prior = self.checked(self.prior - np.vdot(self.targets[gone], solved))
        self.targets = np.pad(self.targets[kept] - toward @ solved, ((0, self.variables), (0, 0)))
        self.matrix = block_diag((errors + errors.T) / 2, -np.eye(self.variables))
        self.sites, self.size = sites, len(kept)

    @cached_property
    def gram(self) -> Floats:
        return self.targets @ self.targets.T

    def rows(self, sites: Indices) -> Indices:
        """Return (variables, sites)."""
        return np.arange(self.variables)[:, None] * self.sites + sites

    def bordered(self, chosen: Sites) -> Indices:
        """Return a network's rows: the chosen sites' first, variable by variable."""
        own = self.rows(np.array(chosen, np.intp)).ravel()
        return np.concatenate([own, np.arange(self.size, len(self.matrix))])

    def variance(self, chosen: Sites) -> float:
        if not chosen and not self.has_wells:
            return np.inf
        rows = self.bordered(chosen)
        targets = self.targets[rows]
        return self.checked(
            self.prior - np.vdot(targets, np.linalg.solve(self.matrix[np.ix_(rows, rows)], targets))
        )

    def checked(self, variance: float) -> float:
        if variance < -1e-8 * self.prior and not self.covariance.model._proven:
            raise self.covariance.invalid()
        return max(float(variance), 0.0)

    def singles(self) -> Floats:
        """Return the variance of each candidate alone, whose samples are then the estimates."""
        rows, means = self.rows(np.arange(self.sites)), np.arange(self.size, len(self.matrix))
        own = self.matrix[rows[:, :1], rows[:, :1].T]
        found = self.prior - 2 * self.gram[rows, means[:, None]].sum(axis=0)
        return np.asarray(found + np.vdot(own, self.gram[np.ix_(means, means)]))


class Residuals(NamedTuple):
    """Given a network: the covariances of the other samples' errors, and the same for their worth.

    The second is U U', with U their covariances with the targets' errors.
    """

    errors: Floats
    worth: Floats


class Conditioned:
    """A network, factored."""

    def __init__(self, scorer: Scorer, chosen: Sites) -> None:
        self._scorer, self.chosen, rows = scorer, chosen, scorer.bordered(chosen)
        self._columns = scorer.rows(np.arange(scorer.sites))
        self._factor = lu_factor(scorer.matrix[np.ix_(rows, rows)], check_finite=False)
        targets = scorer.targets[rows]
        self.variance = scorer.checked(scorer.prior - np.vdot(targets, self._solved(targets)))
        self._toward, self._gram = scorer.matrix[rows, : scorer.size], scorer.gram[rows, : scorer.size]
        self._own_gram = scorer.gram[np.ix_(rows, rows)]
        self._weights = self._solved(self._toward)
        self._unmet = self._gram - self._own_gram @ self._weights

    def _solved(self, columns: Floats) -> Floats:
        return np.asarray(lu_solve(self._factor, columns, check_finite=False), np.float64)

    def _by_site(self, *matrices: Floats) -> list[Floats]:
        return [one.reshape(len(one), self._scorer.variables, -1) for one in matrices]

    def residuals(self) -> Residuals:
        """Return both matrices whole, with the candidates' rows site by site."""
        scorer, order = self._scorer, np.arange(self._columns.size).reshape(self._columns.shape).T.ravel()
        at = np.s_[: scorer.size, : scorer.size]
        errors = scorer.matrix[at] - self._toward.T @ self._weights
        worth = scorer.gram[at] - self._gram.T @ self._weights - self._weights.T @ self._unmet
        return Residuals(errors[np.ix_(order, order)], worth[np.ix_(order, order)])

    @cached_property
    def _each(self) -> Residuals:
        """Each candidate's own block of both: (variables, variables, candidates)."""
        toward, gram, weights, unmet = self._by_site(self._toward, self._gram, self._weights, self._unmet)
        at, paired = (self._columns[:, None], self._columns[None]), "raj,rbj->abj"
        return Residuals(
            self._scorer.matrix[at] - np.einsum(paired, toward, weights),
            self._scorer.gram[at] - np.einsum(paired, gram, weights) - np.einsum(paired, weights, unmet),
        )

    def additions(self) -> Floats:
        """Return the variance with each candidate added."""
        return self.variance - gains(*self._each)

    def exchanges(self) -> tuple[Floats, Floats]:
        """Return the variance without each chosen site, and with each candidate in its place."""
        count, variables = len(self.chosen), self._scorer.variables
        own = np.arange(count * variables).reshape(variables, count).T
        inverse = self._solved(np.eye(len(self._own_gram), own.size))
        # With Q a site's block of K^-1, leaving it out adds W' Q^-1 W to the errors, W being its weights.
        roots = np.linalg.cholesky(np.linalg.inv(inverse[own[:, :, None], own[:, None]]))
        mixing = np.einsum("ria,iab->ibr", inverse[:, own], roots).reshape(own.size, -1)
        weights, unmet = (
            (mixing @ part).reshape(count, variables, variables, -1).transpose(1, 2, 0, 3)
            for part in (self._toward, self._unmet)
        )
        lost = np.einsum(
            "iar,ibr->abi", *(one.reshape(count, variables, -1) for one in (mixing @ self._own_gram, mixing))
        )
        unmet = unmet + np.einsum("abi,bcij->acij", lost / 2, weights)
        mixed, paired = np.einsum("kaij,kbij->abij", weights, unmet), "kaij,kbij->abij"
        errors = self._each.errors[:, :, None] + np.einsum(paired, weights, weights)
        worth = self._each.worth[:, :, None] + mixed + mixed.swapaxes(0, 1)
        without = self.variance + np.trace(lost)
        return without, without[:, None] - gains(errors, worth)


def gains(errors: Floats, worth: Floats) -> Floats:
    """Return trace(errors^-1 worth) of blocks (variables, variables, ...)."""
    total = np.zeros(errors.shape[2:])
    while len(errors):
        gain, errors, worth = sampled(errors, worth)
        total += gain
    return total


def sampled(errors: Floats, worth: Floats) -> tuple[Floats, Floats, Floats]:
    """Take the sample in the first row of both (rows, rows, ...). Return its gain, and what is left."""
    share = np.divide(1, errors[0, 0], out=np.zeros_like(errors[0, 0]), where=errors[0, 0] > REDUNDANT)
    pull = errors[0, 1:] * share
    moved = pull[:, None] * (worth[0, 1:] - worth[0, 0] / 2 * pull)
    left, rest = pull[:, None] * errors[0, 1:], worth[1:, 1:] - moved
    rest -= moved.swapaxes(0, 1)
    return worth[0, 0] * share, np.subtract(errors[1:, 1:], left, out=left), rest
