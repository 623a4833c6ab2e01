"""The total premium S(u) = sum w exp(z) and its derivatives, from level codes.

The factors are split into two halves. A cell's premium is the product of one number for its
combination in each half, so S = a' W b, where the sparse matrix W holds the weights. That takes
one exponential a combination, of which there are far fewer than cells.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.sparse import block_array, csr_array

from tariffopt_formulations import Problem
from tariffopt_formulations.arrays import Floats, Ints, Mask

FEW_LEVELS = 300
"""With more, matrices are sparse, and the simplex method finds the tight rows sooner than Ipopt."""
_MOST_DENSE_ENTRIES = 2_000_000


class _Half:
    """The combinations of some factors that occur among the cells."""

    def __init__(self, problem: Problem, factors: Sequence[int]) -> None:
        self.of_cell, count = _combinations(problem, factors)
        example = np.zeros(count, dtype=np.intp)
        example[self.of_cell] = np.arange(len(self.of_cell))
        sizes = [problem.factors[f].levels for f in factors]
        everything = np.arange(len(problem.places))
        self.columns = np.concatenate(
            [everything[:0], *(everything[problem.columns[f]] for f in factors)]
        )
        starts = np.cumsum([0, *sizes])[:-1]
        levels, width = problem.codes[example][:, factors] + starts, sum(sizes)
        self.design: Any = indicator_rows(levels, width)
        """Combinations by this half's levels."""
        self.turned = self.design.T
        small = count * width <= _MOST_DENSE_ENTRIES and width <= 200
        self._filled = self.design.toarray() if small else self.design
        pairs = (levels[:, :, None] * width + levels[:, None, :]).reshape(count, len(sizes) ** 2)
        self._pairs: Any = indicator_rows(pairs, width * width).T if small else None

    def logs(self, u: Floats) -> Floats:
        logs: Floats = self.design @ u[self.columns]
        return logs

    def scaled(self, by: Floats) -> Any:
        return self._filled * by[:, None]

    def pair_sums(self, sums: Floats) -> Any:
        """For each pair of this half's levels, the sum over the combinations that have both."""
        if self._pairs is None:
            return self.turned @ self.scaled(sums)
        return (self._pairs @ sums).reshape(2 * self.columns.shape)


def _combinations(problem: Problem, factors: Sequence[int]) -> tuple[Ints, int]:
    """Each cell's number among the combinations that occur, and how many do."""
    key: Ints = np.zeros(len(problem.codes), dtype=np.intp)
    size = 1
    for f in factors:
        key = key * problem.factors[f].levels + problem.codes[:, f].astype(np.intp)
        size *= problem.factors[f].levels
        if size > 4 * len(key):
            occurring, key = np.unique(key, return_inverse=True)
            size = len(occurring)
    number = np.cumsum(np.bincount(key, minlength=size) > 0) - 1
    return number[key], int(number[-1]) + 1


def indicator_rows(columns: Ints, width: int, signs: Floats | None = None) -> csr_array:
    """A sparse row for each row of ``columns``, with 1, or its sign, in those columns."""
    count, each = columns.shape
    entries = np.ones(columns.size) if signs is None else np.repeat(signs, each)
    return csr_array((entries, columns.ravel(), np.arange(count + 1) * each), shape=(count, width))


def unit_columns(chosen: Mask) -> csr_array:
    """A basis of the moves of the chosen variables."""
    return csr_array(indicator_rows(np.flatnonzero(chosen)[:, None], len(chosen)).T)


def dense(matrix: Any) -> Floats:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


class Cells:
    """A problem's cells. Totals are shares of the targets' total; u may carry further entries."""

    def __init__(self, problem: Problem) -> None:
        self.codes = problem.codes
        self.levels = len(problem.places)
        self.starts = np.array([columns.start for columns in problem.columns])
        self.largest = max(problem.columns, key=lambda columns: columns.stop - columns.start)
        """The columns of the factor with the most levels."""
        halves: tuple[list[int], list[int]] = ([], [])
        for f in sorted(range(len(problem.factors)), key=lambda f: -problem.factors[f].levels):
            min(halves, key=lambda h: math.prod(problem.factors[g].levels for g in h)).append(f)
        self._left, self._right = (_Half(problem, half) for half in halves)
        self._weigh(problem.weights / problem.total)

    def _weigh(self, weights: Floats) -> None:
        self.weights = weights
        shape = (self._left.design.shape[0], self._right.design.shape[0])
        self._table: Any = csr_array(
            (weights, (self._left.of_cell, self._right.of_cell)), shape=shape
        )
        self._turned = self._table.T

    def reweighted(self, weights: Floats) -> Self:
        other = copy.copy(self)
        other._weigh(weights)
        return other

    def columns(self, cells: Ints) -> Ints:
        """The positions in u of these cells' levels."""
        columns: Ints = self.codes[cells] + self.starts
        return columns

    def logs(self, u: Floats) -> Floats:
        """Each cell's log premium."""
        left, right = self._left, self._right
        return left.logs(u).take(left.of_cell) + right.logs(u).take(right.of_cell)

    def _halves(self, u: Floats) -> tuple[Floats, Floats]:
        # Solvers try wild points, where a huge total serves as well as the true one.
        left, right = (np.exp(np.minimum(h.logs(u), 300.0)) for h in (self._left, self._right))
        return left, right

    def total(self, u: Floats) -> float:
        a, b = self._halves(u)
        return float(a @ (self._table @ b))

    def gradient(self, u: Floats) -> Floats:
        """Each level's share of the total, which is also the derivative by its log value."""
        a, b = self._halves(u)
        gradient = np.zeros(len(u))
        gradient[self._left.columns] = self._left.turned @ (a * (self._table @ b))
        gradient[self._right.columns] = self._right.turned @ (b * (self._turned @ a))
        return gradient

    def hessian(self, u: Floats) -> Any:
        """The share of the total in each pair of levels; the gradient is on the diagonal.

        It is a sparse array where levels are many.
        """
        a, b = self._halves(u)
        left, right = self._left, self._right
        cross = left.turned @ ((self._table @ right.scaled(b)) * a[:, None])
        blocks = [
            [left.pair_sums(a * (self._table @ b)), cross],
            [cross.T, right.pair_sums(b * (self._turned @ a))],
        ]
        order = np.concatenate([left.columns, right.columns])
        if self.levels > FEW_LEVELS:
            joined = block_array([[csr_array(block) for block in row] for row in blocks]).tocoo()
            places = order[joined.row], order[joined.col]
            return csr_array((joined.data, places), shape=(len(u), len(u)))
        hessian = np.zeros((len(u), len(u)))
        hessian[np.ix_(order, order)] = np.block([[dense(each) for each in row] for row in blocks])
        return hessian

    def quadratic_forms(self, matrix: Floats) -> Floats:
        """a' matrix a for each cell's row a of indicators."""
        columns = np.ascontiguousarray((self.codes + self.starts).T)
        forms = np.zeros(len(self.codes))
        for f, first in enumerate(columns):
            forms += matrix.diagonal().take(first)
            for second in columns[:f]:
                forms += 2 * matrix.take(first * len(matrix) + second)
        return forms
