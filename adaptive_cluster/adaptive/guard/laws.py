"""Regressors that switch on and stay, and residuals that their effect cannot have touched.

An effect that changes with time since adoption looks like a shock shared by the treated. Three
views of the residuals tell the two apart: without a common path after adoption, before adoption,
and within each cohort.
"""

from functools import cached_property

import numpy as np

from ..._util.typing import BoolArray, FloatArray, IntArray
from ...discovery.linkage import group_sums
from ...discovery.steps import cohorts
from ...discovery.whiten import row_products
from ...fit.dummies import reciprocal
from ...fit.least_squares import weighted_lengths
from .cells import Cells
from .directions import Directions
from .fixed import Spectrum
from .haar import Haar, divided
from .scales import directions_in, effective_rank

# The path is free in each of the first periods, and linear between ever wider knots after them.
_FREE_PERIODS, _WIDE_KNOTS = 10, 8
# With three dates or more, the last periods before adoption are told from a shared shock too.
_LEADS = 4


class Law:
    """One step regressor, or the dummies of one event study: the coefficients `members`."""

    def __init__(self, cells: Cells, members: list[int], dates: BoolArray) -> None:
        self.cells, self.members, self.dates = cells, members, dates
        self.adopts = dates.any(axis=1)
        self.adopted = np.where(self.adopts, dates.argmax(axis=1), cells.shape[1])
        self.untreated = cells.observed & (np.arange(cells.shape[1]) < self.adopted[:, np.newaxis])

    @property
    def is_event_study(self) -> bool:
        return len(self.members) > 1

    @property
    def cohorts(self) -> IntArray:
        return cohorts(self.dates)

    @cached_property
    def spectrum(self) -> Spectrum:
        """Of the fit's own residuals."""
        return Spectrum(self.cells, self.cells.scores.resid, self._columns)

    @cached_property
    def without_path(self) -> Spectrum:
        """Of the residuals that are left if the effect may follow any path after adoption."""
        cells, scores = self.cells, self.cells.scores
        paths = self._paths()
        if not paths.size:
            return self.spectrum
        lengths = weighted_lengths(paths, scores.weights)
        if scores.effects:
            paths = scores.effects.residualize(paths)
        paths, basis = cells.weighted(paths.T), scores.basis
        along: FloatArray = paths @ basis
        if not scores.is_least_squares:
            along = np.linalg.solve(basis.T @ basis, along.T).T
        paths -= along @ basis.T
        paths = orthonormal(paths.T, lengths)
        return Spectrum(cells, scores.resid - paths @ (scores.resid @ paths), self._columns, paths)

    @cached_property
    def within_cohorts(self) -> FloatArray:
        """Residuals less whatever a cohort does together once it is treated."""
        cells, labels = self.cells, np.unique(self.adopted, return_inverse=True)[1]
        seen = cells.observed[:, 1:] & cells.observed[:, :-1]
        steps, before = np.diff(cells.resid) * seen, seen & self.untreated[:, 1:]
        of_cohort = group_sums(steps, labels) / np.maximum(group_sums(1.0 * seen, labels), 1)
        of_untreated = (steps * before).sum(axis=0) / np.maximum(before.sum(axis=0), 1)
        steps -= seen * np.where(before, of_untreated, of_cohort[labels])
        return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))) * cells.observed

    def path_share(self, loadings: FloatArray) -> float:
        """The share of the variance by entity that the path of the effect accounts for."""
        whole, rest = (np.square(row_products(loadings, u)).sum() for u in self._both_residuals)
        return max(1 - float(rest / whole), 0) if whole else 0.0

    def before_adoption(self, own: Directions) -> list[list[tuple[float, float]]]:
        """Each coefficient's ratios over entities, at a fast and a slow scale, with their df."""
        measured: list[list[tuple[float, float]]] = [[] for _ in own.rows]
        for u, means in self._untreated_windows:
            gram, squares = u @ u.T, np.square(u)
            products, centre, energy = own.x @ u.T, own.x @ means.T, gram.diagonal()
            uncentred = own.weights @ squares.T
            centred = uncentred + own.sum(centre * (centre * energy - 2 * (own.x @ squares.T)))
            for j, (rows, within) in enumerate(zip(own.rows, centred, strict=True)):
                if within.sum() > 1e-9 * uncentred[j].max():
                    scale = divided(np.sqrt(np.maximum(within, 0)), np.sqrt(energy))
                    n_terms = effective_rank(gram * np.outer(scale, scale))
                    df = n_terms * directions_in(products[rows], n_terms, own.ranks[j])
                    measured[j].append((np.square(products[rows]).sum() / within.sum(), df))
        return measured

    @cached_property
    def _both_residuals(self) -> tuple[FloatArray, FloatArray]:
        unit = np.abs(self.cells.resid).max()
        return self.cells.resid / unit, self.without_path.values / unit

    @cached_property
    def _untreated_windows(self) -> list[tuple[FloatArray, FloatArray]]:
        """(window, entity) Haar differences before adoption less their mean, and its weights."""
        cells, scores = self.cells, self.cells.scores
        # Dummies for the periods before adoption would have forced the evidence to zero.
        unforced = scores.resid
        if scores.is_least_squares:
            is_member = np.isin(np.arange(len(scores.params)), self.members)
            unforced = unforced + scores.design @ (scores.params * is_member)
        values = np.ascontiguousarray((cells.unweighted_mean(unforced) * self.untreated).T)
        haar, flat = Haar(self.untreated.T.astype(float, order="C"), whole=True), []
        for windows in haar.windows(values, haar.fast_and_slow):
            assert windows.gaps is not None
            u, seen = (a.reshape(-1, cells.shape[0]) for a in (windows.values, windows.gaps.seen))
            means = seen / np.maximum(seen.sum(axis=1, keepdims=True), 1)
            flat.append((u - means * u.sum(axis=1, keepdims=True), means))
        return flat

    @cached_property
    def _columns(self) -> FloatArray:
        return partialled_basis(self.cells, self.members)

    def _paths(self) -> FloatArray:
        """(row, knot) hat functions of the time since adoption, times the size of the step.

        Those that are among the regressors already are left out.
        """
        cells, n_periods = self.cells, self.cells.shape[1]
        leads = _LEADS if len(np.unique(self.adopted[self.adopts])) > 2 else 0
        wide = np.geomspace(_FREE_PERIODS, max(n_periods, _FREE_PERIODS), _WIDE_KNOTS).round()
        knots = np.unique([*range(-leads - 1, _FREE_PERIODS), *wide])
        since = np.arange(-n_periods, n_periods)
        hats = np.array([np.interp(since, knots, row) for row in np.eye(len(knots))[1:]])
        dose = self.adopts.astype(float)
        if not self.is_event_study:
            raw, everyone = cells.raw(self.members[0]), np.arange(cells.shape[0])
            after = (cells.observed & ~self.untreated).argmax(axis=1)
            dose *= raw[everyone, after] - raw[everyone, cells.observed.argmax(axis=1)]
        entity = cells.entity.codes
        places = cells.time.codes - self.adopted[entity] + n_periods
        dose, is_new = dose[entity], hats[:, : places.max() + 1].max(axis=1) > 0
        for j in self.members:
            column = cells.scores.raw_exog[:, j]
            knot = hats[:, places[column.argmax()]].argmax()
            is_new[knot] &= not np.array_equal(column, hats[knot].take(places) * dose)
        paths = hats[is_new].take(places, axis=1)
        paths *= dose
        return paths.T


