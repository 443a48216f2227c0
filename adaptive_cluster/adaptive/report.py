"""The guard's report beside a method of inference that the user chose."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd
from scipy import special

from .._util.options import listed
from ..fit.estimate import Estimate, caution
from ..panel.factor import Factor
from .cells import Cells
from .constants import HARMLESS_RATIO, NOTABLE
from .default import sandwiches
from .guard.design_effect import z_score
from .guard.measure import measure
from .notes import is_main


def with_guard_report(estimate: Estimate, cells: Cells, groups: Factor) -> Estimate:
    """Compare the guard's variances with CR2 by `groups`. The numbers of `estimate` stay."""
    scores = cells.scores
    if not cells.is_regressor.any():
        return estimate
    guard = measure(cells, *sandwiches(scores, [cells.entity]))
    each = guard.normalized(np.eye(len(scores.params)))[0]
    reading = guard.read(each)
    ratio, z = reading.factor, reading.effect.z
    if groups.n_levels < cells.entity.n_levels:
        clustered = sandwiches(scores, [groups])[0].interval(each)
        allowed = np.where(clustered.variance > 0, clustered.variance, np.inf)
        ratio = np.maximum(ratio * np.minimum(guard.base.interval(each).variance / allowed, 1), 1)
        z = np.minimum(z, z_score(ratio, reading.effect.df, clustered.df))
    pvalues = special.ndtr(-z)
    table = pd.DataFrame({"ratio": ratio, "pvalue": pvalues}, index=list(scores.names))
    estimate = replace(estimate, details={**estimate.details, "guard": table})
    evident = (pvalues < special.ndtr(-NOTABLE) / len(z)) & (ratio > HARMLESS_RATIO)
    if not evident.any():
        return estimate
    note = (
        "The clusters do not look independent: the guard puts the variance of "
        f"{listed(list(compress(scores.names, evident)))} at up to {ratio[evident].max():.1f} "
        "times what they allow for, so this test rejects too often. Use inference='auto', which "
        "corrects for that."
    )
    return estimate.noting(caution(note) if (evident & is_main(scores)).any() else note)
