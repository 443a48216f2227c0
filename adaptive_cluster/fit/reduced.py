"""The normal equations of the smaller effects, once the largest has been eliminated."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg

from .._util.limits import MAX_CELLS
from .._util.typing import FloatArray, IntArray
from ..exceptions import DataError
from .dummies import Table, dense, reciprocal

# A level is redundant when less than this share of its sum of squares is its own.
REDUNDANT = 1e-10
# Well-linked levels need about this many steps; more pay for a better preconditioner.
_PATIENCE = 30
# SciPy's BLAS threads, once woken, spin beside NumPy's. Smaller systems avoid waking them.
_SMALL = 400


def pivoted_cholesky(system: FloatArray, own: FloatArray) -> tuple[IntArray, FloatArray]:
    """The levels of `system` that are not redundant against their `own` size, and their factor."""
    scale = np.sqrt(reciprocal(own))
    system = system * scale * scale[:, np.newaxis]
    factorize = linalg.lapack.dpstf2 if len(system) <= _SMALL else linalg.lapack.dpstrf
    upper, pivots, rank, _ = factorize(system, tol=REDUNDANT)
    # LAPACK accepts a first pivot however small it is.
    rank = rank if system.diagonal().max() > REDUNDANT else 0
    kept = pivots[:rank] - 1
    return kept, np.asfortranarray(upper[:rank, :rank] / scale[kept])


def upper_inverse(upper: FloatArray) -> FloatArray:
    """The inverse of the upper triangle of a matrix."""
    if len(upper) <= _SMALL:
        return np.linalg.inv(np.triu(upper))
    return np.triu(linalg.lapack.dtrtri(upper)[0])


class ReducedSystem:
    """S = ``gram - cross.T @ diag(shrink) @ cross``, which may be singular."""

    def __init__(self, gram: Table, cross: Table, shrink: FloatArray, names: str) -> None:
        self.gram, self.cross, self.shrink, self.names = gram, cross, shrink, names
        self._is_slow = False

    @cached_property
    def diagonal(self) -> FloatArray:
        """That of S; zero for levels that the largest effect explains by itself."""
        own = self.gram.diagonal()
        left = own - (self.cross * self.cross).T @ self.shrink
        return np.where(left > REDUNDANT * own, left, 0)

    @cached_property
    def cholesky(self) -> tuple[IntArray, FloatArray]:
        system = dense(self.gram) - dense(self._explained())
        return pivoted_cholesky(system, self.gram.diagonal())

    def solve(self, sums: FloatArray) -> FloatArray:
        """One solution for each column of `sums`, from the factor."""
        kept, upper = self.cholesky
        solution = np.zeros(sums.shape)
        if len(kept):
            solution[kept] = linalg.lapack.dpotrs(upper, sums[kept])[0]
        return solution

    def iterate(self, sums: FloatArray) -> FloatArray:
        """One solution for the vector `sums`, by preconditioned conjugate gradients."""
        live, shape = self.diagonal > 0, self.gram.shape
        # The tiny ridge stops rounding error from growing along redundant levels.
        ridge, back = 1e-14 * self.gram.diagonal(), self.cross.T

        def system(x: FloatArray) -> FloatArray:
            return live * (self.gram @ x - back @ (self.cross @ x * self.shrink) + ridge * x)

        def run(
            precondition: Callable[[FloatArray], FloatArray], steps: int
        ) -> tuple[FloatArray, int]:
            matrix, guide = (LinearOperator(shape, f, dtype=float) for f in (system, precondition))
            return cg(matrix, sums * live, rtol=1e-13, maxiter=steps, M=guide)

        if not self._is_slow:
            solution, failed = run(reciprocal(self.diagonal).__mul__, _PATIENCE)
            self._is_slow = bool(failed)
        if self._is_slow:
            solution, failed = run(self._band_solver, 50_000)
        if failed:
            raise DataError(
                f"The effects {self.names} could not be absorbed accurately: few rows link their "
                "levels. Absorb fewer effects, or keep only the well-connected rows."
            )
        return solution

    def _explained(self) -> Table:
        root = np.sqrt(self.shrink)[:, np.newaxis]
        if isinstance(self.cross, np.ndarray):
            scaled = self.cross * root
        else:
            scaled = self.cross.multiply(root).tocsr()
        return scaled.T @ scaled

    @cached_property
    def _band_solver(self) -> Callable[[FloatArray], FloatArray]:
        """Solve exactly among levels that have few neighbours, and by the diagonal elsewhere.

        Iteration is slow where levels are linked only locally, as firms are by workers who move
        nearby. That is just where some order of the levels puts S in a narrow band.
        """
        inverse = reciprocal(self.diagonal)
        cross = sparse.csr_array(self.cross)
        if np.square(np.diff(cross.indptr), dtype=float).sum() > 2 * MAX_CELLS:
            return inverse.__mul__
        system = sparse.csr_array(self.gram) - sparse.csr_array(self._explained())
        degree = np.diff(system.indptr)
        local = np.flatnonzero((inverse > 0) & (degree <= 10 * np.sqrt(len(degree))))
        if not len(local):
            return inverse.__mul__
        system = sparse.csr_matrix(system[local][:, local])
        order = reverse_cuthill_mckee(system, symmetric_mode=True)
        lower = sparse.tril(system[order][:, order], format="coo")
        local, depth = local[order], lower.row - lower.col
        if (int(depth.max()) + 1) * len(local) > MAX_CELLS // 2:
            return inverse.__mul__
        band = np.zeros((depth.max() + 1, len(local)), order="F")
        band[depth, lower.col] = lower.data
        band[0] += REDUNDANT * self.gram.diagonal()[local]
        factor = linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

        def solve(sums: FloatArray) -> FloatArray:
            solution = sums * inverse
            solution[local] = linalg.lapack.dpbtrs(factor, sums[local], lower=1)[0]
            return solution

        return solve
