"""The first stage under the second's method of inference, and the instruments' strength."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._util.tables import Report, frame_table
from ..._util.typing import FloatArray
from ...exceptions import InferenceError, held_warnings
from ...fit.least_squares import fit_sample
from ...fit.scores import Scores
from ...model import PanelOLS
from ...results.panel import PanelResults
from ..least_squares import sample_of
from .equations import Equations

# Instruments count as weak unless a bias of this share of the worst case is rejected at 5%.
_BIAS = 0.1


@dataclass(frozen=True, eq=False)
class Stages:
    """Regresses anything on the instruments, with the panel and the method of an IV result."""

    equations: Equations
    scores: Scores
    cov_type: str
    options: Mapping[str, Any]

    def regress(self, name: str, outcome: FloatArray) -> PanelResults:
        equations, scores = self.equations, self.scores
        sample = sample_of(
            (name, outcome), equations.exogenous, scores.rows, equations.weights, equations.effects
        )
        sample = replace(sample, entity=scores.entity, time=scores.time)
        model = PanelOLS._from_sample(sample)
        model._fit = fit_sample(sample)
        return PanelResults(model, model._fit, self.cov_type, self.options, None)

    def picking_instruments(self, stage: PanelResults) -> FloatArray:
        """The restrictions that set the excluded instruments' coefficients to zero."""
        return stage._each[np.isin(stage._names, self.equations.instrument_names)]


class FirstStage:
    r"""Each endogenous regressor's regression on the instruments and the other regressors.

    With the instruments' coefficients :math:`\hat\pi`, their covariance :math:`\Sigma` under the
    fit's own method of inference, and the instruments :math:`Z` less what the other regressors
    explain, the effective F is :math:`\hat\pi'Z'Z\hat\pi / \mathrm{tr}(\Sigma Z'Z)`.

    Attributes
    ----------
    individual : dict of PanelResults
        The regressions, by the name of the endogenous regressor.
    diagnostics : DataFrame
        A row for each: ``partial.rsquared``; ``f.stat`` and ``f.pval``, which test the
        instruments; ``effective.f``; and the ``critical.value`` below which they count as weak.
        With several endogenous regressors, the last two are for the part of each that the
        others leave unexplained.
    """

    def __init__(self, stages: Stages) -> None:
        equations = stages.equations
        endogenous = equations.regressors[:, equations.is_endogenous]
        names = equations.endogenous_names
        self.individual = dict(zip(names, map(stages.regress, names, endogenous.T), strict=True))
        fits = list(self.individual.values())
        picks = stages.picking_instruments(fits[0])
        gram = np.linalg.inv(picks @ fits[0]._scores.bread @ picks.T)
        slopes = np.column_stack([picks @ fit._params for fit in fits])
        explained = slopes.T @ gram @ slopes
        rows = []
        for j, fit in enumerate(fits):
            own = fit
            if len(fits) > 1:
                # Each may have a strong first stage while the instruments cannot tell them apart.
                mix = np.linalg.pinv(explained, rcond=0, hermitian=True)[j]
                own = stages.regress(names[j], endogenous @ (mix / mix[j]))
            partial = explained[j, j] / (explained[j, j] + fit.ssr)
            strength = _strength(own, picks, gram, len(fits) - 1)
            rows.append((partial, *_joint_test(fit, picks), *strength))
        columns = ["partial.rsquared", "f.stat", "f.pval", "effective.f", "critical.value"]
        self.diagnostics = pd.DataFrame(rows, names, columns)

    def __call__(self) -> FirstStage:
        """pyfixest's first stage is a method, and linearmodels' is not: either spelling works."""
        return self

    def summary(self) -> Report:
        """The instruments' strength, as text, HTML or LaTeX."""
        headers = ["partial R2", "F", "P>F", "effective F", "critical value"]
        table = frame_table(self.diagnostics.set_axis(headers, axis=1), "First Stage")
        method = next(iter(self.individual.values()))._estimate.notes[:1]
        return Report([table], [*method, *self.weakness()])

    def weakness(self) -> list[str]:
        """A note for each regressor whose instruments are weak."""
        table = self.diagnostics[["effective.f", "critical.value"]]
        remedy = "Report anderson_rubin_set()." if len(table) == 1 else "Find more instruments."
        return [
            f"The first stage of {name!r} is weak: its effective F is {found:.1f}, below "
            f"{needed:.1f}. The estimate may be biased and its interval too short. {remedy}"
            for name, (found, needed) in table.iterrows()
            if found < needed
        ]

    def __repr__(self) -> str:
        return str(self.summary())


def quietly(stages: Stages) -> FirstStage:
    """The first stage, without the warnings that the second has given for the same rows."""
    with held_warnings():
        return FirstStage(stages)


def _joint_test(fit: PanelResults, picks: FloatArray) -> tuple[float, float]:
    try:
        test = fit._contrasts.joint(picks, np.zeros(len(picks)))
    except InferenceError:  # More instruments than clusters; the effective F still exists.
        return np.nan, np.nan
    return test.statistic, test.pvalue


def _strength(
    fit: PanelResults, picks: FloatArray, gram: FloatArray, n_others: int
) -> tuple[float, float]:
    """Montiel Olea and Pflueger's effective F, and their simplified critical value."""
    slopes, root = picks @ fit._params, np.linalg.cholesky(gram)
    spread = root.T @ fit._contrasts.cov(picks) @ root
    if not np.isfinite(spread).all():
        return np.inf if fit.ssr == 0 else np.nan, np.nan
    variances = np.linalg.eigvalsh(spread)
    total, shift = variances.sum(), 1 / _BIAS
    df = total**2 * (1 + 2 * shift) / (variances @ variances + 2 * shift * total * variances[-1])
    # Fitting the other endogenous regressors uses up that many instruments.
    free = 1 - n_others / len(picks)
    return slopes @ gram @ slopes / (total * free), stats.ncx2.ppf(0.95, df, df * shift) / df
