"""How often each method of inference rejects, over many draws of a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._util.limits import check_resamples
from .._util.options import check_alpha, check_choice, seed_from
from .._util.parallel import repeat
from .._util.tables import Report, frame_table
from .._util.typing import FloatArray, Seed
from ..cov_types import canonical_name
from ..exceptions import InferenceError, InferenceWarning, held_warnings, warn
from ..model import PanelOLS
from ..plots.rates import plot_curves, plot_rates

Method: TypeAlias = str | tuple[str, Mapping[str, Any]]
Methods: TypeAlias = Method | Sequence[Method] | Mapping[str, Method]
Table: TypeAlias = dict[str, tuple[str, dict[str, Any]]]


@dataclass(frozen=True, eq=False, repr=False)
class RejectionRates:
    """Tests of one hypothesis by several methods, over many draws.

    Attributes
    ----------
    pvalues, lengths : DataFrame
        A row for each draw and a column for each method: the p-value, and the length of the
        confidence interval. NaN where the method gave no test.
    alpha : float
        The nominal level.
    """

    pvalues: pd.DataFrame
    lengths: pd.DataFrame
    alpha: float
    title: str = "Rejection rates"
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Each method's ``rejection_rate``, ``std_err``, ``mean_length`` and ``n_draws``.

        The error is that of the simulation. Draws in which a method gave no test do not count.
        """
        counts = self.pvalues.count()
        rates = (self.pvalues <= self.alpha).sum() / counts.where(counts > 0)
        return pd.DataFrame(
            {
                "rejection_rate": rates,
                "std_err": np.sqrt(rates * (1 - rates) / counts),
                "mean_length": self.lengths.mean(),
                "n_draws": counts,
            }
        )

    def summary(self) -> Report:
        """The table of `to_frame`, with notes on how to read it."""
        frame = self.to_frame().set_axis(_names(self.pvalues.columns))
        frame.columns = ["rejects", "sim. error", "mean length", "draws"]
        table = frame_table(frame, self.title, {"rejects": ".3f", "sim. error": ".3f"})
        reading = (
            f"A sound test rejects a true null in {self.alpha:.3g} of draws, give or take two "
            f"simulation errors. Lengths are those of {100 * (1 - self.alpha):g}% intervals."
        )
        return Report([table], [*self.notes, reading])

    def plot(self, ax: Any = None, *, kind: str = "rates") -> Any:
        """Draw each method's rejection rate at `alpha`; with ``kind="curves"``, at every level."""
        check_choice("kind", kind, ("rates", "curves"))
        if kind == "rates":
            return plot_rates(self.to_frame(), self.alpha, ax)
        return plot_curves(self.pvalues.set_axis(_names(self.pvalues.columns), axis=1), ax)

    def __repr__(self) -> str:
        return self.summary().as_text()


def _names(methods: pd.Index) -> list[str]:
    return [": ".join(name) if isinstance(name, tuple) else name for name in methods]


