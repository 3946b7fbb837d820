"""One correlation matrix for all the shocks of an economy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from esg.numerics import Array
from storage.faults import Fault, Faults, refuse, suggestion

_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True, eq=False)
class Correlation:
    shocks: tuple[str, ...]
    matrix: Array
    factor: Array
    """Lower triangular, so a shock depends only on the draws of those before it."""

    @classmethod
    def of(cls, shocks: Sequence[str], pairs: Mapping[str, Mapping[str, float]]) -> Correlation:
        """Pairs that are not named are uncorrelated."""
        faults = Faults()
        matrix = np.eye(len(shocks))
        for first, row in pairs.items():
            for second, value in row.items():
                key = f"{first}.{second}"
                unknown = [name for name in (first, second) if name not in shocks]
                if unknown:
                    faults.add(Fault(f"no shock is called {unknown[0]!r}", suggestion(unknown[0], shocks), key=key))
                elif first == second or abs(value) > 1:
                    problem = "a correlation is between two different shocks, and from -1 to 1"
                    faults.add(Fault(problem, key=key, value=str(value)))
                elif pairs.get(second, {}).get(first, value) != value:
                    faults.add(Fault(f"{second}.{first} has another value", "Keep one of them.", key=key))
                else:
                    i, j = shocks.index(first), shocks.index(second)
                    matrix[i, j] = matrix[j, i] = value
        faults.raise_any()
        if np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
            raise refuse(
                "these correlations are impossible together (the matrix is not positive semi-definite)",
                f"The nearest possible ones are: {_listed(shocks, nearest_correlation(matrix))}.",
            )
        return cls(tuple(shocks), matrix, _cholesky(matrix))

    def between(self, first: str, second: str) -> float:
        return float(self.matrix[self.shocks.index(first), self.shocks.index(second)])


def nearest_correlation(matrix: Array) -> Array:
    """The nearest correlation matrix in the Frobenius norm, by Higham's (2002) alternating projections."""
    nearest, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(10_000):
        shifted = nearest - correction
        values, vectors = np.linalg.eigh(shifted)
        projected = (vectors * np.maximum(values, 0.0)) @ vectors.T
        correction = projected - shifted
        nearest = projected.copy()
        np.fill_diagonal(nearest, 1.0)
        if np.abs(nearest - projected).max() < _ROUNDING:
            break
    return nearest


def _listed(shocks: Sequence[str], matrix: Array) -> str:
    # Shrunk by the most that rounding can move an eigenvalue, so that the printed values are accepted.
    shown = np.round(matrix * (1 - 5e-5 * len(shocks)), 4)
    pairs = combinations(range(len(shocks)), 2)
    return ", ".join(f"{shocks[i]}.{shocks[j]} = {shown[i, j]:g}" for i, j in pairs if shown[i, j])


def _cholesky(matrix: Array) -> Array:
    """Like numpy's, but a shock that the earlier ones determine gets no draw of its own."""
    factor = np.zeros_like(matrix)
    for column in range(len(matrix)):
        rest = matrix[column:, column] - (factor[column:, :column] * factor[column, :column]).sum(axis=1)
        if rest[0] > _ROUNDING:
            factor[column:, column] = rest / np.sqrt(rest[0])
    return factor
