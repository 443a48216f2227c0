"""The adjustment of one large cluster, from the cross products of its columns alone.

The cluster's block of I - H is I - Z M Z' on all that the nested effect leaves (see `ClusterHat`),
so the iteration can run on the coefficients of Z and never visit a row.
"""

import numpy as np

from ..._util.typing import BoolArray, FloatArray, IntArray
from .batches import Part
from .columns import Columns, WeightedColumns
from .hat import ClusterHat
from .lanczos import BlockMatrix


def worth_compressing(hat: ClusterHat, weighted: bool, steps: int) -> BoolArray:
    """For which clusters this is quicker than visiting the rows, by rough nanoseconds."""
    rows, k, width = hat.groups.counts.astype(float), len(hat.scores.params), hat.width
    if not can_compress(hat):
        return np.zeros(len(rows), dtype=bool)
    levels = rows * (hat.nested.n_levels if hat.nested else 0) / hat.scores.nobs
    sides, table = 1 + weighted, (levels + width) * width
    setup = 3e5 * sides + (rows * (15 + 2 * k) + table * (0.03 * width + 3)) * (2 * sides - 1)
    iteration = steps * (5e4 + 0.08 * sides**2 * table * max(k, 8))
    return setup + iteration < (steps + 2) * rows * k * 7 * sides


def can_compress(hat: ClusterHat) -> bool:
    """Whether there is one nested factor at most, and the crossed effects are one block."""
    if hat.split is None or (hat.nested and hat.nested.lone_factor is None):
        return False
    return not hat.crossed or (hat.split.shape[0] == 1 and hat.split.is_tabulated)


def compressed(
    hat: ClusterHat,
    cluster: IntArray,
    rows: IntArray,
    power: float,
    weighted: bool,
    tolerance: float,
) -> Part | None:
    """The `Part` of the one `cluster`; None if its block is nearly singular."""
    columns, width = (WeightedColumns if weighted else Columns)(hat, rows), hat.width
    block = columns.block()
    matrix = BlockMatrix(
        apply=block.apply,
        inner=lambda a, b: np.array([abs(np.vdot(a[0], b[1]))]),
        expand=lambda x: x[0],
    )
    kept = block.paired(block.start)
    result = matrix.regular_power(kept, power, tolerance)
    if result is None:
        return None
    adjusted, products = result

    def dot(v: FloatArray) -> FloatArray:
        return (columns.sums(v) @ adjusted)[np.newaxis]

    def write(outs: list[FloatArray], at: IntArray) -> None:
        for side, out in enumerate(outs):
            out[at] = products[side * width : (side + 1) * width].T

    own = (adjusted if power == -1 else block.start).T @ kept[1]
    size = np.array([np.vdot(adjusted, products)])
    return Part(cluster, own[np.newaxis], columns.lost(), size, dot, write)
