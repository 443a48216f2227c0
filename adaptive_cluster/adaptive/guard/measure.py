"""One pass over a fit's cells, which leaves all that the guard needs for any contrast."""

import numpy as np
import pandas as pd

from ..._util.typing import FloatArray
from ...covariance.working import quick_cr2
from ...panel.factor import Factor
from .. import constants
from ..by_contrast import Sandwich
from ..cells import Cells
from .cohorts import within_cohorts
from .design_effect import PlaceboSums
from .dynamics import lag_shapes, path_shapes
from .laws import Laws, find_laws
from .placebos import Products
from .spectra import Spectra, any_dependence, overlap
from .stretches import Stretches
from .variance import Guard


def measure(cells: Cells, entities: Sandwich) -> Guard:
    """The guard on CR2 by entity."""
    tuning, (n_entities, n_periods) = constants.TUNING, cells.shape
    spectra = Spectra(cells)
    terms, products = spectra.terms, Products(spectra, tuning)
    fitted, free = products.as_fitted()
    width, by_period = len(cells.weights), cells.scores_by_period()

    laws, moves = find_laws(cells, tuning.most_laws), spectra.moves
    without_lags = without_path = in_cohorts = by_cohort = None
    if laws is not None and not cells.scores.cohorts:
        in_cohorts, moves = within_cohorts(cells, laws, products)
        if laws.changes is not None:
            shapes = path_shapes(laws.span.T @ spectra.weights, laws, tuning)
            without_path, by_cohort = products.without(shapes)[0], _by_cohort(cells, laws)
    feedback = 0.0
    if laws is None or laws.span.shape[1] < width:
        without_lags, means, f_ratio = products.without(lag_shapes(cells, tuning))
        feedback = float(np.interp(f_ratio, tuning.feedback, (0, 1)))
        if cells.entity_effects:
            # Removing entity means gives the scores a mean near the ends, if there are dynamics.
            ends = (means[:, 0] + means[:, :, 0]) * (terms.counts == 1) * (terms.frequency > 0)
            by_period += feedback * ends @ terms.matrix / n_periods**0.5
    sums = PlaceboSums(
        centres=terms.centres,
        counts=terms.bands.sum(axis=1),
        working=products.working_variances(),
        level_share=products.level_share,
        own=products.own_squares(),
        free=free,
        fitted=fitted,
        without_lags=without_lags,
        feedback=feedback,
        without_path=without_path,
        is_staggered=laws is not None and laws.n_dates > 1,
        within_cohorts=in_cohorts,
        laws=np.zeros((width, 0)) if laws is None else laws.span,
    )

    design = (
        cells.weights
        if spectra.design is spectra.weights
        else cells.weights / np.sqrt(cells.divisor)
    )
    within_cells = np.zeros((width, width))
    if variance := cells.variance_within():
        within_cells = variance * (np.eye(width) - np.tensordot(design, design, ([1, 2], [1, 2])))
    return Guard(
        entities,
        cells.scores.working_model.root_bread,
        tuning=tuning,
        axes=cells.axes,
        scale=cells.scale,
        sums=sums,
        within_cells=within_cells,
        # The noise of small cohorts is added afterwards, whatever the method.
        leverage=np.zeros((width, width)) if cells.scores.cohorts else _squared_leverage(design),
        stretches=Stretches.of(by_period * cells.scale, design, tuning),
        n_entities=n_entities,
        n_periods=n_periods,
        overlap=overlap(cells.observed),
        anywhere=any_dependence(moves, terms),
        by_cohort=by_cohort,
    )


def _by_cohort(cells: Cells, laws: Laws) -> Sandwich | None:
    """CR2 by date of adoption. Two cohorts would leave it one degree of freedom."""
    dates, cohort = laws.cohorts()
    if len(dates) < 3:
        return None
    groups = Factor(cohort[cells.entity.codes], pd.Index(dates), "cohort")
    return Sandwich.of(quick_cr2(cells.scores, groups), cells.scores.plain_cov)


def _squared_leverage(design: FloatArray) -> FloatArray:
    """The sum over entities of the square of each one's (r, r) part of the design's Gram matrix."""
    blocks = design.swapaxes(0, 1)
    total = np.zeros((len(design), len(design)))
    for piece in np.array_split(blocks, 1 + design.size // 2**20):
        if len(design) <= design.shape[2]:
            parts = piece @ piece.swapaxes(1, 2)
            total += np.tensordot(parts, parts, ([0, 2], [0, 2]))
        else:
            total += np.tensordot(piece @ (piece.swapaxes(1, 2) @ piece), piece, ([0, 2], [0, 2]))
    return total
