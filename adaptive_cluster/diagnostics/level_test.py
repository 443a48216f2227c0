"""Tests of whether a fine level of clustering is enough, against a coarser one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._util.limits import check_resamples
from .._util.options import check_alpha, check_choice, listed, seed_from
from .._util.tables import Report, frame_table
from .._util.typing import BoolArray, FloatArray, Seed
from ..covariance.cluster import small_sample_factor
from ..exceptions import InferenceError
from ..fit.effects import dummies
from ..fit.estimate import caution
from ..fit.scores import Scores
from ..panel.engines.source import reading_again
from ..panel.factor import Factor
from ..plots.resampling import draw_null
from .cell_scores import CellScores
from .inputs import (
    collinearity_notes,
    columns_of_interest,
    one_grouping,
    our_results,
    require_residuals,
)

ASYMPTOTIC = "score-variance"
BOOTSTRAP = "score-variance bootstrap"
SPREAD = "ibragimov-muller"
COVARIANCE = "average-covariance"
_TITLES = {
    ASYMPTOTIC: "Score variance, asymptotic",
    BOOTSTRAP: "Score variance, bootstrap",
    SPREAD: "Ibragimov-Müller",
    COVARIANCE: "Average covariance",
}
# The asymptotic test is withheld if its statistic has a mean above this under the null.
_MOST_BIAS = 0.4
# A cluster with less partial leverage than this has no estimate of its own.
_NO_SHARE = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class LevelTest:
    """What `cluster_level_test` returns.

    Attributes
    ----------
    pvalues : Series
        For each coefficient, that of the test to go by: the bootstrap score-variance test or,
        if the groupings are not nested, the average-covariance test.
    errors : DataFrame
        Each coefficient's CR1 standard error under the ``fine`` and the ``coarse`` clusters.
    notes : tuple of str
    """

    pvalues: pd.Series
    errors: pd.DataFrame
    notes: tuple[str, ...]
    _frame: pd.DataFrame
    _draws: dict[tuple[str, str], FloatArray]
    _names: tuple[str, str]

    def to_frame(self) -> pd.DataFrame:
        """A row for each coefficient and test, with its ``statistic`` and ``pvalue``."""
        return self._frame.copy()

    def summary(self, alpha: float = 0.05) -> Report:
        """The tests and their verdict at the level `alpha`, as text, HTML or LaTeX."""
        fine, coarse = self._names
        tests = self._frame.rename(index=_TITLES, level="test").rename_axis([None, None])
        tests = tests.rename(columns={"pvalue": "p-value"})
        title = f"Is clustering by {fine} enough, against {coarse}?"
        errors = self.errors.set_axis([f"std err by {fine}", f"std err by {coarse}"], axis=1)
        rejected = self.pvalues.index[self.pvalues <= check_alpha(alpha)]
        verdict = (
            f"At the {alpha:g} level, clustering by {fine} is not enough for {listed(rejected)}."
            if len(rejected)
            else f"At the {alpha:g} level there is no evidence against clustering by {fine}. That "
            "is no proof: with few coarse clusters these tests have little power."
        )
        formats = {"statistic": ".3f", "p-value": ".3f"}
        tables = [frame_table(tests, title, formats), frame_table(errors)]
        return Report(tables, [verdict] * bool(self.pvalues.notna().any()) + list(self.notes))

    def plot(self, ax: Any = None, *, param: str | None = None, test: str | None = None) -> Any:
        """Draw a test's bootstrap distribution, with the observed statistic; return the Axes."""
        param = self.pvalues.index[0] if param is None else param
        check_choice("param", param, self.pvalues.index)
        tests = [kind for name, kind in self._draws if name == param]
        if not tests:
            raise InferenceError(f"No test of {param!r} could be made; the notes say why.")
        test = tests[0] if test is None else test
        check_choice("test", test, tests)
        statistic, pvalue = self._frame.loc[param, test]
        return draw_null(
            self._draws[param, test],
            statistic,
            ax,
            title=f"{_TITLES[test]}: p = {pvalue:.3f}",
            xlabel=f"statistic for {param}, if clustering by {self._names[0]} is enough",
            two_sided=False,
        )

    def __repr__(self) -> str:
        return self.summary().as_text()