def find_laws(cells: Cells) -> dict[int, Law]:
    """The law behind each coefficient whose regressor seldom changes, and not for all at once."""
    steps = {
        j: dates
        for j, (common, dates) in enumerate(cells.kinds)
        if not common and dates is not None and dates.any()
    }
    # The dummies of an event study are on for one period at a time, but for the binned ends.
    brief = [j for j, dates in steps.items() if _is_brief(dates)]
    laws = {}
    if len(brief) > 1:
        near = np.any([steps[j] for j in brief], axis=0)
        near[:, 1:] |= near[:, :-1].copy()
        near[:, :-1] |= near[:, 1:].copy()
        members = [j for j, dates in steps.items() if near[dates].mean() > 0.9]
        event = Law(cells, members, np.any([steps[j] for j in members], axis=0))
        laws = dict.fromkeys(members, event)
    return {j: laws.get(j) or Law(cells, [j], dates) for j, dates in steps.items()}


def partialled_basis(cells: Cells, members: list[int]) -> FloatArray:
    """Orthonormal columns that span the loadings of the coefficients `members`."""
    scores = cells.scores
    columns = scores.basis
    if len(members) < len(scores.params):
        columns = (np.linalg.qr(scores.root_bread[members].T)[0].T @ columns.T).T
    if scores.is_least_squares:
        return columns
    return orthonormal(columns, np.linalg.norm(columns, axis=0))


def orthonormal(columns: FloatArray, lengths: FloatArray) -> FloatArray:
    """A basis for what is left of `columns`, which had `lengths` before anything was taken out."""
    scale = reciprocal(lengths)
    values, axes = np.linalg.eigh(columns.T @ columns * scale * scale[:, np.newaxis])
    kept = values > 1e-10
    return (((axes[:, kept] / np.sqrt(values[kept])).T * scale) @ columns.T).T


def _is_brief(dates: BoolArray) -> bool:
    return bool(2 * np.count_nonzero(dates[:, 1:] & dates[:, :-1]) >= 0.5 * np.count_nonzero(dates))
