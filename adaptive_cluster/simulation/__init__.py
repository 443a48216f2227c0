"""Made-up panels whose clusters are known, to try the methods on."""

from .designs import clustered_panel
from .paper import paper_panel, purity
from .rates import rejection_rates

__all__ = ["clustered_panel", "paper_panel", "purity", "rejection_rates"]