@reading_again
def cluster_level_test(
    results: Any,
    fine: Any,
    coarse: Any,
    *,
    params: Any = None,
    n_resamples: int = 999,
    rng: Seed = None,
) -> LevelTest:
    r"""Test the null that the `fine` clusters are independent within the `coarse` ones.

    Each test is one-sided: a small p-value says that errors clustered by `fine` are too small.

    Parameters
    ----------
    results
        A fit of ours, or any that `get_robustcov_results` takes.
    fine : str, array_like, Clustering or None
        The clusters under the null; None for independent rows.
    coarse : str, array_like or Clustering
        The clusters under the alternative. If they cut across `fine`, as years do across firms,
        the average-covariance test asks whether that second dimension is needed.
    params : str or list of str, optional
        The coefficients. The default leaves out the constant and long sets of dummies.
    n_resamples : int
        Draws of the wild bootstrap, which flips the residuals of each fine cluster.
    rng : int or Generator, optional
        Without it, a repeated call gives the same p-values.

    Returns
    -------
    LevelTest

    Notes
    -----
    With :math:`s_{gh}` the share of the estimation error from fine cluster h of coarse cluster
    g, the score-variance statistic of MacKinnon, Nielsen and Webb is

    .. math:: \tau = (V_{coarse} - V_{fine}) \Big/ \sqrt{2 \sum_g \sum_{h \ne l} s_{gh}^2 s_{gl}^2}

    where each V is a CR1 variance. Ibragimov and Müller's statistic is the variance of the coarse
    clusters' own slopes, with the other regressors partialled out on the full sample, over their
    mean variance by fine clusters. The average-covariance statistic is
    :math:`\sum_g \sum_{h \ne l} s_{gh} s_{gl} / \sum_{g,h} s_{gh}^2`: the share by which
    the covariances raise the variance.

    Examples
    --------
    >>> import adaptive_cluster as ac
    >>> income = ac.datasets.load_state_income()
    >>> res = ac.ols("np.log(income_pc) ~ year", income).fit()
    >>> bool(ac.cluster_level_test(res, "state", "division").pvalues["year"] < 0.01)
    True
    """
    results = our_results(results)
    scores = results._scores
    columns, n_resamples = columns_of_interest(results, params), check_resamples(n_resamples)
    names = [scores.names[j] for j in columns]
    small, large = _levels(scores, fine, coarse)
    nested = small.parents_in(large) is not None
    statistics = _Statistics(scores, small, large)
    loadings = list(scores.root_bread[columns] @ scores.basis.T)
    loadings = [a * ~_mirrored(scores, statistics.cells, large, a) for a in loadings]
    sums = CellScores(scores, small, statistics.cells, loadings)
    shares = [large.sum(loading**2) / (loading @ loading or 1) for loading in loadings]
    notes = collinearity_notes(results, names)
    if nested and not scores.is_least_squares:
        notes.append(f"The Ibragimov-Müller test needs least squares, and this is {scores.family}.")

    def evaluate(cells: list[FloatArray]) -> dict[tuple[str, str], FloatArray]:
        found = {}
        for name, values, share in zip(names, cells, shares, strict=True):
            found[name, BOOTSTRAP], found[name, COVARIANCE] = statistics.standardized(values)
            if scores.is_least_squares and np.sum(share > _NO_SHARE) > 1:
                found[name, SPREAD] = statistics.spread(values, share)
        return found

    observed = evaluate(sums.observed)
    batches = [evaluate(batch) for batch in sums.resampled(n_resamples, seed_from(rng))]
    tests = list(_TITLES) if nested else [COVARIANCE]
    index = pd.MultiIndex.from_product([names, tests], names=["param", "test"])
    rows: dict[tuple[str, str], tuple[float, float]] = {}
    kept = {}
    for name, j, cells in zip(names, columns, sums.observed, strict=True):
        if not statistics.has_pairs(cells, scores.plain_cov[j, j]):
            reason = "in no coarse cluster can two fine ones move it independently"
            notes.append(caution(f"{name!r} cannot be tested: {reason}."))
            continue
        for key in ((name, test) for test in tests if (name, test) in observed):
            kept[key], value = np.concatenate([batch[key] for batch in batches]), observed[key][0]
            above = np.sum(kept[key] >= value - 1e-9 * max(1, abs(value)))
            rows[key] = value, (1 + above) / (1 + n_resamples)
        if nested:
            value, bias = rows[name, BOOTSTRAP][0], float(kept[name, BOOTSTRAP].mean())
            failing = bias > _MOST_BIAS + 3 / np.sqrt(n_resamples)
            rows[name, ASYMPTOTIC] = value, np.nan if failing else float(special.ndtr(-value))
            notes += [_withheld(name, bias)] * bool(failing)

    table = [rows.get(key, (np.nan, np.nan)) for key in index]
    frame = pd.DataFrame(table, index, ["statistic", "pvalue"])
    influence = scores.influence[:, columns]
    errors = {
        role: np.sqrt(small_sample_factor(scores, level) * (level.sum(influence) ** 2).sum(axis=0))
        for role, level in (("fine", small), ("coarse", large))
    }
    return LevelTest(
        pvalues=frame["pvalue"].xs(BOOTSTRAP if nested else COVARIANCE, level="test"),
        errors=pd.DataFrame(errors, index=names),
        notes=(_description(small, large, nested, n_resamples), *notes),
        _frame=frame,
        _draws=kept,
        _names=(small.name, large.name),
    )


