"""Absorbed effects: least squares on any number of factors and slopes, with no dense dummies."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._util.limits import MAX_CELLS, check_limit
from .._util.storage import stored_as
from .._util.typing import FloatArray, IntArray
from ..panel.factor import Factor, Slope
from .dummies import (
    Mixing,
    Table,
    cross_table,
    dense,
    dummies,
    families,
    offsets_of,
    orthogonalized,
    reciprocal,
    squares,
    times,
    values_of,
)
from .reduced import ReducedSystem

__all__ = ["MAX_DIRECT", "Effects", "dummies"]

# Up to this many levels, a system is factorized; past it, solved by conjugate gradients.
MAX_DIRECT = 3000

# For new rows, an array of values for each slope and None for each other factor.
Values = Sequence[FloatArray | None] | None


@stored_as("effects")
class Effects:
    """Projection on the dummies of `factors`, by weighted least squares.

    The factor with most levels is eliminated, with its slopes, level by level. That leaves a small
    system (its Schur complement) in the levels of the others, so the answer is exact whether or not
    the panel is balanced. Coefficients are stacked in the order of `factors`: largest first, and
    slopes after their factor.
    """

    def __init__(self, factors: Sequence[Factor], weights: FloatArray | None = None) -> None:
        ordered = sorted(families(factors), key=lambda family: -len(family) * family[0].n_levels)
        self.factors = tuple(factor for family in ordered for factor in family)
        self.weights = weights
        self.offsets = offsets_of(self.factors)

    def __getstate__(self) -> dict[str, object]:
        return {"factors": self.factors, "weights": self.weights, "offsets": self.offsets}

    @property
    def n_levels(self) -> int:
        return int(self.offsets[-1])

    @property
    def has_slopes(self) -> bool:
        return any(isinstance(factor, Slope) for factor in self.factors)

    @property
    def has_levels(self) -> bool:
        """Whether the effects hold a constant, which slopes alone do not."""
        return not all(isinstance(factor, Slope) for factor in self.factors)

    @property
    def lone_factor(self) -> Factor | None:
        """The one factor, if there is nothing else."""
        return self.factors[0] if len(self.factors) == 1 and not self.has_slopes else None

    @property
    def terms(self) -> tuple[Factor, ...]:
        """`factors`, with each slope made orthogonal to its level and to earlier slopes."""
        return self._orthogonal[0]

    @property
    def is_direct(self) -> bool:
        """Whether `solve` is a fixed generalized inverse rather than an iteration."""
        return self.n_levels - self.offsets[self._n_first] <= MAX_DIRECT

    @cached_property
    def rank(self) -> int:
        """Number of parameters that the effects use up."""
        first = int(np.count_nonzero(self.shrink))
        if self._n_first == len(self.factors):
            return first
        if self.is_balanced:
            return self.n_levels - 1
        if self.is_direct:
            return first + len(self.system.cholesky[0])
        # Exact for two factors. Otherwise it can only overcount, which is conservative.
        for j in range(self._n_first, len(self.factors)):
            if isinstance(self.factors[j], Slope):
                first += int(np.count_nonzero(self.system.diagonal[self._among_others(j)]))
                continue
            plain = (i for i in range(j) if not isinstance(self.factors[i], Slope))
            shared = max((components(self._table(i, j))[0] for i in plain), default=0)
            first += self.factors[j].n_levels - shared
        return first

    @cached_property
    def is_balanced(self) -> bool:
        """Whether there are two factors, with equal weight in every pair of their levels."""
        table = self.cross if len(self.factors) == 2 and not self.has_slopes else None
        return isinstance(table, np.ndarray) and bool(table.min() == table.max())

    def residualize(self, values: FloatArray) -> FloatArray:
        """What is left of a vector, or of each column of a matrix, once the effects are fitted."""
        columns = values.reshape(len(values), -1)
        left = np.empty(columns.shape, order="F")
        for j in range(columns.shape[1]):
            self._fit(columns[:, j], left[:, j])
        return left[:, 0] if values.ndim == 1 else left

    def coefficients(self, values: FloatArray) -> FloatArray:
        """One set of stacked effects that fits the vector `values`."""
        return self._mix(self._fit(values, np.empty(len(values))))

    def solve(self, sums: FloatArray) -> FloatArray:
        """Solve the normal equations of `factors` for each column of stacked level `sums`."""
        return self._mix(self.solve_terms(self._mix(sums, transposed=True)))

    def solve_terms(self, sums: FloatArray) -> FloatArray:
        """`solve` for `terms`, which is more accurate where a slope's values are far from zero."""
        shrink = self.shrink[:, np.newaxis]
        means = sums[: len(shrink)] * shrink
        if self._n_first == len(self.factors):
            return means
        others = self._solve_others(sums[len(shrink) :] - self.cross.T @ means)
        return np.vstack([means - self.cross @ others * shrink, others])

    def inverse_information(self, codes: Sequence[IntArray], values: Values = None) -> FloatArray:
        """d'(D'WD)^- d for the dummies d of each row: its leverage, but for its weight."""
        if values is None and self.has_slopes:
            raise ValueError("Absorbed slopes need each row's values as well as its levels.")
        values, n_first = values or [None] * len(codes), len(self.shrink)
        entries = np.zeros((len(codes), len(codes[0])))
        for i, j, amount in self._orthogonal[1]:
            entries[j] += times(amount[codes[j]], values[i])
        rows = [(at + c, e) for at, c, e in zip(self.offsets, codes, entries, strict=False)]
        first = rows[: self._n_first]
        others = [(level - n_first, entry) for level, entry in rows[self._n_first :]]
        result = np.sum([self.shrink[level] * entry**2 for level, entry in first], 0)
        if not others:
            return result
        n_others = self.n_levels - n_first
        remedy = "Use HC1, or inference='cr1', which need no leverage."
        check_limit("levels in the smaller effects", n_others, MAX_DIRECT, remedy)
        check_limit("pairs of effect levels", n_first * n_others, MAX_CELLS, remedy)
        inverse = self._solve_others(np.eye(n_others))
        shares = dense(self.cross) * self.shrink[:, np.newaxis]
        solved = shares @ inverse
        shape = self._n_first, -1, n_others
        within = np.einsum("ail,bil->abi", solved.reshape(shape), shares.reshape(shape))
        for a, (level, entry) in enumerate(first):
            result += entry * sum(within[a, b, codes[0]] * e for b, (_, e) in enumerate(first))
            result -= 2 * entry * sum(solved[level, other] * e for other, e in others)
        for level, entry in others:
            result += entry * sum(inverse[level, other] * e for other, e in others)
        return result

    def _fit(self, values: FloatArray, left: FloatArray) -> FloatArray:
        """Write the residuals into `left`, and return the coefficients of `terms`."""
        first, others = self.terms[: self._n_first], self.terms[self._n_first :]

        def sums(terms: Sequence[Factor], vector: FloatArray) -> FloatArray:
            return np.concatenate([t.sum(times(vector, values_of(t)), self.weights) for t in terms])

        def take_off(terms: Sequence[Factor], amounts: FloatArray, source: FloatArray) -> None:
            for term in terms:
                if isinstance(term, Slope):
                    np.subtract(source, amounts.take(term.codes) * term.values, out=left)
                else:
                    term.subtract(amounts, source, left)
                source = left
                amounts = amounts[term.n_levels :]

        # Means come off first, so that a large level does not cost accuracy below.
        means = sums(first, values) * self.shrink
        take_off(first, means, values)
        if not others:
            return means
        rest = self._solve_others(sums(others, left)[:, np.newaxis])[:, 0]
        shift = -(self.cross @ rest) * self.shrink
        take_off(self.terms, np.concatenate([shift, rest]), left)
        return np.concatenate([means + shift, rest])

    def _mix(self, stacked: FloatArray, *, transposed: bool = False) -> FloatArray:
        """Coefficients of `terms` as those of `factors`; `transposed`, sums the other way."""
        if not self.has_slopes:
            return stacked
        mixed = np.zeros(stacked.shape)
        for i, j, amount in self._orthogonal[1]:
            to, source = (
                slice(*self.offsets[n : n + 2]) for n in ((j, i) if transposed else (i, j))
            )
            mixed[to] += (stacked[source].T * amount).T
        return mixed

    def _among_others(self, position: int) -> slice:
        return slice(*self.offsets[position : position + 2] - len(self.shrink))

    def _table(self, earlier: int, later: int) -> Table:
        """The cross products of two terms."""
        if earlier < self._n_first:
            rows = self.cross[self.offsets[earlier] : self.offsets[earlier + 1]]
        else:
            rows = self.system.gram[self._among_others(earlier)]
        return rows[:, self._among_others(later)]

    def _solve_others(self, sums: FloatArray) -> FloatArray:
        if self.is_balanced:
            return (sums - sums.mean(axis=0)) / self.cross[:, 0].sum()
        if self.is_direct:
            return self.system.solve(sums)
        return np.column_stack([self.system.iterate(column) for column in sums.T])

    @cached_property
    def _orthogonal(self) -> tuple[tuple[Factor, ...], Mixing]:
        return orthogonalized(self.factors, self.weights)

    @cached_property
    def _n_first(self) -> int:
        """How many terms are eliminated level by level."""
        return next(len(f) for f in families(self.factors) if f[0] is self.factors[0])

    @cached_property
    def shrink(self) -> FloatArray:
        """One over the sum of squares of each eliminated dummy."""
        return reciprocal(squares(self.terms[: self._n_first], self.weights))

    @cached_property
    def cross(self) -> Table:
        """The cross products of the eliminated terms with the others."""
        return cross_table(self.terms[: self._n_first], self.terms[self._n_first :], self.weights)

    @cached_property
    def system(self) -> ReducedSystem:
        """The normal equations of the others."""
        others = self.terms[self._n_first :]
        names = ", ".join(repr(factor.name) for factor in self.factors)
        return ReducedSystem(gram_table(others, self.weights), self.cross, self.shrink, names)


def gram_table(terms: Sequence[Factor], weights: FloatArray | None) -> Table:
    """Weighted cross products of the stacked dummies of `terms` with themselves."""
    if len(terms) > 1:
        return cross_table(terms, terms, weights)
    own = squares(terms, weights)
    at = np.arange(len(own) + 1, dtype=np.int32)
    return np.diag(own) if len(own) <= 256 else sparse.csr_array((own, at[:-1], at))


def components(table: Table) -> tuple[int, IntArray]:
    """How many groups the entries of `table` link its rows and columns into; each one's group."""
    links = sparse.csr_matrix(table)
    n_rows, size = links.shape[0], sum(links.shape)
    starts = np.pad(links.indptr, (0, size - n_rows), mode="edge")
    graph = sparse.csr_matrix((links.data, links.indices + n_rows, starts), shape=(size, size))
    count, labels = connected_components(graph, directed=False)
    return int(count), labels
