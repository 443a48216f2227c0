"""Another package's least-squares fit, solved again so that it has all our methods."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.typing import FloatArray
from ..exceptions import InferenceError
from ..fit.least_squares import Fit
from ..panel.factor import Factor
from ..panel.formula.design import ArrayDesign
from ..panel.rows import Rows
from ..panel.sample import Sample
from ..results.contrasts import Aliasing


def sample_of(
    outcome: tuple[str, Any],
    regressors: tuple[Sequence[Any], Any],
    rows: Rows,
    weights: FloatArray | None = None,
    effects: Sequence[Factor] = (),
) -> Sample:
    """A sample from the name and values of the outcome, and those of the regressors."""
    names = tuple(map(str, regressors[0]))
    return Sample(
        endog=np.array(outcome[1], dtype=float).reshape(-1),
        exog=np.array(regressors[1], dtype=float, order="F"),
        endog_name=str(outcome[0]),
        exog_names=names,
        weights=None if weights is None or (weights == 1).all() else np.array(weights),
        effects=tuple(effects),
        rows=rows,
        design=ArrayDesign(names, tuple(range(len(names))), True),
        term_slices={name: slice(j, j + 1) for j, name in enumerate(names)},
    )


def aliasing_of(fit: Fit) -> Aliasing | None:
    """Other packages may keep collinear columns, whose coefficients must be told from the rest."""
    sample, scores = fit.sample, fit.scores
    if len(fit.kept) == len(sample.exog_names):
        return None
    root = 1 if sample.weights is None else np.sqrt(sample.weights)[:, np.newaxis]
    lengths = np.linalg.norm(sample.exog * root, axis=0)
    within = scores.effects.residualize(sample.exog) if scores.effects else sample.exog
    implied = scores.root_bread @ (scores.basis.T @ (within * root))
    return Aliasing(fit.kept, implied, np.where(lengths > 0, lengths, 1))


def check_same_fit(params: Any, fit: Fit) -> None:
    """Our errors are those of least squares, so the estimates beside them must be too."""
    sample, scores = fit.sample, fit.scores
    root = 1 if sample.weights is None else np.sqrt(sample.weights)
    gap = sample.exog @ np.asarray(params) - scores.raw_exog @ scores.params
    gap = (scores.effects.residualize(gap) if scores.effects else gap) * root
    noise = np.linalg.norm(scores.resid) / np.sqrt(scores.nobs)
    if not np.linalg.norm(gap) <= 1e-2 * noise + 1e-9 * np.linalg.norm(sample.endog * root):
        if len(fit.kept) < len(sample.exog_names):
            raise InferenceError(
                f"{' '.join(fit.notes)} The original fit gave it a coefficient, which rests on "
                "rounding error or a penalty. Take it out and fit again."
            )
        raise InferenceError(
            "These estimates are not the least-squares solution: the fit was regularized, stopped "
            "short in absorbing its effects, or lost accuracy to regressors of very different "
            "scales. Refit with adaptive_cluster.ols."
        )