class _Statistics:
    """The statistics of (cell, draw) sums; a cell is a fine cluster's part of a coarse one."""

    def __init__(self, scores: Scores, fine: Factor, coarse: Factor) -> None:
        self.cells = fine.crossed_with(coarse)
        parents = self.cells.parents_in(coarse)
        assert parents is not None
        self._totals = dummies([Factor(parents, coarse.levels, coarse.name)]).T.tocsr()
        self._factors = [small_sample_factor(scores, level) for level in (fine, coarse)]

    def standardized(self, cells: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The score-variance and the average-covariance statistics."""
        squares = cells**2
        fine, coarse = squares.sum(axis=0), ((self._totals @ cells) ** 2).sum(axis=0)
        variance = self._variance(squares)
        root = np.sqrt(np.where(variance > 0, variance, np.inf))
        excess = (coarse - fine) / np.where(fine > 0, fine, np.inf)
        return (self._factors[1] * coarse - self._factors[0] * fine) / root, excess

    def spread(self, cells: FloatArray, shares: FloatArray) -> FloatArray:
        """The variance of the coarse clusters' own slopes, over what the fine clusters predict."""
        able = shares > _NO_SHARE
        slopes = (self._totals @ cells)[able] / shares[able, np.newaxis]
        predicted = ((self._totals @ cells**2)[able] / shares[able, np.newaxis] ** 2).mean(axis=0)
        return slopes.var(axis=0, ddof=1) / np.where(predicted > 0, predicted, np.inf)

    def has_pairs(self, cells: FloatArray, plain_variance: float) -> bool:
        squares = cells**2
        total = squares.sum()
        return bool(
            total > 1e-16 * plain_variance and self._variance(squares)[0] > 1e-12 * total**2
        )

    def _variance(self, squares: FloatArray) -> FloatArray:
        return 2 * (((self._totals @ squares) ** 2).sum(axis=0) - (squares**2).sum(axis=0))


def _levels(scores: Scores, fine: Any, coarse: Any) -> tuple[Factor, Factor]:
    large = one_grouping(scores, coarse, "coarse")
    if fine is None:
        scores.require_observations("fine=None")
        small = Factor(np.arange(scores.nobs), pd.RangeIndex(scores.nobs), "row")
    else:
        small = one_grouping(scores, fine, "fine")
    if large.parents_in(small) is not None:
        if large.n_levels == small.n_levels:
            raise InferenceError(
                f"{small.name!r} and {large.name!r} are the same clusters, so there is nothing to "
                "test. Pass a coarser grouping as coarse."
            )
        raise InferenceError(
            f"coarse={large.name!r} is finer than fine={small.name!r}. Swap the two."
        )
    require_residuals(scores)
    return small, large


def _mirrored(scores: Scores, cells: Factor, coarse: Factor, loading: FloatArray) -> BoolArray:
    """The rows of coarse clusters whose own effect makes one of two cells mirror the other.

    Their scores agree in sign whatever the dependence, so they would be false evidence.
    """
    root = np.ones(scores.nobs) if scores.weights is None else np.sqrt(scores.weights)
    resid, parents = root * scores.resid, cells.parents_in(coarse)
    assert parents is not None
    has_effect = np.abs(coarse.sum(resid)) <= 1e-8 * coarse.sum(np.abs(resid))
    of_means = np.bincount(parents, cells.sum(root * loading) ** 2 / cells.sum(root**2))
    is_flat = of_means >= (1 - 1e-8) * coarse.sum(loading**2)
    return (has_effect & is_flat & (np.bincount(parents) == 2))[coarse.codes]


def _withheld(name: str, bias: float) -> str:
    return (
        f"The asymptotic p-value of {name!r} is withheld: under the null its statistic has mean "
        f"{bias:.1f}, not 0. Effects for coarse clusters that hold few fine ones do that."
    )


def _description(fine: Factor, coarse: Factor, nested: bool, n_resamples: int) -> str:
    counts = f"{fine.n_levels:,} clusters of {fine.name} and {coarse.n_levels:,} of {coarse.name}"
    if nested:
        return (
            f"There are {counts}. The verdict is the bootstrap score-variance test's. All but the "
            f"asymptotic p-values come from {n_resamples:,} wild bootstrap draws by {fine.name}."
        )
    return (
        f"The {counts} cut across each other, so the one test is of whether to cluster by both. "
        f"Its p-value comes from {n_resamples:,} wild bootstrap draws by {fine.name}."
    )
