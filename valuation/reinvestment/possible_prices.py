"""The prices that a bond may turn out to have once the issues still to come are known.

An option's value is the mean of its values at those prices. There are two to the power of the number of issues
of them, so a Gaussian quadrature rule of their law, which is carried back from issue to issue, stands for them.
"""

from __future__ import annotations

import numpy as np

from esg.curves.new_issues import NewIssues
from esg.numerics import Array, Indices

POINTS = 7


class PossiblePrices:
    def __init__(self, issues: NewIssues, maturities: Array) -> None:
        """`maturities` rise."""
        self._maturities = maturities
        integrals, segments, q = issues.integrals(maturities), issues.segment(maturities), issues.probability_up
        points = np.ones((len(maturities), len(integrals) + 1, POINTS))
        weights = np.full(points.shape, 1 / POINTS)
        self._rules: dict[int, tuple[int, Array, Array]] = {}
        for issue in range(len(integrals), 0, -1):
            first = int(np.searchsorted(segments, issue))
            discount = np.exp(-integrals[issue - 1, first:, None] * issues.multiplier(issue, np.arange(issue + 1)))
            child, chance = points[first:, : issue + 1] * discount[..., None], weights[first:, : issue + 1]
            own, shares = _gauss(
                np.concatenate([child[:, :-1], child[:, 1:]], axis=-1),
                np.concatenate([(1 - q) * chance[:, :-1], q * chance[:, 1:]], axis=-1),
            )
            points[first:, :issue], weights[first:, :issue] = own, shares
            self._rules[issue - 1] = first, own / (own * shares).sum(axis=-1, keepdims=True), shares

    def at(self, seen: int, ups: Indices, maturities: Array) -> tuple[Indices, Array, Array]:
        """Each maturity's row, or -1 if it has none; and multiples of its price and weights by (row, point, path)."""
        if seen not in self._rules:
            return certain(len(maturities))
        first, multiples, weights = self._rules[seen]
        known = self._maturities[first:]
        rows = np.minimum(np.searchsorted(known, maturities - 1e-9), len(known) - 1)
        rows[np.abs(known[rows] - maturities) > 1e-9] = -1
        by_path = [np.ascontiguousarray(part[:, ups].transpose(0, 2, 1)) for part in (multiples, weights)]
        return rows, by_path[0], by_path[1]


def certain(maturities: int) -> tuple[Indices, Array, Array]:
    """As `PossiblePrices.at`, for bonds that are all traded."""
    return np.full(maturities, -1), np.ones((0, 1, 1)), np.ones((0, 1, 1))


def _gauss(points: Array, weights: Array) -> tuple[Array, Array]:
    """Fewer points, along the last axis, with the same first moments (Stieltjes, then Golub and Welsch)."""
    mean = (weights * points).sum(axis=-1, keepdims=True)
    deviation = np.sqrt((weights * (points - mean) ** 2).sum(axis=-1, keepdims=True))
    scaled = np.divide(points - mean, deviation, out=np.zeros_like(points), where=deviation > 1e-12 * mean)
    jacobi = np.zeros((*points.shape[:-1], POINTS, POINTS))
    basis = [np.ones_like(points)]
    for degree in range(POINTS):
        following = scaled * basis[-1]
        jacobi[..., degree, degree] = (weights * following * basis[-1]).sum(axis=-1)
        for earlier in reversed(basis):
            following -= earlier * (weights * following * earlier).sum(axis=-1, keepdims=True)
        norm = np.sqrt((weights * following**2).sum(axis=-1, keepdims=True))
        norm *= norm > 1e-6  # the law has no more points than this
        basis.append(np.divide(following, norm, out=np.zeros_like(points), where=norm > 0))
        if degree + 1 < POINTS:
            jacobi[..., degree + 1, degree] = norm[..., 0]
    nodes, vectors = np.linalg.eigh(jacobi)
    inside = np.clip(mean + deviation * nodes, points.min(axis=-1, keepdims=True), points.max(axis=-1, keepdims=True))
    return inside, vectors[..., 0, :] ** 2
