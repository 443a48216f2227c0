"""Satterthwaite's degrees of freedom for one contrast, and Hotelling's for several (HTZ)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.storage import stored_as
from ..._util.typing import FloatArray

# Values in the pieces that are worked on at once, and in the largest table that is held.
_PIECE = 2**19
_TABLE = 2**24
_MANY = 2**22


@stored_as("satterthwaite")
@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """Degrees of freedom that match the mean and variance of CR2 under a working model.

    They depend on the covariance of the clusters' adjusted scores. That is ``own[g]`` within
    cluster g and ``-left[g] @ right[h].T`` between two, in the coordinates of ``scores.basis``.

    `left` and `right` may leave out clusters. The covariances of such a cluster with the others
    then add the share ``slack[g]`` to the variance that comes from its own.
    """

    root_bread: FloatArray
    own: FloatArray
    left: FloatArray
    right: FloatArray
    slack: FloatArray | None = None

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def of_contrasts(self, contrasts: FloatArray) -> FloatArray:
        rotated = contrasts @ self.root_bread
        # A summary asks for the coefficients' own several times.
        keys, known = [row.tobytes() for row in rotated], self._known
        if all(key in known for key in keys):
            return np.array([known[key] for key in keys])
        n_groups, k, width = self.left.shape
        size = max(len(self.own), k * k, min(n_groups, width) * width)
        step = max(1, _TABLE // size)
        df = np.concatenate(
            [self._of_each(rotated[i : i + step]) for i in range(0, len(keys), step)]
        )
        if len(known) + len(keys) <= 4 * k:
            known.update(zip(keys, df, strict=True))
        return df

    def of_joint(self, restrictions: FloatArray) -> float:
        if len(restrictions) == 1:
            return float(self.of_contrasts(restrictions)[0])
        rotated = restrictions @ self.root_bread
        if not rotated.any():
            return np.nan
        rotated = np.linalg.qr(rotated.T)[0].T
        values, axes = np.linalg.eigh(rotated @ self._mean @ rotated.T)
        if values[0] <= self._negligible:
            return np.nan
        standardized = (axes / np.sqrt(values)).T @ rotated
        pieces = np.array_split(self.own, 1 + self.own.size // _PIECE)
        # Traces are the same for S P S' as for P S'S, which is one product for all clusters.
        metric, k = standardized.T @ standardized, standardized.shape[1]
        own = np.concatenate(
            [_spread((p.reshape(-1, k) @ metric).reshape(p.shape)) for p in pieces]
        )
        n_groups, _, width = self.left.shape
        between = self._over_pairs if n_groups <= width else self._over_columns
        return float(
            len(values) * (len(values) + 1) / (own @ self._inflation + between(standardized))
        )

    def _of_each(self, rotated: FloatArray) -> FloatArray:
        lengths = np.linalg.norm(rotated, axis=1, keepdims=True)
        rotated = rotated / np.where(lengths > 0, lengths, 1)
        squares = (rotated[:, :, np.newaxis] * rotated[:, np.newaxis]).reshape(len(rotated), -1)
        own = squares @ self.own.reshape(len(self.own), -1).T
        variance, mean = np.square(own) @ self._inflation, own.sum(axis=1)
        n_groups, _, width = self.left.shape
        if n_groups <= width:
            left, right = self._turned(rotated, slice(None))
            pairs = left.transpose(1, 0, 2) @ right.transpose(1, 2, 0)
            pairs[:, range(n_groups), range(n_groups)] = 0
            variance += np.einsum("mgh,mgh->m", pairs, pairs)
        else:
            a, b = np.zeros((2, len(rotated), width, width))
            for left, right in self._pieces(rotated):
                a += left.transpose(1, 2, 0) @ left.transpose(1, 0, 2)
                if right is not left:
                    b += right.transpose(1, 2, 0) @ right.transpose(1, 0, 2)
                variance -= np.square(np.einsum("gmw,gmw->gm", left, right)).sum(axis=0)
            variance += np.einsum("mij,mij->m", a, a if self.right is self.left else b)
        return mean**2 / np.where(mean > self._negligible, variance, np.nan)

    def _over_pairs(self, standardized: FloatArray) -> float:
        """`_spread` of ``left[g] @ right[h].T``, summed over g != h."""
        left, right = self._turned(standardized, slice(None))
        (n_groups, q, width), total = left.shape, 0.0
        step = max(1, _PIECE // max(1, n_groups * q * q))
        for start in range(0, n_groups, step):
            rows = left[start : start + step]
            pairs = rows.reshape(-1, width) @ right.reshape(-1, width).T
            pairs = pairs.reshape(len(rows), q, n_groups, q)
            pairs[range(len(rows)), :, range(start, start + len(rows))] = 0
            total += np.einsum("gsht,gths->", pairs, pairs)
            total += np.square(np.einsum("gshs->gh", pairs)).sum()
        return float(total)

    def _over_columns(self, standardized: FloatArray) -> float:
        """The same, with the sum over clusters taken first: quicker when they are many."""
        q, width, total = len(standardized), self.left.shape[2], 0.0
        step = max(1, _TABLE // (q * width**2))
        for start in range(0, q, step):
            part = slice(start * width, min(start + step, q) * width)
            a, b = np.zeros((2, part.stop - part.start, q * width))
            for left, right in self._pieces(standardized):
                for table, factor in [(a, left)] if right is left else [(a, left), (b, right)]:
                    flat = factor.reshape(len(factor), -1)
                    table += flat[:, part].T @ flat
                if start == 0:
                    total -= _spread(left @ right.transpose(0, 2, 1)).sum()
            a = a.reshape(-1, width, q, width)
            b = a if self.right is self.left else b.reshape(a.shape)
            total += np.vdot(a, b) + np.einsum("sitj,sjti->", a, b)
        return float(total)

    def _turned(self, rotated: FloatArray, which: slice) -> tuple[FloatArray, FloatArray]:
        left = rotated @ self.left[which]
        return left, left if self.right is self.left else rotated @ self.right[which]

    def _pieces(self, rotated: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
        columns = len(rotated) * self.left.shape[2]
        step = max(_PIECE // columns, min(columns, _TABLE // columns), 1)
        for start in range(0, len(self.left), step):
            which = slice(start, start + step)
            if self._is_slight:
                left = rotated.astype(np.float32) @ self.left[which].astype(np.float32)
                yield left, left
            else:
                yield self._turned(rotated, which)

    @cached_property
    def _is_slight(self) -> bool:
        """Whether the covariances between clusters are many, and too small to need doubles.

        They then make about a hundredth of the variance at most, so nine digits are left.
        """
        if self.right is not self.left or self.left.size < _MANY or len(self.left) < len(self.own):
            return False
        explained, own = np.einsum("gkw,gkw->gk", self.left, self.left), self.own.diagonal(0, 1, 2)
        return bool(np.all((explained * own).sum(axis=0) < 0.01 * np.square(own).sum(axis=0)))

    @cached_property
    def _known(self) -> dict[bytes, float]:
        return {}

    @cached_property
    def _mean(self) -> FloatArray:
        return self.own.sum(axis=0)

    @cached_property
    def _negligible(self) -> float:
        return 1e-14 * float(np.abs(self.own.diagonal(0, 1, 2)).max())

    @property
    def _inflation(self) -> FloatArray:
        return np.ones(len(self.own)) if self.slack is None else 1 + self.slack


def _spread(blocks: FloatArray) -> FloatArray:
    """tr(P P) + tr(P)^2 for each square block P."""
    return np.einsum("gst,gts->g", blocks, blocks) + np.square(blocks.trace(0, 1, 2))
