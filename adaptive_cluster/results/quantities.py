"""Inference on functions of the coefficients: the delta method, and Fieller's for ratios."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._util.options import check_alpha, check_choice
from .._util.tables import Report, frame_table
from .._util.typing import FloatArray
from ..exceptions import held_warnings
from ..fit.estimate import caution
from .contrasts import Contrasts
from .figures import COLUMNS, figures, identified
from .functions import Function, function_of
from .terms import contrasts_of, entries_of

if TYPE_CHECKING:
    from .base import RobustResults

# Fieller's g, (t * error / denominator) ** 2 at 95%. Below this his interval is close to the delta
# method's.
_WEAK = 0.1
# The share of its own reach by which a function may leave its tangent within two errors.
_CURVED = 0.5
_N_ANGLES, _N_HALVINGS = 24, 36


@dataclass(frozen=True, eq=False, repr=False)
class Quantities:
    """What `PanelResults.nlcom` returns.

    Attributes
    ----------
    alpha : float
        The level of the intervals.
    notes : tuple of str
    """

    alpha: float
    notes: tuple[str, ...]
    _frame: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each quantity: ``coef``, ``std_err``, ``pvalue``, ``lower`` and ``upper``."""
        return self._frame.copy()

    def summary(self) -> Report:
        """The quantities, as text, HTML or LaTeX."""
        ends = [f"[{self.alpha / 2:g}", f"{1 - self.alpha / 2:g}]"]
        shown = self._frame.set_axis(["coef", "std err", "p-value", *ends], axis=1)
        return Report([frame_table(shown, formats={"p-value": ".3f"})], self.notes)

    def __repr__(self) -> str:
        return self.summary().as_text()


