"""Marginal effects that count the offset and exposure, with our covariance."""

from typing import Any

import numpy as np
from statsmodels.discrete.discrete_margins import DiscreteMargins
from statsmodels.genmod.families import links

from ..._util.options import check_choice
from ..._util.typing import BoolArray, FloatArray
from ..delta import Derived
from .predictions import Derive, one_or_each

_STEP = 1e-5


class Margins(DiscreteMargins):
    """statsmodels' marginal effects, whose tests and intervals follow the fit's method.

    Each row keeps its own offset and log exposure, and a single point takes their mean. Rows
    count by their ``freq_weights``.
    """

    def __init__(self, results: Any, derive: Derive, *options: Any) -> None:
        self.results, self._derive = results, derive
        self.get_margeff(*options)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
    ) -> None:
        at, method = at.lower(), method.lower()
        check_choice("at", at, ("overall", "mean", "median", "zero", "all"))
        check_choice("method", method, ("dydx", "eyex", "dyex", "eydx"))
        if (dummy or count) and (method.endswith("ex") or at in ("median", "zero")):
            raise ValueError(f"method={method!r}, at={at!r} is not allowed for discrete variables.")
        self._cache: dict[str, Any] = {}
        self.margeff_options = {"method": method, "at": at}
        model, params = self.results.model, np.asarray(self.results.params)
        given = np.asarray(model.exog, dtype=float)
        varies, whole = np.ptp(given, axis=0) > 0, (given % 1 == 0).all(axis=0)
        is_dummy = whole & (given.min(axis=0) == 0) & (given.max(axis=0) == 1)
        is_count = whole & varies & (given.min(axis=0) >= 0) & ~is_dummy
        self.dummy_idx = np.flatnonzero(is_dummy) if dummy else None
        self.count_idx = np.flatnonzero(is_count) if count else None
        exog, offset, shares = _points(model, at, atexog, varies)
        link = getattr(getattr(model, "family", model), "link", None) or links.Log()
        kinds = is_dummy & bool(dummy), is_count & bool(count)

        def effects(slopes: FloatArray) -> FloatArray:
            return _effects(link, exog, offset, slopes, method, *kinds)[:, varies]

        slopes = params[: given.shape[1]]
        self.margeff = effects(slopes) if at == "all" else shares @ effects(slopes)
        if at == "all":
            return
        jacobian = np.zeros((len(self.margeff), len(params)))
        sizes = np.sqrt(np.mean(given**2, axis=0)) / max(np.std(given @ slopes), 1e-2)
        sizes[sizes == 0] = 1  # The dummy of a category that has no rows.
        for j, step in enumerate(np.diag(_STEP / sizes)):
            change = effects(slopes + step) - effects(slopes - step)
            jacobian[:, j] = shares @ change / (2 * step[j])
        self._derived = self._derive(self.margeff, jacobian)
        self.margeff_cov = self._derived.cov()
        self.margeff_se = np.sqrt(self.margeff_cov.diagonal())

    @property
    def df(self) -> FloatArray | float:
        """Degrees of freedom of each effect, or one number if they agree."""
        return one_or_each(self._tested.df)

    @property
    def pvalues(self) -> FloatArray:
        return self._tested.pvalues()

    def conf_int(self, alpha: float = 0.05) -> FloatArray:
        return self._tested.intervals(alpha)

    @property
    def _tested(self) -> Derived:
        if self.margeff_options["at"] == "all":
            raise ValueError("Effects at every row have no tests. Use at='overall'.")
        return self._derived

    def summary(self, alpha: float = 0.05) -> Any:
        summary = super().summary(alpha)
        for cell in summary.tables[-1][0] if np.isfinite(self.df).any() else ():
            cell.data = {"z": "t", "P>|z|": "P>|t|"}.get(cell.data, cell.data)
        return summary


def _points(
    model: Any, at: str, atexog: Any, varies: BoolArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The regressors and offsets at which effects are taken, and each point's share."""
    exog = np.array(model.exog, dtype=float)
    shifts = (getattr(model, name, None) for name in ("offset", "exposure"))
    offset = np.zeros(len(exog)) + sum(np.asarray(s) for s in shifts if s is not None)
    counts = np.ones(len(exog)) * getattr(model, "freq_weights", 1)
    if isinstance(atexog, dict):
        for column, value in atexog.items():
            exog[:, model.exog_names.index(column) if isinstance(column, str) else column] = value
    elif atexog is not None:
        points = np.atleast_2d(np.asarray(atexog, dtype=float))
        if points.shape[1] != exog.shape[1]:
            raise ValueError(
                f"atexog has {points.shape[1]} columns for {exog.shape[1]} regressors."
            )
        if len(points) != len(exog):
            offset = np.full(len(points), np.average(offset, weights=counts))
            counts = np.ones(len(points))
        exog = points
    shares = counts / counts.sum()
    if at in ("overall", "all"):
        return exog, offset, shares
    if at == "median":
        order = np.argsort(exog, axis=0)
        ordered, below = np.take_along_axis(exog, order, 0), np.cumsum(counts[order], axis=0)
        middle = [(below < counts.sum() / 2).sum(0), (below <= counts.sum() / 2).sum(0)]
        point = np.take_along_axis(ordered, np.array(middle), 0).mean(axis=0)
    else:
        point = shares @ exog if at == "mean" else np.where(varies, 0, exog[0])
    return point[np.newaxis], np.array([shares @ offset]), np.ones(1)


def _effects(
    link: Any,
    exog: FloatArray,
    offset: FloatArray,
    slopes: FloatArray,
    method: str,
    is_dummy: BoolArray,
    is_count: BoolArray,
) -> FloatArray:
    """The effect of each regressor at each point."""
    index = exog @ slopes + offset

    def outcome(shift: FloatArray | float) -> FloatArray:
        mean = link.inverse(index + shift)
        return np.log(mean) if method.startswith("ey") else mean

    rate = link.inverse_deriv(index) / (link.inverse(index) if method.startswith("ey") else 1)
    effects = np.outer(rate, slopes) * (exog if method.endswith("ex") else 1)
    for j in np.flatnonzero(is_dummy):
        effects[:, j] = outcome((1 - exog[:, j]) * slopes[j]) - outcome(-exog[:, j] * slopes[j])
    for j in np.flatnonzero(is_count):
        effects[:, j] = (outcome(slopes[j]) - outcome(-slopes[j])) / 2
    return effects
