"""What tables and event studies read from a fit."""

from typing import Any

from ..results.base import RobustResults


def require_ours(results: Any, function: str) -> RobustResults:
    if not isinstance(results, RobustResults):
        raise TypeError(
            f"{function} takes this package's results, not {type(results).__name__}. Call fit() "
            "on a model, or pass another package's fit through get_robustcov_results(fit, "
            "cov_type, ...) first."
        )
    return results
