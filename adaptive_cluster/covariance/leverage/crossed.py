"""The absorbed effects that reach across clusters, once the nested ones are taken out.

With D their dummies and P the projection on the nested effects, the matrices here are
D'(I - P)D and its kin. They fall into blocks where the effects do: industry-by-period effects
link no two industries, however many levels they have in all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..._util.limits import MAX_CELLS
from ..._util.typing import FloatArray, IntArray
from ...fit.dummies import (
    Table,
    cross_table,
    dense,
    dummies,
    families,
    offsets_of,
    squares,
    times,
    values_of,
)
from ...fit.effects import MAX_DIRECT, Effects, components, gram_table
from ...fit.reduced import REDUNDANT, pivoted_cholesky, upper_inverse
from ...panel.factor import Factor, Slope

# Up to this many levels, looking for blocks costs more than it saves.
_ONE_BLOCK = 256
_NARROWEST = 32

# Work is shared between clusterings that nest the same effects. No value refers to its key.
_SPLITS: WeakKeyDictionary[Effects, dict[Any, Any]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Implicit:
    """Stands for a table of one block, which is too large to hold."""

    apply: Callable[[FloatArray], FloatArray]

    def __getitem__(self, _: object) -> "Implicit":
        return self

    def __matmul__(self, columns: FloatArray) -> FloatArray:
        return self.apply(columns[0])[np.newaxis]


class Split:
    """Effects as `nested` in the clusters and `crossed` terms.

    The crossed levels lie in ``shape[0]`` blocks of ``shape[1]`` places, some of them empty.
    """

    def __init__(self, whole: Effects, is_nested: Sequence[bool]) -> None:
        self.whole, self.weights = whole, whole.weights
        nested = [term for term, flag in zip(whole.terms, is_nested, strict=True) if flag]
        self.crossed = [term for term in whole.terms if term not in nested]
        self.nested = Effects(nested, whole.weights) if nested else None
        self.offsets = offsets_of(self.crossed)
        self.n_levels = int(self.offsets[-1])
        self._is_crossed = ~np.repeat(is_nested, np.diff(whole.offsets))
        # The fit has then eliminated the same effect, and its tables serve.
        self._is_as_fitted = (
            nested == [whole.terms[0]] and not whole.has_slopes and bool(self.crossed)
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self._layout[0]

    @property
    def places(self) -> IntArray:
        """Where each of the stacked crossed levels lies."""
        return self._layout[1]

    @cached_property
    def is_tabulated(self) -> bool:
        """Whether the blocks are held. Many levels with few nested ones are better solved for."""
        n_blocks, width = self.shape
        n_nested = self.nested.n_levels if self.nested else 0
        lopsided = n_blocks == 1 and 0 < 4 * n_nested < width - _ONE_BLOCK
        fits = width <= MAX_DIRECT and (n_blocks * width + n_nested) * width <= MAX_CELLS
        return fits and not (lopsided and self.whole.is_direct)

    @cached_property
    def has_even_weights(self) -> bool:
        """Whether the weights are constant in each nested level, and so commute with P."""
        if self.weights is None or self.nested is None:
            return True
        for term in self.nested.terms:
            some = np.empty(term.n_levels)
            some[term.codes] = self.weights
            if not np.array_equal(some[term.codes], self.weights):
                return False
        return True

    @cached_property
    def information(self) -> FloatArray:
        """The diagonal of D'(I - P)D, by stacked level, for the largest nested effect alone."""
        left = own = squares(self.crossed, self.weights)
        if self.nested:
            shrink = self.nested.shrink
            links = self.links[: len(shrink)]
            left = own - (links * links).T @ shrink
        return np.where(left > REDUNDANT * own, left, 0)

    @cached_property
    def links(self) -> Table:
        assert self.nested is not None
        if self._is_as_fitted:
            return self.whole.cross
        return cross_table(self.nested.terms, self.crossed, self.weights)

    @cached_property
    def root(self) -> FloatArray:
        """Blocks R with R R' a generalized inverse of D'(I - P)D."""
        if self._is_as_fitted and self.shape[0] == 1:
            factors = [self.whole.system.cholesky]
        else:
            own = system = self._blocks_of(gram_table(self.crossed, self.weights))
            if self.nested:
                system = own - self._products(self._fold(self.links), self._fitted)
            factors = list(map(pivoted_cholesky, system, own.diagonal(0, 1, 2)))
        roots = np.zeros((*self.shape, self.shape[1]))
        for root, (kept, upper) in zip(roots, factors, strict=True):
            if len(kept):
                root[kept, : len(kept)] = upper_inverse(upper)
        return roots

    @cached_property
    def inverse(self) -> FloatArray | Implicit:
        """Blocks of a generalized inverse of D'(I - P)D."""
        if self.is_tabulated:
            return self.root @ self.root.transpose(0, 2, 1)
        whole, is_crossed = self.whole, self._is_crossed

        def solve(sums: FloatArray) -> FloatArray:
            stacked = np.zeros((whole.n_levels, sums.shape[1]))
            stacked[is_crossed] = sums
            return whole.solve_terms(stacked)[is_crossed]

        return Implicit(solve)

    @cached_property
    def weighted_gram(self) -> FloatArray | Implicit:
        """Blocks of D'(I - P)W(I - P)D."""
        assert self.weights is not None
        nested, squared = self.nested, self.weights**2
        own = gram_table(self.crossed, squared)
        if nested is None:
            return self._blocks_of(own) if self.is_tabulated else Implicit(own.__matmul__)
        links, heavier = self.links, cross_table(nested.terms, self.crossed, squared)
        among_nested = gram_table(nested.terms, squared)
        if self.is_tabulated:
            half = self._fold(heavier) - among_nested @ self._fitted / 2
            shared = self._products(half, self._fitted)
            return self._blocks_of(own) - shared - shared.transpose(0, 2, 1)

        def apply(levels: FloatArray) -> FloatArray:
            fitted = nested.solve_terms(links @ levels)
            back = nested.solve_terms(heavier @ levels - among_nested @ fitted)
            return own @ levels - heavier.T @ fitted - links.T @ back

        return Implicit(apply)

    def weighted_sums(self, columns: FloatArray) -> FloatArray:
        """(blocks, places, k) D'(I - P)W times `columns`, which hold the root of the weights."""
        assert self.weights is not None
        scale = self.weights**1.5

        def sums(terms: Sequence[Factor]) -> FloatArray:
            return np.vstack([term.sum(columns, times(scale, values_of(term))) for term in terms])

        levels = sums(self.crossed)
        if self.nested and not self.has_even_weights:
            levels -= self.links.T @ self.nested.solve_terms(sums(self.nested.terms))
        return self._placed(levels)

    @cached_property
    def _layout(self) -> tuple[tuple[int, int], IntArray, IntArray | None]:
        """`shape`, `places`, and the block of each nested level if there are several."""
        single = (1, self.n_levels), np.arange(self.n_levels), None
        if self.n_levels <= _ONE_BLOCK:
            return single
        if self.nested and self.nested.lone_factor and not self.whole.has_slopes:
            count, labels = components(self.links)  # far fewer edges than there are in the rows
            labels = np.roll(labels, self.n_levels)
        else:
            nested = self.nested.terms if self.nested else ()
            count, labels = components(dummies([*self.crossed, *nested]))
            labels = labels[len(self.crossed[0].codes) :]
        sizes = np.bincount(labels[: self.n_levels], minlength=count)
        width = max(int(sizes.max()), _NARROWEST)
        starts, end = np.empty(count, dtype=np.intp), 0
        for label, size in enumerate(sizes.tolist()):
            starts[label] = end if end % width + size <= width else end - end % width + width
            end = starts[label] + size
        n_blocks, n_nested = -(-int(end) // width), len(labels) - self.n_levels
        if n_blocks == 1 or width > MAX_DIRECT or (end + width + n_nested) * width > MAX_CELLS:
            return single
        order = np.argsort(labels[: self.n_levels], kind="stable")
        places = np.empty(self.n_levels, dtype=np.intp)
        places[order] = np.arange(self.n_levels) + np.repeat(starts + sizes - sizes.cumsum(), sizes)
        return (n_blocks, width), places, starts[labels[self.n_levels :]] // width

    @cached_property
    def _fitted(self) -> FloatArray:
        """The nested effects that fit each crossed dummy, folded."""
        assert self.nested is not None
        return self.nested.solve_terms(self._fold(self.links))

    def _fold(self, table: Table) -> FloatArray:
        """Columns by place within the block: each row has entries in one block only."""
        if self.shape[0] == 1:
            return dense(table)
        table, width = sparse.csr_array(table), self.shape[1]
        columns = (self.places % width)[table.indices]
        return sparse.csr_array(
            (table.data, columns, table.indptr), (table.shape[0], width)
        ).toarray()

    def _placed(self, by_level: FloatArray) -> FloatArray:
        placed = np.zeros((self.shape[0] * self.shape[1], by_level.shape[1]))
        placed[self.places] = by_level
        return placed.reshape(*self.shape, -1)

    def _blocks_of(self, gram: Table) -> FloatArray:
        return self._placed(self._fold(gram))

    def _products(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """Blocks of left' right, for folded tables with a row for each nested level."""
        owners = self._layout[2]
        if owners is None:
            return (left.T @ right)[np.newaxis]
        ends = np.bincount(owners, minlength=self.shape[0]).cumsum()
        parts = np.split(np.argsort(owners, kind="stable"), ends[:-1])
        return np.array([left[rows].T @ right[rows] for rows in parts])


def split_by(effects: Effects, groups: Factor) -> Split:
    """The `Split` of `effects` by the clusters of `groups`."""
    known = _SPLITS.setdefault(effects, {})
    if "essential" not in known:
        known["essential"] = _essential(effects)
    whole = known["essential"]
    is_nested = tuple(refines(term, groups) for term in whole.terms)
    if is_nested not in known:
        known[is_nested] = Split(whole, is_nested)
    return known[is_nested]


def refines(fine: Factor, coarse: Factor) -> bool:
    """Whether each level of `fine` lies in one of `coarse`. A few rows usually say no."""
    if fine.codes is coarse.codes:
        return True
    if fine.n_levels < coarse.n_levels:
        return False
    some = slice(None, None, max(1, len(fine.codes) // 4000))
    parents = np.empty(fine.n_levels, dtype=np.intp)
    parents[fine.codes[some]] = coarse.codes[some]
    if not np.array_equal(parents[fine.codes[some]], coarse.codes[some]):
        return False
    return some.step == 1 or fine.parents_in(coarse) is not None


def _essential(effects: Effects) -> Effects:
    """A copy of `effects` without factors that a finer one spans, as year beside industry-year."""
    plain = [f for f in effects.factors if not isinstance(f, Slope)]
    alone = [family[0] for family in families(effects.factors) if len(family) == 1]
    spanned = [
        factor
        for position, factor in enumerate(plain)
        if factor in alone and any(refines(finer, factor) for finer in plain[:position])
    ]
    essential = Effects([f for f in effects.factors if f not in spanned], effects.weights)
    if not spanned:
        vars(essential).update(vars(effects))  # with all that the fit has worked out
    return essential
