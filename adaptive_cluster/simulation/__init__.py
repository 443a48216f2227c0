"""Made-up panels whose clusters are known, to try the methods on."""

from .paper import paper_panel, purity

__all__ = ["paper_panel", "purity"]