class WithQuantities:
    """A mixin of `RobustResults`."""

    def nlcom(
        self: Any, what: Any, *, alpha: float = 0.05, value: float = 0.0, method: str = "auto"
    ) -> Quantities:
        r"""Estimate and test functions of the coefficients, by the fit's own method of inference.

        Parameters
        ----------
        what : str, callable or dict
            Text with the coefficients' names, ``+ - * / **``, ``exp``, ``log``, ``sqrt`` and
            ``abs``; a function of `params`; or a dict of these by label.
        alpha : float
            The level of the intervals.
        value : float
            What each quantity is tested against.
        method : {"auto", "delta", "fieller"}
            The source of tests and intervals. ``"auto"`` takes Fieller's method for a ratio of
            linear combinations whose denominator's 95% interval reaches over 32% of its value
            to each side, and else the delta method.

        Returns
        -------
        Quantities

        Notes
        -----
        The delta method takes :math:`f(\beta)` for the contrast :math:`\nabla f(\hat\beta)'
        \beta`, and always gives the standard error. Fieller's interval for :math:`a / b` has the
        :math:`\theta` at which the test of :math:`a - \theta b = 0` does not reject.

        Examples
        --------
        >>> import adaptive_cluster as ac
        >>> castle = ac.datasets.load_castle_doctrine()
        >>> formula = "homicide ~ law + lag(homicide) | state + year"
        >>> res = ac.ols(formula, castle, entity="state", time="year").fit("cluster")
        >>> res.nlcom({"long run": "law / (1 - lag(homicide))"}).to_frame().round(2)
                  coef  std_err  pvalue  lower  upper
        long run  0.13     0.21    0.56   -0.3   0.55
        """
        return _quantities(self, what, alpha, value, method)

    def tidy(self: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Every coefficient as a row of a frame.

        The columns are ``coef``, ``std_err``, ``statistic``, ``pvalue``, the ``lower`` and
        ``upper`` ends of the interval at the level `alpha`, and `df_inference` as ``df``.

        Examples
        --------
        >>> import adaptive_cluster as ac
        >>> castle = ac.datasets.load_castle_doctrine()
        >>> ac.ols("homicide ~ law | state + year", castle).fit("HC1").tidy().round(2)
              coef  std_err  statistic  pvalue  lower  upper   df
        term
        law   0.11     0.13       0.87    0.39  -0.14   0.37  inf
        """
        entries = [entry for entry in entries_of(self) if entry.place is not None]
        frame = figures(self, entries, check_alpha(alpha))
        frame.insert(2, "statistic", frame["coef"] / frame["std_err"])
        return frame.rename_axis("term")


def _quantities(
    results: RobustResults, what: Any, alpha: float, value: float, method: str
) -> Quantities:
    alpha = check_alpha(alpha)
    check_choice("method", method, ("auto", "delta", "fieller"))
    if not (isinstance(value, Real) and np.isfinite(float(value))):
        raise ValueError(f"value must be the number to test against, not {value!r}.")
    if not isinstance(what, Mapping):
        given = what if isinstance(what, list | tuple) else [what]
        labels = [item if isinstance(item, str) else f"f{j}" for j, item in enumerate(given)]
        what = dict(zip(labels, given, strict=True))
    if not what:
        raise ValueError("nlcom needs at least one quantity, such as 'a / (1 - b)'.")
    rows, notes = [], [f"Errors are by the delta method, with the fit's {results._estimate.label}."]
    if value:
        notes.append(f"The p-values are those of the value {value:g}.")
    for label, item in what.items():
        row, said = quantity(results, str(label), item, alpha, value, method)
        rows.append(row)
        notes += said
    return Quantities(alpha, tuple(notes), pd.DataFrame(rows, list(what), COLUMNS))


def quantity(
    results: RobustResults,
    label: str,
    what: Any,
    alpha: float | None,
    value: float = 0.0,
    method: str = "auto",
) -> tuple[FloatArray, list[str]]:
    """The `COLUMNS` of one function, and its notes. With no `alpha`, it gets no interval."""
    function, params, source = _function(results, label, what), results._params, results._contrasts
    scales, estimate = _scales(results), function(params)
    gradient = _gradient(function, params, scales)
    if not np.isfinite([estimate, *gradient]).all():
        raise ValueError(
            f"{label!r} is not finite, or not smooth, at the estimates. Look for a division by "
            "zero, or the logarithm or root of a negative coefficient."
        )
    row, tangent = np.full(len(COLUMNS), np.nan), gradient[np.newaxis]
    if not gradient.any() and function(params + scales) == estimate:
        # Such as the point that a curve is measured from.
        return np.array([estimate, 0, np.nan, estimate, estimate]), [f"{label!r} is a constant."]
    row[0] = estimate if identified(results, tangent)[0] else np.nan
    row[1] = error = np.sqrt(source.variances(tangent)[0])
    if np.isnan(error):
        reason = "it is flat here or not identified, or rests on a coefficient that has none"
        return row, [caution(f"No standard error for {label!r}: {reason}.")]

    slopes = _denominator(function, params, gradient, scales)
    if slopes is None and method == "fieller":
        raise ValueError(
            f"Fieller's method needs a ratio of two linear combinations, which {label!r} is not. "
            "Use method='delta'."
        )
    notes = []
    if slopes is not None and method != "delta" and _needs_fieller(source, slopes, method):
        ratio = _Ratio(source, params, estimate, gradient, slopes)
        row[2] = ratio.pvalues(np.array([value]))[0]
        notes.append(f"The test and the interval of {label!r} are Fieller's")
        notes[0] += ", since its denominator is imprecise." if method == "auto" else "."
        if alpha is not None:
            row[3:], gap = ratio.interval(alpha, error, value)
            notes += [_unbounded(label, gap)] if np.isinf(row[3:]).any() else []
        return row, notes
    offset = estimate - gradient @ params
    offset *= abs(offset) > 1e-9 * np.abs(gradient * params).sum()  # Only rounding is left.
    row[2] = source.pvalues(tangent, np.array([value - offset]), "two-sided")[0]
    if alpha is not None:
        row[3:] = source.intervals(tangent, alpha)[0] + offset
    if slopes is None and method == "auto" and _is_curved(source, function, params, gradient):
        note = (
            f"{label!r} is far from linear within two standard errors, so its test and interval "
            "are rough. Where it transforms a sum or a ratio, transform the ends of that interval."
        )
        notes.append(caution(note))
    return row, notes


def _function(results: RobustResults, label: str, what: Any) -> Function:
    if isinstance(what, str):
        entries = entries_of(results)
        contrasts = contrasts_of(entries, len(results._names))
        raw = function_of(what, {e.name: row for e, row in zip(entries, contrasts, strict=True)})
    elif callable(what):

        def raw(params: FloatArray) -> Any:
            return what(results._label(params))

    else:
        raise TypeError(
            f"nlcom takes text, a function of params or a dict of these, not {type(what).__name__}."
            " For a matrix of weights, use t_test."
        )

    def function(params: FloatArray) -> float:
        with np.errstate(all="ignore"):
            found = np.asarray(raw(params))
        if found.size != 1 or found.dtype.kind not in "fiu":
            raise ValueError(f"{label!r} must give one number. For several, pass a dict of them.")
        return float(found.item())

    return function


def _scales(results: RobustResults) -> FloatArray:
    """Steps in each coefficient's own units: its classical standard error."""
    scales, aliasing = np.abs(results._params), results._aliasing
    plain = np.sqrt(results._scores.plain_cov.diagonal())
    scales[slice(None) if aliasing is None else aliasing.kept] = plain
    scales = np.fmax(scales, 1e-4 * np.abs(results._params))
    return np.where(scales > 0, scales, 1.0)


def _gradient(function: Function, params: FloatArray, scales: FloatArray) -> FloatArray:
    """Central differences, with Richardson's extrapolation."""

    def slopes(share: float) -> FloatArray:
        ups, downs = params + np.diag(share * scales), params - np.diag(share * scales)
        changes = [function(up) - function(down) for up, down in zip(ups, downs, strict=True)]
        return changes / (ups - downs).diagonal()

    return (4 * slopes(1e-4) - slopes(2e-4)) / 3


def _denominator(
    function: Function, params: FloatArray, gradient: FloatArray, scales: FloatArray
) -> FloatArray | None:
    """If the function is a ratio of linear ones, the slopes d of its denominator over its value.

    A step s then changes it by g's / (1 + d's), however it is written. That gives d, and further
    steps put the form to the test.
    """
    estimate, steps = function(params), np.where(gradient < 0, -scales, scales)

    def change(step: FloatArray) -> float:
        try:
            return function(params + step) - estimate
        except (ArithmeticError, ValueError):  # The step has left the function's domain.
            return np.nan

    with np.errstate(all="ignore"):
        tried = np.vstack([steps, steps + np.diag(steps)]) / 16
        growth = (tried * gradient).sum(axis=1) / np.array([change(step) for step in tried])
        slopes = 16 * (growth[1:] - growth[0]) / steps
        slopes[np.abs(slopes * scales) < 1e-7] = 0
        trials = 3 * scales * np.random.default_rng(0).standard_normal((4, len(params)))
        misses = np.array([change(s) for s in trials]) * (1 + trials @ slopes) - trials @ gradient
    return slopes if (np.abs(misses) <= 1e-4 * np.abs(gradient * scales).sum()).all() else None


def _needs_fieller(source: Contrasts, slopes: FloatArray, method: str) -> bool:
    """Whether there is a denominator and, unless Fieller's method was asked for, it is weak."""
    if not slopes.any() or method == "fieller":
        return bool(slopes.any())
    with held_warnings():
        lower, upper = source.intervals(slopes[np.newaxis], 0.05)[0]
    return bool(((upper - lower) / 2) ** 2 > _WEAK)


def _is_curved(
    source: Contrasts, function: Function, params: FloatArray, gradient: FloatArray
) -> bool:
    """Move each coefficient by two standard errors, and the others as they go with it."""
    (used,) = np.nonzero(gradient)
    cov = source.cov(np.eye(len(params))[used])
    if not np.isfinite(cov).all():
        return False
    steps = np.zeros((len(used), len(params)))
    steps[:, used] = 2 * cov / np.sqrt(cov.diagonal())[:, np.newaxis]
    steps = np.vstack([steps, -steps])
    try:
        misses = [function(params + step) for step in steps] - (function(params) + steps @ gradient)
    except (ArithmeticError, ValueError):
        return True
    reach = 2 * np.sqrt(gradient[used] @ cov @ gradient[used])
    return not (np.abs(misses) <= _CURVED * reach).all()


@dataclass(frozen=True, eq=False)
class _Ratio:
    """Fieller's method: a / b is v if the contrast a - v b is zero, which the fit can test."""

    source: Contrasts
    params: FloatArray
    estimate: float
    gradient: FloatArray
    slopes: FloatArray

    def pvalues(self, values: FloatArray) -> FloatArray:
        gaps = values - self.estimate
        contrasts = self.gradient - np.outer(gaps, self.slopes)
        return self.source.pvalues(contrasts, contrasts @ self.params + gaps, "two-sided")

    def interval(self, alpha: float, error: float, value: float) -> tuple[FloatArray, FloatArray]:
        """The ends of the values that are not rejected, and those of a gap between them."""

        def at(angles: FloatArray) -> FloatArray:
            return self.estimate + error * np.tan(angles)

        angles = (np.pi / 2 - 1e-9) * np.linspace(-1, 1, _N_ANGLES + 1)
        angles = np.sort(np.append(angles, np.arctan((value - self.estimate) / error)))
        is_in = self.pvalues(at(angles)) > alpha
        if not is_in.any():
            return np.full(2, np.nan), np.zeros(0)
        (crossed,) = np.nonzero(is_in[1:] != is_in[:-1])
        low, high = angles[crossed], angles[crossed + 1]
        for _ in range(_N_HALVINGS if len(crossed) else 0):
            middle = (low + high) / 2
            is_as_low = (self.pvalues(at(middle)) > alpha) == is_in[crossed]
            low, high = np.where(is_as_low, middle, low), np.where(is_as_low, high, middle)
        ends = np.concatenate([[-np.inf][: int(is_in[0])], at(low), [np.inf][: int(is_in[-1])]])
        return ends[[0, -1]], ends[1:-1]


def _unbounded(label: str, gap: FloatArray) -> str:
    note = f"The interval of {label!r} is unbounded, since its denominator may be zero."
    if len(gap) == 2:
        note += f" Only the values from {gap[0]:.4g} to {gap[1]:.4g} are rejected."
    return caution(note)
