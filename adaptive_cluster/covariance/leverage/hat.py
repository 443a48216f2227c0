"""The hat matrix of a least-squares fit, seen cluster by cluster and never formed."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..._util.limits import MAX_CELLS, check_limit
from ..._util.typing import FloatArray
from ...fit.dummies import cross_table, dense, squares, times, values_of
from ...fit.scores import Scores
from ...panel.factor import Factor
from .crossed import Implicit, split_by

_PIECE = 2**19

Value = TypeVar("Value")
# No value refers to its key.
_KNOWN: WeakKeyDictionary[Scores, dict[Any, Any]] = WeakKeyDictionary()


def shared(method: Callable[..., Value]) -> Callable[..., Value]:
    """Work out a function of a hat once for all clusterings that nest the same effects."""

    @wraps(method)
    def remembered(hat: "ClusterHat", *args: Any) -> Value:
        known, key = _KNOWN.setdefault(hat.scores, {}), (method, hat.split, *args)
        if key not in known:
            known[key] = method(hat, *args)
        return known[key]

    return remembered


class ClusterHat:
    """H = P + Z M Z', for vectors that are already multiplied by the root of the weights.

    P projects on the effects nested in the clusters, so it never links two clusters. Z holds
    the dummies of the other (crossed) effects with P taken out, then ``scores.basis``; it has
    `width` columns, and M inverts Z'Z. For vectors a and b that P sends to zero, the block
    (g, h) gives ``a_g' H b_h = sums(a)[g] @ solve(sums(b))[h]``.
    """

    def __init__(self, scores: Scores, groups: Factor, *, check_size: bool = True) -> None:
        self.scores, self.groups = scores, groups
        self.split = split_by(scores.effects, groups) if scores.effects else None
        self.crossed = self.split.crossed if self.split else []
        self.nested = self.split.nested if self.split else None
        if check_size:
            self._check_size()

    @property
    def n_crossed(self) -> int:
        """The columns of Z that come before the basis. Some may be empty."""
        return self.split.shape[0] * self.split.shape[1] if self.split else 0

    @property
    def width(self) -> int:
        return self.n_crossed + len(self.scores.params)

    @cached_property
    def root_weights(self) -> FloatArray | None:
        return None if self.scores.weights is None else np.sqrt(self.scores.weights)

    def outside_nested(self, values: FloatArray) -> FloatArray:
        """(I - P) applied to a vector."""
        if self.nested is None:
            return values
        if self.root_weights is None:
            return self.nested.residualize(values)
        return self.root_weights * self.nested.residualize(values / self.root_weights)

    def sums(self, values: FloatArray) -> FloatArray:
        """(G, width) Z_g' v_g for each cluster, given a vector with Pv = 0."""
        return (self._by_cluster.T @ values).reshape(-1, self.width)

    def spread(self, coefficients: FloatArray) -> FloatArray:
        """The vector that is Z_g c_g in each cluster, once `outside_nested` is applied."""
        return self._by_cluster @ coefficients.ravel()

    def solve(self, sums: FloatArray) -> FloatArray:
        """M applied along the last axis."""
        return self._on_crossed(self.split.inverse, sums) if self.split and self.crossed else sums

    def factors(self, sums: FloatArray) -> tuple[FloatArray, FloatArray]:
        """L and R with L R' = `sums` M `sums`', which may be overwritten: it can be very large.

        They are one array if a root of M is at hand.
        """
        if self.split and self.crossed and self.nested and self.split.whole.is_balanced:
            # The crossed sums add up to zero, and on those M is a multiple of the identity.
            sums[..., : self.n_crossed] /= np.sqrt(self.split.links[:, 0].sum())
            return sums, sums
        if not (self.split and self.crossed and self.split.is_tabulated):
            return sums, self.solve(sums)
        for piece in np.array_split(sums, min(len(sums), 1 + sums.size // _PIECE)):
            piece[:] = self._on_crossed(self.split.root.transpose(0, 2, 1), piece)
        return sums, sums

    def weighted_gram(self, coefficients: FloatArray) -> FloatArray:
        """Z'WZ applied along the last axis."""
        border, corner, n_crossed = self.weighted_border(), self.weighted_corner, self.n_crossed
        if not (self.split and self.crossed):
            return coefficients @ corner
        flat, border = coefficients.reshape(-1, self.width), border.reshape(n_crossed, -1)
        result = self._on_crossed(self.split.weighted_gram, flat)
        result[:, :n_crossed] += flat[:, n_crossed:] @ border.T
        result[:, n_crossed:] = flat @ np.vstack([border, corner])
        return result.reshape(coefficients.shape)

    @cached_property
    def inverse(self) -> FloatArray:
        """M as a matrix."""
        return self.solve(np.eye(self.width))

    @cached_property
    def weighted_middle(self) -> FloatArray:
        """[[-N, M], [M, 0]], where N = M Z'WZ M is the covariance of Z's coefficients if errors
        have equal variance."""
        inverse = self.inverse
        noise = self.solve(self.weighted_gram(inverse))
        return np.block([[-noise, inverse], [inverse, np.zeros(noise.shape)]])

    @shared
    def weighted_border(self) -> FloatArray:
        """The crossed levels' rows, by block, in the last k columns of Z'WZ."""
        split = self.split
        return split.weighted_sums(self.scores.basis) if split and self.crossed else np.empty(0)

    @cached_property
    def weighted_corner(self) -> FloatArray:
        """The basis's rows in those columns. A caller who knows them may set them."""
        heavy = times(self.scores.basis.T, self.root_weights)
        return heavy @ heavy.T

    @shared
    def nested_sums(self, power: int) -> tuple[FloatArray, FloatArray]:
        """For each nested level, the sum of W^power; and with it, those of the crossed dummies and
        of the basis without its root of the weights."""
        assert self.split is not None and self.nested is not None
        terms, scores = self.nested.terms, self.scores
        weights = None if scores.weights is None or not power else scores.weights**power
        sums = np.zeros((self.nested.n_levels, self.width))
        if self.crossed:
            table = self.split.links if power == 1 else cross_table(terms, self.crossed, weights)
            sums[:, : self.n_crossed] = dense(table)
        # The fit has left the basis no weighted mean.
        if power != 1 and self.root_weights is not None:
            by = times(1 / self.root_weights, weights)
            sums[:, self.n_crossed :] = terms[0].sum(scores.basis, by)
        return squares(terms, weights), sums

    def _on_crossed(self, blocks: FloatArray | Implicit, values: FloatArray) -> FloatArray:
        """`values` with `blocks` applied to the crossed part of the last axis."""
        assert self.split is not None
        flat, n_crossed = values.reshape(-1, self.width), self.n_crossed
        result = np.empty(flat.shape)
        result[:, n_crossed:] = flat[:, n_crossed:]
        source, target = (
            part[:, :n_crossed].reshape(-1, *self.split.shape).transpose(1, 0, 2)
            for part in (flat, result)
        )
        if isinstance(blocks, Implicit):
            target[0] = blocks.apply(source[0].T).T
        else:
            np.matmul(source, blocks.transpose(0, 2, 1), out=target)
        return result.reshape(values.shape)

    @cached_property
    def _by_cluster(self) -> sparse.csr_array:
        """The crossed dummies and the basis, with a set of columns for each cluster."""
        n_rows = self.scores.nobs
        n_entries = len(self.crossed) + len(self.scores.params)
        first = self.groups.codes.astype(np.intp) * self.width
        columns = np.empty((n_rows, n_entries), dtype=np.intp)
        data = np.empty(columns.shape)
        for j, term in enumerate(self.crossed):
            assert self.split is not None
            columns[:, j] = first + self.split.places[self.split.offsets[j] :][term.codes]
            entries = times(values_of(term), self.root_weights)
            data[:, j] = 1 if entries is None else entries
        on_basis = np.arange(self.n_crossed, self.width)
        columns[:, len(self.crossed) :] = first[:, np.newaxis] + on_basis
        data[:, len(self.crossed) :] = self.scores.basis
        starts = np.arange(0, data.size + 1, n_entries)
        shape = n_rows, self.groups.n_levels * self.width
        return sparse.csr_array((data.ravel(), columns.ravel(), starts), shape=shape)

    def _check_size(self) -> None:
        k, split = len(self.scores.params), self.split
        width = self.width
        if split and self.crossed and not split.is_tabulated:
            width = split.whole.n_levels + k
        check_limit(
            "products of a cluster, a coefficient and a column of the hat matrix",
            self.groups.n_levels * k * width,
            3 * MAX_CELLS,
            "With this many clusters inference='cr1' is accurate, and needs no hat matrix.",
        )