def rejection_rates(
    draw: Callable[[np.random.Generator], PanelOLS],
    coefficient: str,
    methods: Methods = "adaptive",
    *,
    value: float = 0.0,
    alpha: float = 0.05,
    n_resamples: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> RejectionRates:
    """Simulate the size or the power of several methods on the same draws.

    Parameters
    ----------
    draw : callable
        Takes a NumPy generator and returns an unfitted `PanelOLS`.
    coefficient : str
        The name of the coefficient to test.
    methods : list or dict
        Each a ``cov_type``, or a pair of ``cov_type`` and ``cov_kwds``. A dict names them.
    value : float
        The coefficient under the null hypothesis.
    alpha : float
        The nominal level.
    n_resamples : int
        The number of draws.
    rng : int or Generator, optional
        The source of randomness; a fixed seed by default.
    n_jobs : int, optional
        As in joblib, on its active backend. The result does not depend on either.
    progress : bool
        Whether a slow run shows a bar.

    Returns
    -------
    RejectionRates

    Examples
    --------
    >>> import adaptive_cluster as ac
    >>> def draw(rng):
    ...     data = ac.simulation.clustered_panel([5] * 8, 60, rng=rng)
    ...     return ac.ols("y ~ x", data, entity="entity", time="time")
    >>> rates = rejection_rates(draw, "x", ["HC1", "adaptive"], n_resamples=20)
    >>> list(rates.to_frame().columns)
    ['rejection_rate', 'std_err', 'mean_length', 'n_draws']
    """
    table, alpha = method_table(methods), check_alpha(alpha)
    one_draw = partial(_test_all, draw, coefficient, value, alpha, table)
    task = "Simulating" if progress else None
    n_draws = check_resamples(n_resamples)
    # Filters belong to the process, so workers that are threads must find them set already.
    with held_warnings():
        draws = repeat(one_draw, n_draws, seed_from(rng), n_jobs=n_jobs, task=task)
    numbers = np.array([found for found, _ in draws])
    columns = pd.Index(list(table), name="method")
    pvalues, lengths = (pd.DataFrame(numbers[:, i], columns=columns) for i in range(2))
    notes = []
    for name, n_lost in pvalues.isna().sum().items():
        if n_lost:
            reason = next((reasons[name] for _, reasons in draws if name in reasons), "")
            notes.append(
                f"{name!r} gave no test in {n_lost} of {len(draws)} draws. {reason}".strip()
            )
            warn(notes[-1], InferenceWarning)
    return RejectionRates(pvalues, lengths, alpha, notes=tuple(notes))


def method_table(methods: Methods) -> Table:
    """From any way of listing methods to ``{name: (cov_type, cov_kwds)}``."""
    if isinstance(methods, Mapping):
        named: list[tuple[Any, Any]] = list(methods.items())
    elif isinstance(methods, str) or (len(methods) == 2 and isinstance(methods[1], Mapping)):
        named = [(None, methods)]
    else:
        named = [(None, method) for method in methods]
    table: Table = {}
    for name, method in named:
        cov_type, options = (method, {}) if isinstance(method, str) else method
        if name is None:
            settings = [f"{k}={v}" for k, v in options.items() if isinstance(v, str | int | float)]
            name = " ".join([cov_type, *settings])
        if str(name) in table:
            raise ValueError(f"Two methods are both called {name!r}. Name them in a dict.")
        table[str(name)] = canonical_name(cov_type), dict(options)
    if not table:
        raise ValueError("methods is empty: give at least one, such as 'adaptive'.")
    return table


def _test_all(
    draw: Callable[[np.random.Generator], PanelOLS],
    coefficient: str,
    value: float,
    alpha: float,
    table: Table,
    rng: np.random.Generator,
) -> tuple[FloatArray, dict[str, str]]:
    """(2, method) p-values and lengths in one draw, and the reasons for any that are missing."""
    found, reasons = np.full((2, len(table)), np.nan), {}
    with held_warnings():
        model = draw(rng)
        check_choice("coefficient", coefficient, model.sample.exog_names)
        for i, (name, (cov_type, options)) in enumerate(table.items()):
            try:
                results = model.fit(cov_type, options)
                contrast = np.array(
                    [[term == coefficient for term in results._scores.names]], float
                )
                if not contrast.any():
                    raise InferenceError(f"{coefficient!r} was collinear with the other terms.")
                reference = results._reference
                found[0, i] = reference.pvalues(contrast, np.array([value]), "two-sided")[0]
                found[1, i] = np.diff(reference.intervals(contrast, alpha)[0])[0]
                if np.isnan(found[0, i]):
                    about = (note for note in results.notes if repr(coefficient) in note)
                    reasons[name] = next(about, " ".join(results._estimate.notes))
            except InferenceError as error:
                reasons[name] = str(error)
    return found, reasons
