"""Variances that are worked out for each contrast, and the joint tests that they give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import special

from .._util.storage import stored_as
from .._util.typing import FloatArray
from ..covariance.cautions import NEGLIGIBLE
from ..fit.estimate import DegreesOfFreedom, Estimate, contrast_cov

Answer = TypeVar("Answer")

# Contrasts that are worked on at once, and how many sets of answers are remembered.
_CHUNK, _REMEMBERED = 2000, 8
# Where quadratic forms would take more values, all contrasts get a group's mean leverage.
MOST_LEVERAGE_VALUES = 4e6


@dataclass(frozen=True)
class Interval:
    """A `variance` and degrees of freedom for each contrast."""

    variance: FloatArray
    df: FloatArray

    @property
    def reach(self) -> FloatArray:
        """Half the length at 95%."""
        return np.sqrt(self.variance) * special.stdtrit(self.df, 0.975)

    def lengthened(self, other: "Interval", weight: FloatArray) -> "Interval":
        """Move error and length by `weight` towards those of `other`, where they are larger."""
        if not weight.any():
            return self
        error, reach = np.sqrt(self.variance), self.reach
        rise = weight * np.maximum(np.sqrt(other.variance) - error, 0)
        gain = weight * np.maximum(other.reach - reach, 0)
        df, moved = self.df.copy(), (rise + gain > 0) & (error + rise > 0)
        df[moved] = special.stdtridf(0.975, (reach + gain)[moved] / (error + rise)[moved])
        return Interval(np.where(moved, np.square(error + rise), self.variance), df)

    def no_shorter_than(self, given: Sequence["Sandwich"], contrasts: FloatArray) -> "Interval":
        """No variance stays below those of `given`. One degree of freedom is not worth taking."""
        interval = self
        for other in (clusters.interval(contrasts) for clusters in given):
            interval = interval.lengthened(other, np.clip(other.df - 1, 0, 1))
            interval = Interval(np.maximum(interval.variance, other.variance), interval.df)
        return interval


@stored_as("sandwich")
@dataclass(frozen=True, eq=False)
class Sandwich:
    """The covariance and degrees of freedom of an `Estimate`, and the yardstick `plain`."""

    cov: FloatArray
    df: float | DegreesOfFreedom
    plain: FloatArray

    @classmethod
    def of(cls, estimate: Estimate, plain: FloatArray) -> "Sandwich":
        return cls(estimate.cov, np.inf if estimate.df is None else estimate.df, plain)

    def interval(self, contrasts: FloatArray) -> Interval:
        """Where the clusters say nothing, the variance is zero and the df are one."""
        variance, plain = (
            contrast_cov(c, contrasts, diagonal=True) for c in (self.cov, self.plain)
        )
        known = variance > NEGLIGIBLE * plain
        df = np.ones(len(contrasts))
        if known.any():
            source = self.df
            is_fixed = isinstance(source, int | float)
            df[known] = source if is_fixed else source.of_contrasts(contrasts[known])  # type: ignore
        return Interval(np.where(known, variance, 0), np.clip(np.nan_to_num(df), 1, 1e9))

    def joint_df(self, restrictions: FloatArray) -> float:
        if isinstance(self.df, int | float):
            return self.df + len(restrictions) - 1
        return self.df.of_joint(restrictions)


@dataclass(frozen=True, eq=False)
class ByContrast:
    """The `Variance` and `DegreesOfFreedom` of a method that widens `base` for each contrast.

    A joint test is made along its principal directions, which do not depend on how it is written.
    """

    base: Sandwich
    root_bread: FloatArray

    def _interval(self, contrasts: FloatArray) -> Interval:
        """The method itself. Each of `contrasts` times `root_bread` has length one."""
        raise NotImplementedError

    def _forms(self, restrictions: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        """Two covariances that the principal directions make diagonal, and `base`'s weight."""
        return contrast_cov(self.base.cov, restrictions), np.eye(len(restrictions)), 1.0

    def normalized(self, contrasts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`contrasts` with weights of length one, and the lengths that they had."""
        lengths = lengths_of(contrasts @ self.root_bread)
        return contrasts / lengths[:, np.newaxis], lengths

    def interval(self, contrasts: FloatArray) -> Interval:
        return self._remembered(self._in_chunks, contrasts)

    def _in_chunks(self, contrasts: FloatArray) -> Interval:
        unit, lengths = self.normalized(contrasts)
        found = [self._interval(x) for x in np.array_split(unit, 1 + len(unit) // _CHUNK)]
        variance = np.concatenate([piece.variance for piece in found]) * lengths**2
        return Interval(variance, np.concatenate([piece.df for piece in found]))

    def variances(self, contrasts: FloatArray) -> FloatArray:
        return self.interval(contrasts).variance.copy()

    def of_contrasts(self, contrasts: FloatArray) -> FloatArray:
        return self.interval(contrasts).df.copy()

    def principal_directions(self) -> FloatArray:
        """Those of all the coefficients, with weights of length one."""
        return self.normalized(self._principal(np.linalg.inv(self.root_bread))[0])[0]

    def excess(self, restrictions: FloatArray) -> FloatArray:
        """(q, q) what the method adds to `base` along the principal directions."""
        directions, back, _ = self._principal(restrictions)
        added = self.variances(directions) - contrast_cov(self.base.cov, directions, diagonal=True)
        return back * np.maximum(added, 0) @ back.T

    def matrix(self, axes: FloatArray) -> FloatArray:
        """One covariance that is right for the principal directions among `axes` of the basis."""
        along = self.root_bread @ axes
        return (
            self.base.cov
            + along @ self.excess(np.linalg.solve(self.root_bread.T, axes).T) @ along.T
        )

    def joint_cov(self, restrictions: FloatArray) -> FloatArray:
        cov = contrast_cov(self.base.cov, restrictions) + self.excess(restrictions)
        df, shrinkage = self._remembered(self._joint, restrictions)
        # Hotelling's factor is charged for the noise in `base` alone, and not for all of the df.
        return cov * df / (df + len(restrictions) - 1) / shrinkage if df > 0 else cov

    def of_joint(self, restrictions: FloatArray) -> float:
        df, shrinkage = self._remembered(self._joint, restrictions)
        lost = len(restrictions) - 1
        return df + lost if df > 0 else lost / (1 - shrinkage)

    def _joint(self, restrictions: FloatArray) -> tuple[float, float]:
        """The denominator's degrees of freedom, and Hotelling's factor on the statistic."""
        directions, _, weight = self._principal(restrictions)
        lost = (len(restrictions) - 1) * weight**2
        shrinkage = 1 - lost / np.fmax(self.base.joint_df(directions), 1) if lost else 1.0
        return float(shrinkage / np.mean(1 / self.interval(directions).df)), float(shrinkage)

    def _principal(self, restrictions: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        """Directions, with ``restrictions = back @ directions``, and the weight of `_forms`."""
        lower = np.asarray(np.linalg.qr((restrictions @ self.root_bread).T, mode="r")).T
        orthonormal = np.linalg.solve(lower, restrictions)
        first, second, weight = self._forms(orthonormal)
        values, axes = np.linalg.eigh(first / (np.trace(first) or 1))
        root = np.sqrt(np.maximum(values, 1e-12))
        turn = np.linalg.eigh((axes / root).T @ second @ (axes / root))[1]
        return (axes / root @ turn).T @ orthonormal, lower @ (axes * root) @ turn, weight

    def _remembered(self, method: Callable[[FloatArray], Answer], rows: FloatArray) -> Answer:
        """A table asks for the same contrasts once for each of its columns."""
        known, key = self._known, (method.__name__, rows.tobytes())
        if (answer := known.get(key)) is None:
            if len(known) >= _REMEMBERED:
                known.clear()
            answer = known[key] = method(rows)
        return answer

    @cached_property
    def _known(self) -> dict[tuple[str, bytes], Any]:
        return {}

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def lengths_of(rows: FloatArray) -> FloatArray:
    """Their lengths, whatever their units; one for a row of zeros."""
    largest = np.abs(rows).max(axis=1, initial=0)
    largest[largest == 0] = 1
    return largest * np.maximum(np.linalg.norm(rows / largest[:, np.newaxis], axis=1), 1)


def leverage_shares(forms: FloatArray, turned: FloatArray) -> FloatArray:
    """(G, m) each group's share of each combination's squared weights.

    `forms` is (G, r, r), or (G, 1, 1) if all combinations are to have the same shares.
    """
    turned = turned if forms.shape[1] == turned.shape[1] else np.ones((len(turned), 1))
    squares = np.maximum(np.einsum("gam,ma->gm", forms @ turned.T, turned), 1e-200)
    return squares / squares.sum(axis=0)
