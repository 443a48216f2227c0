"""Size limits, checked before anything large is allocated."""

from ..exceptions import LimitError
from .options import check_count

MAX_ENTITIES = 200_000
MAX_CELLS = 100_000_000
MAX_SUMMED_CELLS = 1_000_000
MAX_SUMS = 100_000_000
MAX_DIMENSIONS = 8
MAX_REGRESSORS = 10_000
MAX_DESIGN_VALUES = 500_000_000
MAX_RESAMPLES = 10_000_000


def check_limit(what: str, size: int, limit: int, remedy: str) -> None:
    """Refuse `size` of `what` when it is past `limit`."""
    if size > limit:
        raise LimitError(f"{size:,} {what} are more than the limit of {limit:,}. {remedy}")


def check_entities(n_entities: int) -> None:
    """Refuse to compare more entities pair by pair than is practical."""
    remedy = "Name a coarser unit as the entity, or use cov_type='cluster' with known groups."
    check_limit("entities", n_entities, MAX_ENTITIES, remedy)


def check_regressors(n_regressors: int, remedy: str) -> None:
    """Refuse to make more columns than a fit can take."""
    check_limit("regressors", n_regressors, MAX_REGRESSORS, remedy)


def check_design(n_rows: int, n_regressors: int, remedy: str) -> None:
    """Refuse to make more columns, or more values in them, than a fit can take."""
    check_regressors(n_regressors, remedy)
    check_limit("values of regressors", n_rows * n_regressors, MAX_DESIGN_VALUES, remedy)


def check_resamples(n_resamples: object) -> int:
    """Return a valid number of resamples."""
    count = check_count("n_resamples", n_resamples)
    check_limit("resamples", count, MAX_RESAMPLES, "Lower n_resamples; 9,999 is usually enough.")
    return count
